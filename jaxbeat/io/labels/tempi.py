"""The tempo that a text or a table states. 0 means no pulse, and None that it states none."""

import math
import re

import numpy as np

from jaxbeat.io.labels.cells import named, number
from jaxbeat.io.labels.columns import labels_in
from jaxbeat.io.labels.parts import OR_FLAG, BadLabels, Document, Table

_SLOWEST, _FASTEST = 10, 1000
_OURS = re.compile(
    r"""(?x)
      file\ +.*\s+duration\ +.*\s+tempo\ +(?:no\ pulse|([\d.]+)\ BPM)  # the summary of `analyze`
    | (?:-\t.*|([\d.]+)\t.*\.[a-zA-Z]\w{1,3})\Z  # a line of `tempo FOLDER`
    """
)
_IN_WORDS = re.compile(
    r"""(?imx) ^[ "]*+ (?:
      (?:tempo|bpm)[":=,;\t ]+ (-?\d+(?:[.,]\d+)?) (?:[",;\t ]*$|\ +bpm)  # tempo: 120
    | (?:[\d.]+\t[\d.]+\t)? (-?\d+(?:[.,]\d+)?) \ ?bpm[" ]*$  # 120 BPM, also from Audacity
    )"""
)


def in_our_text(text: str) -> float | None:
    found = _OURS.match(text)
    return float(found[1] or found[2] or 0) if found else None


def in_words(text: str) -> float | None:
    found = _IN_WORDS.findall(text)
    has_rows = len(re.findall(r"(?m)^\d|^(\w+)\b.*\n(?=\1\b)", text)) > 1  # which start alike
    return number("".join(found[0])) if len(found) == 1 and not has_rows else None


def in_document(document: Document, task: str | None) -> float | None:
    bpm, table = document.bpm, document.tables.get("events")
    if table and task != "beats":
        bpm = _in_table(table, task == "tempo")
        if bpm is None and len(table.rows) > 1:
            _check_rows_are_beats(table)
    if bpm and not _SLOWEST <= bpm <= _FASTEST:
        raise BadLabels(f"{bpm:g} is not a tempo from {_SLOWEST} to {_FASTEST} BPM")
    return bpm


def _check_rows_are_beats(table: Table) -> None:
    """Their spacing will be taken for the tempo, so it must be one, and the one that they state."""
    gap = np.median(np.diff(labels_in(table, with_positions=False).times))
    columns = [np.array([number(cell) for cell in cells]) for cells in table.columns()]
    stated = [
        np.median(c) for c in columns if 30 <= c.min() <= c.max() <= 300 and min(np.diff(c)) <= 0
    ]
    if gap > 60 / _SLOWEST or any(abs(bpm * gap / 60 - 1) > 0.2 for bpm in stated):
        raise BadLabels("has rows that are no beats, but perhaps passages; give one tempo a file")


def _in_table(table: Table, is_expected: bool) -> float | None:
    """Under a header, in a lone row, or the strongest of a list. A file's name may expect one."""
    names, rows = table.names, table.rows
    if named("time", names) is not None:  # then a tempo is that of a beat, not of the song
        return None
    if (column := named("bpm", names)) is not None:
        if len(rows) != 1:
            raise BadLabels(f"is a table of {len(rows)} songs; give one tempo a file")
        song = dict(zip(names, rows[0], strict=False))
        is_ours_without_pulse = song.get("bpm") == song.get("other_bpm") == ""
        return 0.0 if is_ours_without_pulse else _tempo(table, column)
    if len(rows) == 1:
        return _in_row(table)
    # madmom lists tempi beside their strengths, which add up to 1.
    pairs = [(number(row[1]), number(row[0])) for row in rows if len(row) == 2]
    is_list = len(pairs) == len(rows) and all(0 <= part <= 1 and bpm >= 10 for part, bpm in pairs)
    if rows and is_list and (is_expected or abs(sum(part for part, _ in pairs) - 1) < 0.1):
        return max(pairs, key=lambda pair: pair[0])[1]
    if is_expected and (rows or names or table.title):
        raise BadLabels("should hold one tempo, as a number of beats a minute")
    return None


def _in_row(table: Table) -> float:
    """A tempo, perhaps with a file name after it, or the stronger of MIREX's two tempi."""
    if table.rows[0] == ["nan"] * 3:  # madmom found none
        return 0.0
    values = [number(cell) for cell in table.rows[0] if cell]
    if table.names and sum(map(math.isfinite, values)) > 1:
        raise BadLabels(f"several columns could hold the tempo; head one `bpm`, {OR_FLAG}")
    match values:
        case [_, _, strength] if 0 <= strength <= 1:
            return _tempo(table, int(strength < 0.5))
        case [_, _, one, other] if max(one, other) <= 1:
            return _tempo(table, int(one < other))
        case [_, second, *_] if second > 1:
            raise table.fault(0, f"may hold two tempi; keep one, or head it `bpm`, {OR_FLAG}")
    return _tempo(table, 0)


def _tempo(table: Table, column: int) -> float:
    (cell,) = table.column(column)
    if math.isnan(bpm := number(cell)):
        raise table.fault(0, f"{cell[:40]!r} is not a tempo")
    return bpm
