"""Beat decoders that follow a DBN's likeliest path."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxbeat.config import NonNegative, Positive
from jaxbeat.decode.beats import BeatDecoder, bridged, with_strength
from jaxbeat.decode.dbn import beat_widths, likeliest_beats, log_transitions
from jaxbeat.decode.decoder import Activations, Length
from jaxbeat.decode.events import Events, between_frames, climb, evenly_between, events_at, valid
from jaxbeat.decode.trellis import Model, Transitions
from jaxbeat.decode.viterbi import best_path

_SURE, _DOUBT = 0.9, 0.02  # the activation of a clear beat, and the least that means anything
_OUTSIDE_COST = 0.5  # in log probability, of a beat at a tempo that was not asked for


class PathDecoder(BeatDecoder, frozen=True, kw_only=True):
    """A DBN's beats, each moved to the top of its peak."""

    transition_lambda: NonNegative = 100.0
    threshold: NonNegative = 0.05  # a beat with less activation is a guess
    least_support: NonNegative = 0.0  # of the median beat: fainter ones cannot carry the count on
    longest_guess: NonNegative = 6.0  # seconds that guesses may bridge

    def path(self, activations: Activations, length: Length, *, fps: float) -> Events:
        """Beats on whole frames, from one end of the clip to the other."""
        raise NotImplementedError

    def follow(self, activations: Activations, length: Length, *, fps: float) -> Events:
        beat = activations[:, 0]
        beats = _on_peaks(self.path(activations, length, fps=fps), beat)
        beats = between_frames(with_strength(beats, beat), beat, length)
        return evenly_between(beats, fixed=beats.strength > self.threshold)

    def gives_bars(self, followed: Events) -> bool:
        return False

    def supported(self, beats: Events) -> Bool[Array, " beats"]:
        """The DBN never stops counting: drop its beats in long pauses and at the quiet ends."""
        sounding = valid(beats) & (beats.strength > 0)
        median = jnp.nanmedian(jnp.where(sounding, beats.strength, jnp.nan))
        needed = jnp.fmax(self.threshold, self.least_support * median)
        return bridged(beats, beats.strength > needed, longest=self.longest_guess)

    def _transitions(self, fps: float) -> Transitions:
        """Among the searched tempi alone."""
        searched = self.is_searched(fps)
        pairs = searched[:, None] & searched[None]
        weights = log_transitions(self.lags(fps), self.transition_lambda).astype(np.float32)
        totals = jnp.where(pairs, np.exp(weights), 0).sum(axis=1, keepdims=True)
        return jnp.where(pairs, weights - jnp.log(totals), -jnp.inf)


def _on_peaks(beats: Events, activation: Float[Array, " frames"]) -> Events:
    """Move each beat up to a frame towards its peak, and the first and last up to three.

    A path gains by pulling its outer beats towards the clip's ends, if that leaves no room for
    one more beat that cannot be heard.
    """
    index = jnp.arange(len(beats.frame))
    at_an_end = (index == 0) | (index == beats.count - 1)
    by_one = climb(beats, activation)
    by_three = climb(climb(by_one, activation), activation)
    return replace(beats, frame=jnp.where(at_an_end, by_three.frame, by_one.frame))


class Dbn(PathDecoder, frozen=True, kw_only=True, tag="dbn"):
    """The standard model, in which a fixed share of each beat interval is on the beat."""

    observation_lambda: Positive = 16.0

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

    def path(self, activations: Activations, length: Length, *, fps: float) -> Events:
        lags, beat = self.lags(fps), activations[:, 0]
        # Where the network is unsure, unraised peaks would make the slowest tempo the best.
        window = (2 * round(self.level_reach * fps) + 1,)
        highest = lax.reduce_window(beat, -jnp.inf, lax.max, window, (1,), "SAME")
        raised = beat * _SURE / jnp.clip(highest, _DOUBT, _SURE)
        evidence = jax.scipy.special.logit(jnp.clip(raised, _DOUBT, 1 - _DOUBT))
        evidence += self.evidence_bias + self.downbeat_bonus * activations[:, 1:].sum(axis=1)
        outside = jnp.abs(lags - jnp.clip(lags, 60 * fps / self.max_bpm, 60 * fps / self.min_bpm))
        transitions = self._transitions(fps) - jnp.minimum(outside, _OUTSIDE_COST)[None]
        model = Model(lags, np.ones_like(lags), transitions)
        frame, _, count = best_path(model, evidence, length)
        return events_at(frame, count, fps=fps)
