"""Whether two fingerprints are of one sound."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxbeat.fingerprint.marks import Fingerprint, Marks

PADDING_SECONDS = 0.2  # that a codec may add at the end
NEAR = 2  # ticks between two marks of one onset
_WRONG_BITS = 5  # of 24, in two marks that agree
_MEAN_WRONG_BITS = 3.3  # over a passage: a poor codec gives 1.5, and like instruments 4 or more
_SHIFT = 1.25  # ticks by which one sound may lag on average, and drift from start to end
_SHARE = 0.6  # of all marks, that agree in one sound
_SURPLUS, _STRAYS = 0.15, 0.12  # shares of marks that a copy may have in excess; with other bits
_SPEED = 0.003  # by which two copies of a passage may differ
_PASSAGE = 10  # marks in a row, of both fingerprints together, that do not all differ by chance
_RUN, _TELLING = 24, 10  # so many marks in a row, and so many novel ones among them that agree
_NOVEL_BITS = 4  # in which a novel mark differs from each of the run before it
_FEWEST = 4  # marks that say anything about a recording


class Pairs(NamedTuple):
    """For each mark of one fingerprint, the nearest in time of another."""

    lags: NDArray[np.int64]
    wrong_bits: NDArray[np.uint8]

    @property
    def on_time(self) -> NDArray[np.bool_]:
        return np.abs(self.lags) <= NEAR

    @property
    def agree(self) -> NDArray[np.bool_]:
        return self.on_time & (self.wrong_bits <= _WRONG_BITS)


def same_sound(a: Fingerprint, b: Fingerprint) -> bool:
    """Whether they are the same sound at the same times, so that one's beats fit the other."""
    if abs(a.duration - b.duration) > PADDING_SECONDS:
        return False
    return a.words == b.words or _are_copies(a.marks, b.marks)


def same_recording(a: Fingerprint, b: Fingerprint, offset: int) -> bool:
    """Whether they share a passage, if `b` starts `offset` ticks into `a`.

    A varied passage of some seconds is enough. Sound that repeats itself, like a metronome, must
    agree all through the shorter of the two.
    """
    if a.ticks < b.ticks:
        a, b, offset = b, a, -offset
    (times, bits), short = a.marks, b.marks
    times = times - offset
    pairs = _pairs(short, Marks(times, bits))
    if pairs.agree.sum() < _FEWEST:
        return False
    within = (times >= -NEAR) & (times <= b.ticks)
    return _has_telling_run(short, pairs) or _are_copies(short, Marks(times[within], bits[within]))


def _pairs(a: Marks, b: Marks) -> Pairs:
    nearest = np.searchsorted(b.times[:-1] + b.times[1:], 2 * a.times)
    return Pairs(b.times[nearest] - a.times, np.bitwise_count(a.bits ^ b.bits[nearest]))


def _are_copies(a: Marks, b: Marks) -> bool:
    """In a copy, a few marks move to a rival onset. The others keep their times and their bits."""
    fewer, more = sorted([len(a.times), len(b.times)])
    if not fewer or more - fewer > 1 + _SURPLUS * more:
        return False
    pairs = _pairs(a, b)
    agree = np.r_[pairs.agree, _pairs(b, a).agree][np.argsort(np.r_[a.times, b.times])]
    if agree.mean() < _SHARE:
        return False
    longest_miss = np.diff(np.flatnonzero(np.r_[True, agree, True])).max() - 1
    wrong_bits = pairs.wrong_bits[pairs.on_time]
    drift = _slowing(a, pairs) * np.ptp(a.times[pairs.agree])
    return bool(
        longest_miss < _PASSAGE
        and wrong_bits.mean() <= _MEAN_WRONG_BITS
        and (wrong_bits > _WRONG_BITS).sum() <= 1 + _STRAYS * len(wrong_bits)
        and max(abs(pairs.lags[pairs.agree].mean()), abs(drift)) <= _SHIFT
    )


def _has_telling_run(marks: Marks, pairs: Pairs) -> bool:
    tells = pairs.agree
    for back in range(1, _RUN):
        tells[back:] &= np.bitwise_count(marks.bits[back:] ^ marks.bits[:-back]) >= _NOVEL_BITS
    excess = np.where(pairs.on_time, pairs.wrong_bits - _MEAN_WRONG_BITS, 0)
    run = np.ones(_RUN)
    is_telling = (np.convolve(tells, run) >= _TELLING) & (np.convolve(excess, run) <= 0)
    return bool(is_telling.any() and abs(_slowing(marks, pairs)) <= _SPEED)


def _slowing(marks: Marks, pairs: Pairs) -> float:
    """The ticks of lag that each tick adds."""
    times, lags = marks.times[pairs.agree], pairs.lags[pairs.agree]
    return float(np.polyfit(times, lags, 1)[0]) if len(times) > 2 else 0.0
