"""Whether an excerpt's beats and bars agree with its notes, and moving the beats onto them."""

from dataclasses import replace

import numpy as np

from data_prep.render.piece import Piece

NEAR = 0.025  # seconds within which a note counts as played on a beat
_LONGEST_REST = 2.5  # seconds; beats in a silence would teach a tracker to invent them


def offsets(times: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """How long after its nearest target each time is; `targets` is sorted."""
    return times - targets[np.searchsorted((targets[1:] + targets[:-1]) / 2, times)]


def is_supported(piece: Piece) -> bool:
    """Notes mark most beats, far more than they mark other moments, and there is no long rest."""
    starts = np.sort(piece.notes[:, 0])
    if len(starts) < 2 or len(piece.beats) < 8:
        return False
    inside = starts[(starts > piece.beats[0]) & (starts < piece.beats[-1])]
    if np.diff(np.r_[piece.beats[0], inside, piece.beats[-1]]).max() > _LONGEST_REST:
        return False
    anywhere = np.linspace(piece.beats[0], piece.beats[-1], 997)
    marked, chance = (np.mean(abs(offsets(t, starts)) < NEAR) for t in (piece.beats, anywhere))
    return bool(marked >= 0.6 and marked - chance >= 0.25)


def largest_jump(piece: Piece) -> float:
    """The largest ratio between one beat interval and the next."""
    intervals = np.maximum(np.diff(piece.beats), 1e-6)
    return float(np.exp(abs(np.diff(np.log(intervals))).max()))


def fits_grid(piece: Piece) -> bool:
    """Notes fall on quarters or thirds of the beat, and weigh most on the beat itself.

    The first fails for music played without a click; the second for a grid that is half a beat
    off, or in a ratio such as 4:3 to the real tempo.
    """
    notes = piece.notes
    notes = notes[(notes[:, 0] >= piece.beats[0]) & (notes[:, 0] <= piece.beats[-1])]
    phase = np.interp(notes[:, 0], piece.beats, np.arange(len(piece.beats))) % 1
    on_grid = max(np.mean(abs(phase * n - np.round(phase * n)) < 0.2) for n in (3, 4, 6))
    slots = np.round(phase * 12).astype(int) % 12
    weight = np.bincount(slots, _weights(notes, piece.bpm), minlength=12)
    return bool(on_grid >= 0.7 and weight[0] >= 1.1 * weight[1:].max())


def has_clear_bars(piece: Piece) -> bool:
    """Bars are regular, and long notes and changes of harmony favour their first beat."""
    meter = piece.meter
    if meter < 2 or np.mean(piece.bar_lengths == meter) < 0.95:
        return False
    pitched = replace(piece, parts=tuple(p for p in piece.parts if not p.is_drum)).notes
    notes = pitched if len(pitched) else piece.notes
    place = np.interp(notes[:, 0], piece.beats, np.arange(len(piece.beats)))
    nearest, weights = np.round(place).astype(int), _weights(notes, piece.bpm)
    accent = np.bincount(nearest, weights * (abs(place - nearest) < 0.1), len(piece.beats))
    chroma = np.zeros((len(piece.beats), 12))
    np.add.at(chroma, (np.floor(place + 0.1).astype(int), notes[:, 2].astype(int) % 12), weights)
    evidence = sum(x / (x.mean() + 1e-9) for x in (accent, _harmonic_change(chroma)))
    mean = [np.mean(evidence, where=piece.positions == at + 1) for at in range(meter)]
    return bool(mean[0] >= 1.05 * max(mean[1:]))


def centred(piece: Piece) -> Piece:
    """Shift all beats by the one delay, up to 70 ms, that puts the most notes on them."""
    late = offsets(piece.notes[:, 0], piece.beats)
    late = late[abs(late) < 0.1]
    if not len(late):
        return piece
    shifts = np.arange(-70, 71) / 1000
    density = np.exp(-0.5 * ((late - shifts[:, None]) / 0.01) ** 2).sum(axis=1)
    return replace(piece, beats=piece.beats + shifts[density.argmax()])


def snapped(piece: Piece) -> Piece:
    """Move each beat to the median of its notes; beats with none follow their neighbours."""
    late = piece.notes[:, 0] - piece.beats[:, None]
    near = abs(late) < 1.6 * NEAR
    marked = near.any(axis=1)
    moves = np.nanmedian(np.where(near, late, np.nan)[marked], axis=1)
    return replace(piece, beats=piece.beats + np.interp(piece.beats, piece.beats[marked], moves))


def _weights(notes: np.ndarray, bpm: float) -> np.ndarray:
    """Loud and long notes count more, up to a length of two beats."""
    return notes[:, 3] * np.clip((notes[:, 1] - notes[:, 0]) * bpm / 60, 0.25, 2)


def _harmonic_change(chroma: np.ndarray) -> np.ndarray:
    """The cosine distance between the two beats before each beat and the two from it on."""
    padded = np.pad(chroma, ((2, 1), (0, 0)))
    pairs = padded[:-1] + padded[1:]
    pairs /= np.linalg.norm(pairs, axis=1, keepdims=True) + 1e-9
    change = 1 - (pairs[:-2] * pairs[2:]).sum(axis=1)
    change[0] = change[1:].mean()  # nothing comes before the first beat
    return change
