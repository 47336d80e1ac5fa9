"""Peak picking."""

from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxbeat.decode.events import Events, events_at

Curve = Float[Array, " frames"]
Mask = Bool[Array, " frames"]


def smooth(values: Curve, size: int) -> Curve:
    """A centred Hamming window of `size` frames and unit sum."""
    if size <= 1:
        return values
    window = np.hamming(size).astype(np.float32)
    return jnp.convolve(
        jnp.pad(values, (size // 2, (size - 1) // 2)), window / window.sum(), "valid"
    )


def local_maxima(values: Curve, reach: int) -> Mask:
    """Where no value within `reach` frames is higher. Of equal values, the first wins."""
    padded = jnp.pad(values, reach, constant_values=-jnp.inf)
    highest = lax.reduce_window(padded, -jnp.inf, lax.max, (reach,), (1,), "VALID")
    return (values > highest[: len(values)]) & (values >= highest[reach + 1 :])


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
    (frame,) = jnp.nonzero(is_peak, size=len(is_peak) // 2 + 1)
    return events_at(frame, is_peak.sum(), fps=fps)
