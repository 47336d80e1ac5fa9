"""Augmentation of one crop, on the device. Time is resampled, so labels cannot drift."""

import math
from dataclasses import replace
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxbeat.config import Fraction, Natural, NonNegative
from jaxbeat.data.crop import FAR, Crop
from jaxbeat.features.frontends import Frames, Frontend, Spectrogram, Waveform
from jaxbeat.features.precomputed import Beside
from jaxbeat.kinds import STANDARD, Kind
from jaxbeat.models.network import masked

Draws = Float[Array, " draws"]  # even, from 0 to 1
Decibels = Float[Array, " bands"]

_DRAWS = 6  # random numbers for each change of colour
_SHUFFLED_SECONDS, _SHUFFLED_PARTS = (0.1, 2.0), (5, 9)  # the least and the most
_OF_SPECTROGRAMS = ("semitones", "eq_db", "low_pass_chance", "masked_bands", "noise_chance")


class Augment(Kind, frozen=True, kw_only=True, tag=STANDARD):
    """Random changes to each crop. For more of them, subclass it with a tag and write `__call__`.

    Each amount is the largest; a crop draws its own, evenly, in both directions.
    """

    stretch: Fraction = 0.0  # speed changes by a factor of up to 1 + this
    plain_chance: Fraction = 0.0  # of no stretch and no pitch shift: both blur a spectrogram
    stretch_or_pitch: bool = False  # a crop gets one of the two, and never both
    attenuation_db: NonNegative = 0.0  # decibels by which a crop may be quieter
    pause_chance: Fraction = 0.0  # of cutting the music out for some seconds
    splice_chance: Fraction = 0.0  # of cutting to another clip; the loader does this
    skip_chance: Fraction = 0.0  # of making one bar short; the loader does this too
    shuffles: Natural = 0  # the most passages whose parts change places, while the labels stay
    semitones: NonNegative = 0.0  # spectrograms: of a shift in pitch
    eq_db: NonNegative = 0.0  # spectrograms: decibels of a random equaliser
    low_pass_chance: Fraction = 0.0  # spectrograms: of a steep cut above 2 to 12 kHz
    masked_bands: Fraction = 0.0  # spectrograms: the share of the bands that is silenced
    noise_chance: Fraction = 0.0  # spectrograms: of noise, 10 to 50 dB under the music
    shift: Fraction = 0.0  # waveforms, where a stretch also changes the pitch: frames of delay
    flip_polarity: bool = False  # waveforms: negate half of the crops

    def frames_needed(self, span: int) -> int:
        return math.ceil(span * (1 + self.stretch) + 2 * self.shift) + 1

    def __call__(self, key: PRNGKeyArray, crop: Crop) -> Crop:
        """A subclass's own changes, which follow those that the fields ask for."""
        return crop

    def applied(self, key: PRNGKeyArray, crop: Crop, features: Frontend, span: int) -> Crop:
        """`span` changed frames, from a crop of `frames_needed`."""
        timing, colour, pausing = jax.random.split(key, 3)
        speed, shift, gain, flip = jax.random.uniform(timing, (4,))
        warp = 1 - jax.random.bernoulli(jax.random.fold_in(timing, 0), self.plain_chance)
        stretched = pitched = warp
        if self.stretch_or_pitch:
            stretched = warp * jax.random.bernoulli(jax.random.fold_in(timing, 1))
            pitched = warp - stretched
        speed, shift = (1 + self.stretch) ** (stretched * (2 * speed - 1)), 2 * self.shift * shift

        source = shift + speed * jnp.arange(span)
        mask, nearest = source <= crop.mask.sum() - 1, jnp.round(source).astype(int)
        distance = (crop.distance[nearest] + (source - nearest)[:, None]) / speed
        frames, counted = crop.frames, crop.counted[nearest] & mask[:, None]
        if not (self.stretch or self.shift):
            frames = frames[:span]
        elif isinstance(features, Waveform):
            frames = self._resample(frames, shift, speed, span)
        else:
            frames = _interpolate(frames, source)

        if self.shuffles:
            frames = frames[_shuffled(jax.random.fold_in(timing, 2), mask, crop.fps, self.shuffles)]
        if self.pause_chance:
            playing = ~_pause(pausing, span, features.fps, self.pause_chance)
            events = jnp.round(jnp.arange(span)[:, None] - distance).astype(int)
            distance = jnp.where(playing[jnp.clip(events, 0, span - 1)], distance, FAR)
            frames = masked(frames, playing)
        # Precomputed values are no magnitudes, so only their timing changes.
        values, sound = features.apart(frames) if isinstance(features, Beside) else (None, frames)
        if isinstance(heard := features.of_audio, Spectrogram):
            sound = self._recolour(colour, sound, heard, pitched)
            sound *= _gain(-gain * self.attenuation_db, heard.power)
        elif heard:
            sound *= jnp.sign(flip - 0.5) if self.flip_polarity else 1
            sound *= _gain(-gain * self.attenuation_db, 1)
        frames = sound if values is None else jnp.concatenate([values, sound], axis=1)
        crop = replace(
            crop, frames=frames, distance=distance, mask=mask, counted=counted, speed=speed
        )
        return self(jax.random.fold_in(colour, 0), crop)

    def unused_by(self, features: Frontend) -> list[str]:
        """The fields that are set, and mean nothing for these frames."""
        if isinstance(features.of_audio, Spectrogram):
            return []
        return [name for name in _OF_SPECTROGRAMS if getattr(self, name)]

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
        self, key: PRNGKeyArray, frames: Frames, features: Spectrogram, warp: Array
    ) -> Frames:
        """Another pitch, a noise floor, and another balance of the bands."""
        centres = features.corners()[1:-1].astype(np.float32)
        pitch, noise, equaliser, low_pass, band_stop = jax.random.uniform(key, (5, _DRAWS))
        if self.semitones:
            frames = _transposed(frames, centres, warp * self.semitones * _signed(pitch[0]))
        if self.noise_chance:
            frames += _noise_floor(noise, frames, features.power, self.noise_chance)
        decibels = (
            _equaliser(equaliser, features.bands, self.eq_db)
            + _low_pass(low_pass, centres, self.low_pass_chance)
            + _band_stop(band_stop, features.bands, self.masked_bands)
        )
        return frames * _gain(decibels, features.power)[None, :, None]


