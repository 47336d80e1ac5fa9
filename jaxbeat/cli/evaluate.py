"""`evaluate`: scores of estimates against reference labels. The signatures are the flags."""

import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from statistics import fmean
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from jaxbeat import metrics
from jaxbeat.cli import console
from jaxbeat.cli.inputs import is_folder
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.io.labels import index_labels, read_events, read_tempo

Reference = Annotated[Path, Parameter(help="The true labels: a file, or a folder of them.")]
Estimate = Annotated[
    Path, Parameter(help="What to score: a file, or a folder with the same names.")
]
ScoreFormat = Annotated[Literal["text", "json"], Parameter(help="A table, or one JSON object.")]
Window = Annotated[float, Parameter(help="How many seconds early or late a hit may be.")]
Scores = dict[str, float]


def beats(
    reference: Reference,
    estimate: Estimate,
    /,
    *,
    format: ScoreFormat = "text",
    window: Window = 0.07,
    skip: Annotated[float, Parameter(help="Seconds at the start that are not scored.")] = 5.0,
) -> int:
    """F-measure, continuity and information gain, as means over files."""
    _check_amounts(window=window, skip=skip)

    def score(labels: Path, guess: Path) -> Scores:
        labelled, estimated = read_events(labels, "beats").times, read_events(guess, "beats").times
        if not (labelled >= skip).any():
            console.say(f"warning: {labels}: has no beats from {skip:g} s on, so it scores 0")
        return metrics.beat_scores(labelled, estimated, window=window, skip=skip)

    return _report("beats", reference, estimate, score, _means, format)


def onsets(
    reference: Reference,
    estimate: Estimate,
    /,
    *,
    format: ScoreFormat = "text",
    window: Window = 0.025,
    merge: Annotated[
        float, Parameter(help="Drop a label within this many seconds of the last one kept.")
    ] = 0.03,
) -> int:
    """F-measure, precision and recall, over summed counts."""
    _check_amounts(window=window, merge=merge)

    def count(labels: Path, guess: Path) -> metrics.OnsetCounts:
        labelled, estimated = (read_events(path, "onsets").times for path in (labels, guess))
        return metrics.onset_counts(labelled, estimated, window=window, merge=merge)

    return _report("onsets", reference, estimate, count, metrics.onset_scores, format)


def tempo(
    reference: Reference,
    estimate: Estimate,
    /,
    *,
    format: ScoreFormat = "text",
    tolerance: Annotated[float, Parameter(help="The error allowed, as a fraction.")] = 0.04,
) -> int:
    """Accuracy 1 and 2, against .bpm files or else the median beat interval."""
    if not 0 <= tolerance < 1:
        raise OptionError(f"--tolerance {tolerance:g}: give a fraction below 1; 0.04 is 4%")

    def score(labels: Path, guess: Path) -> Scores:
        labelled = _tempo_of(labels)
        if labelled is None:
            raise JaxbeatError(f"{labels}: holds no tempo")
        return metrics.tempo_scores(labelled, _tempo_of(guess), tolerance=tolerance)

    return _report("tempo", reference, estimate, score, _means, format)


def _tempo_of(path: Path) -> float | None:
    """The tempo that the file states, or else that of its beats. None means no pulse."""
    bpm = read_tempo(path)
    return metrics.median_bpm(read_events(path, "beats").times) if bpm is None else bpm or None


def _check_amounts(**seconds: float) -> None:
    for name, value in seconds.items():
        if not 0 <= value < math.inf:
            raise OptionError(f"--{name} {value:g}: give a number of seconds, 0 or more")


def _means(files: list[Scores]) -> Scores:
    return {name: fmean(scores[name] for scores in files) for name in files[0]}


def _report(
    task: str,
    reference: Path,
    estimate: Path,
    score: Callable[[Path, Path], Any],
    combine: Callable[[list[Any]], Scores],
    format: str,
) -> int:
    pairs, unpaired = _pair(task, reference, estimate)
    files = []
    with console.Progress(len(pairs)) as progress:
        for pair in pairs:
            try:
                files.append(score(*pair))
            except JaxbeatError as error:
                console.say(str(error))
            progress.add_file()
    if files and format == "json":
        console.emit(f"{json.dumps(combine(files))}\n".encode())
    elif files:
        rows = {name: f"{value:.3f}" for name, value in combine(files).items()}
        counts = {"files": len(files), "unpaired": unpaired, "unreadable": len(pairs) - len(files)}
        rows |= {name: str(count) for name, count in counts.items() if count}
        console.emit("".join(f"{name:<18}{value}\n" for name, value in rows.items()).encode())
    return 0 if len(files) == len(pairs) else 1


def _pair(task: str, reference: Path, estimate: Path) -> tuple[list[tuple[Path, Path]], int]:
    """The pairs to score, and how many files have no partner. Those are named in warnings."""
    for path in (reference, estimate):
        if not os.path.lexists(path):
            raise JaxbeatError(f"{path}: cannot be read: No such file or directory")
    if is_folder(reference) != is_folder(estimate):
        raise OptionError(f"{reference} and {estimate}: give two files or two folders")
    if not is_folder(reference):
        return [(reference, estimate)], 0
    labels, guesses = index_labels(reference, task), index_labels(estimate, task)
    for folder, found in ((reference, labels), (estimate, guesses)):
        if not found:
            raise JaxbeatError(f"{folder}: has no label files for {task}")
    for found, others, folder in ((labels, guesses, estimate), (guesses, labels, reference)):
        for name in sorted(found.keys() - others.keys()):
            console.say(f"warning: {found[name]}: has no partner in {folder}, and is not scored")
    pairs = [(path, guesses[name]) for name, path in labels.items() if name in guesses]
    if not pairs:
        raise JaxbeatError(f"{reference} and {estimate}: no label file has the same name in both")
    return pairs, len(labels) + len(guesses) - 2 * len(pairs)
