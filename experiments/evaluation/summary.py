"""The reports' tables, and their cells, from one model's rows of scores."""

from collections.abc import Iterable, Sequence
from typing import Any

from jaxbeat.study import Scores

Row = dict[str, Any]  # of one clip


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(cells: Sequence[object]) -> str:
        texts = (str(cell).replace("|", r"\|").replace("<", "&lt;").split() for cell in cells)
        return f"| {' | '.join(map(' '.join, texts))} |\n"

    return line(header) + "|---" * len(header) + "|\n" + "".join(map(line, rows))


def short(value: float) -> str:
    return f"{value:.3f}".removeprefix("0")


def with_interval(rows: Sequence[Row], measure: str = "f_measure") -> str:
    """Blank if no row has the measure."""
    return str(Scores(rows).figure(measure)) if plain(rows, measure) else ""


def plain(rows: Sequence[Row], measure: str = "f_measure") -> str:
    value = Scores(rows).summary.get(measure)
    return "" if value is None else short(value)


def f_measure(rows: Sequence[Row]) -> float:
    return Scores(rows).summary.get("f_measure", 0.0)
