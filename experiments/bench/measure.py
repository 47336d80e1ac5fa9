"""Clocks, and the audio that they are run on."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from jaxbeat.errors import JaxbeatError
from jaxbeat.io.audio import read_audio
from jaxbeat.io.files import replacing

JAXBEAT = Path(sys.executable).with_name("jaxbeat")
Line = tuple[str, str]  # what was measured, and the figure

# A small process of its own starts the command: a child's peak memory starts at its parent's.
_MEASURER = """
import os, subprocess, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, peak / 1e6)
sys.exit(status != 0)
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    peak_mb: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s ({self.cpu_seconds:.1f} s of CPU, {self.peak_mb:.0f} MB)"


@dataclass(frozen=True)
class Setup:
    clips: list[Path]
    peers: Path  # the Python of the peers' environment
    scratch: Path

    def peer(self, *arguments: object) -> Cost:
        return whole_process(self.peers, Path(__file__).with_name("peers.py"), *arguments)

    def song(self, seconds: int, suffix: str) -> Path:
        """Clips end to end, as a stereo file at 44.1 kHz."""
        path, left = self.scratch / f"{seconds}{suffix}", seconds * 44_100
        if path.exists():
            return path
        with replacing(path) as partial, soundfile.SoundFile(partial, "w", 44_100, 2) as file:
            for clip in itertools.cycle(self.clips):
                samples = read_audio(clip, 44_100)[:left].clip(-1, 1)
                file.write(np.column_stack([samples, 0.8 * samples]))
                if not (left := left - len(samples)):
                    break
        return path


def whole_process(*command: object, runs: int = 1, fresh_cache: bool = False) -> Cost:
    """The quickest of several runs."""
    costs = []
    for _ in range(runs):
        with tempfile.TemporaryDirectory() as empty:
            done = subprocess.run(
                [sys.executable, "-c", _MEASURER, *map(str, command)],
                env=os.environ | ({"JAXBEAT_CACHE": empty} if fresh_cache else {}),
                capture_output=True,
                text=True,
            )
        if done.returncode:
            raise JaxbeatError(f"{command[0]} failed: {done.stderr}")
        costs.append(Cost(*map(float, done.stdout.split())))
    return min(costs, key=lambda cost: cost.seconds)


def warm_seconds(work: Callable[[], object], runs: int = 5) -> float:
    """The quickest of several calls, after one that compiles."""
    marks = []
    for _ in range(runs + 1):
        work()
        marks.append(time.perf_counter())
    return float(np.diff(marks).min())


def flops(function: Any, *arguments: Any) -> float:
    """XLA's count for one call of a jitted function. It counts a loop's body once."""
    return function.lower(*arguments).cost_analysis()["flops"]


def audio_seconds(files: Sequence[Path]) -> float:
    return sum(len(read_audio(file, 8000)) for file in files) / 8000
