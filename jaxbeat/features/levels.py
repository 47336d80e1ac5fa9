"""Loudness: compression, the local level, and where a clip is silent."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxbeat.platforms import is_for_onnx

SILENCE = 2e-5  # peak amplitude, -94 dBFS: under one step of 16-bit audio
_CONTRAST = 1e-4  # of power: 40 dB
_LEVEL_FLOOR = 1e-5


def log_compress(values: Float[Array, " *shape"], *, gain: float = 1.0) -> Float[Array, " *shape"]:
    """log(1 + gain * values).

    >>> float(log_compress(jnp.array(0.0)))
    0.0
    """
    return jnp.log1p(gain * values)


def root(values: Float[Array, " *shape"], exponent: float = 0.5) -> Float[Array, " *shape"]:
    """A power below 1, whose slope at 0 is taken as 0 and not as infinite."""
    if is_for_onnx() and exponent == 0.5:  # which takes no slope, and is slow at `where`
        return jnp.sqrt(jnp.maximum(values, 0))
    positive = jnp.where(values > 0, values, 1)
    return jnp.where(values > 0, jnp.sqrt(positive) if exponent == 0.5 else positive**exponent, 0)


def normalise_level(
    bands: Float[Array, "frames bands windows"],
    mask: Bool[Array, " frames"],
    *,
    reach: int,
    causal: bool = False,
) -> Float[Array, "frames bands windows"]:
    """Divide by the mean over `reach` frames before and, unless `causal`, as many after."""
    after = 0 if causal else reach
    total = _moving_sum(jnp.where(mask, bands.mean(axis=(1, 2)), 0), reach, after)
    level = total / jnp.maximum(_moving_sum(mask.astype(bands.dtype), reach, after), 1)
    return bands / (level + _LEVEL_FLOOR)[:, None, None]


def audible(
    samples: Float[Array, " samples"], *, hop: int, reach: int, contrast_reach: int = 0
) -> Bool[Array, " frames"]:
    """False in each silence longer than 2 * `reach` frames. Shorter ones are rests.

    Hiss counts as silence where much louder sound lies within `contrast_reach` frames.
    """
    hops = jnp.pad(samples, (0, -samples.shape[0] % hop)).reshape(-1, hop)
    # Each frame hears the two hops before its centre, and the two after.
    power = _moving_sum(jnp.square(hops).sum(axis=1), 2, 1)
    sounding = _moving_sum((jnp.abs(hops).max(axis=1) > SILENCE).astype(jnp.float32), 2, 1) > 0
    loudest = lax.reduce_window(power, -jnp.inf, lax.max, (2 * contrast_reach + 1,), (1,), "SAME")
    loud = sounding & (power > _CONTRAST * loudest)
    near_sound = _moving_sum(jnp.pad(loud, reach).astype(jnp.float32), reach, reach) > 0
    return (_moving_sum((~near_sound).astype(jnp.float32), reach, reach) == 0)[reach:-reach]


def _moving_sum(
    values: Float[Array, " frames"], before: int, after: int
) -> Float[Array, " frames"]:
    # Not a difference of running sums: those lose a quiet passage that follows a loud one.
    return lax.reduce_window(values, 0.0, lax.add, (before + after + 1,), (1,), [(before, after)])
