"""Sets of passages, each from a start to an end in seconds: in order, apart, and with both ends."""

import numpy as np
from numpy.typing import NDArray

from jaxbeat.io.labels.coverage import is_covered

Span = tuple[float, float]
Spans = tuple[Span, ...]


def inside(times: NDArray[np.float64], spans: Spans) -> NDArray[np.bool_]:
    return is_covered(times, np.reshape(spans, (-1, 2)))


def cut(spans: Spans, out: Span) -> Spans:
    parts = (part for a, b in spans for part in ((a, min(b, out[0])), (max(a, out[1]), b)))
    return tuple((start, end) for start, end in parts if start < end)


def joined(spans: Spans, *more: Span, reach: float = 0.0) -> Spans:
    """Each of `more` becomes one with those that lie within `reach` seconds of it."""
    for new in more:
        near = [span for span in spans if span[0] <= new[1] + reach and span[1] >= new[0] - reach]
        starts, ends = zip(new, *near, strict=True)
        spans = tuple(sorted([*(set(spans) - set(near)), (min(starts), max(ends))]))
    return spans
