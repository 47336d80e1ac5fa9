"""Run the checks in processes of their own, and keep the report up to date. Starts no device."""

import signal
import sys
import tempfile
import time
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

import cyclopts

from experiments.accelerator.processes import run_groups
from experiments.accelerator.report import PASSED, Report
from jaxbeat.cores import usable_cores
from jaxbeat.systems import catalog

_FAMILIES = ("tcn", "transformer", "recurrent", "sdc", "cnn")
_TIMED = ("beats/default", "beats/xl", "beats/blstm", "beats/sdc", "onsets/cnn")
_SYSTEMS = [f"{task}/{name}" for task in ("beats", "onsets") for name in catalog.names(task)]

CORRECTNESS = [
    "resume:beats/default",
    *(f"learning:{family} {bits}" for family in _FAMILIES for bits in ("float32", "bfloat16")),
    *(f"agreement:{name}" for name in (*_SYSTEMS, "dbn", "live beats", "live onsets")),
]
SPEED = [
    *(f"training:{name}" for name in (*_TIMED, "beats/default streaming")),
    *(f"inference:{name}" for name in ("activations", "infer", "dbn", "one song")),
]
# Most of the time goes to compiling, so a host with few cores runs one check of each kind of code.
FEW = [
    "resume:beats/default",
    *(f"learning:{family} bfloat16" for family in _FAMILIES),
    "learning:tcn float32",
    *(f"agreement:beats/{name}" for name in ("default", "blstm", "lstm-comb", "sdc")),
    *(f"agreement:{name}" for name in ("onsets/default", "onsets/cnn", "dbn", "live beats")),
    *(f"training:beats/{name}" for name in ("default", "xl")),
    *(f"inference:{name}" for name in ("activations", "dbn")),
]
_CORES_FOR_ALL, _MOST_AT_ONCE = 6, 8


def check(*only: str, out: Path = Path("build/accelerator"), minutes: float = 7.75) -> None:
    """Check correctness and speed on whatever JAX finds, and write report.md and report.json.

    Parameters
    ----------
    only
        Patterns of the checks to run, such as "training:*". Default: all, or on a host with under
        six cores, one of each kind.
    out
        Where the report goes.
    minutes
        The time limit. Checks that it cuts off are listed as such.
    """
    usual = ["*"] if len(usable_cores()) >= _CORES_FOR_ALL else FEW

    def chosen(checks: list[str]) -> list[str]:
        return [name for name in checks if any(fnmatchcase(name, p) for p in only or usual)]

    correctness, speed = chosen(CORRECTNESS), chosen(SPEED)
    if not correctness + speed:
        sys.exit(f"no check matches {' '.join(only)}: choose from {', '.join(CORRECTNESS + SPEED)}")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    report, end = Report(out, ["machine:", *correctness, *speed]), time.monotonic() + 60 * minutes
    with tempfile.TemporaryDirectory() as scratch:
        run = partial(run_groups, scratch=Path(scratch), on_row=report.add)
        run([["machine:"]], end)
        if report.machine:
            count = _at_once(report.machine["platform"])
            # Slow checks must leave time for those of speed, which need the machine to themselves.
            halfway = end - 0.4 * (end - time.monotonic()) * bool(speed)
            run([correctness[first::count] for first in range(count)], halfway)
            for name in speed:  # each in a new process, whose peak memory is then its own
                run([[name]], end)
    print(report.markdown(), f"The report is in {out}", sep="\n")
    sys.exit(any(row["result"] != PASSED for row in report.rows.values()))


def _at_once(platform: str) -> int:
    """A TPU serves one process. Elsewhere most of the time goes to compiling, on the host."""
    return min(len(usable_cores()), _MOST_AT_ONCE) if platform in ("cpu", "gpu") else 1


if __name__ == "__main__":
    cyclopts.run(check)
