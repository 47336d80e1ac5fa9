"""Put beats on the lines that explain them: each line's level, phase and exact tempo."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxbeat.decode import tempo
from jaxbeat.decode.events import FAINT, Events, either, events_at, intervals, nearby_peaks, rows
from jaxbeat.decode.known import AT_THE_START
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
from jaxbeat.decode.loops import Loop
from jaxbeat.decode.partition import Parts, best_parts

Curve = Float[Array, " frames"]

_ROUND_BONUS = 0.15  # points for each beat at a whole or half BPM, which most songs are set to
_ROUNDING_BPM = 0.04  # a tempo is never rounded by more


def on_lines(
    beats: Events,
    heard: Heard,
    salience: Curve,
    duration: Scalar,
    loop: Loop,
    *,
    periods: Periods,
    grid: str,
    believed: Bool[Array, ""],
) -> Events:
    """The beats, with those of each steady part replaced by the beats of its line.

    `salience` is how much each frame sounds like a beat. An exact `loop` takes all the beats.
    Unless the network is `believed`, its preferring the off-beat is no reason for a new line.
    """
    gaps, index = intervals(beats), jnp.arange(beats.frame.shape[0])
    if grid == "auto":
        lead, silences = _lead(beats, salience) * believed, jnp.cumsum(salience == 0)[beats.frame]
        parts = best_parts(beats, heard, lead=lead, silences=silences, periods=periods)
    else:
        whole = Parts(_likeliest_line(beats, heard), beats.count - 1, beats.count > 2)
        whole = whole._replace(steady=whole.steady & (grid == "constant"))
        parts = jax.tree.map(lambda value: jnp.broadcast_to(value, index.shape), whole)

    def add_part(state: tuple[Index, Index, Events]) -> tuple[Index, Index, Events]:
        first, number, done = state
        line, last, steady = rows(parts, first)
        # The line's beats keep clear of those of the next parts.
        before, after = jnp.fmin(jnp.roll(gaps, 1)[jnp.stack([first, last + 1])], line.period) / 4
        span = beats.frame[first] - before, beats.frame[last] + after
        inside = (first <= index) & (index <= last)
        own = heard.among(inside)
        line = _settled(line, own, gaps, salience, span, periods=periods, fps=beats.fps)
        # At the clip's ends, a weak beat that is off the line is a stray sound, and not the music.
        fits = (closeness(own, line.nearest(own, beats.fps)[1], beats.fps) > 0) | (own.weight > 0.5)
        fits |= own.known.here
        outer = jnp.stack([beats.frame[fits.argmax()], (beats.frame * fits).max()])
        # A path can miss a beat on the very edge, so the line takes one more if it is heard.
        outwards = jnp.array([-1, 1])
        further, _ = line.time_of(outwards * jnp.ceil(outwards * line.beats_until(outer) + 0.25))
        around = jnp.clip(further[:, None] + jnp.arange(-2, 3)[None], 0, salience.shape[0] - 1)
        outer = jnp.where(salience[around].max(axis=1) > 2 * FAINT, further, outer)
        music = outer[0] - before, outer[1] + after
        opens, closes = first == 0, last == beats.count - 1
        span = jnp.where(opens, music[0], span[0]), jnp.where(closes, music[1], span[1])
        exact = loop.line, (0.0, duration), beats.count - 1, True
        line, span, last, steady = either(loop.exact, exact, (line, span, last, steady))

        lowest = jnp.ceil(line.beats_until(0, jnp.maximum(span[0], 0) - 0.05))
        highest = jnp.floor(line.beats_until(0, jnp.minimum(span[1], duration - 0.5)))
        count = jnp.where(steady, jnp.int32(highest - lowest) + 1, last - first + 1)
        place = index - done.count
        played = beats.frame[first + place], beats.fraction[first + place]
        frame, fraction = either(steady, line.time_of(lowest + place), played)
        added = frame, jnp.maximum(fraction, -frame), number * steady
        kept = done.frame, done.fraction, done.line
        frame, fraction, numbers = either((place >= 0) & (place < count), added, kept)
        count = jnp.minimum(done.count + count, index.shape[0])
        done = replace(done, frame=frame, fraction=fraction, line=numbers, count=count)
        return jnp.maximum(last, first) + 1, number + 1, done

    start = jnp.int32(0), jnp.int32(1), events_at(beats.frame, 0, fps=beats.fps)
    remaining = jnp.maximum(beats.count, loop.exact)
    return lax.while_loop(lambda state: state[0] < remaining, add_part, start)[2]


def _lead(beats: Events, salience: Curve) -> Float[Array, " beats"]:
    """How much more salient each beat is than the point halfway to the one before."""
    halfway = replace(beats, frame=(beats.frame + jnp.roll(beats.frame, 1)) // 2)
    between = salience[nearby_peaks(halfway, salience)]
    return jnp.clip(beats.strength - between, 0, 1)


def _settled(
    line: Line,
    heard: Heard,
    gaps: Float[Array, " beats"],
    salience: Curve,
    span: tuple[Array, Array],
    *,
    periods: Periods,
    fps: float,
) -> Line:
    """The line at the level of most of its beats, in the most salient phase, and fitted anew."""
    levels = line.period * jnp.array([1, 2, 0.5], jnp.float32)
    weight = heard.weight - RULED_OUT * (jnp.roll(heard.known.period, -1) > 0)
    votes = (weight[None] * tempo.agrees(gaps[None], levels[:, None])).sum(axis=1)
    allowed = (levels > 0.999 * periods[0]) & (levels < 1.001 * periods[1])
    line = line._replace(period=levels[jnp.where(allowed, votes, -1).argmax()])
    span = jnp.maximum(span[0] - line.period / 2, 0), span[1]  # it may open on another phase
    line, _ = in_phase(line, salience, span, most_beats=gaps.shape[0])
    line = lax.fori_loop(0, 4, lambda _, line: refitted(line, heard, fps)[0], line)
    line = _rounded(line, heard, fps)
    missed_by = line.beats_until(0) % 1 * line.period
    return line._replace(offset=line.offset + missed_by * (missed_by < AT_THE_START * fps))


def _rounded(line: Line, heard: Heard, fps: float) -> Line:
    """At a whole or half BPM, if that scores nearly as well."""
    bpm = 60 * fps / line.period
    whole = jnp.round(2 * bpm) / 2
    rounded = line._replace(period=60 * fps / whole)
    points = [closeness(heard, option.nearest(heard, fps)[1], fps) for option in (rounded, line)]
    gain = (points[0] - points[1] + _ROUND_BONUS * heard.weight).sum()
    return either((gain > 0) & (jnp.abs(whole - bpm) < _ROUNDING_BPM), rounded, line)


def _likeliest_line(beats: Events, heard: Heard) -> Line:
    """Within 4% of the main tempo, the line whose beats or off-beats pass nearest to the most."""
    middle = beats.count // 2
    line = Line(beats.frame[middle], beats.fraction[middle], tempo.fitted_period(beats))
    place = line.beats_until(beats.frame, beats.fraction)

    def resultant(speed: Scalar) -> Scalar:
        turns = jnp.exp(2j * jnp.pi * (place * speed % 1))
        return jnp.abs(jnp.stack([heard.weight @ turns, heard.weight @ turns**2])).max()

    speeds = 1 + jnp.linspace(-0.04, 0.04, 801, dtype=jnp.float32)
    return line._replace(period=line.period / speeds[lax.map(resultant, speeds).argmax()])
