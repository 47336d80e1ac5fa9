"""Events and the tempo as Böck's thesis finds them (equations 3.8 to 3.22), on whole frames."""

import numpy as np
from jaxtyping import Float

Curve = Float[np.ndarray, " frames"]
Frames = Float[np.ndarray, " events"]
_COMBINED_FRAMES = 3  # 30 ms
_TEMPO_WINDOW = np.hamming(15)


def onset_threshold(activation: Curve) -> float:
    return float(np.clip(50 * np.median(activation), 0.1, 0.3))


def beat_threshold(activation: Curve, factor: float, floor: float) -> float:
    return float(np.clip(factor * np.mean(activation), floor, 0.4))


def maxima(activation: Curve, threshold: float) -> Frames:
    """Every local maximum above the threshold, however close. Of equal values, the first wins."""
    padded = np.pad(activation, 1)
    is_peak = (activation > padded[:-2]) & (activation >= padded[2:])
    return np.flatnonzero(is_peak & (activation > threshold)).astype(float)


def centroids(activation: Curve, threshold: float) -> Frames:
    """One event for each cluster of frames above the threshold that lie within 30 ms."""
    frames = np.flatnonzero(activation > threshold)
    starts = np.flatnonzero(np.diff(frames, prepend=-np.inf) > _COMBINED_FRAMES)
    weights = activation[frames]
    return np.add.reduceat(frames * weights, starts) / np.add.reduceat(weights, starts)


def tempo(activation: Curve, fps: float, threshold: float, low: float, high: float) -> float:
    """From the highest peak of the smoothed autocorrelation between `low` and `high` BPM."""
    lags = np.arange(int(60 * fps / high), int(np.ceil(60 * fps / low)) + 1)
    strong = np.where(activation >= threshold, activation, 0).astype(float)
    correlation = np.correlate(np.pad(strong, (0, lags[-1] + len(_TEMPO_WINDOW))), strong)
    smoothed = np.convolve(correlation, _TEMPO_WINDOW, "same")
    lag = lags[smoothed[lags].argmax()]
    before, here, after = smoothed[lag - 1 : lag + 2]
    offset = (after - before) / (2 * max(2 * here - before - after, 1e-12))  # of a parabola's top
    return float(60 * fps / (lag + np.clip(offset, -0.5, 0.5)))
