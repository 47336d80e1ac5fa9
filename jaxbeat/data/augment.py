"""Augmentation of one crop, on the device. Time is resampled, so labels cannot drift."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxbeat.config import Config, Fraction, NonNegative
from jaxbeat.data.examples import FAR
from jaxbeat.features.frontends import Frames, Frontend, Spectrogram, Waveform
from jaxbeat.models.network import masked

Distances = Float[Array, "frames heads"]


class Augment(Config, frozen=True, kw_only=True):
    """Each amount is the largest; a crop draws its own, evenly, in both directions."""

    stretch: Fraction = 0.0  # speed changes by a factor of up to 1 + this
    plain_chance: Fraction = 0.0  # of no stretch and no pitch shift: both blur a spectrogram
    attenuation_db: NonNegative = 0.0
    pause_chance: Fraction = 0.0  # of cutting the music out for some seconds
    splice_chance: Fraction = 0.0  # of cutting to another clip; the loader does this
    skip_chance: Fraction = 0.0  # of making one bar short; the loader does this too
    # Spectrograms only:
    semitones: NonNegative = 0.0
    eq_db: NonNegative = 0.0
    low_pass_chance: Fraction = 0.0
    masked_bands: Fraction = 0.0
    noise_chance: Fraction = 0.0
    # Waveforms only, where a stretch also changes the pitch:
    shift: Fraction = 0.0  # frames
    flip_polarity: bool = False

    def frames_needed(self, span: int) -> int:
        return math.ceil(span * (1 + self.stretch) + 2 * self.shift) + 1

    def __call__(
        self, key: PRNGKeyArray, example: dict[str, Array], features: Frontend, span: int
    ) -> tuple[Frames, Distances, Bool[Array, " frames"]]:
        """`span` frames, each one's distance to the nearest event, and which of them are real."""
        timing, level, colour, pausing = jax.random.split(key, 4)
        speed, shift, gain, flip = jax.random.uniform(timing, (4,))
        warp = 1 - jax.random.bernoulli(jax.random.fold_in(timing, 0), self.plain_chance)
        speed, shift = (1 + self.stretch) ** (warp * (2 * speed - 1)), 2 * self.shift * shift

        source = shift + speed * jnp.arange(span)
        mask = source <= example["length"] - 1
        distance = (source[:, None] - example["nearest"][jnp.round(source).astype(int)]) / speed
        frames = example["frames"]
        if not (self.stretch or self.shift):
            frames = frames[:span]
        elif isinstance(features, Waveform):
            frames = self._resample(frames, shift, speed, span)
        else:
            frames = _interpolate(frames, source)

        if self.pause_chance:
            playing = ~_pause(pausing, span, features.fps, self.pause_chance)
            events = jnp.round(jnp.arange(span)[:, None] - distance).astype(int)
            distance = jnp.where(playing[jnp.clip(events, 0, span - 1)], distance, FAR)
            frames = masked(frames, playing)
        power = 1
        if isinstance(features, Spectrogram):
            frames, power = self._recolour(colour, level, frames, features, warp), features.power
        elif self.flip_polarity:
            frames *= jnp.sign(flip - 0.5)
        return frames * 10 ** (-gain * self.attenuation_db * power / 20), distance, mask

    def _resample(self, frames: Frames, shift: Array, speed: Array, span: int) -> Frames:
        samples, hop = frames.reshape(-1), frames.shape[1]
        first = jnp.round(hop * shift).astype(int)
        if self.stretch:
            samples = _interpolate(
                samples, first + speed * (jnp.arange(span * hop) - hop // 2) + hop // 2
            )
        else:
            samples = jax.lax.dynamic_slice(samples, (first,), (span * hop,))
        return samples.reshape(span, hop, 1)

    def _recolour(
        self,
        key: PRNGKeyArray,
        noise_key: PRNGKeyArray,
        frames: Frames,
        features: Spectrogram,
        warp: Array,
    ) -> Frames:
        centres, bands = features.corners()[1:-1].astype(np.float32), features.bands
        draws = jax.random.uniform(key, (14,))
        pitch, low_pass, cutoff, mask_start, mask_width, noisy, noise_level, slope = draws[:8]
        if self.semitones:
            heard = centres * 2 ** (warp * self.semitones * (1 - 2 * pitch) / 12)
            places = jnp.interp(heard, centres, jnp.arange(bands, dtype=jnp.float32))
            shares = jnp.maximum(1 - jnp.abs(places[None] - jnp.arange(bands)[:, None]), 0)
            frames = jnp.einsum("fbw,bc->fcw", frames, shares)

        place = jnp.linspace(0, 1, bands)
        if self.noise_chance:
            # From 10 to 50 dB under the music, and from white to brown.
            decibels = -10 - 40 * noise_level - 30 * slope * (place - 0.2)
            floor = frames.mean() * 10 ** (decibels * features.power / 20)
            flicker = 0.5 + jax.random.bits(noise_key, (*frames.shape[:2], 1), jnp.uint8) / 255
            frames += (noisy < self.noise_chance) * floor[None, :, None] * flicker

        decibels = self.eq_db * jnp.interp(place, jnp.linspace(0, 1, 6), 2 * draws[8:] - 1)
        octaves_above = jnp.maximum(jnp.log2(centres / (2000 * 6**cutoff)), 0)
        decibels -= (low_pass < self.low_pass_chance) * 200 * octaves_above
        hidden = jnp.abs(place - mask_start) < self.masked_bands * mask_width / 2
        return frames * jnp.where(hidden, 0, 10 ** (decibels * features.power / 20))[None, :, None]


def _interpolate(rows: Array, places: Float[Array, " places"]) -> Array:
    index = jnp.clip(jnp.floor(places).astype(int), 0, len(rows) - 2)
    share = jnp.expand_dims(jnp.clip(places - index, 0, 1), range(1, rows.ndim))
    return rows[index] * (1 - share) + rows[index + 1] * share


def _pause(key: PRNGKeyArray, span: int, fps: float, chance: float) -> Bool[Array, " frames"]:
    """Three to eight seconds, which may reach over either end of the crop."""
    happens, centre, width = jax.random.uniform(key, (3,))
    inside = jnp.abs(jnp.arange(span) - centre * span) < (3 + 5 * width) * fps / 2
    return inside & (happens < chance)
