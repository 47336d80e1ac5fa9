"""How each band has changed since the frames before. Zeros precede the first frame."""

from typing import Literal

import jax.numpy as jnp
from jaxtyping import Array, Float


def delay(frames: Array, steps: int) -> Array:
    """The frames `steps` later, at the same length."""
    return jnp.pad(frames, [(steps, 0)] + [(0, 0)] * (frames.ndim - 1))[: frames.shape[0]]


def difference(
    frames: Float[Array, "frames *bands"],
    *,
    span: int = 1,
    average: Literal["mean", "median"] = "mean",
    positive: bool = False,
) -> Float[Array, "frames *bands"]:
    """Each frame minus the average of the frames before it. Zeros precede the first.

    Args:
        frames: Time on the first axis, such as a spectrogram.
        span: How many earlier frames are averaged.
        average: Their mean or their median.
        positive: Keep only rises (half-wave rectification).

    >>> difference(jnp.array([1.0, 3.0, 2.0]), positive=True).tolist()
    [1.0, 2.0, 0.0]
    """
    padded = jnp.pad(frames, [(span, 0)] + [(0, 0)] * (frames.ndim - 1))
    past = jnp.stack([padded[start : start + frames.shape[0]] for start in range(span)])
    change = frames - (past.mean(axis=0) if average == "mean" else _median(past))
    return jnp.maximum(change, 0) if positive else change


def _median(values: Float[Array, "span *rest"]) -> Float[Array, " *rest"]:
    """The median by counting ranks, which vectorises; sorting short rows does not."""
    span = len(values)
    at_most = sum((row[None] <= values).astype(values.dtype) for row in values)
    lower = jnp.where(at_most >= (span + 1) // 2, values, jnp.inf).min(axis=0)
    upper = jnp.where(at_most >= span // 2 + 1, values, jnp.inf).min(axis=0)
    return (lower + upper) / 2
