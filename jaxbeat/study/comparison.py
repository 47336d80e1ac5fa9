"""Score several models on the same clips, and test each against a baseline."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from jaxbeat import scoring
from jaxbeat.errors import OptionError
from jaxbeat.study import entries, report, statistics
from jaxbeat.study.data import Clip, Data
from jaxbeat.study.entries import Entry, Source
from jaxbeat.study.evaluation import score_alike
from jaxbeat.study.report import Line, Measure, Table
from jaxbeat.study.scores import Scores
from jaxbeat.study.tables import Record, data_frame

Rows = dict[Clip, list[Record]]  # a row for each seed

_ENOUGH_CLIPS, _ENOUGH_SEEDS = 30, 3
_ALL = "all"


def _of_beats(prefix: str, title: str, brief: str = "") -> dict[str, Measure]:
    titles = {"f_measure": title, "cmlt": f"{brief}CMLt", "amlt": f"{brief}AMLt"}
    return {name: Measure(prefix + name, title) for name, title in titles.items()}


def _named(**titles: str) -> dict[str, Measure]:
    return {name: Measure(name, title) for name, title in titles.items()}


# A task's first measure is its usual one.
_MEASURES = {
    "beats": _of_beats("", "Beat F")
    | {m.key: m for m in _of_beats("downbeat_", "Downbeat F", "Downbeat ").values()},
    "downbeats": _of_beats("downbeat_", "Downbeat F"),
    "tempo": _named(acc1="Acc1", acc2="Acc2"),
    "onsets": _named(
        f_measure="Onset F", precision="Precision", recall="Recall", f_measure_50ms="F at 50 ms"
    ),
}


@dataclass(frozen=True)
class Comparison:
    """What `compare` found. As text, it is the table in Markdown, with its notes."""

    scores: dict[str, Scores]  # by the name of each row
    errors: list[str]  # a line for each file that could not be read
    _table: Table = field(repr=False)

    def __str__(self) -> str:
        return report.as_markdown(self._table)

    _repr_markdown_ = __str__  # for notebooks

    @property
    def notes(self) -> list[str]:
        return self._table.notes

    @property
    def rows(self) -> list[Record]:
        """The table's figures, as in `table.csv`."""
        return report.records(self._table)

    def to_frame(self) -> Any:
        """`rows`, as a pandas `DataFrame`."""
        return data_frame(self.rows)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the table as Markdown, CSV and LaTeX, each clip's scores, and a picture."""
        report.write(self._table, Path(folder))


def compare(
    models: Source | Sequence[Source] | Mapping[str, Source],
    *,
    data: Data,
    task: str | None = None,
    measure: str | None = None,
    baseline: str | None = None,
    split: str | None = None,
    by: str | Callable[[Clip], str] | None = None,
    skip: float = scoring.SKIP,
) -> Comparison:
    """Score models on the same unseen clips, and test each against a baseline.

    Args:
        models: What `evaluate` takes, and sweeps: one, a list, or a dict that names the rows.
        data, split, skip: As for `evaluate`.
        task: "beats", "downbeats", "tempo" or "onsets". Default: beats, if all models find them.
        measure: The one that is tested. Default: "f_measure", or "acc1" for tempo.
        baseline: The name of the row that the others are tested against. Default: the first.
        by: Also give each group's figures: by "set", by "genre", or by a function of a `Clip`.
    """
    if isinstance(models, str) or not isinstance(models, Sequence | Mapping):
        models = [models]
    if not models:
        raise OptionError("models: give at least one")
    if not (by in (None, "set", "genre") or callable(by)):
        raise OptionError(f"unknown grouping {by!r}: choose from set, genre")
    task = task or entries.usual_task(models.values() if isinstance(models, Mapping) else models)
    rows, unfinished = entries.find_entries(entries.finds_of(task), models)
    rows, measures = _baseline_first(rows, baseline), _measures_of(task, measure)
    key = next(iter(measures.values())).key
    scored, notes, errors = score_alike(rows, data, task, key, split=split, skip=skip)

    scored = _on_common_clips(scored)
    clips = list(scored[0])
    groups = [*_groups(clips, by).items(), (_ALL if by else "", clips)]
    lines = [line for group in groups for line in _lines(*group, rows, scored, measures)]
    whole = lines[-len(rows) :]
    shown = {name: m for name, m in measures.items() if any(name in ln.figures for ln in whole)}
    if 0 < (bars := _count(scored, "downbeat_f_measure")) < len(clips):
        notes.insert(1, f"Downbeats are scored on the {bars} of them that have bars.")
    notes += unfinished + _cautions(rows, min(len(own) for _, own in groups), bool(by))
    heading = by if isinstance(by, str) else by and "group"
    table = Table(shown, _corrected(lines), heading, notes)
    return Comparison({line.name: line.scores for line in whole}, errors, table)


