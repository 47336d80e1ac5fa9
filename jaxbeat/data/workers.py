"""Worker processes. They leave signals to their parent, and never outlive it."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from contextvars import ContextVar
from multiprocessing import resource_tracker
from multiprocessing.context import BaseContext
from typing import TypeVar

from jaxbeat.errors import JaxbeatError

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_WORKERS_ON_WINDOWS = 61  # Python refuses a larger pool there

may_start_processes = ContextVar("may_start_processes", default=False)


@contextmanager
def processes_allowed() -> Iterator[None]:
    """A worker process runs the main script again, so only our own commands may start any."""
    token = may_start_processes.set(True)
    try:
        yield
    finally:
        may_start_processes.reset(token)


def keep_to_one_core() -> None:
    """Before JAX starts: no accelerator, and no pools of threads as large as the machine."""
    os.environ.update(JAX_PLATFORMS="cpu", PJRT_NPROC="1", OPENBLAS_NUM_THREADS="1")
    if jax := sys.modules.get("jax"):  # it has read the environment already
        jax.config.update("jax_platforms", "cpu")


def deaf_thread(signals: Collection[int]) -> ThreadPoolExecutor:
    """A thread whose processes never hear `signals`, not even while they start."""

    def block() -> None:
        if signals and hasattr(signal, "pthread_sigmask"):
            resource_tracker.ensure_running()  # starting it later would lift the block
            signal.pthread_sigmask(signal.SIG_BLOCK, signals)

    return ThreadPoolExecutor(1, initializer=block)


def become_worker() -> None:
    """Leave the accelerators to the parent, and end when that is killed."""
    keep_to_one_core()
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def pool_context() -> BaseContext:
    """On Linux this starts a process that imports JAX once, and from which workers are forked.

    A process that has used JAX cannot be forked itself. Calling this early hides the import.
    """
    if sys.platform != "linux":
        return multiprocessing.get_context("spawn")
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload(["jax"])
    with deaf_thread([signal.SIGINT]) as thread:
        thread.submit(forkserver.ensure_running).result()
    return multiprocessing.get_context("forkserver")


def on_threads(
    function: Callable[[Item], Result], items: Sequence[Item], threads: int
) -> Generator[tuple[Item, Result], None, None]:
    pool = ThreadPoolExecutor(threads)
    try:
        yield from zip(items, pool.map(function, items), strict=True)
    finally:
        pool.shutdown(cancel_futures=True)


def in_parallel(
    function: Callable[[Item], Result], items: Sequence[Item], processes: int
) -> Generator[tuple[Item, Result], None, None]:
    """Each item with its result, in any order. This process is one of the `processes`."""
    if min(processes, len(items)) < 2:
        yield from ((item, function(item)) for item in items)
        return
    workers = processes - 1
    if sys.platform == "win32":
        workers = min(workers, _MOST_WORKERS_ON_WINDOWS)
    pool = ProcessPoolExecutor(workers, pool_context(), become_worker)
    try:
        jobs = [(item, pool.submit(function, item)) for item in items]
        yield from _from_both_ends(function, jobs)
    except BrokenProcessPool as error:
        raise JaxbeatError(
            "a worker process died. If memory is short, run `jaxbeat prepare` with few --workers"
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)


def _from_both_ends(
    function: Callable[[Item], Result], jobs: list[tuple[Item, Future[Result]]]
) -> Iterator[tuple[Item, Result]]:
    """The pool works from the front. This process takes jobs back from the end, until they meet."""
    front = 0
    while front < len(jobs):
        if not jobs[front][1].done() and jobs[-1][1].cancel():
            item, _ = jobs.pop()
            yield item, function(item)
        else:
            item, future = jobs[front]
            front += 1
            yield item, future.result()
