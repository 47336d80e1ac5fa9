"""A piece of music as arrays of notes and beats in seconds, and how MIDI becomes one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import symusic
from symusic.core import ScoreTick

from jaxbeat.errors import JaxbeatError

PITCH_BEND = 128  # numbered after MIDI's 128 controllers, so that one table holds both
FIRST_SOUND_EFFECT = 120  # General MIDI's last programs: telephones, applause, gunshots
_LONGEST_GRID = 100_000  # beats; a stray event can put a file's end years away


@dataclass(frozen=True)
class Part:
    """One instrument."""

    program: int
    is_drum: bool
    notes: np.ndarray  # rows of (start, end, pitch, velocity)
    controls: np.ndarray  # rows of (time, number, value)


@dataclass(frozen=True)
class Piece:
    parts: tuple[Part, ...]
    beats: np.ndarray
    positions: np.ndarray  # in the bar, from 1; 0 where unknown

    @property
    def notes(self) -> np.ndarray:
        return np.concatenate([np.empty((0, 4)), *(part.notes for part in self.parts)])

    @property
    def bpm(self) -> float:
        return float(60 / np.median(np.diff(self.beats)))

    @property
    def bar_lengths(self) -> np.ndarray:
        return np.diff(np.flatnonzero(self.positions == 1))

    @property
    def meter(self) -> int:
        """The commonest number of beats in a bar; 0 if bars are unknown."""
        return int(np.bincount(self.bar_lengths, minlength=1).argmax())


def read_score(midi: bytes, name: str) -> ScoreTick:
    try:
        return cast(ScoreTick, symusic.Score.from_midi(midi))
    except (RuntimeError, ValueError) as error:
        raise JaxbeatError(f"{name}: not a readable MIDI file") from error


def parts_of(score: ScoreTick) -> tuple[Part, ...]:
    parts = []
    for track in score.tracks:
        if not track.notes or (track.program >= FIRST_SOUND_EFFECT and not track.is_drum):
            continue
        n, c, b = track.notes.numpy(), track.controls.numpy(), track.pitch_bends.numpy()
        start, end = seconds_at(score, n["time"]), seconds_at(score, n["time"] + n["duration"])
        notes = np.column_stack([start, end, n["pitch"], n["velocity"]])
        controls = np.column_stack(
            [
                seconds_at(score, np.r_[c["time"], b["time"]]),
                np.r_[c["number"], np.full(len(b["time"]), PITCH_BEND)],
                np.r_[c["value"], b["value"]],
            ]
        )
        controls = controls[np.argsort(controls[:, 0], kind="stable")]
        parts.append(Part(track.program, track.is_drum, notes, controls))
    return tuple(parts)


def seconds_at(score: ScoreTick, ticks: np.ndarray) -> np.ndarray:
    """Follow the tempo map in float64; symusic's own seconds are float32."""
    tempos = sorted(score.tempos, key=lambda tempo: tempo.time)
    starts = np.array([0, *(tempo.time for tempo in tempos)], float)
    per_tick = np.array([500_000, *(tempo.mspq for tempo in tempos)]) / (1e6 * score.tpq)
    elapsed = np.r_[0, np.cumsum(np.diff(starts) * per_tick[:-1])]
    i = np.searchsorted(starts, ticks, side="right") - 1
    return elapsed[i] + (ticks - starts[i]) * per_tick[i]


def grid_of(score: ScoreTick) -> tuple[np.ndarray, np.ndarray]:
    """Beat times and positions by the time signatures. 6/8, 9/8 and 12/8 count dotted quarters."""
    meters = {0: (4, 4)} | {
        sign.time: (sign.numerator, sign.denominator)
        for sign in score.time_signatures
        if sign.numerator and sign.denominator
    }
    starts = sorted(meters)
    ticks, positions = [], []
    for start, end in zip(starts, [*starts[1:], score.end() + 1], strict=True):
        count, unit = meters[start]
        group = 3 if unit >= 8 and count > 3 and count % 3 == 0 else 1
        step = group * score.tpq * 4 / unit
        ticks.append(np.arange(start, min(end, start + step * _LONGEST_GRID), step))
        positions.append(np.arange(len(ticks[-1])) % (count // group) + 1)
    return seconds_at(score, np.concatenate(ticks)), np.concatenate(positions)


def warp(piece: Piece, move: Callable[[np.ndarray], np.ndarray]) -> Piece:
    """Send notes, controls and beats through one map of time, so that they stay together."""
    parts = tuple(
        replace(
            part,
            notes=np.column_stack([move(part.notes[:, :2]), part.notes[:, 2:]]),
            controls=np.column_stack([move(part.controls[:, 0]), part.controls[:, 1:]]),
        )
        for part in piece.parts
    )
    return Piece(parts, move(piece.beats), piece.positions)


def cut(piece: Piece, start: float, end: float) -> Piece:
    """What sounds from `start` to `end`. Earlier controls stay: they still hold."""
    parts = (
        replace(
            part,
            notes=part.notes[(part.notes[:, 1] >= start) & (part.notes[:, 0] < end)],
            controls=part.controls[part.controls[:, 0] < end],
        )
        for part in piece.parts
    )
    inside = (piece.beats >= start) & (piece.beats < end)
    sounding = tuple(part for part in parts if len(part.notes))
    return Piece(sounding, piece.beats[inside], piece.positions[inside])
