"""A system's last step: each decoder is a config that maps activations to events."""

import math
from dataclasses import replace
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxbeat.config import Config, Count, Natural, NonNegative, Positive
from jaxbeat.decode import peaks, tempo
from jaxbeat.decode.bars import bar_positions
from jaxbeat.decode.dbn import dbn_beats, log_transitions
from jaxbeat.decode.events import (
    Events,
    between_frames,
    evenly_between,
    events_at,
    intervals,
    select,
    valid,
)
from jaxbeat.decode.viterbi import best_path

Activations = Float[Array, "frames heads"]  # zero from `length` on
Length = Int[Array, ""]

_FEWEST_BEATS = 3  # two intervals: anything less is not a pulse
_SURE, _DOUBT = 0.9, 0.02  # the activation of a clear beat, and the least that means anything


class Decoder(Config, frozen=True, kw_only=True, tag_field="kind"):
    def __call__(self, activations: Activations, length: Length, *, fps: float) -> Events:
        raise NotImplementedError


class Peaks(Decoder, frozen=True, kw_only=True, tag="peaks"):
    """Maxima above `factor` times the clip's average, held between `threshold` and `ceiling`."""

    threshold: NonNegative
    factor: NonNegative = 0.0
    average: Literal["mean", "median"] = "median"
    ceiling: NonNegative = 1.0
    smoothing: Count = 1  # frames
    reach: Count = 1  # a maximum hides the lower ones within this many frames
    lead: NonNegative = 0.0  # frames by which an event comes before its peak

    def __call__(self, activations: Activations, length: Length, *, fps: float) -> Events:
        curve = peaks.smooth(activations[:, 0], self.smoothing)
        mask = jnp.arange(len(curve)) < length
        adaptive = self.factor * peaks.clip_average(curve, mask, self.average) if self.factor else 0
        high = curve > jnp.maximum(jnp.minimum(adaptive, self.ceiling), self.threshold)
        events = peaks.events_where(mask & high & peaks.local_maxima(curve, self.reach), fps=fps)
        events = between_frames(events, curve, length)
        return replace(events, fraction=jnp.maximum(events.fraction - self.lead, -events.frame))


class MovingMeanPeaks(Decoder, frozen=True, kw_only=True, tag="moving-mean"):
    """Maxima that pass `factor` moving means by `threshold` standard deviations (Dixon 2006)."""

    threshold: NonNegative
    factor: NonNegative = 1.0
    smoothing: Count = 1  # frames
    reach: Count = 3
    before: Natural = 9
    after: Natural = 3
    delay: int = 0  # frames from the detection function's peak to the onset

    def __call__(self, activations: Activations, length: Length, *, fps: float) -> Events:
        curve = peaks.smooth(activations[:, 0], self.smoothing)
        mask = jnp.arange(len(curve)) < length
        spread = jnp.sqrt(jnp.nan_to_num(jnp.var(curve, where=mask)))
        mean = peaks.moving_mean(curve, mask, before=self.before, after=self.after)
        high = curve > self.factor * mean + self.threshold * spread
        events = peaks.events_where(mask & high & peaks.local_maxima(curve, self.reach), fps=fps)
        frame = jnp.clip(events.frame + self.delay, 0, length - 1) * valid(events)
        return replace(events, frame=frame)


class BeatDecoder(Decoder, frozen=True, kw_only=True):
    min_bpm: Positive = 55.0
    max_bpm: Positive = 215.0

    def lags(self, fps: float) -> Int[np.ndarray, " lags"]:
        """Whole-frame periods that enclose the BPM range."""
        return np.arange(
            math.floor(60 * fps / self.max_bpm), math.ceil(60 * fps / self.min_bpm) + 1
        )

    def with_tempo(
        self, events: Events, activation: Float[Array, " frames"], period: Array
    ) -> Events:
        """Add the tempo and the confidences; or blank everything, if the beats are too few."""
        bpm = jnp.clip(60 * events.fps / period, self.min_bpm, self.max_bpm)
        confidence = jnp.clip(activation[events.frame], 0, 1).mean(where=valid(events))
        steadiness = tempo.agrees(intervals(events), period).sum() / (events.count - 1)
        events = replace(
            events,
            bpm=bpm,
            other_bpm=tempo.other_level(events, activation, bpm),
            beat_confidence=confidence,
            tempo_confidence=confidence * steadiness,
        )
        return jax.tree.map(lambda x: jnp.where(events.count >= _FEWEST_BEATS, x, 0), events)


class PathDecoder(BeatDecoder, frozen=True, kw_only=True):
    """A DBN's beats and their fitted tempo; with a downbeat head, bars too."""

    transition_lambda: NonNegative = 100.0
    threshold: NonNegative = 0.05  # a beat with less activation is a guess
    least_support: NonNegative = 0.0  # of the median beat: fainter ones cannot carry the count on
    longest_guess: NonNegative = 6.0  # seconds that guesses may bridge
    meter: tuple[Count, ...] = (3, 4)
    meter_change_cost: NonNegative = 10.0

    def path(self, activations: Activations, length: Length, *, fps: float) -> Events:
        raise NotImplementedError

    def __call__(self, activations: Activations, length: Length, *, fps: float) -> Events:
        beat = activations[:, 0]
        events = _climb(self.path(activations, length, fps=fps), beat)
        # A path may stretch its outer beats, to leave no room for an unheard one.
        index = jnp.arange(len(events.frame))
        outer = (index == 0) | (index == events.count - 1)
        farther = _climb(_climb(events, beat), beat)
        events = replace(events, frame=jnp.where(outer, farther.frame, events.frame))
        strength = beat[events.frame]
        placed = evenly_between(between_frames(events, beat, length), strength > self.threshold)
        events = select(placed, self._supported(events, strength))
        if activations.shape[1] > 1:
            position, meter = bar_positions(
                activations[events.frame, 1] / jnp.maximum(beat[events.frame], 0.1),
                events.count,
                meters=self.meter,
                change_cost=self.meter_change_cost,
            )
            events = replace(events, position=position, meter=meter)
        return self.with_tempo(events, beat, tempo.fitted_period(events))

    def _supported(self, events: Events, strength: Array) -> Bool[Array, " events"]:
        """The DBN never stops counting: drop its beats in silence and at the clip's quiet ends."""
        median = jnp.nanmedian(jnp.where(valid(events) & (strength > 0), strength, jnp.nan))
        needed = jnp.fmax(self.threshold, self.least_support * median)
        heard, far = valid(events) & (strength > needed), 2**29
        previous = lax.cummax(jnp.where(heard, events.frame, -far))
        following = lax.cummin(jnp.where(heard, events.frame, far), reverse=True)
        return (following - previous <= self.longest_guess * events.fps) & (strength > 0)


