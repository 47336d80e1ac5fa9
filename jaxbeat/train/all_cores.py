"""Work on each file of a corpus, shared among every core of every process of a run."""

import socket
import warnings
from collections.abc import Callable, Hashable, Sequence
from contextlib import closing
from functools import partial
from typing import TypeVar

from jaxbeat.cache import cache_folder
from jaxbeat.cores import usable_cores
from jaxbeat.data import workers
from jaxbeat.errors import JaxbeatError, JaxbeatWarning
from jaxbeat.train import distributed
from jaxbeat.train.log import Meter, say

Job = TypeVar("Job", bound=Hashable)
Result = TypeVar("Result")

_JOBS_PER_PROCESS = 4  # a worker process takes a while to start; for less work, threads serve


def on_all_cores(
    verb: str,
    work: Callable[[Job], Result],
    is_cached: Callable[[Job], bool],
    jobs: Sequence[Job],
    at_a_time: int | None,
) -> tuple[dict[Job, Result], list[str]]:
    """The results of the jobs that succeed, and the others' faults.

    `work` leaves its results in the cache. So the processes that share one each do a part, and
    then find each other's there.
    """
    cores = usable_cores()
    own_cores = max(len(cores) // len(distributed.alike([socket.gethostname(), cores])), 1)
    sharers, found = distributed.sharing(cache_folder()), dict[Job, Result | str]()
    for part in (jobs[sharers.index(distributed.index()) :: len(sharers)], jobs):
        with distributed.preparing():
            found |= {job: _tried(work, job) for job in part if job not in found and is_cached(job)}
            if missing := [job for job in part if job not in found]:
                found |= _in_parallel(verb, work, missing, at_a_time, own_cores)
    results = {job: result for job in jobs if not isinstance(result := found[job], str)}
    return results, [fault for job in jobs if isinstance(fault := found[job], str)]


def _in_parallel(
    verb: str, work: Callable[[Job], Result], jobs: list[Job], at_a_time: int | None, cores: int
) -> dict[Job, Result | str]:
    count = min(at_a_time or cores, len(jobs))
    say(f"{verb} {len(jobs)} clips, {count} at a time")
    if workers.may_start_processes.get() and (at_a_time or len(jobs) >= _JOBS_PER_PROCESS * count):
        results = workers.in_parallel(partial(_with_warnings, work), jobs, count)
    else:
        results = workers.on_threads(lambda job: (_tried(work, job), []), jobs, count)
    found = {}
    with closing(Meter("clip", total=len(jobs))) as meter, closing(results):
        for job, (result, remarks) in results:
            found[job] = result
            for remark in remarks:
                warnings.warn(remark, JaxbeatWarning, stacklevel=2)
            meter.advance()
    return found


def _tried(work: Callable[[Job], Result], job: Job) -> Result | str:
    try:
        return work(job)
    except JaxbeatError as error:
        if str(error).startswith(str(cache_folder())):
            raise  # the cache's fault, such as a full disk, and not the clip's
        return str(error)


def _with_warnings(work: Callable[[Job], Result], job: Job) -> tuple[Result | str, list[str]]:
    """A worker process cannot warn its parent's user."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JaxbeatWarning)
        return _tried(work, job), [str(warning.message) for warning in caught]
