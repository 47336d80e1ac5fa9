"""Beat measures (Davies, Degara and Plumbley 2009).

The continuity scores equal mir_eval's, and the information gain madmom's. They are computed here
because mir_eval's time grows with the square of the number of beats.
"""

import numpy as np
from numpy.typing import ArrayLike

from jaxbeat.metrics.matching import Times, check_seconds, count_hits, nearest, sorted_times

_TOLERANCE = 0.175  # of a beat interval, for both phase and period
_BINS = 40


def beat_scores(
    reference: ArrayLike, estimate: ArrayLike, *, window: float = 0.07, skip: float = 5.0
) -> dict[str, float]:
    """The scores of one song's beats, or of its downbeats.

    Args:
        reference: The true times, in seconds and in any order.
        estimate: The times to score.
        window: How many seconds early or late a hit may be. Only the F-measure uses it.
        skip: Seconds at the start that are not scored.

    Returns:
        `f_measure`; `cmlc` and `cmlt`, the longest run and the total of beats that are right in
        both phase and period; `amlc` and `amlt`, which also allow the off-beat, half and double
        tempo; and `information_gain`, from 0 to 5.32 bits. All are 0 if either side is empty.

    >>> beat_scores([0.5, 1.0, 1.5, 2.0], [0.51, 1.02, 1.6, 2.0], skip=0)["f_measure"]
    0.75
    """
    # A repeated time would be a beat interval of zero, which these measures divide by.
    labelled, estimated = map(np.unique, _after(skip, reference, estimate))
    cmlc = cmlt = amlc = amlt = gain = 0.0
    if labelled.size > 1 and estimated.size > 1:
        levels = [_continuity(level, estimated) for level in _metrical_levels(labelled)]
        (cmlc, cmlt), (amlc, amlt) = levels[0], np.max(levels, axis=0).tolist()
        gain = min(_information_gain(labelled, estimated), _information_gain(estimated, labelled))
    return {
        "f_measure": beat_f_measure(reference, estimate, window=window, skip=skip),
        "cmlc": cmlc,
        "cmlt": cmlt,
        "amlc": amlc,
        "amlt": amlt,
        "information_gain": gain,
    }


def beat_f_measure(
    reference: ArrayLike, estimate: ArrayLike, *, window: float = 0.07, skip: float = 5.0
) -> float:
    """The `f_measure` of `beat_scores` alone."""
    check_seconds(window=window)
    labelled, estimated = _after(skip, reference, estimate)
    return 2 * count_hits(labelled, estimated, window) / max(labelled.size + estimated.size, 1)


def _after(skip: float, reference: ArrayLike, estimate: ArrayLike) -> tuple[Times, Times]:
    check_seconds(skip=skip)
    labelled, estimated = sorted_times(reference, "reference"), sorted_times(estimate, "estimate")
    return labelled[labelled >= skip], estimated[estimated >= skip]


def _metrical_levels(beats: Times) -> list[Times]:
    """The beats themselves, the off-beats, and twice and half their tempo."""
    double = np.interp(np.arange(2 * len(beats) - 1) / 2, np.arange(len(beats)), beats)
    return [beats, double[1::2], double, beats[::2], beats[1::2]]


def _continuity(reference: Times, estimate: Times) -> tuple[float, float]:
    """The shares of beats in the longest correct run, and in all of them."""
    if len(reference) < 2:
        return 0.0, 0.0
    own, closest = np.arange(len(estimate)), nearest(reference, estimate)
    # A beat is judged by the interval before it, or at the start by the one after it.
    looks_ahead = (own == 0) | (closest == 0)
    true_interval = np.diff(reference).take(closest - 1 + looks_ahead, mode="clip")
    own_interval = np.diff(estimate).take(own - 1 + looks_ahead, mode="clip")
    in_phase = np.abs(estimate - reference[closest]) / true_interval < _TOLERANCE
    in_tempo = np.abs(1 - own_interval / true_interval) < _TOLERANCE
    is_correct = in_phase & in_tempo

    misses = np.flatnonzero(~np.pad(is_correct, 1))
    count = max(len(reference), len(estimate))
    return int(np.diff(misses).max() - 1) / count, int(is_correct.sum()) / count


def _information_gain(reference: Times, estimate: Times) -> float:
    """How far the histogram of the estimate's phases is from a flat one, in bits."""
    closest = nearest(reference, estimate)
    error = estimate - reference[closest]
    phase = error / np.diff(reference).take(closest - (error <= 0), mode="clip")
    # Rounding centres a bin on zero, so that slight errors of either sign share it.
    counts = np.bincount((np.floor(phase * _BINS + 0.5) % _BINS).astype(np.intp))
    shares = counts[counts > 0] / len(estimate)
    return float(np.log2(_BINS) + (shares * np.log2(shares)).sum())
