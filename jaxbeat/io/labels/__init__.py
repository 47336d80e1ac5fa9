"""Label files: beat times with optional bar positions, onset times, and tempi.

A task is "beats", "downbeats", "onsets" or "tempo". Any other name, such as "kick", is a user's own
kind of event: its file is `NAME.kick`, and is read as onsets are. A format is told by the content.
`columns` names the columns of a table, in place of its header.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxbeat.errors import JaxbeatWarning
from jaxbeat.io.files import naming
from jaxbeat.io.labels import documents, finding, plain, tempi
from jaxbeat.io.labels.columns import labels_in
from jaxbeat.io.labels.finding import TASK_SUFFIXES, find_labels, index_labels, label_extensions
from jaxbeat.io.labels.parts import BadLabels, Document, Labels, Values

__all__ = ["TASK_SUFFIXES", "Labels", "find_labels", "index_labels", "label_extensions"]
__all__ += ["read_downbeats", "read_events", "read_tempo"]

_EMPTY = "is empty, so its clip has no events; if that is meant, write `# covers 0 end` in it"


def read_events(
    path: Path, task: str | None = None, columns: Sequence[str] = (), *, bars: bool = True
) -> Labels:
    """Beats or onsets. `task` is needed only for a file that holds both, as JAMS may."""
    task = task or finding.named_task(path)
    task = task if task in (None, "beats", "downbeats", "tempo") else "onsets"
    bars = bars and task != "onsets"
    with naming(path, BadLabels):
        content = documents.content_of(path)
        if not columns and (found := plain.read(content)):
            return found if bars else replace(found, positions=None)
        return _labels(path, documents.read(path, columns, content), task, bars=bars)


def read_downbeats(
    path: Path, columns: Sequence[str] = (), *, is_estimate: bool = False
) -> Values | None:
    """None for beats without bars. An estimate's bare times are downbeats, unless named beats."""
    with naming(path, BadLabels):
        document = documents.read(path, columns)
        labels, task = _labels(path, document, "downbeats"), finding.named_task(path)
    if labels.positions is not None:
        return labels.times[labels.positions == 1]
    is_named = "downbeats" in (task, *document.tables) or "downbeat" in path.name.lower()
    is_bare = is_estimate and "events" in document.tables and task != "beats"
    return labels.times if is_named or is_bare or not labels.times.size else None


def read_tempo(path: Path, columns: Sequence[str] = ()) -> float | None:
    """None if the file states no tempo, as a list of beats does not; 0 if it says "no pulse"."""
    with naming(path, BadLabels):
        return tempi.in_document(documents.read(path, columns), finding.named_task(path))


def _labels(path: Path, document: Document, task: str | None, *, bars: bool = True) -> Labels:
    task = "beats" if task == "downbeats" and task not in document.tables else task
    kinds = ("beats", "onsets") if task in (None, "tempo") else (task,)
    held = [table for kind, table in document.tables.items() if kind in (*kinds, "events")]
    if len(held) > 1:
        raise BadLabels("holds both beats and onsets, and neither was asked for")
    if not held:
        but = "" if document.tables or document.bpm is None else ", only a tempo"
        raise BadLabels(f"holds no {task or 'beats or onsets'}{but}")
    found, doubts = labels_in(held[0], with_positions=bars), [*document.doubts]
    times, positions = found.times, found.positions
    if "events" in document.tables and not times.size and document.covered is None:
        doubts.append(_EMPTY)
    # A grid that was extended backwards may start before the audio does.
    if early := int(np.sum(times < 0)):
        others = f" and {early - 1} more are" if early > 1 else " is"
        doubts.append(f"the time {times[0]:g}{others} before the start, and left out")
    for doubt in doubts:
        warnings.warn(f"{path}: {doubt}", JaxbeatWarning, stacklevel=3)
    return Labels(times[early:], None if positions is None else positions[early:], document.covered)
