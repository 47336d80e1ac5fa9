"""Beat decoders that follow a DBN's likeliest path."""

import math
from dataclasses import replace
from typing import ClassVar

import jax
import jax.numpy as jnp
import msgspec
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxbeat.config import NonNegative, Positive
from jaxbeat.decode.beats import BeatDecoder, bridged, with_strength
from jaxbeat.decode.dbn import beat_widths, likeliest_beats, log_transitions
from jaxbeat.decode.decoder import Activations, Length
from jaxbeat.decode.events import (
    Events,
    between_frames,
    climb,
    either,
    evenly_between,
    events_at,
    valid,
)
from jaxbeat.decode.known import Known, in_frames
from jaxbeat.decode.peaks import smooth
from jaxbeat.decode.trellis import Model, Transitions
from jaxbeat.decode.viterbi import best_path
from jaxbeat.options import BPM_LIMITS, METER_LIMITS, KnownBeat

_SURE, _DOUBT = 0.9, 0.02  # the activation of a clear beat, and the least that means anything
_SPREAD = 0.06  # seconds on each side of a beat whose activation counts for it
_USUAL_FPS = 50  # at which `evidence_bias` holds as it is
_RATIO = 1.1  # the tempo stays within this factor of that of known beats, if it can
# In log probability:
_OUTSIDE_COST = 0.5  # of a beat at a tempo that was not asked for
_OVERRULED_COST = 4.0  # the same, if known beats overrule the network: more than a clear beat gains
_CERTAIN = 300.0  # the evidence of a known beat


class PathDecoder(BeatDecoder, frozen=True, kw_only=True):
    """A DBN's beats, each moved to the top of its peak."""

    transition_lambda: NonNegative = 100.0  # higher holds the tempo steadier
    threshold: NonNegative = 0.05  # a beat with less activation is a guess
    least_support: NonNegative = 0.0  # of the median beat: fainter ones cannot carry the count on
    longest_guess: NonNegative = 6.0  # seconds that guesses may bridge

    def path(self, activations: Activations, length: Length, *, fps: float) -> Events:
        """Beats on whole frames, from one end of the clip to the other."""
        raise NotImplementedError

    def follow(self, activations: Activations, length: Length, *, fps: float) -> Events:
        beat, path = activations[:, 0], self.path(activations, length, fps=fps)
        beats = _on_peaks(path, beat)
        beats = between_frames(with_strength(beats, beat), beat, length)
        known = self.known_beats(activations, length, fps=fps).at(path)
        frame, fraction = either(
            known.here, (path.frame, known.heard), (beats.frame, beats.fraction)
        )
        beats = replace(beats, frame=frame, fraction=fraction)
        return evenly_between(beats, fixed=known.here | (beats.strength > self.threshold))

    def gives_bars(self, followed: Events) -> bool:
        return False

    def supported(self, beats: Events, known: Known) -> Bool[Array, " beats"]:
        """The DBN never stops counting: drop its beats in long pauses and at the quiet ends."""
        sounding = valid(beats) & (beats.strength > 0)
        median = jnp.nanmedian(jnp.where(sounding, beats.strength, jnp.nan))
        needed = jnp.fmax(self.threshold, self.least_support * median)
        heard = known.here | (beats.strength > needed)
        return bridged(beats, heard, longest=self.longest_guess) & ~known.between | known.here

    def _transitions(self, fps: float) -> Transitions:
        """Among the searched tempi alone."""
        searched = self.is_searched(fps)
        pairs = searched[:, None] & searched[None]
        weights = log_transitions(self.lags(fps), self.transition_lambda).astype(np.float32)
        totals = jnp.where(pairs, np.exp(weights), 0).sum(axis=1, keepdims=True)
        return jnp.where(pairs, weights - jnp.log(totals), -jnp.inf)


def _on_peaks(beats: Events, activation: Float[Array, " frames"]) -> Events:
    """Move each beat up to two frames towards its peak, and the first and last up to three.

    A path gains by pulling its outer beats towards the clip's ends, if that leaves no room for
    one more beat that cannot be heard.
    """
    index = jnp.arange(beats.frame.shape[0])
    at_an_end = (index == 0) | (index == beats.count - 1)
    by_two = climb(climb(beats, activation), activation)
    by_three = climb(by_two, activation)
    return replace(beats, frame=jnp.where(at_an_end, by_three.frame, by_two.frame))


