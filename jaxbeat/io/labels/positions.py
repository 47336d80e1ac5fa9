"""Which column of a table holds the positions in the bar."""

import re

import numpy as np
from numpy.typing import NDArray

from jaxbeat.io.labels.cells import named, number
from jaxbeat.io.labels.parts import OR_FLAG, BadLabels, Table, Values

LONGEST_BAR = 32
_BAR_AND_BEAT = re.compile(r"\d+[.,:|](\d+?)(?:00+|[.:|]\d+)?")  # a spreadsheet makes 5.200 of 5.2
_MARK = re.compile(r"(?i)(db|downbeat|bR?|beat)(\W.*)?")
_NOTE = re.compile(r"(?<=\d)\W+[^\W\d].*")


def positions_in(table: Table, time_column: int, order: NDArray) -> NDArray[np.int64] | None:
    """Those of the column named `position`, or else of the only one that counts like bars."""
    column, times = named("position", table.names), table.column(time_column)
    candidates = table.columns() if column is None else [table.column(column)]
    found = [marks_in([cells[at] for at in order]) for cells in candidates if cells != times]
    found = [marks + (0 in marks[1:] and marks.max() > 1) for marks in found]  # counted from 0
    if column is not None and found and _are_positions(found[0]) and 1 in found[0][1:]:
        return found[0].astype(np.int64)
    if fitting := [marks for marks in found if counts_like_bars(marks)]:
        best, *others = [marks for marks in fitting if 1 in marks[1:]] or fitting[-1:]
        if any((marks != best).any() for marks in others):
            raise BadLabels(f"several columns count like bars; head one `position`, {OR_FLAG}")
        return best.astype(np.int64)
    for marks in found:
        gaps = np.isnan(marks)
        if gaps.any() and np.sum(~gaps) > 1 and 1 in marks and _are_positions(marks[~gaps]):
            raise table.fault(order[gaps].min(), "lacks a position; give all beats one, or none")
    return None


def marks_in(cells: list[str]) -> Values:
    """From `db` and `b`, whole numbers, or `bar.beat`. A note may follow, as in `1 chorus`."""
    if all(map(_MARK.fullmatch, cells)) and any(firsts := [cell[0] in "dD" for cell in cells]):
        pickup, *lengths = np.diff([0, *np.flatnonzero(firsts), len(cells)])
        before = np.arange(-pickup, 0) + max(lengths[0], pickup + 1)  # the end of a bar
        return 1 + np.concatenate([before, *map(np.arange, lengths)])
    bare = {cell: _NOTE.sub("", cell[:80]) for cell in set(cells)}
    counts = {cell: number(mark) for cell, mark in bare.items()}
    if any(_BAR_AND_BEAT.fullmatch(bare[cell]) and counts[cell] % 1 != 0 for cell in bare):
        counts = {cell: number(mark, _BAR_AND_BEAT) for cell, mark in bare.items()}
    return np.array([counts[cell] for cell in cells])


def counts_like_bars(counts: Values) -> bool:
    """Whether they mostly go up by one, or back to 1."""
    if not _are_positions(counts):
        return False
    rises, restarts = counts[1:] == counts[:-1] + 1, counts[1:] == 1
    if (restarts & (counts[:-1] > 1)).any():
        return bool(np.count_nonzero(rises | restarts) >= 0.75 * len(rises))
    return counts.max() <= 7 and rises.sum() >= 0.75 * len(rises)  # one bar, no running number


def _are_positions(counts: Values) -> bool:
    return bool(counts.min() >= 1 and counts.max() <= LONGEST_BAR and not (counts % 1).any())
