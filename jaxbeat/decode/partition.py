"""Divide the beats into parts that lie on a line or are free, so that they score the most points.

Free beats score nothing, beats on a line score by their `closeness`, and each new part has a cost.
This is dynamic programming over the beats, with a beam of lines as its states. A forward sweep
fits those lines as it goes. A backward sweep then chooses among the fitted ones, so that a song's
line can reach back through an introduction in which it could not have been found.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxbeat.decode.events import Events, either, intervals, rows, with_rows
from jaxbeat.decode.lines import RULED_OUT, Heard, Line, Periods, closeness, influence

# In points, of which a beat on a line scores 1:
_CHANGE_COST = 50.0  # of a new part: players do not keep to a line for so many beats
_HEAD_START = 5.0  # of free beats, so that a line does not take a short clip by luck
_SLIP_COST = 1.5  # of a step from the beat to the off-beat, or back
_OFF_BEAT_COST, _QUARTER_COST = 0.1, 1.0  # of each beat that stays there
_UNHEARD_COST = 2.5  # more, if that off-beat is clear, and the line's own beat is not heard
# More lines than the cost of a change, or else lines begun in a row would leave a new one no room.
_BEAM = 64


class Parts(NamedTuple):
    """For each beat, the best part that could start there."""

    line: Line
    last: Int[Array, " beats"]
    steady: Bool[Array, " beats"]  # if not, its beats are free, and the line means nothing


class _Beam(NamedTuple):
    """A row for each way to explain the beats so far. In row 0, the latest are free."""

    score: Float[Array, " beam"]
    since: Int[Array, " beam"]  # the beat at which the latest part began
    line: Line
    point: Float[Array, " beam"]  # the line's k at the latest beat
    pinned: Bool[Array, " beam"]  # a known beat has told the line's beats from its off-beats
    # What least squares needs of the k so far: their weight, mean and summed squared deviation.
    total: Float[Array, " beam"]
    mean: Float[Array, " beam"]
    spread: Float[Array, " beam"]


class _Gap(NamedTuple):
    """What lies between each beat and the one before."""

    lead: Float[Array, " *beats"]
    silent: Bool[Array, " *beats"]
    one_beat: Bool[Array, " *beats"]  # it is known to be exactly that


def best_parts(
    beats: Events,
    heard: Heard,
    *,
    lead: Float[Array, " beats"],
    silences: Int[Array, " beats"],
    periods: Periods,
) -> Parts:
    """`lead`, from 0 to 1, is how much more clearly each beat is heard than the off-beats beside
    it. `silences` counts the silent frames before each."""
    fps, row = beats.fps, jnp.arange(_BEAM)
    gaps = _Gap(lead, jnp.diff(silences, prepend=0) > 0, heard.known.period > 0)

    def sweep(backward: Array, state: tuple[_Beam, Parts]) -> tuple[_Beam, Parts]:
        def step(done: Array, state: tuple[_Beam, Parts]) -> tuple[_Beam, Parts]:
            beam, parts = state
            index = jnp.where(backward, beats.count - 1 - done, done)
            score = jnp.where(done > 0, beam.score.max() - _CHANGE_COST, 0)
            renewed = (row == 1 + beam.score[1:].argmin()) | (row == 0) & (beam.score < score)
            beam = either(renewed, _begun(score, index, rows(parts.line, index)), beam)
            beat, gap = rows(heard, index), rows(gaps, index + backward)
            beam = _after(_through(beam, beat, fps), beat, gap, learn=backward == 0, fps=fps)
            best, best_line = beam.score.argmax(), 1 + beam.score[1:].argmax()
            part = Parts(rows(beam.line, best_line), beam.since[best], best > 0)
            return beam, with_rows(parts, index, part)

        # The first part costs nothing. Going back, any of the forward sweep's last lines may be it.
        beam, parts = state
        score = jnp.where(row == 0, _HEAD_START, jnp.float32(RULED_OUT) * (backward == 0))
        start = _begun(score, backward * (beats.count - 1), beam.line)
        return lax.fori_loop(jnp.int32(0), beats.count, step, (_in_rows(start), parts))

    seeds = Line(
        beats.frame, beats.fraction, jnp.fmax(jnp.fmin(intervals(beats), periods[1]), periods[0])
    )
    start = _in_rows(_begun(jnp.float32(0), jnp.int32(0), rows(seeds, 0)))
    unknown = Parts(seeds, jnp.zeros_like(beats.frame), jnp.zeros_like(heard.clear))
    return lax.fori_loop(jnp.int32(0), jnp.int32(2), sweep, (start, unknown))[1]


def _begun(score: Array, index: Array, line: Line) -> _Beam:
    """The line's period weighs as much as about four beats."""
    point, *sums = jnp.array([jnp.nan, 1e-3, 0, 4], jnp.float32)
    return _Beam(score, index, line, point, jnp.zeros((), bool), *sums)


def _in_rows(beam: _Beam) -> Any:
    return jax.tree.map(lambda value: jnp.broadcast_to(value, _BEAM), beam)


def _through(beam: _Beam, beat: Heard, fps: float) -> _Beam:
    """The first known beat that a line meets is one of its beats, and not an off-beat."""
    turn = beam.line.nearest(beat, fps)[0] % 1 * (beat.known.here & ~beam.pinned)
    line = beam.line._replace(offset=beam.line.offset + turn * beam.line.period)
    pinned = beam.pinned | beat.known.here
    return beam._replace(line=line, point=beam.point - turn, mean=beam.mean - turn, pinned=pinned)


def _after(beam: _Beam, beat: Heard, gap: _Gap, *, learn: Array, fps: float) -> _Beam:
    """Score one more beat. If the lines `learn`, fit them to it by recursive least squares."""
    point, error = beam.line.nearest(beat, fps)
    step = jnp.abs(point - beam.point)
    cost = _SLIP_COST * ((step % 1 > 0) & (step != 0.5))
    cost += jnp.where(point % 0.5 > 0, _QUARTER_COST, _OFF_BEAT_COST * (point % 1 > 0))
    points = closeness(beat, error, fps) - beat.weight * cost
    points -= _UNHEARD_COST * gap.lead * ((point % 1 > 0) & (step == 1))
    # Music that starts again after a silence has not slipped: it has a phase of its own.
    wrong = gap.silent & (step % 1 > 0)
    wrong |= beat.known.here & (point % 1 > 0) | gap.one_beat & (jnp.abs(step - 1) > 0)
    points = jnp.where(wrong, RULED_OUT, points)
    score = beam.score + points * (jnp.arange(_BEAM) > 0)

    weight = learn * influence(beat, error, fps)
    total = beam.total + weight
    mean = beam.mean + weight * (point - beam.mean) / total
    spread = beam.spread + weight * (point - beam.mean) * (point - mean)
    slope = weight * error * (point - mean) / spread
    offset = beam.line.offset + weight * error / total - slope * mean
    line = Line(beam.line.anchor, offset, beam.line.period + slope)
    return _Beam(score, beam.since, line, point, beam.pinned, total, mean, spread)
