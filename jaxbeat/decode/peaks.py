"""Decoders that pick peaks."""

from dataclasses import replace
from typing import ClassVar, Literal

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxbeat.config import Count, Fraction, Natural, NonNegative
from jaxbeat.decode.decoder import Activations, Decoder, Length
from jaxbeat.decode.events import Events, between_frames, events_at, valid

Curve = Float[Array, " frames"]
Mask = Bool[Array, " frames"]


class Peaks(Decoder, frozen=True, kw_only=True, tag="peaks"):
    """Maxima above `factor` times the clip's average, held between `threshold` and `ceiling`."""

    threshold: NonNegative  # the least activation that a peak needs
    factor: NonNegative = 0.0  # it also needs this many times the clip's average
    average: Literal["mean", "median"] = "median"  # which average that is
    ceiling: NonNegative = 1.0  # the most that `factor` can ask for
    smoothing: Count = 1  # frames
    reach: Count = 1  # a maximum hides the lower ones within this many frames
    lead: NonNegative = 0.0  # frames by which an event comes before its peak
    sensitivity: Fraction = 0.5  # from 0 for the fewest onsets to 1 for the most

    _traceable: ClassVar[tuple[str, ...]] = ("sensitivity",)

    def __call__(
        self, activations: Activations, length: Length, *, fps: float, duration: Array | None = None
    ) -> Events:
        # Half of a peak on the first sample is missing, and zeros in its place would sink it.
        curve = smooth(activations[:, 0], self.smoothing, before_start=activations[0, 0])
        mask = jnp.arange(curve.shape[0]) < length
        adaptive = self.factor * clip_average(curve, mask, self.average) if self.factor else 0
        needed = jnp.maximum(jnp.minimum(adaptive, self.ceiling), self.threshold)
        high = curve > with_sensitivity(needed, self.sensitivity)
        events = events_where(mask & high & local_maxima(curve, self.reach), fps=fps)
        events = between_frames(events, curve, length)
        return replace(events, fraction=jnp.maximum(events.fraction - self.lead, -events.frame))


class MovingMeanPeaks(Decoder, frozen=True, kw_only=True, tag="moving-mean"):
    """Maxima that pass `factor` moving means by `threshold` standard deviations (Dixon 2006)."""

    threshold: NonNegative  # in standard deviations of the clip's activation
    factor: NonNegative = 1.0  # multiplies the moving mean
    smoothing: Count = 1  # frames
    reach: Count = 3  # a maximum hides the lower ones within this many frames
    before: Natural = 9  # earlier frames in the moving mean
    after: Natural = 3  # later frames in it
    delay: int = 0  # frames from the detection function's peak to the onset
    sensitivity: Fraction = 0.5  # at 0 and 1, the height that a peak needs is doubled or halved

    _traceable: ClassVar[tuple[str, ...]] = ("sensitivity",)

    def __call__(
        self, activations: Activations, length: Length, *, fps: float, duration: Array | None = None
    ) -> Events:
        curve = smooth(activations[:, 0], self.smoothing)
        mask = jnp.arange(curve.shape[0]) < length
        spread = jnp.sqrt(jnp.nan_to_num(jnp.var(curve, where=mask)))
        mean = moving_mean(curve, mask, before=self.before, after=self.after)
        high = curve > (self.factor * mean + self.threshold * spread) * 2 ** (
            1 - 2 * self.sensitivity
        )
        events = events_where(mask & high & local_maxima(curve, self.reach), fps=fps)
        frame = jnp.clip(events.frame + self.delay, 0, length - 1) * valid(events)
        return replace(events, frame=frame)


def with_sensitivity(threshold: Array | float, sensitivity: float) -> Float[Array, ""]:
    """At a sensitivity of 0 and 1, the odds that a peak needs are 20 times more or less."""
    return threshold / (1 + jnp.maximum(1 - threshold, 0) * (20 ** (2 * sensitivity - 1) - 1))


def smooth(values: Curve, size: int, *, before_start: Array | float = 0.0) -> Curve:
    """A centred Hamming window of `size` frames and unit sum."""
    if size <= 1:
        return values
    window = np.hamming(size).astype(np.float32)
    padded = jnp.pad(values, (size // 2, (size - 1) // 2)).at[: size // 2].set(before_start)
    weights = jnp.asarray(window / window.sum(), padded.dtype)[None, None]
    return lax.conv(padded[None, None], weights, (1,), "VALID", precision="highest")[0, 0]


def local_maxima(values: Curve, reach: int) -> Mask:
    """Where no value within `reach` frames is higher. Of equal values, the first wins."""
    padded = jnp.pad(values, reach, constant_values=-jnp.inf)
    highest = lax.reduce_window(padded, -jnp.inf, lax.max, (reach,), (1,), "VALID")
    return (values > highest[: values.shape[0]]) & (values >= highest[reach + 1 :])


def moving_mean(values: Curve, mask: Mask, *, before: int, after: int) -> Curve:
    def total(terms: Curve) -> Curve:
        return lax.reduce_window(
            terms, 0.0, lax.add, (before + after + 1,), (1,), [(before, after)]
        )

    return total(jnp.where(mask, values, 0)) / jnp.maximum(total(mask.astype(values.dtype)), 1)


def clip_average(values: Curve, mask: Mask, average: Literal["mean", "median"]) -> Float[Array, ""]:
    reduce = jnp.nanmean if average == "mean" else jnp.nanmedian
    return jnp.nan_to_num(reduce(jnp.where(mask, values, jnp.nan)))


def events_where(is_peak: Mask, *, fps: float) -> Events:
    """Peaks are never neighbours, so half the frames hold them all."""
    (frame,) = jnp.nonzero(is_peak, size=is_peak.shape[0] // 2 + 1)
    return events_at(frame, is_peak.sum(), fps=fps)
