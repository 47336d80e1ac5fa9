"""What every beat decoder does once it has followed the beats: the grid, the bars and the tempo."""

import math
from dataclasses import replace
from typing import Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxbeat.config import Count, NonNegative, Positive
from jaxbeat.decode import bars, tempo
from jaxbeat.decode.decoder import Activations, Decoder, Length
from jaxbeat.decode.events import (
    FAINT,
    Events,
    either,
    intervals,
    nearby_peaks,
    neighbours,
    select,
    valid,
)
from jaxbeat.decode.known import Known, nothing_known
from jaxbeat.decode.lines import trusted
from jaxbeat.decode.loops import Loop, find_loop, imposed
from jaxbeat.decode.settle import on_lines
from jaxbeat.options import BPM_LIMITS, Grid

Mask = Bool[Array, " beats"]
Places = Int[Array, " beats"]  # in the bar, where they are known; else 0

_SLOWEST, _FASTEST = BPM_LIMITS
_FEWEST_BEATS = 3  # two intervals: anything less is not a pulse
_ENOUGH_BEATS = 16  # fewer, out of many that were counted, may have been luck
_CERTAIN = 1e5  # the salience of a known beat: more than that of all the others
_OPENING, _OPENING_SHARE = 0.12, 0.25  # the first seconds of sound weigh this share of all beats
_SONG_BEATS = 400  # a longer line is a mix, whose songs each have their own bars


