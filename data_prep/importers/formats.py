"""From the text of each owner's label files to the text of ours. Bad text raises ValueError."""

import csv
import importlib
import io
import json
import re
from typing import Any

import numpy as np

from data_prep.labels import format_times, positions_from
from jaxbeat.errors import JaxbeatError


def ballroom_beats(text: str) -> str:
    """`seconds position`; early releases have `seconds bar.position`."""
    rows = [line.split() for line in _lines(text)]
    return _by_mirdata("ballroom", [f"{time}\t{count.split('.')[-1]}" for time, count in rows])


def beatles_beats(text: str) -> str:
    """`seconds position`, where a position left unset reads "New Point"."""
    rows = [re.split(r"\s+", line, maxsplit=1) for line in _lines(text)]
    # mirdata fills those in from the next position, and never returns if the last two lack one.
    if any(len(row) < 2 for row in rows) or all(row[1] == "New Point" for row in rows[-2:]):
        return _checked([row[0] for row in rows])
    return _by_mirdata("beatles", ["\t".join(row) for row in rows])


def gtzan_beats(text: str) -> str:
    return _by_mirdata("gtzan_genre", _lines(text))


def gtzan_jams(text: str) -> str:
    """Beats and downbeats are separate annotations, told apart by their sandboxes."""
    times = {
        annotation["sandbox"].get("annotation_type"): [row["time"] for row in annotation["data"]]
        for annotation in json.loads(text)["annotations"]
        if annotation["namespace"] == "beat"
    }
    beats, downbeats = np.unique(times["beat"]), np.array(times.get("downbeat", []))
    positions = positions_from((abs(beats[:, None] - downbeats) < 0.05).any(axis=1))
    return _checked(beats, positions)


def guitarset_beats(text: str) -> str:
    annotations = {entry["namespace"]: entry["data"] for entry in json.loads(text)["annotations"]}
    rows = annotations["beat_position"]
    return _checked([row["time"] for row in rows], [row["value"]["position"] for row in rows])


def tapcorrect_beats(text: str) -> str:
    """`seconds,"position"`."""
    rows = list(csv.reader(_lines(text)))
    counts = [row[1].strip() if len(row) > 1 else "" for row in rows]
    return _checked([row[0] for row in rows], [int(c) if c.isdigit() else 0 for c in counts])


def tapcorrect_duration(text: str) -> float:
    return float(dict(line.split(",", 1) for line in _lines(text) if "," in line)["track_duration"])


def beat_this_beats(text: str, *, has_bars: bool) -> str:
    """`seconds position`, or seconds alone. One piece has no beats, and some start before zero."""
    rows = [row for line in text.splitlines() if (row := line.split()) and not float(row[0]) < 0]
    if not rows:
        return format_times(np.zeros(0))
    if not (has_bars and all(len(row) > 1 for row in rows)):
        return _checked([row[0] for row in rows])
    positions = np.array([int(row[1]) for row in rows])
    # Some of RWC's jazz counts two beats to the bar as 1 and 3.
    if set(positions) == {1, 3}:
        positions = np.minimum(positions, 2)
    return _checked([row[0] for row in rows], positions)


def beat_this_split(text: str, parts: list[str]) -> dict[str, list[str]]:
    """The names in each of the `parts`, from lines of `name<TAB>part`."""
    names: dict[str, list[str]] = {part: [] for part in parts}
    for name, part in (line.split("\t") for line in _lines(text)):
        if part not in names:
            raise ValueError(f"{name} is in the unknown part {part!r}")
        names[part].append(name)
    return names


def onsets(text: str) -> str:
    return _checked([line.split()[0] for line in _lines(text) if not line.startswith("#")])


def bpm(text: str) -> str:
    value = float(_lines(text)[0].replace(",", " ").split()[0])
    if not 0 < value < np.inf:
        raise ValueError(f"{value} is not a tempo")
    return f"{value:g}\n"


def _lines(text: str) -> list[str]:
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    if not lines:
        raise ValueError("it is empty")
    return lines


def _by_mirdata(dataset: str, lines: list[str]) -> str:
    """Only mirdata's parsers: its indexes would have to be downloaded, and fix one layout."""
    try:
        module = importlib.import_module(f"mirdata.datasets.{dataset}")
    except ImportError as error:
        raise JaxbeatError("mirdata is missing: install jaxbeat's `prep` extra") from error
    beats = module.load_beats(io.StringIO("\n".join(lines) + "\n"))
    if beats is None:
        raise ValueError("it has no beats")
    return _checked(beats.times, beats.positions)


def _checked(times: Any, positions: Any = None) -> str:
    """Positions are kept only if every beat has one."""
    seconds = np.array(times, float)
    if not len(seconds) or not np.isfinite(seconds).all() or seconds.min() < 0:
        raise ValueError("times are missing, negative or not finite")
    order = np.argsort(seconds, kind="stable")
    counted = positions is not None and np.min(positions) >= 1
    return format_times(seconds[order], np.array(positions)[order] if counted else None)
