"""Hosts that go, and hosts that are late."""

import pytest

LOST = "another process of this run died, never started or cannot be reached"


def last_line(messages):
    assert "Traceback" not in messages
    return messages.splitlines()[-1]


@pytest.mark.parametrize("victim", [0, 1])
def test_a_killed_process_ends_the_other(hosts, victim):
    processes = hosts.by_hand()
    hosts.wait_until(hosts.has_saved, *processes)
    hosts.run(f"kill -KILL $(ip netns pids node{victim + 1})")
    assert LOST in last_line(hosts.finish(processes[1 - victim], status=1))


def test_a_cut_cable_ends_both_sides_and_the_run_resumes(undisturbed, hosts):
    processes = hosts.by_hand()
    hosts.wait_until(hosts.has_saved, *processes)
    hosts.run("ip link set port2 down")
    try:
        for process in processes:
            assert LOST in last_line(hosts.finish(process, status=1))
    finally:
        hosts.run("ip link set port2 up")
    first, _ = [hosts.finish(process) for process in hosts.by_hand()]
    assert "Resuming from step" in first
    assert hosts.weights() == undisturbed


def test_a_host_may_prepare_for_longer_than_any_collective_waits(undisturbed, hosts):
    slow = """
import socket, time
from jaxbeat.data import dataset
find_clips = dataset.find_clips
def late(*arguments, **options):
    time.sleep(70 * (socket.gethostname() == "node2"))
    return find_clips(*arguments, **options)
dataset.find_clips = late
"""
    original = (hosts.folder / "bin/jaxbeat").read_text()
    hosts.write({"slow.py": slow, "bin/jaxbeat": original.replace("-c '", "-c 'import slow; ")})
    try:
        for process in hosts.by_hand():
            hosts.finish(process)
    finally:
        hosts.write({"bin/jaxbeat": original})
    assert hosts.weights() == undisturbed
