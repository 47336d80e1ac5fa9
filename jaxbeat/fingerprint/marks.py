"""A fingerprint: the times of a sound's strongest onsets, and 24 bits on the sound around each.

Models and results store fingerprints, so a change to any number here needs a new `VERSION`.
"""

import base64
import re
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from jaxbeat.errors import JaxbeatError

VERSION = 1
FPS = 50
BANDS = 28
TICKS = 100  # in a second

_ALONE = 12  # frames on either side of a mark that hold no stronger onset
_BEFORE, _AFTER = 12, 20  # frames around a mark that its bits describe
_TIME_WAVES, _BAND_WAVES = range(2, 4), range(5, 17)  # a bit for each pair
_FAINTEST = 0.04  # of the strongest onset, and of the sound that is already there
_WAIT = 255  # the longest gap in ticks that a word holds. Such a word is no mark


class Marks(NamedTuple):
    times: NDArray[np.int64]  # in ticks, ascending
    bits: NDArray[np.uint32]


@dataclass(frozen=True, repr=False)
class Fingerprint:
    """`str` gives one word of text, and `parse` reads it. Compare two with `same_sound`."""

    ticks: int
    words: bytes  # four for a mark: the ticks since the last word, and its bits

    @classmethod
    def parse(cls, text: str) -> "Fingerprint":
        found = re.fullmatch(rf"{VERSION}:(\d{{1,9}}):([\w-]*)", text, re.ASCII)
        if not found or len(found[2]) % 16 not in (0, 6, 11):  # whole words only
            raise JaxbeatError(f"{text[:20]!r} is no fingerprint that this jaxbeat reads")
        return cls(int(found[1]), base64.urlsafe_b64decode(found[2] + "=="))

    def __str__(self) -> str:
        return f"{VERSION}:{self.ticks}:{base64.urlsafe_b64encode(self.words).decode().rstrip('=')}"

    def __repr__(self) -> str:
        return f"Fingerprint.parse({str(self)!r})"

    @property
    def duration(self) -> float:
        return self.ticks / TICKS

    @property
    def marks(self) -> Marks:
        words = np.frombuffer(self.words, ">u4").astype(np.uint32)
        gaps = words >> 24
        return Marks(np.cumsum(gaps, dtype=np.int64)[gaps != _WAIT], words[gaps != _WAIT] % 2**24)


def of_bands(magnitudes: NDArray[np.float32], seconds: float) -> Fingerprint:
    """From a spectrogram of shape (frames, BANDS). Every step is blind to gain."""
    levels = np.pad(magnitudes, ((_BEFORE, _AFTER), (0, 0)))
    np.sqrt(levels, out=levels)
    frames, times = _onsets(levels)
    patches = sliding_window_view(levels, _BEFORE + _AFTER, axis=0)[frames]
    shapes = _waves(_BAND_WAVES, BANDS) @ (patches @ _waves(_TIME_WAVES, _BEFORE + _AFTER).T)
    bits = (shapes.reshape(-1, 24) > 0) @ 2 ** np.arange(24)
    waits, gaps = np.divmod(np.diff(times, prepend=0), _WAIT)
    words = np.full(len(gaps) + waits.sum(), _WAIT << 24, ">u4")
    words[np.cumsum(waits + 1) - 1] = gaps << 24 | bits
    return Fingerprint(round(seconds * TICKS), words.tobytes())


def _onsets(levels: NDArray[np.float32]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The frames, not counting the padding, and the finer times in ticks."""
    rise = levels[2:] - levels[:-2]
    flux = np.einsum("fb->f", np.maximum(rise, 0, out=rise))
    strength = np.pad(flux[:-2] + 2 * flux[1:-1] + flux[2:], 2) / 4
    around = sliding_window_view(strength, 2 * _ALONE + 1)[: len(levels) - _BEFORE - _AFTER]
    before, peak, after = around[:, _ALONE - 1 : _ALONE + 2].T
    (frames,) = np.nonzero((peak > before) & (peak >= after))
    floor = _FAINTEST * np.maximum(strength.max(), levels[frames + _BEFORE].sum(axis=1))
    frames = frames[(around[frames].argmax(axis=1) == _ALONE) & (peak[frames] > floor)]
    up, down = peak[frames] - before[frames], peak[frames] - after[frames]
    times = (frames + (up - down) / (up + down) / 2) * TICKS / FPS
    return frames, np.rint(times).clip(0).astype(np.int64)


@cache
def _waves(half_periods: range, size: int) -> NDArray[np.float32]:
    """Cosines that fade at both ends and sum to zero, of shape (waves, size)."""
    phase = np.pi * (np.arange(size) + 0.5) / size
    fade = np.minimum(1, 2 * np.sin(phase))
    waves = np.cos(np.outer(half_periods, phase))
    return (fade * (waves - np.average(waves, 1, fade, keepdims=True))).astype(np.float32)
