"""Attention and rotary positions, for every network that has them."""

import warnings
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxbeat.errors import JaxbeatWarning
from jaxbeat.platforms import Form, in_best_form

Heads = Float[Array, "*groups places heads size"]
Head = Float[Array, "places size"]
Length = Int[ArrayLike, ""] | None

_CACHED_SCORES = 2**16  # a head with this many fills a CPU's cache alone
_HIDDEN = -1e30  # a score; finite, so that a query with nothing to attend to gives no NaN
_FUSED_PLACES = 64  # fewer would not fill one tile of the fused kernel
_AMPERE = 8.0  # the first compute capability that has the fused kernel


def attention(
    query: Heads,
    key: Heads,
    value: Heads,
    *,
    length: Length = None,
    reach: int | None = None,
    dropout: float = 0.0,
    random_key: PRNGKeyArray | None = None,
) -> Heads:
    """Scaled dot-product attention along the places of each group, which are usually frames.

    On a GPU, with 16-bit floats and no `dropout`, it is one fused kernel that stores no scores.

    Args:
        query, key, value: Of one shape: (..., places, heads, size).
        length: Places from this one on are padding: none attends to them, and they give zeros.
            Inside `layers`, give `mask.sum()`.
        reach: A place attends only to those this near, so the cost is linear in their number.
        dropout, random_key: The chance of dropping each weight, and the key to draw it with.
    """
    shape = query.shape
    parts = [x.reshape(-1, *shape[-3:]) for x in (query, key, value)]
    plain: Any = partial(plain_attention, reach=reach, dropout=dropout, random_key=random_key)
    is_short = shape[-3] < _FUSED_PLACES
    if dropout or is_short or not _can_fuse(query.dtype, shape[-1], reach is not None):
        return plain(*parts, length).reshape(shape)
    fused = partial(fused_attention, reach=reach)
    return jax.lax.platform_dependent(*parts, length, cuda=fused, default=plain).reshape(shape)


def fused_attention(
    query: Heads, key: Heads, value: Heads, length: Length, *, reach: int | None, by: Any = "cudnn"
) -> Heads:
    """cuDNN's window only looks back, so the queries move `reach` places later."""
    places, shift = query.shape[1], reach or 0
    spare = shift + (places + shift) % 2  # it takes only an even number of places
    # JAX maps and shards the kernel only if all its inputs are, so the lengths depend on the rest.
    zeros = (query + key + value)[:, 0, 0, 0] > jnp.inf
    lengths = zeros.astype(jnp.int32) + (places if length is None else length)
    real = (jnp.arange(places)[None] < lengths[:, None])[..., None, None]
    lengths = jnp.clip(lengths, 1, places).astype(jnp.int32)

    def padded(x: Heads, before: int) -> Heads:
        """The kernel need not write the gradients of padding."""
        return jnp.pad(jnp.where(real, x, 0), ((0, 0), (before, spare - before), (0, 0), (0, 0)))

    attended = jax.nn.dot_product_attention(
        padded(query, shift),
        padded(key, 0),
        padded(value, 0),
        query_seq_lengths=lengths + shift,
        key_value_seq_lengths=lengths,
        is_causal=reach is not None,
        local_window_size=None if reach is None else (2 * reach, 0),
        implementation=by,
    )
    return jnp.where(real, attended[:, shift : shift + places], 0)