class BeatDecoder(Decoder, frozen=True, kw_only=True):
    """A decoder of beats. Subclass it with a `tag`, and write `follow`.

    The rest is done for you: the grid, the bars (if the second head is the downbeat),
    the tempo and the confidences. `track_beats` sets the fields below from its options, so
    `follow` should keep from `min_bpm` to `max_bpm` if it can. Your own fields are static.

    >>> from jaxbeat.decode import events_at
    >>> class Loud(BeatDecoder, frozen=True, kw_only=True, tag="loud"):
    ...     def follow(self, activations, length, *, fps):
    ...         is_beat = activations[:, 0] > 0.5
    ...         return events_at(jnp.flatnonzero(is_beat, size=100), is_beat.sum(), fps=fps)
    >>> import jax
    >>> decode = jax.jit(lambda activations: Loud()(activations, 200, fps=50))
    >>> float(decode(jnp.zeros((200, 1)).at[10::25].set(1.0)).bpm)
    120.0
    """

    min_bpm: Positive = 55.0  # the slowest tempo, in beats a minute
    max_bpm: Positive = 215.0  # the fastest
    grid: Grid = "flexible"  # whether beats are put on exact tempi: see grids.md
    meter: tuple[Count, ...] = (3, 4)  # the numbers of beats that a bar may have
    meter_change_cost: NonNegative = 10.0  # in log probability
    steady_change_cost: NonNegative = 0.15  # what each beat of a line adds to that
    downbeat: NonNegative | None = None  # seconds: the nearest beat starts a bar
    fixed_bpm: Positive | None = None  # the beats are exactly this tempo's, through `downbeat`

    finds: ClassVar[Literal["beats", "onsets"]] = "beats"
    _traceable: ClassVar[tuple[str, ...]] = ("min_bpm", "max_bpm", "downbeat", "fixed_bpm")

    def follow(self, activations: Activations, length: Length, *, fps: float) -> Events:
        """Each beat where it is played, in order. It runs under `jit` and `vmap`.

        `activations` has a column for each head, the beat's first, and is zero from frame `length`
        on. Without a `strength` of their own, the beats get the activation at their frames.
        Without a `position` of their own, they are counted in bars for you.
        """
        raise NotImplementedError

    def __call__(
        self,
        activations: Activations,
        length: Length,
        *,
        fps: float,
        duration: Float[Array, ""] | None = None,
    ) -> Events:
        duration = jnp.asarray(length if duration is None else duration, jnp.float32)
        known = self.known_beats(activations, length, fps=fps)
        followed = self.follow(activations, length, fps=fps)
        own, heard = followed.strength, with_strength(followed, activations[:, 0]).strength
        followed = replace(followed, strength=jnp.where(own.any(), own, heard))
        beats, loop = self._on_grid(followed, known, activations, duration)
        beats = self._in_bars(beats, followed, known, activations, loop)
        if self._has_lines():  # bars were counted through silence, which has no beats
            beats = select(beats, (beats.strength > 0) | self._insisted_on(beats, known, loop))
        return self._with_tempo(beats, activations[:, 0], counted=(followed.strength > 0).sum())

    def known_beats(self, activations: Activations, length: Length, *, fps: float) -> Known:
        """Those that `follow` passes through, and that the grid and the bars must then keep."""
        return nothing_known(activations.shape[0])

    def is_told(self) -> Bool[Array, ""] | bool:
        """Whether the user has said that there is a pulse, however faint."""
        return self.fixed_bpm is not None and ~jnp.isnan(self.fixed_bpm)

    def searched_bpm(self) -> tuple[Any, Any]:
        """The range, widened to an octave if it is narrower, so that it holds one of the music's
        own levels. That level is the nearest one."""
        xp: Any = jnp if isinstance(self.min_bpm, jax.Array) else np
        low = xp.clip(xp.sqrt(self.min_bpm * self.max_bpm / 2), _SLOWEST, _FASTEST / 2)
        narrow = self.max_bpm < 2 * self.min_bpm
        return (
            xp.minimum(self.min_bpm, xp.where(narrow, low, np.inf)),
            xp.maximum(self.max_bpm, xp.where(narrow, 2 * low, 0)),
        )

    def lags(self, fps: float) -> Int[np.ndarray, " lags"]:
        """Whole-frame periods that enclose the searched range; if that is an array, any range."""
        low, high = BPM_LIMITS if isinstance(self.min_bpm, jax.Array) else self.searched_bpm()
        return np.arange(math.floor(60 * fps / high), math.ceil(60 * fps / low) + 1)

    def is_searched(self, fps: float) -> Bool[Array, " lags"]:
        """Which of the `lags` enclose the searched range."""
        (low, high), lags = self.searched_bpm(), self.lags(fps)
        return jnp.asarray(((lags + 1) * high > 60 * fps) & ((lags - 1) * low < 60 * fps))

    def supported(self, beats: Events, known: Known) -> Mask:
        """Which of the followed beats to keep."""
        return valid(beats)

    def gives_bars(self, followed: Events) -> Bool[Array, ""] | bool:
        """Whether the followed beats' own positions are to be kept."""
        return followed.position.any(where=valid(followed))

    def with_bars(
        self, beats: Events, activations: Activations, loop: Loop, places: Places
    ) -> Events:
        in_line = jnp.bincount(beats.line, length=beats.line.size)[beats.line] * (beats.line > 0)
        change_cost = self.steady_change_cost * jnp.minimum(in_line, _SONG_BEATS)
        chance = downbeat_chances(beats, activations)
        return bars.with_bars(
            beats,
            chance,
            meters=self.meter,
            change_cost=(self.meter_change_cost + change_cost)
            * bars.irregularity(beats, chance, self.meter),
            loop=loop,
            places=places,
            other_meters=self.other_meters(),
        )

    def other_meters(self) -> tuple[int, ...]:
        """Those that known beats may call for."""
        return ()

    def period(self, beats: Events, activation: Float[Array, " frames"]) -> Float[Array, ""]:
        """The frames from one beat to the next, at the main tempo."""
        return tempo.fitted_period(beats)

    def _in_bars(
        self, beats: Events, followed: Events, known: Known, activations: Activations, loop: Loop
    ) -> Events:
        """With the decoder's own bars, unless it has none or a downbeat was given."""
        distance = jnp.abs(beats.frame - self._downbeat() * beats.fps + beats.fraction)
        given = jnp.where(valid(beats), distance, jnp.inf).argmin()
        is_given = (jnp.arange(distance.shape[0]) == given) & ~jnp.isnan(self._downbeat())
        places = jnp.where(is_given, 1, known.at(beats).place)
        has_head = activations.shape[1] > 1
        counted = self.with_bars(beats, activations, loop, places) if has_head else beats
        if (has_own := self.gives_bars(followed)) is False:
            return counted
        downbeats = select(followed, followed.position == 1)
        own = bars.counted_from(beats, downbeats, frames=activations.shape[0])
        if not self._has_lines():  # the beats are still the ones that it counted
            meter = jnp.where(beats.meter > 0, beats.meter, jnp.maximum(own.meter, beats.position))
            own = replace(beats, meter=meter)
        return either(has_own & jnp.isnan(self._downbeat()), own, counted)

    def _downbeat(self) -> Float[Array, ""]:
        return jnp.float32(np.nan if self.downbeat is None else self.downbeat)

    def _has_lines(self) -> bool:
        return self.grid != "flexible" or self.fixed_bpm is not None

    def _insisted_on(self, beats: Events, known: Known, loop: Loop) -> Mask:
        """A rest takes no beat that was given; nor, if the pulse was, any beat from a loop."""
        given = jnp.abs(beats.frame - self._downbeat() * beats.fps) < 1
        told = self.is_told() & beats.strength.any() & (given | (loop.beats > 0))
        return told | known.at(beats).here

    def _on_grid(
        self, followed: Events, known: Known, activations: Activations, duration: Array
    ) -> tuple[Events, Loop]:
        """The supported beats, on lines where those explain them."""
        slowest, fastest = self.searched_bpm()
        periods = 60 * followed.fps / jnp.asarray([fastest, slowest], jnp.float32)
        options: Any = {"starts_sounding": activations[0, 0] > 0, "periods": periods}
        loop = find_loop(followed, trusted(followed, known), duration, meters=self.meter, **options)
        beats = select(followed, self.supported(followed, known.at(followed)))
        if not self._has_lines():
            return beats, loop
        heard, salience = trusted(beats, known), _salience(activations, known, beats)
        loop = loop._replace(exact=loop.exact & (self.grid != "flexible"))
        if (bpm := self.fixed_bpm) is not None:
            options = {"bpm": bpm, "downbeat": self._downbeat(), "meters": self.meter}
            fixed = imposed(beats, heard, salience, duration, **options)
            loop = either(jnp.isnan(bpm), loop, fixed)
        options = {"grid": self.grid, "believed": ~known.overrule(activations[:, 0])}
        beats = on_lines(beats, heard, salience, duration, loop, periods=periods, **options)
        return with_strength(beats, activations[:, 0], _heard_at(beats, activations)), loop

    def _with_tempo(
        self, beats: Events, activation: Float[Array, " frames"], counted: Array
    ) -> Events:
        """Add the tempo and the confidences; or blank everything, if the beats make no pulse.

        `counted` is how many beats there were in the sound before the unsupported were dropped.
        """
        period = self.period(beats, activation)
        if self.fixed_bpm is not None:
            period = jnp.where(jnp.isnan(self.fixed_bpm), period, 60 * beats.fps / self.fixed_bpm)
        bpm = 60 * beats.fps / period
        confidence = beats.strength.sum(where=valid(beats))
        confidence /= jnp.maximum(beats.count, jnp.minimum(counted, _ENOUGH_BEATS))
        steadiness = tempo.agrees(intervals(beats), period).sum() / (beats.count - 1)
        beats = replace(
            beats,
            bpm=bpm,
            other_bpm=tempo.other_level(beats, activation, bpm),
            beat_confidence=confidence,
            tempo_confidence=confidence * steadiness,
        )
        # Stray beats far apart have a median interval too, but it is no tempo.
        is_pulse = (beats.count >= _FEWEST_BEATS - self.is_told()) & (bpm > 0.9 * _SLOWEST)
        return jax.tree.map(lambda x: jnp.where(is_pulse, x, 0), beats)


