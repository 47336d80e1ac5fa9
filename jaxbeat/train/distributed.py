"""Many devices and hosts: how processes join, share arrays, compare notes, and end together.

Every device holds the whole model, and a share of each batch.
"""

import ctypes
import json
import os
import re
import signal
import socket
import sys
import threading
import uuid
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxbeat.config import differences
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.io.files import write_text
from jaxbeat.train import launch, signals

Failure = tuple[int, str]  # an exit status, and what to say

_HEARTBEAT_SECONDS = 60  # a process that is silent for this long is lost
_PARTING_SECONDS = 30  # for which a command that has ended waits for the others to end
_NOTE_SECONDS = 1  # between the notes of processes that work apart
_BROKEN_LINK = re.compile(r"gloo|nccl.*remote process|coordination.?service", re.I | re.S)
_LOST = (
    "another process of this run died, never started or cannot be reached. "
    "The checkpoints are whole: the same command resumes"
)


def is_alone() -> bool:
    """Unlike `jax.process_count`, it starts no accelerator in a process that has joined none."""
    return not jax.distributed.is_initialized() or jax.process_count() == 1


def index() -> int:
    return 0 if is_alone() else jax.process_index()


def name() -> str:
    return f"process {index()} on {socket.gethostname()}"


def data_mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), ("data",))


def replicated(mesh: Mesh) -> NamedSharding:
    return NamedSharding(mesh, PartitionSpec())


def replicate(tree: Any, mesh: Mesh) -> Any:
    """Every process passes the same values."""
    return jax.make_array_from_process_local_data(replicated(mesh), jax.tree.map(np.asarray, tree))


def shard(tree: Any, mesh: Mesh) -> Any:
    """Every process passes its own rows."""
    return jax.make_array_from_process_local_data(NamedSharding(mesh, PartitionSpec("data")), tree)


def check_batch(batch: int, accumulate: int) -> None:
    """Every process, and every device, must get an equal share."""
    counts = Counter(device.process_index for device in jax.devices())
    if len(set(counts.values())) > 1:
        listed = ", ".join(str(count) for _, count in sorted(counts.items()))
        raise OptionError(f"each process needs as many devices as the others; they have {listed}")
    unit = counts.total() * accumulate
    if batch % unit:
        raise OptionError(
            f"a batch of {batch} does not divide over {counts.total()} devices with accumulate = "
            f"{accumulate}: use a multiple of {unit}, such as --set batch={batch + -batch % unit}"
        )


