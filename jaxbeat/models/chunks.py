"""Running a network on chunks of one size."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.export import is_symbolic_dim
from jaxtyping import Array, Bool, Float

from jaxbeat.config import Config, Count, Natural

Inputs = Float[Array, "frames bands channels"]
Mask = Bool[Array, " frames"]
Values = Float[Array, "frames width"]

_SHORTEST = 1800  # frames: shorter chunks waste more on overlap, and longer ones on a short clip


class Chunks(Config, frozen=True, kw_only=True):
    """A clip is run `frames` at a time, and `border` outputs at each end of a chunk are dropped.

    Zeros make the borders at the clip's own ends. The last chunk moves back to be a whole one, and
    gives only the outputs that the one before it lacks.
    """

    frames: Count  # in a chunk, with its borders
    border: Natural = 0  # frames at each end whose outputs are dropped

    def __post_init__(self) -> None:
        if self.frames <= 2 * self.border:
            raise ValueError("a chunk must be longer than its two borders")

    def map(self, function: Callable[[Inputs, Mask], Values], inputs: Inputs, mask: Mask) -> Values:
        """`function` of each chunk, joined. Chunks that hold only padding are not computed."""
        border, length, frames = self.border, mask.sum(), inputs.shape[0]
        kept = self.frames - 2 * border
        kept, spare = (kept, kept) if is_symbolic_dim(frames) else (min(kept, frames), 0)
        size = kept + 2 * border
        real = jnp.where(mask[:, None, None], inputs, 0)
        padded = jnp.pad(real, ((border, border + spare), (0, 0), (0, 0)))
        inside = jnp.arange(size) < length + 2 * border
        if kept == frames:
            return function(padded, inside)[border : border + kept]

        def run(start: Array) -> Values:
            return function(jax.lax.dynamic_slice_in_dim(padded, start, size), inside)

        firsts = kept * jnp.arange(-(-frames // kept))  # of the frames that each chunk gives
        starts = jnp.minimum(firsts, jnp.maximum(length - kept, 0))
        shape = jax.eval_shape(run, starts[0])
        outputs = jax.lax.map(
            lambda chunk: jax.lax.cond(chunk[0], run, lambda _: jnp.zeros_like(shape), chunk[1]),
            (firsts < length, starts),
        )
        frame = jnp.arange(frames)
        return outputs[frame // kept, jnp.minimum(frame - starts[frame // kept] + border, size - 1)]


def map_overlapping(
    function: Callable[[Inputs, Mask], Values],
    inputs: Inputs,
    mask: Mask,
    *,
    context: int,
    stride: int,
) -> Values:
    """`function(inputs, mask)`, from chunks that overlap by the `context` that it needs.

    The number of frames may be symbolic, as under `jax.export`. The function sees a plain number,
    so any network can be exported as it is written.
    """
    frames, length = inputs.shape[0], mask.sum()
    advance = max(_SHORTEST - 2 * context, 4 * context) // stride * stride
    size = advance + 2 * context
    padded = jnp.pad(inputs, ((0, size), (0, 0), (0, 0)))

    def run(start: Array) -> Values:
        chunk = jax.lax.dynamic_slice_in_dim(padded, start, size)
        return function(chunk, start + jnp.arange(size) < length)

    count = jax.core.max_dim(-((2 * context - frames) // advance), 1)
    outputs, frame = jax.lax.map(run, advance * jnp.arange(count)), jnp.arange(frames)
    chunk = jnp.clip((frame - context) // advance, 0, count - 1)
    return outputs[chunk, frame - chunk * advance]
