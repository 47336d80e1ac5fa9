"""Lines that are known for the whole clip: from its length if it is a loop, or from a fixed tempo.

A loop starts on a beat and lasts a whole number of bars. A few beats give only a rough tempo, but
such a clip's length gives it exactly.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxbeat.decode.events import Events, either, rows, valid
from jaxbeat.decode.lines import (
    RULED_OUT,
    Heard,
    Index,
    Line,
    Periods,
    Scalar,
    closeness,
    in_phase,
    refitted,
)

_MOST_BEATS = 128
_SHORT_BEATS = 32  # a longer clip that nearly fills its bars is more often an excerpt than a loop
_LEAST_MATCH = 0.7  # an F-measure between the loop's beats and those that were followed
_LOOP_BONUS = 3.0  # in salience, of which a clear beat has 1: for a fixed tempo's beat at 0 s
# In seconds:
_NEAR = 0.035  # the spread of beats that match
_EXACT = 0.005  # how precisely a loop is cut


class Loop(NamedTuple):
    beats: Index  # how many fill the clip; 0 if it is no loop
    line: Line
    exact: Bool[Array, ""]  # whether the line is to be used as it is


def find_loop(
    beats: Events,
    heard: Heard,
    duration: Scalar,
    *,
    starts_sounding: Bool[Array, ""],
    periods: Periods,
    meters: tuple[int, ...],
) -> Loop:
    """Of the ways to divide `duration` frames into whole bars, the one most like the beats."""
    counts, head = _whole_bars(meters), slice(2 * _MOST_BEATS)
    period = duration / counts
    place = (beats.frame + beats.fraction)[None, head] / period[:, None]
    error = (place - jnp.round(place)) * period[:, None] / (_NEAR * beats.fps)
    hits = (heard.weight[None, head] * jnp.exp(-0.5 * error**2)).sum(axis=1)
    hits /= heard.weight.mean(where=valid(beats))
    allowed = (period > 0.999 * periods[0]) & (period < 1.001 * periods[1])
    fits, nearness = _on_known(jax.tree.map(lambda values: values[head], heard), period, beats.fps)
    match = jnp.where(allowed & fits, 2 * hits / (counts + beats.count), 0)
    tapped = jnp.where(allowed & fits & (counts <= _SHORT_BEATS), nearness, 0)
    count, match, tapped = rows((jnp.asarray(counts), match, tapped), (match + tapped).argmax())

    line = Line(jnp.int32(0), jnp.float32(0), duration / count)
    # Known beats speak for a short loop as well as heard ones do, unless clear beats lie elsewhere.
    tapped *= closeness(heard, line.nearest(heard, beats.fps)[1], beats.fps).min() > RULED_OUT
    is_loop = jnp.maximum(match * starts_sounding, tapped) > _LEAST_MATCH
    fitted, scatter = refitted(line, heard, beats.fps)
    # The fewer the beats, and the looser they are played, the less their own tempo is worth.
    slack = _EXACT * beats.fps * jnp.maximum(24 / count, 1)
    slack += jnp.where(count <= _SHORT_BEATS, 5, 1) * scatter
    exact = (jnp.abs(fitted.period - line.period) * count < slack) | (tapped > _LEAST_MATCH)
    return Loop(jnp.int32(count) * is_loop, line, is_loop & exact)


def _on_known(heard: Heard, period: Float[Array, " counts"], fps: float) -> tuple[Array, Array]:
    """For lines of these periods from 0: whether each fits the known beats; and, if those give a
    tempo, how near to them it passes, from 0 to 1."""
    known, period = jax.tree.map(lambda values: values[None], heard.known), period[:, None]
    time = (heard.frame + heard.fraction)[None]
    offset = jnp.round((time + known.given) / period) * period - time
    at_its_level = (known.period == 0) | (jnp.round(known.period / period) == 1)
    fits = (at_its_level & ~known.missed_by(offset)).all(axis=1)
    seconds = (offset - known.given) / fps
    nearness = jnp.exp(-0.5 * (seconds / _NEAR) ** 2).mean(axis=1, where=known.here)
    return fits, jnp.where(known.period.any(), nearness, 0)


def imposed(
    beats: Events,
    heard: Heard,
    salience: Float[Array, " frames"],
    duration: Scalar,
    *,
    bpm: ArrayLike,
    downbeat: ArrayLike,
    meters: tuple[int, ...],
) -> Loop:
    """The line of this tempo through `downbeat` seconds or, if that is NaN, in the best phase."""
    fps, zero, counts = beats.fps, jnp.int32(0), _whole_bars(meters)
    from_start = Line(zero, jnp.float32(0), 60 * fps / jnp.float32(bpm))
    count = jnp.where(
        jnp.abs(counts * from_start.period - duration) < _EXACT * fps, counts, 0
    ).max()
    line, totals = in_phase(from_start, salience, (zero, duration), most_beats=beats.frame.shape[0])
    line, _ = refitted(line, heard, fps, tilt=False)
    line = either((count > 0) & (totals[0] + _LOOP_BONUS > totals.max()), from_start, line)
    frame, fraction = from_start._replace(period=jnp.float32(fps)).time_of(jnp.float32(downbeat))
    line = either(jnp.isnan(downbeat), line, Line(frame, fraction, line.period))
    starts_on_a_beat = jnp.abs((line.beats_until(0) + 0.5) % 1 - 0.5) * line.period < _EXACT * fps
    return Loop(jnp.int32(count) * starts_on_a_beat, line, jnp.ones((), bool))


def _whole_bars(meters: tuple[int, ...]) -> Float[np.ndarray, " counts"]:
    counts = [n for n in range(3, _MOST_BEATS + 1) if any(n % m == 0 for m in meters)]
    return np.array(counts, np.float32)
