"""An activation over time, and where a constant grid lies best on it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

_BIN = 0.001  # seconds
_PEAK_WIDTH = 0.02  # seconds: about that of a network's peaks


class Curve(NamedTuple):
    """An activation: `values[i]` is at `i / fps` seconds."""

    fps: float
    values: NDArray[np.floating]

    def at(self, times: Values) -> Values:
        """The highest value within a frame of each time."""
        frames = np.round(times * self.fps).astype(int)[:, None] + [-1, 0, 1]
        return np.pad(self.values, (0, 1)).take(frames, mode="clip").max(axis=1).astype(np.float64)

    def part(self, start: float, end: float) -> "Curve":
        return Curve(self.fps, self.values[round(start * self.fps) : round(end * self.fps) + 1])

    def between(self, start: float, end: float) -> tuple[Values, Values]:
        """The times and values of the frames in a passage."""
        frames = np.arange(len(self.values))[int(start * self.fps) : int(end * self.fps) + 1]
        return frames / self.fps, self.values[frames].astype(np.float64)


def best_phase(times: Values, weights: Values, period: float) -> float:
    """The time of a beat of the grid that lies on the most weight."""
    bins = round(period / _BIN)
    folded = np.bincount(np.round(times / period * bins).astype(int) % bins, weights, bins)
    blur = np.exp(-2 * (np.pi * _PEAK_WIDTH * np.fft.rfftfreq(bins, _BIN)) ** 2)
    return float(np.fft.irfft(np.fft.rfft(folded) * blur, bins).argmax() * period / bins)
