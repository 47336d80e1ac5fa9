"""One recursion over the paths of the bar-pointer model (Krebs, Böck and Widmer 2015).

The model has a state for each frame of each beat interval, but inside a beat it only counts
up. So a score for each (first frame of a beat, interval) is enough. No beat is shorter than
the shortest interval, so that many frames depend only on earlier ones and take one step.

Where paths meet, keeping the best gives Viterbi decoding, and adding them gives the likelihood.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxbeat.decode.events import scan_first

Scores = Float[Array, "tempi frames"]
Transitions = Float[np.ndarray | Array, "tempi tempi"]

_LANES = 8


class Model(NamedTuple):
    """A beat of tempo k lasts `intervals[k]` frames, and scores the first `widths[k]` of them.

    Intervals rise in steps of one frame. The frame before the clip may be in any state, so the
    first beat begins before frame 0. A tempo that cannot follow itself is never used.
    """

    intervals: Int[np.ndarray, " tempi"]
    widths: Int[np.ndarray, " tempi"]
    log_transitions: Transitions


class Trellis(NamedTuple):
    """The score of a beat of each tempo that ends just before each frame.

    Scores are kept near zero, where float32 is precise however long the clip: `shifts` is what
    was taken off them after each block.
    """

    blocks: Float[Array, "blocks tempi block"]
    shifts: Float[Array, " blocks"]

    def ending_before(self, frame: Int[Array, " *frames"]) -> Float[Array, "*frames tempi"]:
        """No frame is negative, which saves the steps that `//` and indexing take for those."""
        frame, block = jnp.int32(frame), np.int32(self.blocks.shape[-1])
        place = self.blocks.at[jax.lax.div(frame, block), :, jax.lax.rem(frame, block)]
        return place.get(wrap_negative_indices=False)

    def shift_before(self, frame: Int[Array, ""]) -> Float[Array, ""]:
        """All that was taken off the scores at this frame."""
        return self.shifts.sum(where=jnp.arange(self.shifts.size) < frame // self.blocks.shape[-1])

    def last_beats(
        self, length: Int[Array, ""], intervals: Int[np.ndarray, " tempi"]
    ) -> tuple[Int[Array, "ends tempi"], Float[Array, "ends tempi"]]:
        """The first frame and the score, less `shift_before(length)`, of each possible last beat.

        It starts inside the clip, and ends at or after the clip's end.
        """
        block, ends = int(intervals[0]), length + jnp.arange(intervals[-1])
        shifts = jnp.where(ends % block == 0, self.shifts[ends // block - 1], 0).at[0].set(0)
        starts = ends[:, None] - intervals[None]
        scores = self.ending_before(ends) + jnp.cumsum(shifts)[:, None]
        return starts, jnp.where(starts < length, scores, -jnp.inf)


def forward(
    model: Model,
    evidence: Float[Array, " frames"],
    length: Int[Array, ""],
    *,
    merge: Callable[[Scores], Scores],
    bonus: Float[Array, " frames"] | None = None,
    differentiable: bool = True,
) -> Trellis:
    """Score all paths through the first `length` frames.

    `merge` applies the transitions: from the old tempi's scores, it gives each new tempo one.
    A beat also scores the `bonus` of its first frame. Unless the scores must be `differentiable`,
    no time is spent on the frames from `length` on.
    """
    block, longest, tempi = int(model.intervals[0]), int(model.intervals[-1]), len(model.intervals)
    lanes = block + -block % _LANES  # a step computes this many frames, and keeps `block`
    blocks, widest = -(-(evidence.shape[0] + longest) // block), int(model.widths.max())

    def windows(values: Array, firsts: Array, frames: int) -> Float[Array, "firsts frames"]:
        """Cut before the scan: indexing inside it would make the gradient's time quadratic."""
        values = jnp.where(jnp.arange(values.shape[0]) < length, values, 0)
        values = jnp.pad(values, (longest, longest + 2 * lanes + widest))
        return jax.vmap(lambda at: jax.lax.dynamic_slice(values, (at,), (frames,)))(
            longest + firsts
        )

    def emissions(window: Float[Array, " window"]) -> Scores:
        counted = (np.arange(widest) < model.widths[:, None]).astype(np.float32)
        shifted = window[np.add.outer(np.arange(widest), np.arange(len(window) - widest))]
        return jnp.dot(counted, shifted, precision="highest")

    def advance(starting: Scores, heard: tuple) -> tuple[Scores, Trellis]:
        """`starting` scores the beats that began in the `longest` frames before this block."""
        window, extra = heard
        # A beat that ends now began one frame earlier for each slower tempo. Reading the table
        # with rows that are one shorter shifts each row by just that much.
        skewed = starting.ravel()[tempi - 1 : -1].reshape(tempi, -1)
        new = merge(skewed[:, :lanes]) + emissions(window)
        new = new if extra is None else new + extra[None]
        shift = jax.lax.stop_gradient(new[:, 0].max())
        kept = jax.lax.dynamic_update_slice(starting, starting[:, block:] - shift, (0, 0))
        starting = jax.lax.dynamic_update_slice(kept, new - shift, (0, longest - block))
        return starting, Trellis(skewed[:, :block], shift)

    firsts = block * jnp.arange(blocks)
    initial = emissions(windows(evidence, jnp.array([-longest]), longest + _LANES + widest)[0])
    extras = None if bonus is None else windows(bonus, firsts, lanes)
    initial = jnp.where(jnp.diag(model.log_transitions)[:, None] > -jnp.inf, initial, -jnp.inf)
    scan = jax.lax.scan if differentiable else partial(scan_first, (length + longest) // block + 1)
    return scan(advance, initial, (windows(evidence, firsts, lanes + widest), extras))[1]
