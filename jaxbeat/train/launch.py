"""Where a process stands in a run, by its flags or by its launcher. Imports no JAX."""

import os
import re
import socket
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from jaxbeat.errors import JaxbeatError, JaxbeatWarning, OptionError
from jaxbeat.io.files import write_text

JOIN_SECONDS = 300  # how long the processes of a run wait for each other to start
_ADDRESS_FILE = ".coordinator"
_LOOPBACK = re.compile(r"localhost\b|127\.|\[::1\]")
_FIRST_PORT, _PORTS = 61_440, 4096  # above those that Linux hands out by itself

# The variables for the number of processes and this one's rank: in all, and then on this host.
# MPI comes first: inside a Slurm job, its ranks inherit the variables of its own daemons.
_LAUNCHERS = {
    "Open MPI": "OMPI_COMM_WORLD_SIZE OMPI_COMM_WORLD_RANK "
    "OMPI_COMM_WORLD_LOCAL_SIZE OMPI_COMM_WORLD_LOCAL_RANK",
    "MPICH": "PMI_SIZE PMI_RANK MPI_LOCALNRANKS MPI_LOCALRANKID",
    "Slurm": "SLURM_STEP_NUM_TASKS SLURM_PROCID SLURM_STEP_TASKS_PER_NODE SLURM_LOCALID",
}
_OTHER_RANKS = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID")


@dataclass(frozen=True)
class Place:
    process: int
    processes: int
    coordinator: str | None  # HOST:PORT of process 0, if it is known beforehand
    on_this_host: int = 1  # how many of the processes
    local_rank: int = 0


def find_place(
    coordinator: str | None,
    processes: int | None,
    process: int | None,
    environment: Mapping[str, str] = os.environ,
) -> Place | None:
    """None for a process that runs alone."""
    if coordinator is not None and not re.fullmatch(r".+:\d+", coordinator):
        raise OptionError(f"--coordinator {coordinator}: write HOST:PORT, as in node1:9000")
    if coordinator and processes and process is not None and process in range(processes):
        on_one_host = (processes, process) if _LOOPBACK.match(coordinator) else ()
        return Place(process, processes, coordinator, *on_one_host)
    place = _launched(environment) if (processes, process) == (None, None) else None
    if place:
        named = coordinator or environment.get("JAX_COORDINATOR_ADDRESS")
        return replace(place, coordinator=named or place.coordinator)
    if (coordinator, processes, process) != (None, None, None):
        raise OptionError("--coordinator needs --processes N, and --process from 0 to N - 1")
    if (nodes := environment.get("SLURM_JOB_NUM_NODES", "1")) != "1":
        message = f"this process runs alone in a job of {nodes} nodes: start it with srun"
        warnings.warn(message, JaxbeatWarning, stacklevel=2)
    return None


def in_a_tpu_slice(environment: Mapping[str, str] = os.environ) -> bool:
    """Only Google Kubernetes Engine says so."""
    return "," in environment.get("TPU_WORKER_HOSTNAMES", "")


def _launched(environment: Mapping[str, str]) -> Place | None:
    for launcher, variables in _LAUNCHERS.items():
        size, rank, local_size, local_rank = variables.split()
        if size not in environment:
            continue
        try:
            processes = int(environment[size])
            if processes == 1:
                return None
            on_this_host = _count_on_this_host(environment.get(local_size, "1"), environment)
            place = Place(int(environment[rank]), processes, None, on_this_host)
            address = _slurm_address(place, environment) if launcher == "Slurm" else None
            return replace(
                place, coordinator=address, local_rank=int(environment.get(local_rank, 0))
            )
        except (LookupError, ValueError) as error:
            raise OptionError(
                f"{launcher}'s variables are incomplete ({error}): "
                "give --coordinator, --processes and --process"
            ) from error
    if ranks := [name for name in _OTHER_RANKS if environment.get(name, "0") != "0"]:
        raise OptionError(
            f"{ranks[0]} says that this is one of several processes, but not of how many: "
            "give --coordinator, --processes and --process"
        )
    return None


def _count_on_this_host(counts: str, environment: Mapping[str, str]) -> int:
    """MPI gives one number. Slurm gives every node's: `8(x2),4` is 8, 8 and 4."""
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", counts)
    each = [int(count) for count, nodes in runs for _ in range(int(nodes or 1))]
    return each[int(environment.get("SLURM_NODEID", 0)) if len(each) > 1 else 0]


