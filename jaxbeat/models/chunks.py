"""Inference in chunks, for a network whose outputs depend on all the frames that it is given."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxbeat.config import Config, Count, Natural

Inputs = Float[Array, "frames bands channels"]
Mask = Bool[Array, " frames"]
Values = Float[Array, "frames width"]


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
        border, length = self.border, mask.sum()
        kept = min(self.frames - 2 * border, len(inputs))
        size = kept + 2 * border
        real = jnp.where(mask[:, None, None], inputs, 0)
        padded = jnp.pad(real, ((border, border), (0, 0), (0, 0)))
        inside = jnp.arange(size) < length + 2 * border
        if kept == len(inputs):
            return function(padded, inside)[border : border + kept]

        def run(start: Array) -> Values:
            return function(jax.lax.dynamic_slice_in_dim(padded, start, size), inside)

        firsts = jnp.arange(0, len(inputs), kept)  # of the frames that each chunk gives
        starts = jnp.minimum(firsts, jnp.maximum(length - kept, 0))
        shape = jax.eval_shape(run, starts[0])
        outputs = jax.lax.map(
            lambda chunk: jax.lax.cond(chunk[0], run, lambda _: jnp.zeros_like(shape), chunk[1]),
            (firsts < length, starts),
        )
        frame = jnp.arange(len(inputs))
        return outputs[frame // kept, jnp.minimum(frame - starts[frame // kept] + border, size - 1)]
