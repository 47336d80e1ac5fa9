"""The formats made of lines: text, JSON, CSV and Audacity labels."""

import csv
import io
import json
from collections.abc import Iterable, Iterator
from typing import Any

from jaxbeat.io.export.covers import stated_spans
from jaxbeat.io.export.names import printable
from jaxbeat.results import Analysis, Beats, Onsets, Result, Tempo

_SONG_COLUMNS = ("file", "duration", "bpm", "tempo_confidence", "other_bpm")
_ANALYSIS_COLUMNS = (*_SONG_COLUMNS, "meter", "beat_confidence", "bar_confidence")


def text(result: Result) -> bytes:
    if isinstance(result, Analysis):
        return _lines(_summary(result))
    if isinstance(result, Tempo):
        return _lines([] if result.bpm is None else [f"{result.bpm:.2f}"])
    return _covers(result) + _lines("\t".join(row) for row in _event_rows(result))


def listing(results: Iterable[Tempo]) -> Iterator[bytes]:
    """Summaries with a blank line between them, or each song's BPM and name."""
    for count, result in enumerate(results):
        if isinstance(result, Analysis):
            yield (b"\n" if count else b"") + text(result)
        else:
            bpm = "-" if result.bpm is None else f"{result.bpm:.2f}"
            yield _lines([f"{bpm}\t{printable(result.file or '')}"])


def json_line(result: Result) -> bytes:
    return _lines([json.dumps(result.to_dict())])


def json_lines(results: Iterable[Result]) -> Iterator[bytes]:
    return map(json_line, results)


def csv_file(result: Result) -> bytes:
    if isinstance(result, Tempo):
        return b"".join(csv_table([result]))
    has_bars = isinstance(result, Beats) and result.positions is not None
    header = ["time", "position"] if has_bars else ["time"]
    return _covers(result) + _csv([header, *_event_rows(result)])


def csv_table(results: Iterable[Tempo]) -> Iterator[bytes]:
    """A row a song."""
    for count, result in enumerate(results):
        if not count:
            columns = _ANALYSIS_COLUMNS if isinstance(result, Analysis) else _SONG_COLUMNS
        row = [_inert(result.file or ""), *(getattr(result, name, None) for name in columns[1:])]
        yield _csv([row] if count else [columns, row])


def audacity(result: Result) -> bytes:
    """Start, end and text: a point for each event, or the tempo over the whole song."""
    if isinstance(result, Tempo) and not isinstance(result, Beats):
        label = f"0.000\t{result.duration:.3f}\t{result.bpm or 0:.2f} BPM"
        return _lines([label] if result.bpm else [])
    return _lines(f"{time}\t{time}\t{''.join(rest)}" for time, *rest in _event_rows(result))


def _covers(result: Result) -> bytes:
    return _lines(
        f"# covers {start:.4f} {'end' if end is None else f'{end:.4f}'}"
        for start, end in stated_spans(result)
    )


def _event_rows(result: Result) -> list[list[str]]:
    if not isinstance(result, Beats):
        assert isinstance(result, Onsets)
        return [[f"{time:.3f}"] for time in result.onsets]
    if result.positions is None:
        return [[f"{time:.3f}"] for time in result.beats]
    return [
        [f"{time:.3f}", str(position)]
        for time, position in zip(result.beats, result.positions, strict=True)
    ]


def _summary(result: Analysis) -> list[str]:
    def notes(**values: float | None) -> str:
        known = [f"{name} {value:.2f}" for name, value in values.items() if value is not None]
        return f" ({', '.join(known)})" if known else ""

    rows = {"file": printable(result.file or ""), "duration": f"{result.duration:.1f} s"}
    rows["tempo"] = "no pulse"
    if result.bpm is not None:
        remarks = notes(confidence=result.tempo_confidence, otherwise=result.other_bpm)
        rows["tempo"] = f"{result.bpm:.2f} BPM{remarks}"
    rows["beats"] = f"{result.beats.size}{notes(confidence=result.beat_confidence)}"
    if result.downbeats is not None and result.downbeats.size:
        first = result.downbeats[0]
        rows["bars"] = f"{result.downbeats.size} of {result.meter} beats, from {first:.3f} s"
        rows["bars"] += notes(confidence=result.bar_confidence)
    rows["onsets"] = str(result.onsets.size)
    if result.doubt:
        rows["doubtful"] = result.doubt
    return [f"{name:<10}{value}" for name, value in rows.items()]


def _inert(name: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    is_formula = name != "-" and name.lstrip().startswith(("=", "+", "-", "@"))
    return "'" * is_formula + printable(name)


def _csv(rows: Iterable[Iterable[Any]]) -> bytes:
    buffer = io.StringIO()
    bare = csv.writer(buffer, lineterminator="\n")
    quoted = csv.writer(buffer, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in map(list, rows):
        # Where lists are split at semicolons, an unquoted name could start a new cell.
        (quoted if ";" in row[0] else bare).writerow(row)
    return buffer.getvalue().encode()


def _lines(lines: Iterable[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode()
