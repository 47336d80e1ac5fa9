"""A comparison as a table, and as the files of `jaxbeat compare --out`."""

import warnings
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from jaxbeat import scoring
from jaxbeat.errors import JaxbeatWarning
from jaxbeat.io.files import write_text
from jaxbeat.study import tables
from jaxbeat.study.scores import Scores
from jaxbeat.study.statistics import Figure
from jaxbeat.study.tables import Record

_PICTURE = "picture.png"


class Measure(NamedTuple):
    key: str  # in a clip's row
    title: str


@dataclass(frozen=True)
class Line:
    group: str
    name: str
    seeds: int
    clips: int
    scores: Scores
    figures: dict[str, Figure]  # by measure
    difference: Figure | None = None  # from the baseline, in the first measure
    p_value: float | None = None
    p_holm: float | None = None


@dataclass(frozen=True)
class Table:
    measures: dict[str, Measure]  # the first is the one that is tested
    lines: list[Line]  # by group, each with the baseline first. The last group holds all clips
    by: str | None  # what the groups are
    notes: list[str]

    @property
    def whole(self) -> list[Line]:
        return self.lines[-len({line.name for line in self.lines}) :]

    @property
    def tests(self) -> int:
        return sum(line.p_value is not None for line in self.lines)


def as_markdown(table: Table) -> str:
    header, rows = _cells(table)
    names = 2 if table.by else 1
    rows = [[*map(tables.unmarked, row[:names]), *row[names:]] for row in rows]
    notes = "".join(f"- {tables.unmarked(note)}\n" for note in _notes(table))
    return f"{tables.markdown(header, rows)}\n{notes}"


def write(table: Table, out: Path) -> None:
    write_text(out / "table.md", as_markdown(table))
    write_text(out / "table.tex", tables.latex(*_cells(table), _notes(table)))
    write_text(out / "table.csv", tables.comma_separated(records(table)))
    write_text(out / "clips.csv", tables.comma_separated(_clip_records(table)))
    if find_spec("matplotlib"):
        from jaxbeat.study.picture import draw

        draw(table, out / _PICTURE)
    else:
        (out / _PICTURE).unlink(missing_ok=True)  # it would show an earlier comparison
        message = f"{_PICTURE} needs matplotlib: install jaxbeat's plot extra, or matplotlib"
        warnings.warn(message, JaxbeatWarning, stacklevel=2)


def records(table: Table) -> list[Record]:
    def numbers(name: str, figure: Figure | None) -> Record:
        low, high = (figure and figure.interval) or (None, None)
        return {name: figure and figure.value, f"{name}_low": low, f"{name}_high": high}

    def record(line: Line) -> Record:
        values: Record = {table.by: line.group} if table.by else {}
        values |= {"model": line.name, "seeds": line.seeds, "clips": line.clips}
        for name in table.measures:
            values |= numbers(name, line.figures.get(name))
        values |= numbers("difference", line.difference)
        return values | {"p": line.p_value, "p_holm": line.p_holm}

    return [record(line) for line in table.lines]


def _cells(table: Table) -> tuple[list[str], list[list[str]]]:
    """The header, and the rows."""
    first, *others = table.measures

    def cells(line: Line) -> list[tuple[str, str]]:
        found = [("Model", line.name), ("Seeds", str(line.seeds))]
        if table.by:
            found = [(table.by.capitalize(), line.group), *found, ("Clips", str(line.clips))]
        found.append((table.measures[first].title, str(line.figures[first])))
        if len(table.whole) > 1:
            found.append(("Difference", _difference(line.difference)))
        if table.tests:
            found.append(("p", "" if line.p_holm is None else _p_value(line.p_holm)))
        means = {name: tables.short(figure.value) for name, figure in line.figures.items()}
        return found + [(table.measures[name].title, means.get(name, "")) for name in others]

    rows = [cells(line) for line in table.lines]
    return [title for title, _ in rows[0]], [[cell for _, cell in row] for row in rows]


def _difference(figure: Figure | None) -> str:
    if figure is None:
        return "baseline"
    ends = " to ".join(map(tables.signed, figure.interval or ()))
    return tables.signed(figure.value) + (ends and f" ({ends})")


def _p_value(value: float) -> str:
    return "under .001" if value < 0.001 else tables.short(value)


def _notes(table: Table) -> list[str]:
    method = "Figures are means over seeds, with 95% intervals over clips and seeds."
    if len(table.whole) > 1:
        method += " Every row has the same clips."
    if tests := table.tests:
        method += " p is from a t-test against the baseline, paired by clip"
        method += f", with Holm's correction for {tests} tests." if tests > 1 else "."
    return [method, *table.notes]


def _clip_records(table: Table) -> list[Record]:
    """`weight` is a clip's share in the first measure, whose weighted mean is the table's."""
    first = next(iter(table.measures.values())).key
    return [
        ({table.by: line.group} if table.by else {})
        | {name: row[name] for name in ("model", "seed", "file")}
        | {name: row.get(measure.key) for name, measure in table.measures.items()}
        | {"weight": float(scoring.shares(first, [row])[0, 1])}
        for line in (table.lines[: -len(table.whole)] if table.by else table.lines)
        for row in line.scores.rows
    ]
