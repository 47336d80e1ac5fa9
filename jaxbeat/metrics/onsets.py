"""Onset measures, over counts summed across files."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxbeat.metrics.matching import count_hits, sorted_times


@dataclass(frozen=True)
class OnsetCounts:
    hits: int
    estimated: int
    labelled: int


def onset_counts(
    reference: ArrayLike, estimate: ArrayLike, *, window: float = 0.025, merge: float = 0.03
) -> OnsetCounts:
    """One file's counts. A label within `merge` seconds of the last one kept is dropped."""
    labelled, estimated = merged(sorted_times(reference), merge), sorted_times(estimate)
    return OnsetCounts(count_hits(labelled, estimated, window), estimated.size, labelled.size)


def onset_scores(counts: Iterable[OnsetCounts]) -> dict[str, float]:
    """F-measure, precision and recall of the summed counts."""
    files = list(counts)
    hits = sum(file.hits for file in files)
    estimated = sum(file.estimated for file in files)
    labelled = sum(file.labelled for file in files)
    return {
        "f_measure": 2 * hits / max(estimated + labelled, 1),
        "precision": hits / max(estimated, 1),
        "recall": hits / max(labelled, 1),
    }


def merged(times: NDArray[np.float64], merge: float) -> NDArray[np.float64]:
    if merge == 0:
        return times
    kept: list[float] = []
    for time in times.tolist():
        # Rounded, so that labels exactly `merge` apart fare the same anywhere in the file.
        if not kept or round(time - kept[-1], 9) > merge:
            kept.append(time)
    return np.array(kept, np.float64)
