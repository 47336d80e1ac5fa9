"""Beat grids: the stretches of a clip that a constant tempo and meter describe. On the host."""

import numpy as np
from jaxtyping import Float, Int

_TOLERANCE = 0.025  # seconds that beats may stray from a stretch's line, bar lone outliers


def steady_stretches(
    times: Float[np.ndarray, " beats"],
    positions: Int[np.ndarray, " beats"],
    meters: Int[np.ndarray, " beats"],
) -> list[tuple[int, float, float]]:
    """For each stretch: the index of its first beat, that beat's time on the grid, and the BPM.

    A stretch runs up to the first beat of the next one. Positions and meters of 0 mean no bars.
    """
    if len(times) < 2:
        return []
    expected = positions[:-1] % np.maximum(meters[:-1], 1) + (meters[:-1] > 0)
    new_bar_scheme = (positions[1:] != expected) | (meters[1:] != meters[:-1])
    forced = {0, len(times) - 1, *(np.flatnonzero(new_bar_scheme) + 1).tolist()}

    stretches, first = [], 0
    while first < len(times) - 1:
        limit = min(index for index in forced if index > first)
        last = first + _steady_length(times[first : limit + 1]) - 1
        start, period = _line(times[first : last + 1])
        stretches.append((first, max(start, 0.0), 60 / period))
        first = last
    return stretches


def _steady_length(times: Float[np.ndarray, " beats"]) -> int:
    """How many beats from the first lie on one line: at least two."""
    if _is_steady(times):
        return len(times)
    good = 2
    while 2 * good < len(times) and _is_steady(times[: 2 * good]):
        good *= 2
    bad = min(2 * good, len(times))
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if _is_steady(times[:middle]) else (good, middle)
    # A line takes in a beat or two of the next tempo before it notices; give those back.
    while good > 2 and abs(_residuals(times[:good])[-1]) > _TOLERANCE / 2:
        good -= 1
    return good


def _is_steady(times: Float[np.ndarray, " beats"]) -> bool:
    residuals = np.abs(_residuals(times))
    lasting = np.minimum(residuals[:-1], residuals[1:])
    return bool(lasting.max() <= _TOLERANCE and residuals.max() <= 3 * _TOLERANCE)


def _residuals(times: Float[np.ndarray, " beats"]) -> Float[np.ndarray, " beats"]:
    start, period = _line(times)
    return times - start - period * np.arange(len(times))


def _line(times: Float[np.ndarray, " beats"]) -> tuple[float, float]:
    index = np.arange(len(times)) - (len(times) - 1) / 2
    period = index @ (times - times.mean()) / (index @ index)
    return float(times.mean() + period * index[0]), float(period)
