"""Tempo measures (Gouyon and others 2006)."""

import numpy as np
from numpy.typing import ArrayLike

_METRICAL_LEVELS = (1, 2, 3, 1 / 2, 1 / 3)


def tempo_scores(
    reference_bpm: float, estimate_bpm: float | None, *, tolerance: float = 0.04
) -> dict[str, float]:
    """`acc1`: within `tolerance` of the reference. `acc2`: or of 2, 3, 1/2 or 1/3 times it."""
    hits = [
        estimate_bpm is not None
        and round(abs(estimate_bpm / (level * reference_bpm) - 1), 9) <= tolerance
        for level in _METRICAL_LEVELS
    ]
    return {"acc1": float(hits[0]), "acc2": float(any(hits))}


def median_bpm(beats: ArrayLike) -> float | None:
    """60 over the median beat interval; None for fewer than two beats."""
    intervals = np.diff(np.unique(np.asarray(beats, np.float64)))
    return float(60 / np.median(intervals)) if intervals.size else None
