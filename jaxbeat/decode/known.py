"""Beats that the user knows, as evidence in each frame. Times and periods are in frames."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxbeat.decode.events import FAINT, Events, between_frames, events_at, neighbours, valid
from jaxbeat.options import BPM_LIMITS

Curve = Float[Array, " frames"]
# In order of time: seconds, the place in the bar, and 1 or 0 for whether the beat directly follows
# the one before. NaN is not given, and rows without a time come last.
Rows = Float[ArrayLike, "known 3"]

_SKIPPED = 1.5  # times the gap beside it: a longer gap between taps may hold more beats
_CLEAR_LEAD = 0.5  # in activation, of beats over whatever lies between them
# In seconds:
_REACH = 0.05  # how far a known beat may be moved
AT_THE_START = 0.01  # a line that passes this little before the clip starts with it
_SPREAD = 0.02  # of taps about their beats
_LONGEST_BEAT = 60 / BPM_LIMITS[0] + _REACH
_SLOW_BEAT = 0.8  # what a lone pair of taps is compared with


class Known(NamedTuple):
    """For each frame (or, from `at`, each beat): the known beat that lies there, if any."""

    here: Bool[Array, " n"]
    given: Float[Array, " n"]  # from here to its time as it was given
    heard: Float[Array, " n"]  # from here to its peak; without one, the same
    earliest: Float[Array, " n"]  # from here to the first time that it may be moved to
    latest: Float[Array, " n"]
    place: Int[Array, " n"]  # in the bar; 0 if that is open
    period: Float[Array, " n"]  # since the known beat that it directly follows; else 0
    between: Bool[Array, " n"]  # no beat may lie here

    def at(self, beats: Events) -> "Known":
        known = jax.tree.map(lambda values: values[beats.frame] * valid(beats), self)
        times = ("given", "heard", "earliest", "latest")
        return known._replace(**{name: getattr(known, name) - beats.fraction for name in times})

    def missed_by(self, offset: Float[Array, " *n"]) -> Bool[Array, " *n"]:
        """Whether a beat that lies so far from here is too far from a known one."""
        return self.here & ((offset < self.earliest) | (offset > self.latest))

    def overrule(self, activation: Curve) -> Bool[Array, ""]:
        """Whether they give a pulse that the network does not clearly hear there by itself."""
        faintest = activation.min(where=self.here & (jnp.abs(self.heard) <= 0.5), initial=1)
        lead = faintest - activation.max(where=self.between, initial=0)
        return (self.period > 0).any() & (lead < _CLEAR_LEAD)

    def log_likelihood(self, fps: float, *, certain: float) -> Curve:
        """Of a beat in each frame. `certain` must outweigh whatever else speaks."""
        near = certain - 0.5 * (self.heard / (_SPREAD * fps)) ** 2
        return jnp.where(self.here, near, -certain * self.between)


def nothing_known(frames: int) -> Known:
    zeros, none = jnp.zeros(frames, jnp.float32), jnp.zeros(frames, bool)
    return Known(none, zeros, zeros, zeros, zeros, jnp.zeros(frames, jnp.int32), zeros, none)


def in_frames(rows: Rows, activation: Curve, length: Array, *, fps: float) -> Known:
    """Those outside the first `length` frames are left out."""
    seconds, place, follows = jnp.asarray(rows, jnp.float32).T
    frames, time = activation.shape[0], seconds * fps
    inside = (time >= 0) & (time <= length)
    follows = jnp.where(jnp.isnan(follows), _in_a_run(seconds, place), follows > 0)
    period = jnp.nan_to_num(jnp.diff(time, prepend=jnp.nan)) * follows
    time = jnp.where(inside, time, 0)

    reach = int(_REACH * fps + 1)
    near = jnp.int32(jnp.round(time))[:, None] + jnp.arange(-reach, reach + 1)[None]
    near = jnp.where(inside[:, None] & (near >= 0) & (near < length), near, frames)
    row = jnp.arange(time.shape[0])[:, None]
    which = jnp.full(frames, -1).at[near].max(row, mode="drop")
    here, frame = which >= 0, jnp.arange(frames)
    coming = which[neighbours(here)[1]]
    return Known(
        here=here,
        given=jnp.where(here, time[which] - frame, 0),
        heard=jnp.where(here, _heard(time, near, activation, length, fps)[which] - frame, 0),
        earliest=jnp.maximum(time - _REACH * fps, -AT_THE_START * fps)[which] - frame,
        latest=jnp.minimum(time + _REACH * fps, length - 1.5)[which] - frame,
        place=jnp.int32(jnp.nan_to_num(place))[which] * here,
        period=period[which] * here,
        between=~here & (coming >= 0) & (period[coming] > 0),
    )


def _in_a_run(seconds: Array, place: Array) -> Bool[Array, " known"]:
    """Which beats directly follow the one before, to go by their places, or else their gaps."""
    gap = jnp.diff(seconds, prepend=jnp.nan)
    beside = jnp.fmin(jnp.roll(gap, 1), jnp.roll(gap, -1))
    close = gap <= _SKIPPED * jnp.where(beside <= _LONGEST_BEAT, beside, _SLOW_BEAT)
    step = jnp.diff(jnp.where(place > 0, place, jnp.nan), prepend=jnp.nan)
    is_open = jnp.isnan(step) | (place == 1) & (step < 0)
    return jnp.where(is_open, close, step == 1) & (gap <= _LONGEST_BEAT)


def _heard(
    time: Array, near: Int[Array, "known near"], activation: Curve, length: Array, fps: float
) -> Float[Array, " known"]:
    """The top of the highest peak among the `near` frames, if it is within reach."""
    heights = activation.at[near].get(mode="fill", fill_value=0)
    top = jnp.take_along_axis(near, heights.argmax(axis=1)[:, None], axis=1)[:, 0]
    peaks = between_frames(events_at(top, top.shape[0], fps=fps), activation, length)
    peak = peaks.frame + peaks.fraction
    is_heard = (heights.max(axis=1) > FAINT) & (jnp.abs(peak - time) <= _REACH * fps)
    return jnp.where(is_heard, peak, jnp.minimum(time, length - 1))
