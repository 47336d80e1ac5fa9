"""Which column of a table holds the times. Two readings are a refusal."""

import re

import numpy as np

from jaxbeat.io.labels.cells import named, number, seconds
from jaxbeat.io.labels.parts import OR_FLAG, BadLabels, Labels, Table, Values, check_count
from jaxbeat.io.labels.positions import LONGEST_BAR, counts_like_bars, marks_in, positions_in
from jaxbeat.io.limits import MAX_SECONDS

# pandas gives its row numbers an empty name.
_NOT_TIMES = re.compile(r"^$|conf|prob|strength|duration|bpm|tempo|meter|^(end|position)s?\b")
_MILLISECONDS = re.compile(r"(?<![a-z])(ms|msecs?)\W*$|millisecond")
_NO_TIMES = "holds no times; each line should start with one, in seconds"


@np.errstate(invalid="ignore")
def labels_in(table: Table, *, with_positions: bool) -> Labels:
    table = _one_event_a_row(table)
    check_count(len(table.rows))
    column = named("time", table.names)
    if not table.rows:
        if column is None and (table.names or table.title):
            raise BadLabels(_NO_TIMES)
        return Labels(np.zeros(0), None)
    _check_rows_are_events(table)
    column = _unnamed_time_column(table) if column is None else column
    times = _times(table, column)
    order = np.argsort(times, kind="stable")
    return Labels(times[order], positions_in(table, column, order) if with_positions else None)


def _check_rows_are_events(table: Table) -> None:
    """Of one song. Sonic Annotator names the audio file on the first row of each."""
    starts = table.column(0)
    if ".." in starts or "..." in starts:
        raise BadLabels("was printed with its middle left out; save all of it")
    if starts[-1].lower() in ("total", "sum"):
        raise table.fault(-1, "is a total, and no event; remove it")
    others = [row for row, name in enumerate(starts) if name not in ("", starts[0])]
    if others and re.search(r"\.[a-zA-Z]\w{2,3}$", starts[0][-5:]):
        raise table.fault(others[0], "holds several songs; give one a file")


def _one_event_a_row(table: Table) -> Table:
    """A lone row of rising times is a list of events; a start, an end and a count are not."""
    cells = [cell for cell in table.rows[0] if cell] if len(table.rows) == 1 else []
    check_count(len(cells))
    times = np.array([number(cell) for cell in cells])
    if len(table.names) > 1 or not ((times[2:] % 1).any() and (np.diff(times) > 0).all()):
        return table
    return table._replace(rows=[[cell] for cell in cells], lines=[*table.lines] * len(cells))


def _unnamed_time_column(table: Table) -> int:
    """The first column of numbers that are no counts, unless another could hold the times too."""
    numbers = _columns_of_numbers(table)
    counts = [at for at, values in numbers.items() if _is_count(values)]
    first, *later = [at for at in numbers if at not in counts] or counts[:1]
    times, has_header = numbers[first], any(name[:1].isalpha() for name in table.names)
    may_be_strengths = len(times) > 2 and np.nanmax(times) <= 1

    rivals = [at for at in later if not _is_bar_and_beat(table.column(at))]
    if not (has_header or may_be_strengths):  # then an end and strengths may follow the times
        has_end = first + 1 in rivals and not (numbers[first + 1] < times).any()
        rivals = [at for at in rivals[has_end:] if np.nanmax(numbers[at]) > 1]
    rivals = [at for at in rivals if _rises(numbers[at]) or not _rises(times)]
    # What looks like row numbers could be whole seconds.
    is_clear = _rises(times) and not (may_be_strengths or _is_bar_and_beat(table.column(first)))
    distinct = (at for at in counts if at < first and len(set(numbers[at])) == len(times) > 1)
    rivals += [at for at in distinct if not (is_clear and table.column(at)[0].isdigit())]
    if rivals:
        cause = f"column {first + 1} or {rivals[0] + 1} could hold the times"
        raise BadLabels(f"{cause}; head the right one `time`, {OR_FLAG}")
    return first


def _columns_of_numbers(table: Table) -> dict[int, Values]:
    """Without repeats, and those that are named as something other than times."""
    numbers: dict[int, Values] = {}
    for at, cells in enumerate(table.columns()):
        values = np.array([seconds(cell) for cell in cells])
        is_repeat = any(np.array_equal(values, earlier) for earlier in numbers.values())
        if is_repeat or any(map(_NOT_TIMES.search, table.names[at : at + 1])):
            continue
        if 2 * np.isfinite(values).sum() >= len(values):
            numbers[at] = values
        elif numbers and (stray := (values % 1 > 0) & (values > numbers[min(numbers)])).any():
            raise table.fault(int(stray.argmax()), "holds several times; write one a line")
    if not numbers and table.names:
        raise BadLabels(_NO_TIMES)
    return numbers or {0: np.zeros(1)}  # whose first bad cell will be named


def _is_bar_and_beat(cells: list[str]) -> bool:
    return len(cells) > 2 and counts_like_bars(marks_in(cells))


def _rises(values: Values) -> bool:
    return not (np.diff(values) < 0).any() and (len(values) == 1 or values[0] != values[-1])


def _is_count(values: Values) -> bool:
    """Of rows, bars or beats. Times in samples lie further apart."""
    spread = np.nanmax(values) - np.nanmin(values)
    return not ((values % 1 > 0).any() or spread > LONGEST_BAR + 2 * len(values))


def _times(table: Table, column: int) -> Values:
    cells, names = table.column(column), [*table.names, *[""] * (column + 1)]
    unit = names[column] or table.title
    if "time format" in names:
        times = np.array(list(map(_audition_time, cells, table.column(names.index("time format")))))
    else:
        per_second = 1000 if _MILLISECONDS.search(unit) else 1
        times = np.array([seconds(cell) for cell in cells]) / per_second
    if bad := np.flatnonzero(~(np.abs(times) <= MAX_SECONDS)).tolist():
        raise table.fault(bad[0], _why_no_time(cells[bad[0]]))
    if unit == "seconds" or ":" in cells[0]:
        return times
    gaps = np.diff(np.sort(times))
    is_odd = len(gaps) > 1 and (0 in gaps or np.median(gaps) >= 10)
    if not (times % 1).any() and (is_odd or re.search(r"frame|sample|\btick", unit)):
        cause = "these whole numbers look like milliseconds, frames or samples"
        raise table.fault(0, f"{cause}; head the times `seconds` or `time (ms)`, {OR_FLAG}")
    if len(times) > 20 and times.max() <= 1:
        raise BadLabels("holds only values up to 1, which look like activations, not times")
    return times


def _why_no_time(cell: str) -> str:
    if not np.isnan(seconds(cell)):
        return f"{cell[:40]} is not between 0 and {MAX_SECONDS} seconds"
    is_in_bars = re.fullmatch(r"\d+([.:;]\d+){2,3}", cell[:40])
    advice = "; export it as decimal seconds, not in bars or timecode" if is_in_bars else ""
    return f"{cell[:40]!r} is not a time in seconds{advice}"


def _audition_time(cell: str, form: str) -> float:
    """Adobe Audition states each marker's time format."""
    if hertz := re.fullmatch(r"([1-9]\d{2,5}) ?Hz", form):
        return number(cell) / int(hertz[1])
    if fps := re.fullmatch(r"([1-9]\d) ?fps", form):
        clock, _, frames = cell.rpartition(":")
        return seconds(clock) + number(frames) / int(fps[1])
    if form.lower() != "decimal":
        raise BadLabels(f"the time format {form[:40]!r} is not read; export as decimal")
    return seconds(cell)
