"""Whether two fingerprints are of one sound."""

import numpy as np
from numpy.typing import NDArray

from jaxbeat.fingerprint.marks import TICKS, Fingerprint, Marks

PADDING_SECONDS = 0.2  # that a codec may add at the end
NEAR = 2  # ticks between two marks that agree
_WRONG_BITS = 5  # of 24, in two marks that agree
_SHIFT = 1.25  # ticks by which one sound may lag on average, and drift from start to end
_SHARE = 0.6  # of all marks, that agree in one sound
_STRAYS = 0.12  # the share of marks that a copy may have in excess, or with other bits
_PASSAGE = 10  # marks in a row, of both fingerprints together, that cannot all differ by chance
_RUN, _TELLING = 24, 12  # so many marks in a row, and so many unlike ones among them that agree
_FEWEST = 4  # marks that say anything about a recording


def same_sound(a: Fingerprint, b: Fingerprint) -> bool:
    """Whether they are the same sound at the same times, so that one's beats fit the other."""
    if a == b:
        return True
    return abs(a.ticks - b.ticks) <= PADDING_SECONDS * TICKS and _agree(a.marks, b.marks)


def same_recording(a: Fingerprint, b: Fingerprint, offset: int) -> bool:
    """Whether they share a passage, if `b` starts `offset` ticks into `a`.

    A varied passage of some seconds is enough. Sound that repeats itself, like a metronome, must
    agree all through the shorter of the two.
    """
    if a.ticks < b.ticks:
        a, b, offset = b, a, -offset
    long, short = a.marks, b.marks
    long = Marks(long.times - offset, long.bits)
    _, agrees = _partners(short, long)
    if agrees.sum() < _FEWEST:
        return False
    within = (long.times >= 0) & (long.times <= b.ticks)
    return _has_telling_run(short.bits, agrees) or _agree(
        short, Marks(long.times[within], long.bits[within])
    )


def _agree(a: Marks, b: Marks) -> bool:
    """In a copy, a few marks move to a rival onset. The others keep their times and their bits."""
    if not (len(a.times) and len(b.times)):
        return len(a.times) == len(b.times)
    (shifts, a_agrees), (_, b_agrees) = _partners(a, b), _partners(b, a)
    agrees = np.r_[a_agrees, b_agrees][np.argsort(np.r_[a.times, b.times])]
    if agrees.mean() < _SHARE or not a_agrees.any():
        return False
    longest_miss = np.diff(np.flatnonzero(np.r_[True, agrees, True])).max() - 1
    fewer, more = sorted([len(a.times), len(b.times)])
    on_time = np.abs(shifts) <= NEAR
    times, lags = a.times[a_agrees], shifts[a_agrees]
    drift = np.polyfit(times, lags, 1)[0] * np.ptp(times) if len(times) > 2 else 0
    return bool(
        longest_miss < _PASSAGE
        and more - fewer <= 2 + _STRAYS * more
        and (on_time & ~a_agrees).sum() <= 1 + _STRAYS * on_time.sum()
        and max(abs(lags.mean()), abs(drift)) <= _SHIFT
    )


def _partners(a: Marks, b: Marks) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """For each mark of `a`: how much later the nearest of `b` is, and whether the two agree."""
    nearest = np.searchsorted(b.times[:-1] + b.times[1:], 2 * a.times)
    shifts = b.times[nearest] - a.times
    is_alike = np.bitwise_count(a.bits ^ b.bits[nearest]) <= _WRONG_BITS
    return shifts, is_alike & (np.abs(shifts) <= NEAR)


def _has_telling_run(bits: NDArray[np.uint32], agrees: NDArray[np.bool_]) -> bool:
    is_new = agrees.copy()
    for back in range(1, _RUN):
        is_new[back:] &= np.bitwise_count(bits[back:] ^ bits[:-back]) > _WRONG_BITS
    return bool(np.convolve(is_new, np.ones(_RUN, int)).max() >= _TELLING)
