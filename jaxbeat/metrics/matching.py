"""Pairing estimated events with labelled ones."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def sorted_times(times: ArrayLike) -> NDArray[np.float64]:
    return np.sort(np.asarray(times, np.float64))


def count_hits(reference: NDArray[np.float64], estimate: NDArray[np.float64], window: float) -> int:
    """The size of the largest one-to-one pairing of events at most `window` seconds apart."""
    from mir_eval.util import match_events

    return len(match_events(reference, estimate, window))
