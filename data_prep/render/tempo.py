"""Giving a piece a new course of tempo."""

import numpy as np

from data_prep.render.piece import Piece, warp


def random_walk(count: int, step: float, rng: np.random.Generator) -> np.ndarray:
    """Tempo factors from 1, each within `step` of the one before (Bendrien 2020, section 3.1.4).

    The thesis draws from a Gaussian inside (-1, 1) and gives no width: ours is 0.5.
    """
    draws = rng.normal(0, 0.5, count)
    while (outside := abs(draws) >= 1).any():
        draws[outside] = rng.normal(0, 0.5, outside.sum())
    draws[:1] = 0
    return np.cumprod(1 + step * draws)


def is_steady(piece: Piece) -> bool:
    """One tempo throughout, apart from the jitter of labels that were fitted to a recording."""
    intervals = np.diff(piece.beats)
    return bool(intervals.std() < 0.025 * intervals.mean())


def retimed(piece: Piece, factors: np.ndarray) -> Piece:
    """Play each beat `factors` times as fast, with the first at 0. Rubato stays; jitter goes."""
    intervals = np.diff(piece.beats)
    if is_steady(piece):
        intervals = np.full_like(intervals, intervals.mean())
    old, new = piece.beats, np.r_[0, np.cumsum(intervals / factors)]

    def move(times: np.ndarray) -> np.ndarray:
        beyond = np.minimum(times - old[0], 0) / factors[0]
        beyond += np.maximum(times - old[-1], 0) / factors[-1]
        return np.interp(times, old, new) + beyond

    return warp(piece, move)