def _signed(draw: Array) -> Array:
    return 2 * draw - 1


def _gain(decibels: Array, power: int) -> Array:
    return 10 ** (decibels * power / 20)


def _transposed(frames: Frames, centres: Float[np.ndarray, " bands"], semitones: Array) -> Frames:
    bands = jnp.arange(len(centres), dtype=jnp.float32)
    # Each band's source, as a place among the bands. `jnp.interp` would search in a loop.
    above = centres[:, None] * 2 ** (-semitones / 12) - centres[None, :-1]
    sources = jnp.clip(above / np.diff(centres)[None], 0, 1).sum(axis=1)
    shares = jnp.maximum(1 - jnp.abs(sources[None] - bands[:, None]), 0)
    return jnp.einsum("fbw,bc->fcw", frames, shares)


def _noise_floor(draws: Draws, frames: Frames, power: int, chance: float) -> Frames:
    """Noise from 10 to 50 dB under the music, and from white to brown."""
    happens, level, slope, start = draws[:4]
    count, bands = frames.shape[:2]
    decibels = -10 - 40 * level - 30 * slope * (jnp.linspace(0, 1, bands) - 0.2)
    floor = (happens < chance) * frames.mean() * _gain(decibels, power)
    # Cut from a table, because drawing so many numbers would take a tenth of a step on a CPU.
    table = np.random.default_rng(0).uniform(0.5, 1.5, 2 * count * bands).astype(np.float32)
    flicker = jax.lax.dynamic_slice(table, ((start * count * bands).astype(int),), (count * bands,))
    return floor[None, :, None] * flicker.reshape(count, bands, 1)


def _equaliser(draws: Draws, bands: int, most_decibels: float) -> Decibels:
    knots = jnp.linspace(0, 1, len(draws))
    return most_decibels * jnp.interp(jnp.linspace(0, 1, bands), knots, _signed(draws))


def _low_pass(draws: Draws, centres: Float[np.ndarray, " bands"], chance: float) -> Decibels:
    """A steep cut above 2 to 12 kHz, as lossy coding makes."""
    happens, cutoff = draws[:2]
    octaves_above = jnp.maximum(jnp.log2(centres / (2000 * 6**cutoff)), 0)
    return (happens < chance) * -200 * octaves_above


def _band_stop(draws: Draws, bands: int, most_share: float) -> Decibels:
    centre, width = draws[:2]
    hidden = jnp.abs(jnp.linspace(0, 1, bands) - centre) < most_share * width / 2
    return jnp.where(hidden, -jnp.inf, 0)


def _interpolate(rows: Array, places: Float[Array, " places"]) -> Array:
    index = jnp.clip(jnp.floor(places).astype(int), 0, len(rows) - 2)
    share = jnp.expand_dims(jnp.clip(places - index, 0, 1), range(1, rows.ndim))
    return rows[index] * (1 - share) + rows[index + 1] * share


def _shuffled(
    key: PRNGKeyArray, mask: Bool[Array, " frames"], fps: float, most: int
) -> Int[Array, " frames"]:
    """An order of the frames in which from one to `most` passages are cut up and mixed."""
    frame, (shortest, longest) = jnp.arange(len(mask)), _SHUFFLED_SECONDS
    fewest_parts, most_parts = _SHUFFLED_PARTS

    def one(key: PRNGKeyArray, happens: Array) -> Array:
        (size, place, parts, *_), cuts, ranks = jax.random.uniform(key, (3, most_parts))
        length = jnp.minimum(fps * (shortest + size * (longest - shortest)), mask.sum()) // 1
        start = place * (mask.sum() - length) // 1
        parts = fewest_parts + parts * (most_parts - fewest_parts + 1) // 1
        cuts = jnp.where(jnp.arange(most_parts) < parts - 1, start + cuts * length, jnp.inf)
        part = (frame[:, None] >= cuts[None]).sum(axis=1)
        inside = happens & (start <= frame) & (frame < start + length)
        return jnp.argsort(jnp.where(inside, start + ranks[part] / 2, frame), stable=True)

    count_key, key = jax.random.split(key)
    happens = jnp.arange(most) <= jax.random.randint(count_key, (), 0, most)
    orders = jax.vmap(one)(jax.random.split(key, most), happens)
    return reduce(lambda first, second: first[second], orders)


def _pause(key: PRNGKeyArray, span: int, fps: float, chance: float) -> Bool[Array, " frames"]:
    """Three to eight seconds, which may reach over either end of the crop."""
    happens, centre, width = jax.random.uniform(key, (3,))
    inside = jnp.abs(jnp.arange(span) - centre * span) < (3 + 5 * width) * fps / 2
    return inside & (happens < chance)
