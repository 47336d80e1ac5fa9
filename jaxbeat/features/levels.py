"""Loudness: compression, the local level, and where a clip is silent."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxbeat.features.spectral import frame

SILENCE = 2e-5  # peak amplitude, -94 dBFS: under one step of 16-bit audio
_LEVEL_FLOOR = 1e-5


def log_compress(values: Float[Array, " *shape"], *, gain: float = 1.0) -> Float[Array, " *shape"]:
    """log(1 + gain * values).

    >>> float(log_compress(jnp.array(0.0)))
    0.0
    """
    return jnp.log1p(gain * values)


def normalise_level(
    bands: Float[Array, "frames bands windows"], mask: Bool[Array, " frames"], *, reach: int
) -> Float[Array, "frames bands windows"]:
    """Divide by the mean over `reach` frames on each side: local, so that chunks agree."""
    total = _moving_sum(jnp.where(mask, bands.mean(axis=(1, 2)), 0), reach)
    level = total / jnp.maximum(_moving_sum(mask.astype(bands.dtype), reach), 1)
    return bands / (level + _LEVEL_FLOOR)[:, None, None]


def audible(samples: Float[Array, " samples"], *, hop: int, reach: int) -> Bool[Array, " frames"]:
    """False in each silence longer than 2 * `reach` frames. Shorter ones are rests."""
    loud = jnp.abs(frame(samples, size=4 * hop, hop=hop)).max(axis=1) > SILENCE
    near_sound = _moving_sum(jnp.pad(loud, reach).astype(jnp.float32), reach) > 0
    return (_moving_sum((~near_sound).astype(jnp.float32), reach) == 0)[reach:-reach]


def _moving_sum(values: Float[Array, " frames"], reach: int) -> Float[Array, " frames"]:
    # Not a difference of running sums: those lose a quiet passage that follows a loud one.
    return lax.reduce_window(values, 0.0, lax.add, (2 * reach + 1,), (1,), "SAME")