class Dbn(PathDecoder, frozen=True, kw_only=True, tag="dbn"):
    """The standard model, in which a fixed share of each beat interval is on the beat."""

    observation_lambda: Positive = 16.0  # the first 1 / this of an interval is on the beat

    def path(self, activations: Activations, length: Length, *, fps: float) -> Events:
        lags = self.lags(fps)
        widths = beat_widths(lags, self.observation_lambda)
        model = Model(lags, widths, self._transitions(fps))
        beat = jnp.maximum(activations[:, 0], 1e-3)  # or the path would bend to avoid silent frames
        return likeliest_beats(model, beat, length, self.observation_lambda, fps=fps)


class PeakDbn(PathDecoder, frozen=True, kw_only=True, tag="peak-dbn"):
    """One frame is on each beat, because a network's peaks are equally wide at any tempo."""

    evidence_bias: float = 1.0  # added to the activation's logit; more favours faster tempi
    downbeat_bonus: NonNegative = 0.0  # keeps the downbeats when a slow range leaves beats out
    level_reach: Positive = 1.5  # seconds on each side, within which faint peaks are raised
    known: tuple[KnownBeat, ...] | None = None  # the path passes through these

    _traceable: ClassVar[tuple[str, ...]] = (*BeatDecoder._traceable, "known")

    def __call__(
        self, activations: Activations, length: Length, *, fps: float, duration: Array | None = None
    ) -> Events:
        decoder = self if self.known is None else self._at_known_level(activations, length, fps)
        return BeatDecoder.__call__(decoder, activations, length, fps=fps, duration=duration)

    def known_beats(self, activations: Activations, length: Length, *, fps: float) -> Known:
        if self.known is None:
            return super().known_beats(activations, length, fps=fps)
        return in_frames(self._known_rows(), activations[:, 0], length, fps=fps)

    def is_told(self) -> Bool[Array, ""] | bool:
        return super().is_told() | (self.known is not None and ~jnp.isnan(self._known_rows()[0, 0]))

    def other_meters(self) -> tuple[int, ...]:
        return () if self.known is None else tuple(range(METER_LIMITS[0], METER_LIMITS[1] + 1))

    def _known_rows(self) -> Float[Array, "known 3"]:
        is_array = isinstance(self.known, jax.Array)
        return jnp.asarray(self.known if is_array else np.array(self.known, np.float32))

    def _at_known_level(self, activations: Activations, length: Length, fps: float) -> "PeakDbn":
        """With the known tempi in its range. Where they overrule the network, it is likely to be
        as wrong in the rest of the song, so the range is theirs alone."""
        known = self.known_beats(activations, length, fps=fps)
        bpm = 60 * fps / jnp.where(known.period > 0, known.period, jnp.nan)
        low, high = jnp.nanmin(bpm) / _RATIO, jnp.nanmax(bpm) * _RATIO
        both = jnp.fmin(low, self.min_bpm), jnp.fmax(high, self.max_bpm)
        low, high = either(known.overrule(activations[:, 0]), (low, high), both)
        low, high = jnp.clip(jnp.stack([low, high]), *BPM_LIMITS)
        return msgspec.structs.replace(self, min_bpm=low, max_bpm=high)

    def path(self, activations: Activations, length: Length, *, fps: float) -> Events:
        lags, beat = self.lags(fps), activations[:, 0]
        known = self.known_beats(activations, length, fps=fps)
        evidence = self._evidence(activations, fps) + known.log_likelihood(fps, certain=_CERTAIN)
        most = jnp.where(known.overrule(beat), _OVERRULED_COST, _OUTSIDE_COST)
        outside = jnp.abs(lags - jnp.clip(lags, 60 * fps / self.max_bpm, 60 * fps / self.min_bpm))
        transitions = self._transitions(fps) - jnp.minimum(outside, most)[None]
        model = Model(lags, np.ones_like(lags), transitions)
        frame, _, count = best_path(model, evidence, length)
        return events_at(frame, count, fps=fps)

    def _evidence(self, activations: Activations, fps: float) -> Float[Array, " frames"]:
        """The log odds of a beat in each frame."""
        # A low, wide peak is a beat whose time is unsure, and counts as much as a high, narrow one.
        beat = activations[:, 0]
        beat = smooth(beat, 2 * round(_SPREAD * fps) + 1, before_start=beat[0])
        # Where the network is unsure, unraised peaks would make the slowest tempo the best.
        window = (2 * round(self.level_reach * fps) + 1,)
        highest = lax.reduce_window(beat, -jnp.inf, lax.max, window, (1,), "SAME")
        raised = beat * _SURE / jnp.clip(highest, _DOUBT, _SURE)
        # More frames mean more tempi, so that each beat's own is less likely.
        bias = self.evidence_bias + math.log(fps / _USUAL_FPS)
        bonus = self.downbeat_bonus * activations[:, 1:].sum(axis=1)
        return jax.scipy.special.logit(jnp.clip(raised, _DOUBT, 1 - _DOUBT)) + bias + bonus