def with_strength(
    beats: Events, activation: Float[Array, " frames"], frame: Int[Array, " beats"] | None = None
) -> Events:
    """A beat's strength is the activation at its `frame`: by default, its own."""
    strength = activation[beats.frame if frame is None else frame]
    return replace(beats, strength=jnp.clip(strength, 0, 1) * valid(beats))


def bridged(beats: Events, heard: Mask, *, longest: float) -> Mask:
    """The heard beats, and those between two that lie within `longest` seconds."""
    before, after = neighbours(heard & valid(beats))
    near = beats.frame[after] - beats.frame[before] <= longest * beats.fps
    return (before >= 0) & (after < heard.shape[0]) & near & (beats.strength > 0)


def downbeat_chances(beats: Events, activations: Activations) -> Float[Array, " beats"]:
    return activations[_heard_at(beats, activations), 1] / jnp.maximum(beats.strength, FAINT)


def _salience(activations: Activations, known: Known, beats: Events) -> Float[Array, " frames"]:
    """How much each frame speaks for a line through it. Music mostly starts on a beat."""
    salience = activations.sum(axis=1)
    start = (salience > 0).argmax()  # an excerpt has no silence before it, and starts anywhere
    opening = (start > 0) & (jnp.arange(salience.shape[0]) < start + _OPENING * beats.fps)
    told = known.here * jnp.exp(known.log_likelihood(beats.fps, certain=0))
    return salience * (1 + _OPENING_SHARE * beats.count * opening) + _CERTAIN * told


def _heard_at(beats: Events, activations: Activations) -> Int[Array, " beats"]:
    """The frame of each beat's peak, which may lie a little off its line."""
    return jnp.where(beats.line > 0, nearby_peaks(beats, activations[:, 0]), beats.frame)
