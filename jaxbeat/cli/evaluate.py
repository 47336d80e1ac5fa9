"""`evaluate`: scores of estimates against reference labels. The signatures are the flags."""

import json
import math
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

import numpy as np
from cyclopts import Parameter

from jaxbeat import metrics, scoring
from jaxbeat.cli import console
from jaxbeat.cli.inputs import is_folder
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.io.export.names import printable
from jaxbeat.io.labels import Labels, index_labels, read_downbeats, read_events, read_tempo
from jaxbeat.io.labels.coverage import within
from jaxbeat.scoring import Found, Row

Reference = Annotated[Path, Parameter(help="The true labels: a file, or a folder of them.")]
Estimate = Annotated[
    Path, Parameter(help="What to score: a file, or a folder with the same names.")
]
ScoreFormat = Annotated[Literal["text", "json"], Parameter(help="A table, or one JSON object.")]
Window = Annotated[float, Parameter(help="How many seconds early or late a hit may be.")]
Skip = Annotated[float, Parameter(help="Seconds at the start that are not scored.")]
Columns = Annotated[
    str | None,
    Parameter(
        help="Names for these files' columns, in place of any header, as in `other,time,position`."
    ),
]
PerFile = Annotated[bool, Parameter(help="Also give each file's scores.")]
Scores = dict[str, float]

_NO_BARS = (
    "has no positions in the bar, as numbers or as `db` and `b`; if it lists only downbeats, put "
    "'downbeats' in its name"
)


class _Unlabelled(JaxbeatError):
    """A reference that is sound, but does not label this task."""


class _File(NamedTuple):
    path: Path
    columns: list[str]  # from a flag

    def __str__(self) -> str:
        return str(self.path)

    def events(self, task: str) -> Labels:
        return read_events(self.path, task, self.columns, bars=False)


def beats(
    reference: Reference,
    estimate: Estimate,
    /,
    *,
    format: ScoreFormat = "text",
    per_file: PerFile = False,
    window: Window = 0.07,
    skip: Skip = 5.0,
    reference_columns: Columns = None,
    estimate_columns: Columns = None,
) -> int:
    """F-measure, continuity and information gain, as means over files."""
    _check_amounts(window=window, skip=skip)

    def score(labels: _File, guess: _File) -> Row:
        labelled, found = labels.events("beats"), Found(guess.events("beats").times)
        _warn_if_none(labels, labelled, "beats", skip)
        return scoring.beat_row(labelled, found, window=window, skip=skip)

    sides = _side(reference, reference_columns), _side(estimate, estimate_columns)
    return _report("beats", *sides, score, format, per_file)


def downbeats(
    reference: Reference,
    estimate: Estimate,
    /,
    *,
    format: ScoreFormat = "text",
    per_file: PerFile = False,
    window: Window = 0.07,
    skip: Skip = 5.0,
    reference_columns: Columns = None,
    estimate_columns: Columns = None,
) -> int:
    """The scores of `beats`, for the first beat of each bar."""
    _check_amounts(window=window, skip=skip)

    def score(labels: _File, guess: _File) -> Row:
        if (times := read_downbeats(*labels)) is None:
            raise _Unlabelled(f"{labels}: {_NO_BARS}")
        if (estimated := read_downbeats(*guess, is_estimate=True)) is None:
            raise JaxbeatError(f"{guess}: {_NO_BARS}")
        labelled = Labels(times, None, labels.events("downbeats").covered)
        _warn_if_none(labels, labelled, "downbeats", skip)
        return scoring.beat_row(labelled, Found(estimated), window=window, skip=skip)

    sides = _side(reference, reference_columns), _side(estimate, estimate_columns)
    return _report("downbeats", *sides, score, format, per_file)


def onsets(
    reference: Reference,
    estimate: Estimate,
    /,
    *,
    format: ScoreFormat = "text",
    per_file: PerFile = False,
    window: Window = 0.025,
    merge: Annotated[
        float, Parameter(help="Drop a label within this many seconds of the last one kept.")
    ] = 0.03,
    reference_columns: Columns = None,
    estimate_columns: Columns = None,
) -> int:
    """F-measure, precision and recall, over summed counts."""
    _check_amounts(window=window, merge=merge)

    def count(labels: _File, guess: _File) -> Row:
        labelled, found = labels.events("onsets"), Found(guess.events("onsets").times)
        return scoring.onset_row(labelled, found, window=window, merge=merge)

    sides = _side(reference, reference_columns), _side(estimate, estimate_columns)
    return _report("onsets", *sides, count, format, per_file)


