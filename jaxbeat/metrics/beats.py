"""Beat measures (Davies, Degara and Plumbley 2009)."""

import warnings

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxbeat.metrics.matching import count_hits, sorted_times

_BINS = 40


def beat_f_measure(
    reference: ArrayLike, estimate: ArrayLike, *, window: float = 0.07, skip: float = 5.0
) -> float:
    """F-measure of the beats, or downbeats, from `skip` seconds on."""
    labelled, estimated = _from(reference, skip), _from(estimate, skip)
    if not (labelled.size and estimated.size):
        return 0.0
    return 2 * count_hits(labelled, estimated, window) / (labelled.size + estimated.size)


def beat_scores(
    reference: ArrayLike, estimate: ArrayLike, *, window: float = 0.07, skip: float = 5.0
) -> dict[str, float]:
    """F-measure, the four continuity scores, and information gain in bits (40 bins)."""
    import mir_eval.beat

    # A repeated time would be a beat interval of zero, which these measures divide by.
    labelled, estimated = np.unique(_from(reference, skip)), np.unique(_from(estimate, skip))
    continuity, gain = (0.0, 0.0, 0.0, 0.0), 0.0
    if labelled.size > 1 and estimated.size > 1:
        # mir_eval refuses times past 30,000 s. These measures do not depend on the unit.
        labelled, estimated = labelled / 4, estimated / 4
        continuity = mir_eval.beat.continuity(labelled, estimated)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "bins parameter is even")
            gain = mir_eval.beat.information_gain(labelled, estimated, _BINS) * np.log2(_BINS)
    return {
        "f_measure": beat_f_measure(reference, estimate, window=window, skip=skip),
        **dict(zip(("cmlc", "cmlt", "amlc", "amlt"), map(float, continuity), strict=True)),
        "information_gain": float(gain),
    }


def _from(times: ArrayLike, start: float) -> NDArray[np.float64]:
    ordered = sorted_times(times)
    return ordered[ordered >= start]
