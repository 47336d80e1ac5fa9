"""The runs of `jaxbeat sweep`. Each has a process of its own, so that a crash ends only that run.

As a program, this is that process. It ends when its standard input does, which is when the sweep
has ended, however that was killed.
"""

import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxbeat.errors import JaxbeatError

# -P keeps the files of the current folder from hiding libraries.
_PROGRAM = [sys.executable, "-P", "-m", "jaxbeat.cli.trainers"]
_STOP_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, n)]


def train(recipe: Path, out: Path, flags: dict[str, Sequence[object]]) -> None:
    """Train, or go on training. A signal stops the run at a checkpoint, and then us."""
    words = [f"--{flag}={v}" for flag, values in flags.items() for v in values if v is not None]
    if status := _call(["train", f"--out={out}", *words, "--", str(recipe)]):
        cause = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        raise JaxbeatError(f"{out}: the training {cause}")


def probe_afresh(recipe: Path, imports: Sequence[str]) -> dict[str, Any]:
    """What the user's code computes now. This process has it as it was when the sweep began."""
    if _call(["probe", str(recipe), *imports]):
        raise JaxbeatError(f"{', '.join(imports)}: no longer runs")
    return json.loads(recipe.with_suffix(".probe").read_bytes())


def _call(words: list[str]) -> int:
    process = subprocess.Popen([*_PROGRAM, *words], stdin=subprocess.PIPE)
    with process, _signals_passed_to(process):
        return process.wait()


@contextmanager
def _signals_passed_to(process: subprocess.Popen) -> Iterator[None]:
    received: list[int] = []

    def pass_on(number: int, _: Any) -> None:
        received.append(number)
        # A terminal sends Ctrl-C to the run as well, and a second one would skip its checkpoint.
        process.send_signal(signal.SIGTERM if number == signal.SIGINT else number)

    before = {number: signal.signal(number, pass_on) for number in _STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if received:
        raise KeyboardInterrupt if received[0] == signal.SIGINT else SystemExit(128 + received[0])


def _follow_the_sweep() -> None:
    """End at once, since the run's lock has gone too. It resumes from its last checkpoint."""
    os.read(0, 1)
    os._exit(1)


def _write_probe(recipe: str, *imports: str) -> None:
    import jax

    from jaxbeat import train
    from jaxbeat.cli.imports import load
    from jaxbeat.train.user_code import probe_of

    jax.config.update("jax_platforms", "cpu")
    load(imports)
    Path(recipe).with_suffix(".probe").write_text(json.dumps(probe_of(train.recipe(recipe))))


if __name__ == "__main__":
    from jaxbeat.cli.main import program

    threading.Thread(target=_follow_the_sweep, daemon=True).start()
    if sys.argv[1] == "probe":
        _write_probe(*sys.argv[2:])
    else:
        sys.exit(program())