def tempo(
    reference: Reference,
    estimate: Estimate,
    /,
    *,
    format: ScoreFormat = "text",
    per_file: PerFile = False,
    tolerance: Annotated[float, Parameter(help="The error allowed, as a fraction.")] = 0.04,
    reference_columns: Columns = None,
    estimate_columns: Columns = None,
) -> int:
    """Accuracy 1 and 2, against .bpm files or else the median beat interval."""
    if not 0 <= tolerance < 1:
        raise OptionError(f"--tolerance {tolerance:g}: give a fraction below 1; 0.04 is 4%")

    def score(labels: _File, guess: _File) -> Row:
        (labelled, stated), (estimated, bpm) = _beats_or_tempo(labels), _beats_or_tempo(guess)
        found = Found(estimated.times, bpm=bpm or metrics.median_bpm(estimated.times))
        if row := scoring.tempo_row(labelled, found, bpm=stated, tolerance=tolerance):
            return row
        raise _Unlabelled(f"{labels}: holds no tempo")

    sides = _side(reference, reference_columns), _side(estimate, estimate_columns)
    return _report("tempo", *sides, score, format, per_file)


def _side(path: Path, columns: str | None) -> _File:
    return _File(path, [name.strip().lower() for name in columns.split(",")] if columns else [])


def _warn_if_none(file: _File, labels: Labels, events: str, skip: float) -> None:
    if not (within(labels.times, labels.covered) >= skip).any():
        console.say(f"warning: {file}: has no {events} from {skip:g} s on, so it scores 0")


def _beats_or_tempo(file: _File) -> tuple[Labels, float | None]:
    """The tempo that the file states, which is 0 for no pulse; or else its beats."""
    bpm = read_tempo(*file)
    return file.events("beats") if bpm is None else Labels(np.zeros(0), None), bpm


def _check_amounts(**seconds: float) -> None:
    for name, value in seconds.items():
        if not 0 <= value < math.inf:
            raise OptionError(f"--{name} {value:g}: give a number of seconds, 0 or more")


def _report(
    task: str,
    reference: _File,
    estimate: _File,
    score: Callable[[_File, _File], Row],
    format: str,
    per_file: bool,
) -> int:
    """Print the scores, and return the exit status."""
    pairs, unpaired = _pair(task, reference.path, estimate.path)
    results, left_out = {}, {"unpaired": unpaired, "unlabelled": 0, "unreadable": 0}
    with console.Progress(len(pairs)) as progress:
        for name, (labels, guess) in pairs.items():
            try:
                results[name] = score(
                    reference._replace(path=labels), estimate._replace(path=guess)
                )
            except _Unlabelled as error:
                console.say(f"warning: {error}" if len(pairs) > 1 else str(error))
                left_out["unlabelled"] += 1
            except JaxbeatError as error:
                console.say(str(error))
                left_out["unreadable"] += 1
            progress.add_file()
    if not results:
        return 1
    total = scoring.summary(results.values())
    files = (
        {name: scoring.summary([result]) for name, result in results.items()} if per_file else {}
    )
    if format == "json":
        listed = [{"file": name, **scores} for name, scores in files.items()]
        lines = [json.dumps({**total, "per_file": listed} if per_file else total)]
    else:
        counts = {name: n for name, n in {"files": len(results), **left_out}.items() if n}
        lines = _table(files, total, counts) if per_file else _summary(total, counts)
    console.emit("".join(f"{line}\n" for line in lines).encode())
    return 1 if left_out["unreadable"] else 0


def _summary(total: Scores, counts: dict[str, int]) -> list[str]:
    rows = {name: f"{value:.3f}" for name, value in total.items()} | counts
    return [f"{name:<18}{value}" for name, value in rows.items()]


def _table(files: dict[str, Scores], total: Scores, counts: dict[str, int]) -> list[str]:
    """The name comes last, so that its spaces and its length do not move the columns."""

    def row(cells: Iterable[str], name: str) -> str:
        padded = (cell.ljust(max(len(title), 5)) for cell, title in zip(cells, total, strict=True))
        return "  ".join([*padded, printable(name)])

    tally = ", ".join(f"{name} {count}" for name, count in counts.items())
    scored = [*files.items(), (f"all ({tally})", total)]
    rows = [row((f"{value:.3f}" for value in scores.values()), name) for name, scores in scored]
    return [row(total, "file"), *rows]


def _pair(task: str, reference: Path, estimate: Path) -> tuple[dict[str, tuple[Path, Path]], int]:
    """The pairs to score by name, and how many files have no partner. Those get a warning."""
    for path in (reference, estimate):
        if not os.path.lexists(path):
            raise JaxbeatError(f"{path}: cannot be read: No such file or directory")
    if is_folder(reference) != is_folder(estimate):
        raise OptionError(f"{reference} and {estimate}: give two files or two folders")
    if not is_folder(reference):
        return {reference.stem: (reference, estimate)}, 0
    labels, guesses = index_labels(reference, task), index_labels(estimate, task)
    for folder, found in ((reference, labels), (estimate, guesses)):
        if not found:
            raise JaxbeatError(f"{folder}: has no label files for {task}")
    for found, others, folder in ((labels, guesses, estimate), (guesses, labels, reference)):
        for name in sorted(found.keys() - others.keys()):
            console.say(f"warning: {found[name]}: has no partner in {folder}, and is not scored")
    pairs = {name: (path, guesses[name]) for name, path in labels.items() if name in guesses}
    if not pairs:
        raise JaxbeatError(f"{reference} and {estimate}: no label file has the same name in both")
    return pairs, len(labels) + len(guesses) - 2 * len(pairs)
