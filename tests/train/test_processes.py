"""Runs in processes of their own: several devices, several hosts over loopback, and kills."""

import os
import random
import re
import shutil
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

MAIN = "import sys; from jaxbeat.cli.main import main; sys.exit(main())"
# At the tiny recipe's own rate, Adam grows a rounding error of 1e-7 to 1e-3 within 100 steps.
LONG = ("steps=100", "optimizer.learning_rate=0.001", "data.crop_seconds=1")

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compiles")]


@pytest.fixture(scope="module")
def start(quick_compiles):
    started = []

    def launch(arguments, devices=1, program=MAIN, **variables):
        variables |= {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
        process = subprocess.Popen(
            [sys.executable, "-c", program, *arguments],
            env=os.environ | variables,
            stderr=subprocess.PIPE,
            text=True,
            process_group=0,
        )
        started.append(process)
        return started[-1]

    yield launch
    for process in started:
        process.kill()


def finish(process, status=0):
    _, messages = process.communicate(timeout=600)
    assert process.returncode == status, messages
    return messages


def wait_for_a_checkpoint(process, out):
    while not any(path.name.isdigit() for path in out.glob("checkpoints/*")):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)


def as_two_hosts(start, arguments, others=None, own_cache=None):
    """The second may have `others` for arguments, and a cache that the first does not see."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        cluster = ["--coordinator", f"127.0.0.1:{probe.getsockname()[1]}", "--processes", "2"]
    variables = {"JAXBEAT_CACHE": str(own_cache)} if own_cache else {}
    first = start([*arguments, *cluster, "--process", "0"])
    return first, start([*(others or arguments), *cluster, "--process", "1"], **variables)


@pytest.fixture(scope="module")
def unbroken(start, command, tmp_path_factory):
    out = tmp_path_factory.mktemp("unbroken")
    finish(start(command(out, *LONG), devices=2))
    return out


def test_losses_do_not_depend_on_devices_or_accumulation(start, command, curve, tmp_path):
    one = start(command(tmp_path / "one"))
    four = start(command(tmp_path / "four", "accumulate=2"), devices=4)
    assert "Devices: 1" in finish(one)
    assert "Devices: 4" in finish(four)
    assert len(curve(tmp_path / "one")) == 20
    np.testing.assert_allclose(curve(tmp_path / "four"), curve(tmp_path / "one"), rtol=1e-4)


def test_two_hosts_stop_together_resume_and_match_one(start, command, curve, unbroken, tmp_path):
    first, second = as_two_hosts(start, command(tmp_path, *LONG))
    wait_for_a_checkpoint(first, tmp_path)
    second.terminate()
    finish(second, 128 + signal.SIGTERM)
    saved = re.search(r"saved at step (\d+)", finish(first, 128 + signal.SIGTERM))[1]

    messages = [finish(host) for host in as_two_hosts(start, command(tmp_path, *LONG))]
    assert f"Resuming from step {saved} " in messages[0]
    assert "processes: 2" in messages[0]
    np.testing.assert_allclose(curve(tmp_path), curve(unbroken), rtol=1e-3)


FIT = """
import sys
import jax
from jaxbeat import train

def check(line):
    changed = {name for name, now in jax.config.values.items() if before.get(name, now) != now}
    assert not changed, changed
    if line["step"] == 1:
        print(*open("/proc/net/tcp"), *open("/proc/net/tcp6"), file=sys.stderr)