def _measures_of(task: str, first: str | None) -> dict[str, Measure]:
    measures = _MEASURES[task]
    if first is not None and first not in measures:
        raise OptionError(f"unknown measure {first!r} of {task}: choose from {', '.join(measures)}")
    return {name: measures[name] for name in sorted(measures, key=lambda name: name != first)}


def _baseline_first(rows: Sequence[Entry], baseline: str | None) -> list[Entry]:
    names = [entry.name for entry in rows]
    if baseline is not None and baseline not in names:
        raise OptionError(f"--baseline {baseline}: choose from {', '.join(map(repr, names))}")
    return sorted(rows, key=lambda entry: entry.name != baseline)


def _on_common_clips(scored: list[Rows]) -> list[Rows]:
    """A measure counts on a clip only if each entry that has it anywhere has it there."""
    lacking: dict[Clip, set[str]] = {clip: set() for clip in scored[0]}
    for own in scored:
        anywhere = {key for seeds in own.values() for row in seeds for key in row}
        for clip, seeds in own.items():
            lacking[clip].update(*(anywhere - row.keys() for row in seeds))

    def common(clip: Clip, row: Record) -> Record:
        return {key: value for key, value in row.items() if key not in lacking[clip]}

    return [{clip: [common(clip, row) for row in own[clip]] for clip in own} for own in scored]


def _count(scored: list[Rows], key: str) -> int:
    return max(sum(key in seeds[0] for seeds in own.values()) for own in scored)


def _groups(clips: list[Clip], by: str | Callable[[Clip], str] | None) -> dict[str, list[Clip]]:
    several = len({clip.folder for clip in clips}) > 1
    namers: dict[Any, Callable[[Clip], str]] = {
        "set": lambda clip: clip.data_set,
        "genre": lambda clip: f"{clip.data_set} {clip.genre}" if several else clip.genre,
    }
    groups: dict[str, list[Clip]] = {}
    for clip in clips if by else ():
        groups.setdefault(str((by if callable(by) else namers[by])(clip)), []).append(clip)
    return dict(sorted(groups.items()))


def _lines(
    group: str, clips: list[Clip], rows: list[Entry], scored: list[Rows], measures: dict
) -> list[Line]:
    """One for each entry. The first is the baseline."""
    lines: list[Line] = []
    key = next(iter(measures.values())).key
    for entry, own in zip(rows, scored, strict=True):
        seeds = range(len(entry.repeats))
        scores = Scores([own[clip][seed] for seed in seeds for clip in clips])
        has = scores.summary
        figures = {name: scores.figure(m.key) for name, m in measures.items() if m.key in has}
        line = Line(group, entry.name, len(seeds), len(clips), scores, figures)
        if lines:
            gap, p_value = statistics.difference(scores._shares(key), lines[0].scores._shares(key))
            if _is_one_training(entry) or _is_one_training(rows[0]):
                line = replace(line, difference=replace(gap, interval=None))
            else:
                line = replace(line, difference=gap, p_value=p_value)
        lines.append(line)
    return lines


def _is_one_training(entry: Entry) -> bool:
    """Two of them, of one recipe, would differ with p under .05 about half the time."""
    return entry.is_trained_here and len(entry.repeats) == 1


def _corrected(lines: list[Line]) -> list[Line]:
    holm = iter(statistics.holm([line.p_value for line in lines if line.p_value is not None]))
    return [line if line.p_value is None else replace(line, p_holm=next(holm)) for line in lines]


def _cautions(rows: list[Entry], fewest_clips: int, is_grouped: bool) -> list[str]:
    def names(chosen: Callable[[Entry], bool]) -> str:
        found = [entry.name for entry in rows if chosen(entry)]
        return "every row" if len(found) == len(rows) > 1 else ", ".join(found)

    cautions = []
    if fewest_clips < _ENOUGH_CLIPS:
        cautions.append(
            f"Too few clips to tell{' in some groups' * is_grouped}: with under {_ENOUGH_CLIPS}, "
            "the intervals are too narrow and the test is rough."
        )
    if who := names(_is_one_training):
        cautions.append(
            f"One seed for {who}, so no test: another training of the same recipe may differ by "
            f"as much. Use `sweep`, which trains {_ENOUGH_SEEDS} seeds."
        )
    if who := names(lambda entry: len(entry.repeats) == 1 and not entry.is_trained_here):
        cautions.append(
            f"One seed for {who}: the result holds for these weights, and cannot tell how "
            "another training would do."
        )
    if who := names(lambda entry: 1 < len(entry.repeats) < _ENOUGH_SEEDS):
        cautions.append(f"Too few seeds to tell for {who}: use {_ENOUGH_SEEDS} or more.")
    return cautions
