"""A song under review: its row in the page's list, and the versions of its result."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from jaxbeat.collection.corrections import Correction, labelled_spans, positions_of
from jaxbeat.collection.saved import Saved
from jaxbeat.collection.spans import joined
from jaxbeat.collection.tracking import SAID, Said, Version
from jaxbeat.io.export.names import printable
from jaxbeat.review import reference
from jaxbeat.review.folders import Found

_NO_RESULT = dict.fromkeys(
    ("revision", "bpm", "meter", "confidence", "doubt", "corrected", "checked")
)


@dataclass
class History:
    """What one tab can undo and redo, for as long as the result has this revision."""

    tab: str = ""
    revision: str = ""
    before: list[Version] = field(default_factory=list)
    after: list[Version] = field(default_factory=list)
    last: Correction | None = None  # what made the present version from the one before


@dataclass(eq=False)
class Entry:
    """It stands for one sound, under whatever name. Another sound gets another entry."""

    found: Found
    labels: Path | None = None
    fingerprint: str | None = None
    summary: dict[str, Any] = field(default_factory=dict)  # empty until there is a result
    scores: dict[str, float] = field(default_factory=dict)
    error: str | None = None  # of its analysis
    warning: str | None = None
    was_analysed: bool = False  # since the server started
    is_gone: bool = False
    changed: int = 0  # the library's clock when the row last changed
    history: History = field(default_factory=History)

    @property
    def problem(self) -> str | None:
        return self.found.damage or self.error

    def describe(self, saved: Saved | None) -> None:
        if not saved:
            self.summary, self.scores = {}, {}
            return
        result, self.fingerprint = saved.result, saved.result.fingerprint
        confidences = (result.beat_confidence, result.bar_confidence)
        due = joined(result.checked, *labelled_spans(result))
        checked, whole = (sum(b - a for a, b in spans) for spans in (result.checked, due))
        self.summary = {
            "revision": revision(version_of(saved)),
            "bpm": result.bpm,
            "meter": result.meter,
            "confidence": min((each for each in confidences if each is not None), default=0.0),
            "doubt": result.doubt,
            "corrected": result.corrected,
            "checked": checked and checked / whole,
        }
        self.scores = reference.scores(self.labels, result) if self.labels else {}

    def row(self) -> dict[str, Any]:
        return (self.summary or _NO_RESULT) | {
            "name": printable(self.found.name),
            "score": self.scores.get("beats"),
            "error": self.problem and printable(self.problem),
            "damaged": bool(self.found.damage),
            "gone": self.is_gone,
            "changed": self.changed,
        }


def version_of(saved: Saved) -> Version:
    """All the beats of a label file are a person's work."""
    with suppress(msgspec.ValidationError):
        return Version(saved.result, msgspec.convert(saved.others.get(SAID), Said))
    is_labels = saved.result.beat_model == "labels"
    return Version(saved.result, Said(kept=labelled_spans(saved.result) if is_labels else ()))


def revision(version: Version) -> str:
    """Changes with all that the page shows of a result, and not when its song is moved."""
    result = version.result
    rest = msgspec.json.encode([result.bpm, result.duration, result.checked, version.said])
    return hashlib.sha256(
        result.beats.tobytes() + positions_of(result).tobytes() + rest
    ).hexdigest()
