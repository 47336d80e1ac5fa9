"""Varying who plays a piece, and how exactly."""

from dataclasses import replace

import numpy as np

from data_prep.render.checks import is_supported
from data_prep.render.piece import PITCH_BEND, Part, Piece

_KITS = (0, 8, 16, 24, 25, 32, 40)  # standard, room, power, electronic, 808, jazz, brush
# Struck and plucked programs: their sound starts where their note does.
_SHARP = (*range(16), *range(24, 31), *range(32, 38), 45, 46, 47, *range(104, 109), 114)
_KEYS = (0, 1, 2, 4, 5, 6, 7, 11, 12, 16, 17, 21, 24, 25, 26, 27, 46)
_LEADS = (*_KEYS, 22, 29, 30, 40, 53, 54, 56, 57, 61, 64, 65, 66, 68, 71, 73, 80, 81, 85)
# Programs that can stand in for each other. Harmonics, timpani, hits and effects are in none.
_FAMILIES = (
    *(range(first, first + 8) for first in (8, 16, 32, 56, 64, 72, 80, 88)),
    range(24, 31),
    range(48, 55),
)
_FLUTE = 73  # stands in for the singer in most arrangements of songs
_VOLUMES = (7, 11)


def with_other_instruments(piece: Piece, chance: float, rng: np.random.Generator) -> Piece:
    """Give each part, by `chance`, an instrument that can play its role; transpose as often."""
    shift = rng.integers(-3, 4) if rng.random() < chance else 0

    def vary(part: Part) -> Part:
        program = _similar(part, rng) if rng.random() < chance else part.program
        notes = part.notes.copy()
        notes[:, 2] = np.clip(notes[:, 2] + (0 if part.is_drum else shift), 0, 127)
        return replace(part, program=program, notes=notes)

    return replace(piece, parts=tuple(map(vary, piece.parts)))


def with_stems_dropped(piece: Piece, rng: np.random.Generator) -> Piece:
    """Mute some parts, the drums half of the time, unless the rest would not carry the beat."""
    keep_drums = rng.random() < 0.5
    kept = tuple(p for p in piece.parts if (keep_drums if p.is_drum else rng.random() < 0.7))
    thinner = replace(piece, parts=kept)
    return thinner if is_supported(thinner) else piece


def humanised(piece: Piece, spread: float, rng: np.random.Generator) -> Piece:
    """Scatter notes around their places by `spread` seconds, and their velocities with them."""

    def vary(part: Part) -> Part:
        notes = part.notes.copy()
        _, chord = np.unique(notes[:, 0].round(2), return_inverse=True)  # a hand lands at once
        notes[:, :2] += spread * np.clip(rng.normal(size=len(notes)), -2, 2)[chord, None]
        notes[:, 3] = np.clip(notes[:, 3] * rng.normal(1, 10 * spread, len(notes)), 1, 127)
        return replace(part, notes=notes)

    return replace(piece, parts=tuple(map(vary, piece.parts)))


def remixed(piece: Piece, rng: np.random.Generator) -> Piece:
    """Rebalance the parts, and let some melodies float around the beat as singers do."""

    def vary(part: Part) -> Part:
        notes = part.notes.copy()
        notes[:, 3] = np.clip(notes[:, 3] * rng.uniform(0.6, 1.2), 1, 127)
        if len(piece.parts) > 2 and _is_melody(part) and rng.random() < 0.5:
            notes[:, :2] += rng.normal(rng.uniform(0, 0.03), 0.02, (len(notes), 1))
        return replace(part, notes=notes)

    return replace(piece, parts=tuple(map(vary, piece.parts)))


def onsets_of(piece: Piece, merge: float = 0.03) -> np.ndarray | None:
    """Where notes start, or None if those are not the onsets that one hears.

    They are not when an instrument swells, slides to a new pitch, or is turned down.
    """
    for part in piece.parts:
        _, number, value = part.controls.T
        slides = (number == PITCH_BEND) & (abs(value) > 1024)
        muted = np.isin(number, _VOLUMES) & (value < 40)
        if not (part.is_drum or part.program in _SHARP) or slides.any() or muted.any():
            return None
    kept = [-np.inf]
    for start in np.sort(piece.notes[:, 0]):
        if start - kept[-1] > merge:
            kept.append(start)
    return np.array(kept[1:])


def _is_melody(part: Part) -> bool:
    starts = np.sort(part.notes[:, 0])
    is_line = np.mean(np.diff(starts, prepend=-np.inf) > 0.03) > 0.9
    return bool(is_line and not part.is_drum and part.notes[:, 2].mean() > 60)


def _similar(part: Part, rng: np.random.Generator) -> int:
    if part.is_drum:
        return int(rng.choice(_KITS))
    if part.program == _FLUTE or (part.program < 8 and _is_melody(part)):
        return int(rng.choice(_LEADS))
    if part.program < 8:
        return int(rng.choice(_KEYS))
    return int(rng.choice(next((f for f in _FAMILIES if part.program in f), [part.program])))
