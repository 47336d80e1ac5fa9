"""Beat decoders that take the tempo from the activation's periodicity."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxbeat.config import Count, NonNegative, Positive
from jaxbeat.decode import peaks, tempo
from jaxbeat.decode.beats import BeatDecoder, with_strength
from jaxbeat.decode.decoder import Activations, Length
from jaxbeat.decode.events import Events, between_frames, climb, neighbours
from jaxbeat.decode.peaks import Peaks


class Autocorrelation(BeatDecoder, frozen=True, kw_only=True, tag="autocorrelation"):
    """The thesis: beats by peak picking, and the tempo from the activation's autocorrelation."""

    peaks: Peaks  # picks the beats
    tempo_threshold: NonNegative = 0.075  # lower activations do not count for the tempo
    smoothing: Count = 15  # frames over which the autocorrelation is smoothed
    double_weight: NonNegative = 0.0  # how much twice a lag counts towards it; 0 in the thesis

    def follow(self, activations: Activations, length: Length, *, fps: float) -> Events:
        return with_strength(self.peaks(activations, length, fps=fps), activations[:, 0])

    def period(self, beats: Events, activation: Float[Array, " frames"]) -> Float[Array, ""]:
        if self.grid != "flexible":
            return super().period(beats, activation)
        return self.strongest_period(activation, beats.fps)

    def strongest_period(self, activation: Float[Array, " frames"], fps: float) -> Float[Array, ""]:
        lags = _widened(self.lags(fps))
        strong = jnp.where(activation >= self.tempo_threshold, activation, 0)
        correlation = tempo.autocorrelation(strong, 2 * int(lags[-1]) + self.smoothing)
        correlation = peaks.smooth(correlation, self.smoothing)
        strength = correlation[lags] + self.double_weight * correlation[2 * lags]
        return tempo.highest_peak(strength, lags, self.is_searched(fps))


class Comb(BeatDecoder, frozen=True, kw_only=True, tag="comb"):
    """Eyben et al. 2013: the most resonant comb gives the tempo, and its maxima the beats."""

    half_life: Positive = 1.5  # seconds
    threshold: NonNegative = 0.1  # beats lie between the first and last activation above this

    def follow(self, activations: Activations, length: Length, *, fps: float) -> Events:
        beat, lags = activations[:, 0], _widened(self.lags(fps))
        time, half_life = jnp.arange(beat.shape[0]), self.half_life * fps
        slope = jnp.where(time < length, jnp.diff(beat, prepend=0), 0)
        resonance = tempo.comb_resonance(slope, lags, half_life=half_life)
        period = tempo.highest_peak(resonance, lags, self.is_searched(fps))
        pulse = tempo.comb(slope, jnp.round(period).astype(int), half_life=half_life)

        pulse = jnp.where(time < length, pulse, -jnp.inf)
        is_peak = peaks.local_maxima(pulse, 1)
        is_peak &= pulse >= _highest_within(pulse, jnp.round(0.6 * period).astype(int))
        heard = beat > self.threshold
        before, after = neighbours(heard)
        is_peak &= (before >= 0) & (after < beat.shape[0])
        # The comb hears the slope, which is steepest a little before the beat's peak.
        events = climb(peaks.events_where(is_peak & (beat != 0), fps=fps), beat)
        return with_strength(between_frames(events, beat, length), beat)


def _widened(lags: Int[np.ndarray, " lags"]) -> Int[np.ndarray, " wider"]:
    return np.arange(lags[0] - 1, lags[-1] + 2)


def _highest_within(values: Float[Array, " frames"], reach: Array) -> Float[Array, " frames"]:
    """A moving maximum whose reach is only known at run time."""
    time = jnp.arange(values.shape[0])

    def widen(_: Array, highest: Array) -> Array:
        neighbours = [highest[jnp.clip(time + step, 0, values.shape[0] - 1)] for step in (-1, 0, 1)]
        return jnp.stack(neighbours).max(axis=0)

    return lax.fori_loop(0, reach, widen, values)
