"""The one scorer: from a clip's labels and what was found in it to a row, and from rows to figures.

Validation, `evaluate`, `compare` and `jaxbeat.study` all score here. Only the part of a clip that
its labels cover counts.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from jaxbeat import metrics
from jaxbeat.io.labels import Labels
from jaxbeat.io.labels.coverage import within
from jaxbeat.metrics.matching import Times

if TYPE_CHECKING:
    from jaxbeat.decode import Events

Row = dict[str, float]  # one system's scores on one clip; it lacks what the labels do not say

SKIP = 5.0  # seconds at the start in which papers score no beats
_LONGEST_LOOP = 8.0  # seconds

# Onset scores are ratios of counts that are summed over clips: the count of hits, and what it is
# divided by.
_POOLED = {
    "f_measure": ("hits", ("estimated", "labelled")),
    "precision": ("hits", ("estimated",)),
    "recall": ("hits", ("labelled",)),
    "f_measure_50ms": ("hits_50ms", ("estimated", "labelled")),
}


@dataclass(frozen=True, eq=False)
class Found:
    """What a system found in a clip, in seconds. One that finds no bars has no `downbeats`."""

    times: Times  # of beats or onsets
    downbeats: Times | None = None
    bpm: float | None = None

    @classmethod
    def of(cls, events: "Events", *, bars: bool = False) -> "Found":
        """From one clip's events. `bars` says whether the system looks for any."""
        times = np.asarray(events.seconds())
        downbeats = times[np.asarray(events.position)[: len(times)] == 1] if bars else None
        return cls(times, downbeats, float(events.bpm) or None)


def row(
    task: str, labels: Labels, found: Found, *, bpm: float | None = None, skip: float = SKIP
) -> Row:
    """All the scores of a system that finds "beats", or else onsets. `bpm` is a stated tempo."""
    if task != "beats":
        wide = onset_row(labels, found, window=0.05)
        return onset_row(labels, found) | {"hits_50ms": wide["hits"]}
    if not within(labels.times, labels.covered).size:
        return tempo_row(labels, found, bpm=bpm)
    bars = {f"downbeat_{name}": v for name, v in downbeat_row(labels, found, skip=skip).items()}
    return beat_row(labels, found, skip=skip) | bars | tempo_row(labels, found, bpm=bpm)


def skip_that_fits(labels: Labels) -> float:
    """For validation, which must learn something from a loop that `SKIP` would leave little of."""
    return SKIP if labels.times.max(initial=0) > _LONGEST_LOOP else 0.0


def beat_row(labels: Labels, found: Found, *, window: float = 0.07, skip: float = SKIP) -> Row:
    return metrics.beat_scores(*covered(labels, found.times), window=window, skip=skip)


def downbeat_row(labels: Labels, found: Found, *, window: float = 0.07, skip: float = SKIP) -> Row:
    """Empty unless both sides have bars."""
    if labels.positions is None or found.downbeats is None:
        return {}
    firsts = Labels(labels.times[labels.positions == 1], None, labels.covered)
    return beat_row(firsts, Found(found.downbeats), window=window, skip=skip)


def tempo_row(
    labels: Labels, found: Found, *, bpm: float | None = None, tolerance: float = 0.04
) -> Row:
    """Against a stated `bpm`, or else the labels' median interval. Empty if there is no pulse."""
    truth, beats = covered(labels, found.times)
    if not (reference := metrics.median_bpm(truth) if bpm is None else bpm):
        return {}
    # A tempo that is stated or found holds for the whole clip, which the labels may not cover.
    is_of_part = bpm is None and labels.covered is not None and found.times.size
    estimate = metrics.median_bpm(beats) if is_of_part else found.bpm
    return metrics.tempo_scores(reference, estimate, tolerance=tolerance)


def onset_row(labels: Labels, found: Found, *, window: float = 0.025, merge: float = 0.03) -> Row:
    """The counts `hits`, `estimated` and `labelled`."""
    return vars(metrics.onset_counts(*covered(labels, found.times), window=window, merge=merge))


def covered(labels: Labels, times: Times) -> tuple[Times, Times]:
    """The labels' times and `times`, in the part of the clip that the labels cover."""
    return within(labels.times, labels.covered), within(times, labels.covered)


def summary(rows: Iterable[Row]) -> dict[str, float]:
    """Each measure over the rows that have it: a mean, or for onsets a ratio of summed counts."""
    rows = list(rows)
    names = dict.fromkeys(name for row in rows for name in measures_in(row))
    return {name: float(ratio(shares(name, rows))) for name in names}


def measures_in(row: Row) -> list[str]:
    if "hits" in row:
        return [name for name, (hits, _) in _POOLED.items() if hits in row]
    return list(row)


def shares(measure: str, rows: Iterable[Row]) -> NDArray[np.float64]:
    """Of shape (rows that have the measure, 2): their shares of its numerator and denominator."""

    def share(row: Row) -> tuple[float, float]:
        if "hits" not in row:
            return row[measure], 1.0
        hits, totals = _POOLED[measure]
        return row[hits], sum(row[total] for total in totals) / len(totals)

    return np.array([share(row) for row in rows if measure in measures_in(row)]).reshape(-1, 2)


def ratio(shares: NDArray[np.float64]) -> NDArray[np.float64]:
    """From shape (..., rows, 2) to (...). It is 0 where there is nothing to divide by."""
    sums = shares.sum(axis=-2)
    return sums[..., 0] / np.where(sums[..., 1] > 0, sums[..., 1], 1)