def _slurm_address(place: Place, environment: Mapping[str, str]) -> str:
    """The step's first node, as `gpu07` is in `gpu[07-09,12],cpu1`, and a port of its own."""
    nodes = re.sub(r"\[(\d+)[^\]]*\]", r"\1", environment["SLURM_STEP_NODELIST"])
    job, step = int(environment["SLURM_JOB_ID"]), int(environment.get("SLURM_STEP_ID", "0"))
    port = environment.get("JAX_COORDINATOR_PORT") or _FIRST_PORT + (job + 257 * step) % _PORTS
    return f"{_reachable(nodes.split(',')[0], place)}:{port}"


def _reachable(host: str, place: Place) -> str:
    """A run on one host stays off the network."""
    return "127.0.0.1" if place.on_this_host == place.processes else host


@contextmanager
def coordinator_address(place: Place, out: Path) -> Iterator[str]:
    """MPI does not say where process 0 is, so that leaves its address in `out` while all join."""
    path = out / _ADDRESS_FILE
    if place.coordinator:
        yield place.coordinator
    elif place.process:
        yield _await_address(path)
    else:
        host = _reachable(socket.gethostname(), place)
        address = f"{host}:{os.environ.get('JAX_COORDINATOR_PORT') or _free_port()}"
        write_text(path, address)
        try:
            yield address
        finally:
            path.unlink(missing_ok=True)


def bind_address(address: str) -> str:
    """Where process 0 listens: at the address that its peers use, and on no other interface."""
    if chosen := os.environ.get("JAX_COORDINATOR_BIND_ADDRESS"):
        return chosen
    host, _, port = address.rpartition(":")
    try:
        family, *_, (number, *_) = socket.getaddrinfo(host.strip("[]"), port)[0]
        with socket.socket(family) as trial:
            trial.bind((number, 0))
    except OSError as error:
        raise OptionError(
            f"process 0 cannot listen at {address} ({error.strerror}): give --coordinator an "
            "address of its own host, or set JAX_COORDINATOR_BIND_ADDRESS"
        ) from error
    if _LOOPBACK.match(str(number)) and not _LOOPBACK.match(host):
        message = f"{host} means {number} here, where no other host can reach process 0"
        warnings.warn(f"{message}: give --coordinator its IP address", JaxbeatWarning, stacklevel=2)
    return address


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _await_address(path: Path) -> str:
    """An address counts once it answers: a run that was killed may have left an old one."""
    deadline, address = time.monotonic() + JOIN_SECONDS, None
    while time.monotonic() < deadline:
        with suppress(OSError, ValueError):
            address = path.read_text()
            host, _, port = address.rpartition(":")
            socket.create_connection((host, int(port)), timeout=5).close()
            return address
        time.sleep(0.2)
    if address:
        raise JaxbeatError(f"process 0 does not answer at {address}: give --coordinator HOST:PORT")
    raise JaxbeatError(f"{path.parent}: process 0 left no address here; do all hosts share it?")


def own_gpus(place: Place, environment: Mapping[str, str] = os.environ) -> list[int] | None:
    """Which of the GPUs that it sees a process takes. None is all, or what the user has chosen."""
    sharers, rank = place.on_this_host, place.local_rank
    if sharers == 1 or {"JAX_LOCAL_DEVICE_IDS", "JAX_CUDA_VISIBLE_DEVICES"} & set(environment):
        return None
    if not (gpus := _count_gpus(environment)):  # none, or of a kind that cannot be counted
        return [rank]
    # Where Slurm gives each task its own GPUs, every task sees them numbered from 0.
    per_task = environment.get("SLURM_GPUS_PER_TASK", "").rpartition(":")[2]
    if gpus < sharers or per_task == str(gpus):
        return None
    each = gpus // sharers
    if rank == 0 and (idle := gpus % sharers):
        message = (
            f"{idle} of this host's {gpus} GPUs stay idle: {sharers} processes take {each} each"
        )
        warnings.warn(message, JaxbeatWarning, stacklevel=2)
    return list(range(rank * each, (rank + 1) * each))


def _count_gpus(environment: Mapping[str, str]) -> int:
    """Without starting a driver, which would take them all."""
    for name in ("CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES"):
        if name in environment:
            return len([gpu for gpu in environment[name].split(",") if gpu])
    return len(list(Path("/dev").glob("nvidia[0-9]*")))
