"""Labels in nested lists and dicts: from JSON, JAMS, NumPy files and printed arrays."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

from jaxbeat.io.labels.cells import named
from jaxbeat.io.labels.coverage import spans_of
from jaxbeat.io.labels.parts import MOST_COLUMNS, BadLabels, Document, Table, check_count, table_of

_SPELLINGS = {
    "beats": "beats beat_times beats_position beat_positions_sec ticks",
    "positions": "positions position beat_positions",
    "downbeats": "downbeats downbeat_times",
    "onsets": "onsets onset_times",
    "bpm": "bpm tempo",
}
FIELDS = {name: field for field, names in _SPELLINGS.items() for name in names.split()}
_TASKS = ("beats", "downbeats", "onsets")


def field_of(key: str) -> str | None:
    """`onsets`, from `rhythm.onsetTimes` or `Onset times`."""
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Za-z][a-z]*", re.sub(r"^\w+\.(?=\w)", "", key[:80]))
    return FIELDS.get("_".join(words).lower())


def read(content: Any, columns: Sequence[str] = ()) -> Document:
    """A dict may name its beats, onsets and tempo, as our results do. All else is one table."""
    match content:
        case {"annotations": annotations}:
            return _jams(annotations, content.get("sandbox") or {})
        case [dict(first), *others] if _tables(_fields(first)):
            if others:
                raise BadLabels("holds several songs; give one a file")
            return read(first)
        case [str() | float() | int() | [_] as bpm, [_, _, *_] as beats, *_]:  # essentia, librosa
            return read({"bpm": bpm, "beats": beats})
        case [list(times), str() | float() | int(), *_]:  # with a confidence
            return read(times)
    fields = _fields(content) if isinstance(content, dict) else {}
    if not fields.keys() - {"positions"}:
        table = _table(content)
        return Document({"events": table._replace(names=columns or table.names)})
    tables, (bpm,) = _tables(fields), _items(fields.get("bpm"))
    has_no_pulse = "bpm" in fields and bpm is None and not fields.get("beats")
    bpm = float(bpm) if bpm is not None else 0.0 if has_no_pulse else None
    return Document(tables, bpm, covered=spans_of(content.get("covered")))


def _fields(content: dict[str, Any]) -> dict[str, Any]:
    """The known fields; or else those one level down, where essentia keeps them, but not tags."""
    if "time" in content:  # a table's columns, or one of its rows
        return {}
    found = {
        name: value
        for key, value in reversed(content.items())
        if (name := field_of(key)) and (_is_numbered(value) or not isinstance(value, dict))
    }
    groups = (v for key, v in content.items() if isinstance(v, dict) and "metadata" not in key)
    return found or {name: value for group in groups for name, value in _fields(group).items()}


def _tables(fields: dict[str, Any]) -> dict[str, Table]:
    tables = {n: _table(fields[n]) for n in _TASKS if isinstance(fields.get(n), list | dict)}
    if "beats" in tables and fields.get("positions") is not None:
        times = tables["beats"].column(named("time", tables["beats"].names) or 0)
        marks = _items(fields["positions"])
        if len(marks) != len(times):
            raise BadLabels(f"holds {len(times)} beats, but {len(marks)} positions")
        tables["beats"] = table_of(["time", "position"], zip(times, marks, strict=True))
    return tables


def _table(content: Any) -> Table:
    """From any of the layouts of pandas' `to_json`, which include all the usual ones."""
    items = _items(content)
    if isinstance(content, dict) and isinstance(content.get("data"), list):
        table = _table(content["data"])
        return table_of(content.get("columns", table.names), table.rows)
    first = next(iter(items), None)
    # Rows are numbered, but so are unnamed columns. There are fewer of those.
    is_nested = isinstance(first, list) or _is_numbered(first)
    holds_columns = is_nested and len(_items(first)) >= len(items)
    if isinstance(content, dict) and (holds_columns or not _is_numbered(content)):
        columns = map(_items, items[:MOST_COLUMNS])
        return table_of(list(content)[:MOST_COLUMNS], zip_longest(*columns))
    if isinstance(first, dict):
        keys = list(first | items[-1])[:MOST_COLUMNS]  # one may be missing until its value is known
        return table_of(keys, ([item.get(key) for key in keys] for item in items))
    return table_of([], map(_items, items))


def _is_numbered(content: Any) -> bool:
    return isinstance(content, dict) and all(key.isdigit() for key in content)


def _items(content: Any) -> list[Any]:
    items = list(content.values()) if isinstance(content, dict) else content
    check_count(len(items := items if isinstance(items, list) else [items]))
    return items


def _jams(annotations: list[dict[str, Any]], sandbox: dict[str, Any]) -> Document:
    """The first annotation of each kind, and of its tempi the most confident."""
    # Sonic Annotator's `unknown` is for a plugin that does not say what it finds.
    tasks = {"beat": "beats", "onset": "onsets", "unknown": "" if annotations[1:] else "events"}
    tables, bpm = {}, None
    for annotation in reversed(annotations):
        namespace, rows = annotation["namespace"].removesuffix("_position"), annotation["data"]
        if isinstance(rows, dict):  # the dense layout: a list for each field
            rows = [dict(zip(rows, row, strict=True)) for row in zip(*rows.values(), strict=True)]
        if namespace == "tempo":
            best = max(rows, key=lambda row: row.get("confidence") or 0, default={"value": 0})
            bpm = float(best["value"])
        elif tasks.get(namespace):
            values = [row.get("value") for row in rows]
            marks = [each.get("position") if isinstance(each, dict) else each for each in values]
            names = ["seconds", "position" if len(set(map(str, marks))) > 1 else "label"]
            pairs = zip([row["time"] for row in rows], marks, strict=True)
            tables[tasks[namespace]] = table_of(names, pairs)
    return Document(tables, bpm, covered=spans_of(sandbox.get("covered")))
