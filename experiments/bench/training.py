"""How fast preparing, a restart, the loader and the step are, and how much memory they take."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from experiments.bench.flops import step_flops
from experiments.bench.measure import (
    JAXBEAT,
    Line,
    Setup,
    audio_seconds,
    warm_seconds,
    whole_process,
)
from experiments.synthetic.songs import write_songs
from jaxbeat import train
from jaxbeat.cores import usable_cores
from jaxbeat.errors import JaxbeatError
from jaxbeat.io.labels import find_labels
from jaxbeat.train.corpus import prepare
from jaxbeat.train.distributed import data_mesh, replicate
from jaxbeat.train.step import Metrics, State
from jaxbeat.train.stepper import Stepper

_RECIPE = "beats/default"
_RESTART_FILES = 10_000
_NODE_BATCH = 512  # enough crops for a node of eight GPUs
_WARM_STEPS, _TIMED_STEPS = 5, 50
_HEARD = "opened audio"
_TELLING_JAXBEAT = f"""
import sys
from jaxbeat.cli.main import program
def tell(event, arguments):
    if event == "open" and str(arguments[0]).endswith(".flac"):
        print({_HEARD!r}, file=sys.stderr)
sys.addaudithook(tell)
sys.exit(program())
"""


def step(setup: Setup) -> Iterator[Line]:
    recipe = train.recipe(_RECIPE)
    with closing(_stepper(setup, recipe)) as steps:

        def one_step() -> None:
            steps.start()
            steps.wait()

        trained = recipe.batch / warm_seconds(one_step, runs=20)
    work = step_flops(recipe) / recipe.batch
    yield "Training step", f"{trained:.0f} crops/s, of {work / 1e9:.2f} GFLOP"


def loader(setup: Setup) -> Iterator[Line]:
    """CPU time of the whole process. On an accelerator, the step and the cutting take none."""

    class Nothing(train.Pieces):
        def step(self, state: State, batch: Any, **_: Any) -> tuple[State, Metrics]:
            return state, {"loss": batch.length.mean()}

    class OnlyReads(train.Pieces):
        def step(self, state: State, batch: Any, **_: Any) -> tuple[State, Metrics]:
            return state, {"loss": batch.frames.sum()}

    for name, on_devices, kind in (
        ("the corpus on the devices", True, Nothing),
        ("the same, with this CPU as the device that cuts and reads each crop", True, OnlyReads),
        ("streaming", False, Nothing),
    ):
        recipe = train.recipe(_RECIPE, batch=_NODE_BATCH, data={"on_devices": on_devices})
        with closing(_stepper(setup, recipe, kind)) as steps:
            marks = []
            for _ in range(_WARM_STEPS + _TIMED_STEPS + 1):
                marks.append(time.process_time())
                steps.start()
                steps.results(drain=False)
        rate = _TIMED_STEPS * _NODE_BATCH / (marks[-1] - marks[_WARM_STEPS])
        yield f"Feeding batches of {_NODE_BATCH}: {name}", f"{rate:,.0f} crops per CPU second"


def _stepper(
    setup: Setup, recipe: train.Recipe, kind: type[train.Pieces] = train.Pieces
) -> Stepper:
    pieces, mesh = kind(recipe, data=_corpus(setup, 200)), data_mesh()
    return Stepper(pieces, replicate(pieces.initial_state(), mesh), mesh)


def memory(setup: Setup) -> Iterator[Line]:
    # Features are cached and the step is compiled first, so that the last two runs are alike.
    recipe, peaks = train.recipe(_RECIPE), {}
    for count in (20, 20, 200):
        prepare(recipe, [_corpus(setup, count)])
        with tempfile.TemporaryDirectory() as out:
            data = ("--data", _corpus(setup, count), "--out", out)
            budget = ("--steps", 60, "--set", "validations=1")
            peaks[count] = whole_process(JAXBEAT, "train", _RECIPE, *data, *budget).peak_mb
    yield "Training's peak memory", ", ".join(f"{n} clips {mb:.0f} MB" for n, mb in peaks.items())


def preparing(setup: Setup) -> Iterator[Line]:
    clips = [clip for clip in setup.clips if find_labels(clip, "beats")]
    if not clips:
        raise JaxbeatError(f"{setup.clips[0].parent}: its audio has no beat labels")
    seconds = audio_seconds(clips)
    with tempfile.TemporaryDirectory() as folder:
        _link(clips, Path(folder), len(clips))
        for workers in sorted({1, len(usable_cores())}):
            command = (JAXBEAT, "prepare", _RECIPE, "--data", folder, "--workers", workers)
            cost = whole_process(*command, fresh_cache=True)
            rate = f"{seconds / cost.seconds:.0f} times real time"
            yield f"`prepare`, {len(clips)} clips, {workers} at a time", f"{cost}: {rate}"


def restart(setup: Setup) -> Iterator[Line]:
    """The files are links to fewer songs, which saves preparing them and nothing afterwards."""
    with tempfile.TemporaryDirectory() as folder:
        data, out = Path(folder, "data"), Path(folder, "run")
        _link(sorted(_corpus(setup, 20).glob("*.flac")), data, _RESTART_FILES)
        _until_the_first_step(data, out)
        seconds, messages = _until_the_first_step(data, out)
    if "Resuming" not in messages:
        raise JaxbeatError(f"the run did not resume: {messages}")
    figure = f"first step after {seconds:.0f} s, {messages.count(_HEARD)} audio files opened"
    yield f"A restart on {_RESTART_FILES:,} prepared files", figure


def _until_the_first_step(data: Path, out: Path) -> tuple[float, str]:
    """How long that takes, and the messages up to then. The run is then stopped."""
    command = [
        sys.executable,
        "-c",
        _TELLING_JAXBEAT,
        "train",
        _RECIPE,
        f"--data={data}",
        f"--out={out}",
    ]
    started, lines = time.perf_counter(), []
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        for line in run.stderr or ():
            lines.append(line)
            if line.startswith("step "):
                seconds = time.perf_counter() - started
                run.terminate()
                run.communicate()
                return seconds, "".join(lines)
    raise JaxbeatError(f"the run ended before its first step: {''.join(lines[-5:])}")


def _link(clips: list[Path], folder: Path, count: int) -> None:
    """A data set of `count` clips, which go round `clips`."""
    folder.mkdir(exist_ok=True)
    for index in range(count):
        clip = clips[index % len(clips)]
        labels = find_labels(clip, "beats") or clip
        (folder / f"{index}{clip.suffix}").symlink_to(clip.resolve())
        (folder / f"{index}.beats").symlink_to(labels.resolve())


def _corpus(setup: Setup, count: int) -> Path:
    return write_songs(setup.scratch / f"corpus-{count}", count=count, sample_rate=22_050)