def plain_attention(
    query: Heads,
    key: Heads,
    value: Heads,
    length: Length,
    *,
    reach: int | None,
    **dropping: Any,
) -> Heads:
    """With a `reach`, places go in blocks of that many: a block needs only its two neighbours."""
    groups, places, *head = query.shape
    real = jnp.arange(places) < (places if length is None else length)
    if reach is None:
        allowed = None if length is None else real[None, None]
        attended = _attended(query, key, value, allowed, **dropping)
        return jnp.where(real[None, :, None, None], attended, 0)
    size = max(reach, 1)
    blocks = -(-places // size)

    def with_neighbours(x: Array) -> Array:
        padding = [(0, 0), (size, (blocks + 1) * size - places)] + [(0, 0)] * (x.ndim - 2)
        rows = jnp.pad(x, padding).reshape(len(x), blocks + 2, size, *x.shape[2:])
        joined = jnp.concatenate([rows[:, :-2], rows[:, 1:-1], rows[:, 2:]], axis=2)
        return joined.reshape(-1, *joined.shape[2:])

    near = np.abs(np.arange(size)[:, None] - np.arange(-size, 2 * size)) <= reach
    allowed = near[None] & with_neighbours(real[None])[:, None]
    parts = with_neighbours(query)[:, size:-size], with_neighbours(key), with_neighbours(value)
    attended = _attended(*parts, allowed, **dropping).reshape(groups, -1, *head)[:, :places]
    return jnp.where(real[None, :, None, None], attended, 0)


def _attended(
    query: Heads,
    key: Heads,
    value: Heads,
    allowed: Bool[Array, "blocks #asking asked"] | None,  # the groups take these in turn
    *,
    dropout: float = 0.0,
    random_key: Any = None,
) -> Heads:
    groups, asking, heads, size = query.shape

    def one_head(query: Head, key: Head, value: Head, number: Array) -> Head:
        scores = jnp.matmul(query * size**-0.5, key.T, preferred_element_type="float32")
        if allowed is not None:
            block = number // heads % len(allowed) if len(allowed) > 1 else 0
            scores += jnp.where(allowed[block], 0, _HIDDEN)
        weights = jnp.exp(scores - jax.lax.stop_gradient(scores.max(axis=1, keepdims=True)))
        total = weights.sum(axis=1, keepdims=True)
        if dropout:
            own_key = jax.random.fold_in(random_key, number)
            kept = jax.random.bernoulli(own_key, 1 - dropout, weights.shape)
            weights, total = jnp.where(kept, weights, 0), total * (1 - dropout)
        summed = jnp.matmul(weights.astype(value.dtype), value, preferred_element_type="float32")
        return (summed / total).astype(value.dtype)

    def all_heads(form: Form, *parts: Array) -> Array:
        if form.small_caches:
            return jax.lax.map(lambda row: jax.checkpoint(one_head)(*row), parts)
        return jax.vmap(one_head)(*parts)

    rows = (x.swapaxes(1, 2).reshape(groups * heads, -1, size) for x in (query, key, value))
    parts, is_large = (*rows, jnp.arange(groups * heads)), asking * key.shape[1] >= _CACHED_SCORES
    attended = in_best_form(all_heads, *parts) if is_large else jax.vmap(one_head)(*parts)
    return attended.reshape(groups, heads, asking, size).swapaxes(1, 2)


@cache
def _can_fuse(dtype: np.dtype, size: int, local: bool) -> bool:
    """What cuDNN supports differs between its releases, so it is tried once, on this GPU."""
    if dtype not in (jnp.bfloat16, jnp.float16) or size % 8 or size > 128:
        return False
    if jax.default_backend() != "gpu":  # but the program may be compiled for one
        heads = jax.ShapeDtypeStruct((1, _FUSED_PLACES, 1, size), dtype)
        try:
            jax.eval_shape(partial(fused_attention, length=None, reach=None), heads, heads, heads)
        except RuntimeError:  # there is no cuDNN
            return False
        return True
    capability = str(getattr(jax.local_devices()[0], "compute_capability", ""))
    if not capability.replace(".", "").isdigit() or float(capability) < _AMPERE:
        return False
    try:
        if (error := fused_error(dtype, size, 200, 40 if local else None)) < 0.05:
            return True
        cause = f"differs from the plain one by {error:.0%}"
    except Exception as failure:  # JAX, XLA and cuDNN each raise their own kinds
        cause = f"fails ({failure})"
    warnings.warn(f"fused attention {cause}, so it is not used", JaxbeatWarning, stacklevel=3)
    return False


def fused_error(
    dtype: Any, size: int, length: int | None, reach: int | None, by: Any = "cudnn"
) -> float:
    """The largest relative error of the fused form's values and gradients, on random inputs."""

    def errors(query: Heads, key: Heads, value: Heads, slope: Heads) -> Array:
        found = []
        for form in (partial(fused_attention, by=by), plain_attention):
            attended, back = jax.vjp(partial(form, length=length, reach=reach), query, key, value)
            found.append(jnp.stack([attended, *back(slope)]).astype(jnp.float32).reshape(4, -1))
        return (jnp.abs(found[0] - found[1]).max(axis=1) / jnp.abs(found[1]).max(axis=1)).max()

    inputs = np.random.default_rng(0).standard_normal((4, 2, 301, 2, size)).astype(dtype)
    return float(jax.jit(errors).lower(*inputs).compile()(*inputs))  # also under a caller's `jit`


def rotated(x: Heads, *, slowest: float) -> Heads:
    """Turn each pair of channels at its own speed (Su et al. 2021, RoFormer).

    Channel i is paired with i + size / 2. Speeds fall from 1 to `slowest` radians for each place.
    """
    halves = x.reshape(*x.shape[:-1], 2, -1)
    angles = np.outer(np.arange(x.shape[-3]), np.geomspace(1, slowest, halves.shape[-1]))
    angles = np.expand_dims(np.stack([-angles, angles], axis=1), (*range(x.ndim - 3), -3))
    cos, sin = jnp.asarray(np.cos(angles), x.dtype), jnp.asarray(np.sin(angles), x.dtype)
    return (halves * cos + jnp.flip(halves, axis=-2) * sin).reshape(x.shape)
