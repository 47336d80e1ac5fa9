"""What a process makes of its launcher's variables. tests/cluster runs the launchers themselves."""

import signal
import socket
import sys

import jax
import pytest

from jaxbeat.cli.main import main
from jaxbeat.errors import JaxbeatError, JaxbeatWarning, OptionError
from jaxbeat.train import launch
from jaxbeat.train.launch import Place, bind_address, find_place, own_gpus

SLURM = {
    "SLURM_JOB_ID": "4097",
    "SLURM_STEP_NUM_TASKS": "4",
    "SLURM_PROCID": "3",
    "SLURM_STEP_NODELIST": "a",
}


@pytest.mark.parametrize(
    ("nodes", "first"),
    [
        ("gpu7", "gpu7"),
        ("a,b[1-2]", "a"),
        ("gpu[007-009,012],cpu1", "gpu007"),
        ("r[2,4]n[08-11]-ib", "r2n08-ib"),
    ],
)
def test_slurm_meets_on_the_steps_first_node(nodes, first):
    place = find_place(None, None, None, SLURM | {"SLURM_STEP_NODELIST": nodes})
    assert place == Place(3, 4, f"{first}:61441")


@pytest.mark.parametrize(
    "names", [("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"), ("PMI_SIZE", "PMI_RANK")]
)
def test_mpi_counts_before_the_slurm_job_that_it_runs_in(names):
    environment = SLURM | dict(zip(names, ("16", "9"), strict=True))
    assert find_place(None, None, None, environment) == Place(9, 16, None)
    assert find_place("ib0:9000", None, None, environment) == Place(9, 16, "ib0:9000")
    assert find_place(None, None, None, environment | {names[0]: "1"}) is None


@pytest.mark.parametrize(
    ("flags", "environment", "cause"),
    [
        ((None, None, None), {"PMIX_RANK": "2"}, "not of how many"),
        ((None, None, None), {"SLURM_STEP_NUM_TASKS": "2"}, "Slurm's variables are incomplete"),
        (("node1", 2, 0), {}, "write HOST:PORT"),
        (("node1:9000", 2, 2), {}, "from 0 to N - 1"),
        (("node1:9000", None, None), {}, "needs --processes"),
    ],
)
def test_a_process_that_cannot_know_its_place_does_not_train_alone(flags, environment, cause):
    with pytest.raises(OptionError, match=cause):
        find_place(*flags, environment)


def test_a_forgotten_srun_is_announced():
    with pytest.warns(JaxbeatWarning, match="alone in a job of 4 nodes"):
        assert find_place(None, None, None, {"SLURM_JOB_NUM_NODES": "4"}) is None


@pytest.mark.parametrize(
    ("tasks", "node", "place"),
    [
        ("4", "0", Place(3, 4, "127.0.0.1:61441", 4, 1)),
        ("1(x2),2", "2", Place(3, 4, "a:61441", 2, 1)),
    ],
)
def test_slurm_says_how_many_share_a_host_and_one_host_stays_off_the_network(tasks, node, place):
    local = {"SLURM_STEP_TASKS_PER_NODE": tasks, "SLURM_NODEID": node, "SLURM_LOCALID": "1"}
    assert find_place(None, None, None, SLURM | local) == place


def test_gpus_are_divided_only_among_those_who_share_them():
    def share(gpus, rank, sharers, **variables):
        visible = {"CUDA_VISIBLE_DEVICES": ",".join(map(str, range(gpus)))}
        return own_gpus(Place(rank, 16, None, sharers, rank), visible | variables)

    assert share(8, 0, 1) is None
    assert [share(8, rank, 8) for rank in range(8)] == [[gpu] for gpu in range(8)]
    assert share(8, 1, 2) == [4, 5, 6, 7]
    assert share(8, 1, 2, JAX_LOCAL_DEVICE_IDS="3") is None
    # Confined by Slurm, each task sees its own GPUs under the same numbers.
    assert share(1, 5, 8) is None
    assert share(4, 1, 2, SLURM_GPUS_PER_TASK="a100:4") is None
    with pytest.warns(JaxbeatWarning, match="2 of this host's 8 GPUs stay idle"):
        assert share(8, 0, 3) == [0, 1]


def test_the_coordinator_listens_only_where_its_peers_call(monkeypatch):
    def resolving_to(number):
        found = [(socket.AF_INET, 0, 0, "", (number, 9000))]
        monkeypatch.setattr(socket, "getaddrinfo", lambda *_: found)

    assert bind_address("127.0.0.1:9000") == "127.0.0.1:9000"
    resolving_to("127.0.1.1")  # as Debian has a host's own name
    with pytest.warns(JaxbeatWarning, match="no other host can reach"):
        assert bind_address("node1:9000") == "node1:9000"
    resolving_to("203.0.113.7")  # an address for documentation, which no host has
    with pytest.raises(OptionError, match="cannot listen at node1:9000"):
        bind_address("node1:9000")


def test_a_missing_address_names_the_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(launch, "JOIN_SECONDS", 0.1)
    with pytest.raises(JaxbeatError, match="do all hosts share it"):
        launch.coordinator_address(Place(1, 2, None), tmp_path).__enter__()


@pytest.fixture
def initialize(monkeypatch):
    """A mock: the real detection would ask a cloud's metadata server."""
    calls, before = [], signal.getsignal(signal.SIGABRT)
    monkeypatch.setattr(jax.distributed, "initialize", lambda *a, **k: calls.append((a, k)))
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    monkeypatch.setattr("jaxbeat.train.run.fit", lambda *_, **__: None)
    yield calls
    signal.signal(signal.SIGABRT, before or signal.SIG_DFL)


def test_detection_is_left_to_jax_only_when_asked(command, initialize, tmp_path):
    assert (main(command(tmp_path)), initialize) == (0, [])
    assert main([*command(tmp_path), "--detect-cluster"]) == 0
    ((arguments, options),) = initialize
    assert (arguments, options.get("cluster_detection_method")) == ((), None)


def test_a_failed_detection_is_a_usage_error(command, initialize, tmp_path, monkeypatch, capsys):
    def nothing_found(**_):
        raise ValueError("coordinator_address should be defined.")

    monkeypatch.setattr(jax.distributed, "initialize", nothing_found)
    assert main([*command(tmp_path), "--detect-cluster"]) == 2
    assert "JAX detects no cluster" in capsys.readouterr().err


def test_training_without_grain_says_so(command, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "grain", None)
    assert main(command(tmp_path)) == 1
    assert "needs Grain" in capsys.readouterr().err
