"""A line is one exact tempo and phase. Here is how well it explains beats, and how to fit it.

Times and periods are in frames.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxbeat.decode.events import FAINT, Events, intervals, valid
from jaxbeat.decode.known import Known

Values = Float[Array, " *beats"]
Index = Int[Array, ""]
Scalar = Float[Array, ""]
Periods = Float[Array, "2"]  # the shortest and the longest that are allowed

_STRONG = 0.7  # the activation of a clear beat, at least
_RUN = 33  # beats around a clear one that are as strong: a fill of triplets is shorter
_TICKS = 2**14  # to a frame; a power of two, so that dividing by it is exact
# In seconds:
_TOLERANCE = 0.015  # a beat this far from a line scores 0: a click is nearer, and players are not
_FARTHEST = 0.02  # that a clear beat may lie from its line
_SMOOTH = 0.005  # between intervals in a row around a clear beat: a network's own jitter
_SLOW_PERIOD = 0.56  # longer beats may be half the true tempo, so their quarters count too
# In points, of which a beat on the line scores 1:
_WORST = -4.0  # a beat that is further off was misheard, and says no more
RULED_OUT = -1000.0


class Heard(NamedTuple):
    """The beats as they were followed, and how far each is to be trusted."""

    frame: Int[Array, " *beats"]
    fraction: Values
    weight: Values  # 1 from the clip's typical strength up, and 0 if it is faint
    clear: Bool[Array, " *beats"]  # it and its neighbours are strong and even: its time is sure
    known: Known

    def among(self, chosen: Bool[Array, " beats"]) -> "Heard":
        """The others say nothing."""
        weight, clear, known = jax.tree.map(lambda values: values * chosen, self[2:])
        return self._replace(weight=weight, clear=clear, known=known)


class Line(NamedTuple):
    """Beat k lies at `anchor + offset + k * period`. The anchor keeps float32 precise for hours."""

    anchor: Index
    offset: Scalar
    period: Scalar

    def beats_until(self, frame: Array | int, fraction: Array | float = 0.0) -> Array:
        """The k, whole or not, of a time."""
        return ((frame - self.anchor) + (fraction - self.offset)) / self.period

    def time_of(self, beat: Array) -> tuple[Array, Array]:
        """The nearest frame, and the fraction from there."""
        # XLA may compute this once for each result, and fuse the multiply-add in only one. They
        # would then disagree by a frame at a half, unless the product is rounded first.
        offset = self.offset + jnp.round(beat * self.period * _TICKS) / _TICKS
        whole = jnp.round(offset)
        return self.anchor + whole.astype(jnp.int32), offset - whole

    def nearest(self, heard: Heard, fps: float) -> tuple[Values, Values]:
        """The k of the nearest beat or off-beat, and the distance from there.

        A tracker that slips to the off-beat, or counts twice as fast, still keeps to these points.
        """
        parts = jnp.where(self.period > _SLOW_PERIOD * fps, 4, 2)
        place = self.beats_until(heard.frame, heard.fraction)
        point = jnp.round(place * parts) / parts
        return point, (place - point) * self.period


def typical_strength(beats: Events) -> Scalar:
    """A mean in which beats that were only counted hardly count."""
    return (beats.strength**2).sum() / (beats.strength.sum() + 1e-9)


def trusted(beats: Events, known: Known) -> Heard:
    weight = jnp.minimum(beats.strength / jnp.maximum(typical_strength(beats), 3 * FAINT), 1)
    bend = jnp.abs(jnp.diff(intervals(beats), prepend=jnp.nan))
    weak = _count_around(valid(beats) & (beats.strength < _STRONG), _RUN)
    # A change of tempo bends one or two intervals, and loose playing most of them.
    even = 4 * _count_around(bend > _SMOOTH * beats.fps, 9) <= _count_around(bend >= 0, 9)
    clear = valid(beats) & (weak == 0) & even
    return Heard(
        beats.frame, beats.fraction, weight * (beats.strength > FAINT), clear, known.at(beats)
    )


def _count_around(marked: Bool[Array, " beats"], width: int) -> Int[Array, " beats"]:
    return lax.reduce_window(jnp.int32(marked), 0, lax.add, (width,), (1,), "SAME")


def closeness(heard: Heard, error: Values, fps: float) -> Values:
    """The points that a line gets for beats at this distance from it."""
    seconds = jnp.abs(error) / fps
    points = heard.weight * jnp.maximum(1 - seconds / _TOLERANCE, _WORST)
    missed = heard.known.missed_by(-error)
    return jnp.where(missed | heard.clear & (seconds > _FARTHEST), RULED_OUT, points)


def influence(heard: Heard, error: Values, fps: float) -> Values:
    """Each beat's weight in a least-squares fit, in which those far from the line count little."""
    return heard.weight / (1 + (error / (_FARTHEST * fps)) ** 2)


def refitted(line: Line, heard: Heard, fps: float, *, tilt: bool = True) -> tuple[Line, Scalar]:
    """One step of reweighted least squares, and the beats' typical distance from the new line.

    Beat 0 moves to the middle of the beats. Unless it may `tilt`, the line keeps its period.
    """
    point, error = line.nearest(heard, fps)
    share = influence(heard, error, fps)
    share /= jnp.maximum(share.sum(), 1e-9)
    centre, shift = (share * point).sum(), (share * error).sum()
    lever = point - centre
    slope = tilt * (share * lever * error).sum() / jnp.maximum((share * lever**2).sum(), 0.1)
    middle = jnp.round(centre)
    offset = line.offset + middle * line.period + shift + (middle - centre) * slope
    scatter = jnp.sqrt((share * (error - shift - slope * lever) ** 2).sum())
    return Line(line.anchor, offset, line.period + slope), scatter


def in_phase(
    line: Line, salience: Float[Array, " frames"], span: tuple[Array, Array], *, most_beats: int
) -> tuple[Line, Float[Array, " phases"]]:
    """The line shifted to where its beats in a `span` of frames are most salient, and their summed
    salience at each of 32 shifts, the first being none."""
    shifts = jnp.arange(32, dtype=jnp.float32) / 32
    beats = jnp.floor(line.beats_until(span[0])) + jnp.arange(most_beats, dtype=jnp.float32)
    frame, _ = line.time_of(shifts[:, None] + beats[None])
    totals = jnp.where((span[0] <= frame) & (frame <= span[1]), salience[frame], 0).sum(axis=1)
    return line._replace(offset=line.offset + shifts[totals.argmax()] * line.period), totals