def exchange(value: Any) -> list[Any]:
    """Every process's `value`, as JSON carries it. All must call it at about the same time."""
    if is_alone():
        return [value]
    text = json.dumps(value).encode()
    longest = int(multihost_utils.process_allgather(np.int32(len(text))).max())
    size = 1024 << (longest // 1024).bit_length()  # each size compiles, so there are few
    rows = multihost_utils.process_allgather(np.frombuffer(text.ljust(size), np.uint8))
    return [json.loads(row.tobytes()) for row in rows]


def alike(value: Any) -> list[int]:
    """The processes whose `value` equals this one's, itself included."""
    values = exchange(value)
    return [process for process, theirs in enumerate(values) if theirs == values[index()]]


def sharing(folder: Path) -> list[int]:
    """The processes that see the same `folder` as this one, and not only one of the same name."""
    if is_alone():
        return [0]
    mark = folder / f".process-{uuid.uuid4().hex}"
    with suppress(JaxbeatError):  # whoever needs to write there will report it
        write_text(mark, "")
    try:
        seen = [os.access(folder / theirs, os.F_OK) for theirs in exchange(mark.name)]
        exchange("all have looked")
    finally:
        with suppress(OSError):
            mark.unlink()
    return [process for process, visible in enumerate(seen) if visible or process == index()]


def refuse_discord(settings: dict[str, Any], out: Path) -> None:
    """The processes of a run must have been asked for the same thing."""
    everyones = exchange(settings)
    for process, theirs in enumerate(everyones):
        if changes := differences(everyones[0], theirs):
            raise OptionError(f"process {process} differs from process 0: {'; '.join(changes)}")
    if not all(exchange(len(sharing(out)) == len(everyones))):
        raise OptionError(f"{out}: must be one folder, which every process sees and can write to")


@contextmanager
def apart() -> Iterator[None]:
    """Work that each process does by itself. All leave it together; if one fails, all do.

    It may take one of them hours, for which no collective operation would wait. So meanwhile a
    thread exchanges notes, and the work itself must exchange nothing.
    """
    if is_alone():
        yield
        return
    done, failures = threading.Event(), list[Failure]()

    def keep_in_touch() -> Failure | None:
        while True:
            notes = exchange([done.is_set(), failures])
            if failed := [failure for _, theirs in notes for failure in theirs]:
                return failed[0]
            if all(is_done for is_done, _ in notes):
                return None
            done.wait(_NOTE_SECONDS)

    with ThreadPoolExecutor(1) as thread:
        outcome = thread.submit(keep_in_touch)
        try:
            yield
            done.set()
            failure = outcome.result()
        except BaseException as error:
            failures.append(_account(error))
            done.set()
            raise
    if failure:
        _follow(*failure)


@contextmanager
def preparing() -> Iterator[None]:
    """Work `apart` of which nothing can be lost, so that a signal may end it at once."""
    with apart(), signals.exiting():
        yield


@contextmanager
def joined(out: Path) -> Iterator[None]:
    """Join the processes that a launcher has started, unless this one has joined already."""
    if not jax.distributed.is_initialized():
        _join(launch.find_place(None, None, None), out, detect=launch.in_a_tpu_slice())
    try:
        yield
    except Exception as error:
        if is_alone() or isinstance(error, JaxbeatError) or not _BROKEN_LINK.search(str(error)):
            raise
        print(f"jaxbeat: {_LOST}", file=sys.stderr, flush=True)
        os._exit(1)  # an ordinary exit would wait for the devices, until JAX aborts


def join_as_a_command(place: launch.Place | None, out: Path, *, detect: bool) -> None:
    """Unlike a library, a command may change JAX's settings, and end its peers when it ends."""
    if place or (detect := detect or launch.in_a_tpu_slice()):
        # On GPUs, a process that compiles would wait for one that found the program in its cache.
        jax.config.update("jax_enable_compilation_cache", False)
        _join(place, out, detect=detect, shutdown_timeout_seconds=_PARTING_SECONDS)


def _join(place: launch.Place | None, out: Path, *, detect: bool, **limits: Any) -> None:
    if not (place or detect):
        return
    limits |= {
        "initialization_timeout": launch.JOIN_SECONDS,
        "heartbeat_timeout_seconds": _HEARTBEAT_SECONDS,
    }
    # Python's handlers could not run while JAX waits for the others. Putting them back afterwards
    # also undoes JAX's own, which would swallow SIGTERM.
    with signals.fatal(), _explaining_failures(detect):
        if place is None:
            jax.distributed.initialize(**limits)
            return
        with launch.coordinator_address(place, out) as address:
            jax.distributed.initialize(
                address,
                place.processes,
                place.process,
                local_device_ids=launch.own_gpus(place),
                cluster_detection_method="deactivate",
                coordinator_bind_address=None if place.process else launch.bind_address(address),
                **limits,
            )


@contextmanager
def _explaining_failures(detect: bool) -> Iterator[None]:
    if os.name == "posix":  # JAX aborts a process that has lost another, before Python could act
        ctypes.CDLL(None).signal(signal.SIGABRT, _on_abort)
    try:
        yield
    except RuntimeError as error:
        if "must be called before" not in str(error):
            raise
        raise JaxbeatError(
            "this process cannot join the others, since it has used a JAX device already: call "
            "train.fit, or jax.distributed.initialize, before any other computation"
        ) from error
    except ValueError as error:
        if not detect:
            raise
        raise OptionError(
            f"JAX detects no cluster here ({error}): give --coordinator, --processes and --process"
        ) from error


@ctypes.CFUNCTYPE(None, ctypes.c_int)
def _on_abort(_: int) -> None:
    os.write(2, f"jaxbeat: JAX has aborted (see above), most likely because {_LOST}\n".encode())
    os._exit(1)


def _account(error: BaseException) -> Failure:
    if isinstance(error, SystemExit | KeyboardInterrupt):
        status = getattr(error, "code", 128 + signal.SIGINT)
        return status, f"{name()} was stopped: the same command resumes"
    cause = str(error) if isinstance(error, JaxbeatError) else repr(error)[:300]
    return 2 if isinstance(error, OptionError) else 1, f"{name()} failed: {cause}"


def _follow(status: int, cause: str) -> NoReturn:
    """End because another process has."""
    if status in (1, 2):
        raise (OptionError if status == 2 else JaxbeatError)(cause)
    print(f"jaxbeat: {cause}", file=sys.stderr, flush=True)
    raise SystemExit(status)