long = {"steps": 100, "optimizer": {"learning_rate": 0.001}, "data": {"crop_seconds": 1}}
recipe, before = train.recipe(sys.argv[2], **long), dict(jax.config.values)
train.fit(recipe, data=sys.argv[4], out=sys.argv[6], on_metrics=check)
"""


def test_python_joins_its_launchers_cluster_on_loopback_and_changes_no_setting(
    start, command, curve, unbroken, tmp_path
):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    sizes = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_LOCAL_SIZE": "2"}
    sizes |= {"JAX_COORDINATOR_PORT": str(port), "CUDA_VISIBLE_DEVICES": "0"}
    ranks = [start(command(tmp_path), program=FIT, OMPI_COMM_WORLD_RANK=r, **sizes) for r in "01"]
    messages = [finish(rank) for rank in ranks]
    assert "processes: 2" in messages[0]
    (listening,) = re.findall(rf"(\w+):{port:04X} 0+:0000 0A", messages[0])
    assert listening.endswith("0100007F")  # 127.0.0.1
    np.testing.assert_allclose(curve(tmp_path)[:20], curve(unbroken)[:20], rtol=1e-4)
    np.testing.assert_allclose(curve(tmp_path), curve(unbroken), rtol=1e-3)


def test_a_kill_at_a_random_moment_changes_no_bit(
    start, command, weights, curve, unbroken, tmp_path
):
    process = start(command(tmp_path, *LONG), devices=2)
    wait_for_a_checkpoint(process, tmp_path)
    time.sleep(random.uniform(0, 0.4))
    process.kill()
    finish(process, -signal.SIGKILL)
    assert not (tmp_path / "scores.json").exists()

    assert "Resuming from step" in finish(start(command(tmp_path, *LONG), devices=2))
    assert weights(tmp_path) == weights(unbroken)
    assert curve(tmp_path) == curve(unbroken)


def test_a_batch_that_does_not_divide_is_refused(start, command, tmp_path):
    messages = finish(start(command(tmp_path), devices=3), status=2)
    assert "a batch of 8 does not divide over 3 devices" in messages
    assert "batch=9" in messages


def test_ctrl_c_to_the_whole_group_saves_while_the_corpus_streams(start, command, tmp_path):
    process = start(
        [*command(tmp_path, *LONG, "data.on_devices=false"), "--workers", "2"], devices=2
    )
    wait_for_a_checkpoint(process, tmp_path)
    os.killpg(process.pid, signal.SIGINT)
    messages = finish(process, 128 + signal.SIGINT)
    assert "Traceback" not in messages
    saved = re.search(r"saved at step (\d+)", messages)[1]
    assert (tmp_path / "checkpoints" / saved).is_dir()
    assert len((tmp_path / "metrics.jsonl").read_text().splitlines()) == int(saved)


def test_a_signal_before_the_first_step_ends_both_hosts(start, command, tmp_path):
    first, second = as_two_hosts(start, command(tmp_path, *LONG))
    while "Found 4 clips" not in first.stderr.readline():
        assert first.poll() is None
    second.terminate()
    signalled, other = (finish(host, 128 + signal.SIGTERM) for host in (second, first))
    assert "nothing is lost" in signalled
    assert "process 1 on " in other
    assert "Traceback" not in signalled + other
    assert not (tmp_path / "scores.json").exists()


def test_an_error_that_only_one_host_meets_ends_both_with_its_cause(start, command, tmp_path):
    (tmp_path / "tensorboard").write_text("where the first process needs a folder")
    first, second = (finish(host, 1) for host in as_two_hosts(start, command(tmp_path, *LONG)))
    assert "cannot be written" in first.splitlines()[-1]
    assert re.search(r"process 0 on \S+ failed: .* cannot be written", second.splitlines()[-1])


def test_hosts_with_different_data_stop_and_name_the_file(start, command, songs, tmp_path):
    damaged = shutil.copytree(songs, tmp_path / "damaged")
    (damaged / "synthetic-002.flac").write_text("not audio")
    out = tmp_path / "run"
    hosts = as_two_hosts(
        start, command(out), command(out, data=damaged), own_cache=tmp_path / "cache"
    )
    messages = [finish(host, 1) for host in hosts]
    for text in messages:
        assert re.search(r"found different data: process 1 on \S+ reports \S+002.flac: ", text)
    assert not (out / "run.json").exists()
