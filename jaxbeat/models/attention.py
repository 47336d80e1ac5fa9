"""Attention and rotary positions, for every network that has them."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxbeat.platforms import Form, in_best_form

Heads = Float[Array, "groups places heads size"]
Head = Float[Array, "places size"]

_CACHED_SCORES = 2**16  # a head with this many fills a CPU's cache alone
_HIDDEN = -1e30  # a score; finite, so that a query with nothing to attend to gives no NaN


def attention(
    query: Heads,
    key: Heads,
    value: Heads,
    allowed: Bool[Array, "#groups #asking asked"] | None = None,
    *,
    dropout: float = 0.0,
    random_key: PRNGKeyArray | None = None,
) -> Heads:
    """Scaled dot-product attention within each group. `dropout` applies to its weights."""
    groups, asking, heads, _ = query.shape
    count = groups * heads

    def one_head(query: Head, key: Head, value: Head, number: Array) -> Head:
        scores = jnp.matmul(query * query.shape[1] ** -0.5, key.T, preferred_element_type="float32")
        if allowed is not None:
            group = number // heads if len(allowed) > 1 else 0
            scores += jnp.where(allowed[group], 0, _HIDDEN)
        weights = jnp.exp(scores - jax.lax.stop_gradient(scores.max(axis=1, keepdims=True)))
        total = weights.sum(axis=1, keepdims=True)
        if dropout:
            assert random_key is not None
            kept = jax.random.bernoulli(
                jax.random.fold_in(random_key, number), 1 - dropout, weights.shape
            )
            weights, total = jnp.where(kept, weights, 0), total * (1 - dropout)
        return (weights.astype(value.dtype) @ value / total).astype(value.dtype)

    def all_heads(form: Form, *parts: Array) -> Array:
        if form.small_caches:
            return jax.lax.map(lambda row: jax.checkpoint(one_head)(*row), parts)
        return jax.vmap(one_head)(*parts)

    is_large = asking * key.shape[1] >= _CACHED_SCORES
    rows = (x.swapaxes(1, 2).reshape(count, -1, x.shape[3]) for x in (query, key, value))
    parts = *rows, jnp.arange(count)
    attended = in_best_form(all_heads, *parts) if is_large else jax.vmap(one_head)(*parts)
    return attended.reshape(groups, heads, asking, -1).swapaxes(1, 2)


def rotated(x: Heads, positions: np.ndarray, *, slowest: float) -> Heads:
    """Turn each pair of channels at its own speed (Su et al. 2021, RoFormer).

    Channel i is paired with i + size / 2. Speeds fall from 1 to `slowest` radians for each place.
    """
    first, second = jnp.split(x, 2, axis=-1)
    angles = np.outer(positions, np.geomspace(1, slowest, first.shape[-1]))[None, :, None]
    cos, sin = jnp.asarray(np.cos(angles), x.dtype), jnp.asarray(np.sin(angles), x.dtype)
    return jnp.concatenate([first * cos - second * sin, first * sin + second * cos], axis=-1)