class Dbn(PathDecoder, frozen=True, kw_only=True, tag="dbn"):
    """The standard model, in which a fixed share of each beat interval is on the beat."""

    observation_lambda: Positive = 16.0

    def path(self, activations: Activations, length: Length, *, fps: float) -> Events:
        lags = self.lags(fps)
        return dbn_beats(
            jnp.maximum(activations[:, 0], 1e-3),  # a rest must not bend the tempo around it
            length,
            fps=fps,
            min_bpm=60 * fps / lags[-1],
            max_bpm=60 * fps / lags[0],
            transition_lambda=self.transition_lambda,
            observation_lambda=self.observation_lambda,
        )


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
        # The lags enclose the range, so the outer two lie a part of a frame outside it.
        outside = np.abs(lags - np.clip(lags, 60 * fps / self.max_bpm, 60 * fps / self.min_bpm))
        frame, _, count = best_path(
            evidence,
            length,
            intervals=lags,
            widths=np.ones_like(lags),
            log_transitions=log_transitions(lags, self.transition_lambda) - outside,
        )
        return events_at(frame, count, fps=fps)


class Autocorrelation(BeatDecoder, frozen=True, kw_only=True, tag="autocorrelation"):
    """The thesis: beats by peak picking, and the tempo from the activation's autocorrelation."""

    peaks: Peaks
    tempo_threshold: NonNegative = 0.075
    smoothing: Count = 15
    double_weight: NonNegative = 0.0  # how much twice a lag counts towards it; 0 in the thesis

    def __call__(self, activations: Activations, length: Length, *, fps: float) -> Events:
        beat, lags = activations[:, 0], _widened(self.lags(fps))
        strong = jnp.where(beat >= self.tempo_threshold, beat, 0)
        correlation = tempo.autocorrelation(strong, 2 * int(lags[-1]) + self.smoothing)
        correlation = peaks.smooth(correlation, self.smoothing)
        period = tempo.highest_peak(
            correlation[lags] + self.double_weight * correlation[2 * lags], lags
        )
        return self.with_tempo(self.peaks(activations, length, fps=fps), beat, period)


class Comb(BeatDecoder, frozen=True, kw_only=True, tag="comb"):
    """Eyben et al. 2013: the most resonant comb gives the tempo, and its maxima the beats."""

    half_life: Positive = 1.5  # seconds
    threshold: NonNegative = 0.1  # beats lie between the first and last activation above this

    def __call__(self, activations: Activations, length: Length, *, fps: float) -> Events:
        beat, lags = activations[:, 0], _widened(self.lags(fps))
        time, half_life = jnp.arange(len(beat)), self.half_life * fps
        slope = jnp.where(time < length, jnp.diff(beat, prepend=0), 0)
        period = tempo.highest_peak(tempo.comb_resonance(slope, lags, half_life=half_life), lags)
        pulse = tempo.comb(slope, jnp.round(period).astype(int), half_life=half_life)

        pulse = jnp.where(time < length, pulse, -jnp.inf)
        is_peak = peaks.local_maxima(pulse, 1)
        is_peak &= pulse >= _highest_within(pulse, jnp.round(0.6 * period).astype(int))
        heard = beat > self.threshold
        is_peak &= (jnp.cumsum(heard) > 0) & lax.cummax(heard.astype(int), reverse=True).astype(
            bool
        )
        # The slope peaks on the way up to a beat.
        events = _climb(peaks.events_where(is_peak & (beat != 0), fps=fps), beat)
        return self.with_tempo(between_frames(events, beat, length), beat, period)


def _climb(events: Events, activation: Float[Array, " frames"]) -> Events:
    """Move each event to a neighbouring frame, if that is higher."""
    options = jnp.clip(events.frame[:, None] + jnp.array([[0, -1, 1]]), 0, len(activation) - 1)
    frame = jnp.take_along_axis(options, activation[options].argmax(axis=1)[:, None], axis=1)[:, 0]
    return replace(events, frame=(frame * valid(events)).astype(jnp.int32))


def _widened(lags: Int[np.ndarray, " lags"]) -> Int[np.ndarray, " wider"]:
    return np.arange(lags[0] - 1, lags[-1] + 2)


def _highest_within(values: Float[Array, " frames"], reach: Array) -> Float[Array, " frames"]:
    """A moving maximum whose reach is only known at run time."""
    time = jnp.arange(len(values))

    def widen(_: Array, highest: Array) -> Array:
        neighbours = [highest[jnp.clip(time + step, 0, len(values) - 1)] for step in (-1, 0, 1)]
        return jnp.stack(neighbours).max(axis=0)

    return lax.fori_loop(0, reach, widen, values)
