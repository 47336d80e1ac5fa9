"""A whole corpus on the devices, which then cut for themselves what `Reader` would read."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt16
from numpy.typing import NDArray

from jaxbeat.data.crop import FAR, Batch, piece_of_each_frame
from jaxbeat.data.loader import Crops, Plans
from jaxbeat.data.recordings import Distances

_BLOCK_BYTES = 32_000_000  # of a corpus on its way to the devices


class Tape(NamedTuple):
    """The recordings, end to end."""

    frames: UInt16[Array, "frames values"]  # bfloat16's bits, which no device needs to convert
    distance: Float[Array, "frames heads"]
    firsts: Int[Array, " recordings"]  # the row at which each begins
    counts: Int[Array, " recordings"]

    def cut(self, plans: Plans, *, count: int, frame_shape: tuple[int, ...]) -> Batch:
        def one(recordings: Any, starts: Any, cuts: Any) -> tuple[Array, Array]:
            piece = piece_of_each_frame(cuts, count)
            recording, frame = recordings[piece], starts[piece] + jnp.arange(count)
            rows, real = self.firsts[recording] + frame, (frame < self.counts[recording])[:, None]
            frames = jnp.where(real, self.frames[rows], 0).reshape(count, *frame_shape)
            return frames.view(jnp.bfloat16), jnp.where(real, self.distance[rows], FAR)

        return plans.batch(*jax.vmap(one)(plans.recordings, plans.starts, plans.cuts))


def tape_bytes(crops: Crops) -> int:
    row_bytes = 2 * math.prod(crops.recordings[0].frames.frame_shape) + 4 * len(crops.heads)
    return row_bytes * sum(recording.frames.count for recording in set(crops.recordings))


def load_tape(
    crops: Crops, replicate: Callable[[Any], Any], block_bytes: int = _BLOCK_BYTES
) -> Tape:
    """Block by block, so that the host never holds the whole. `replicate` places arrays."""
    distinct = list(dict.fromkeys(crops.recordings))
    ends = np.cumsum([recording.frames.count for recording in distinct])
    first_rows = dict(zip(distinct, [0, *ends[:-1]], strict=True))
    firsts, counts = replicate(
        (np.array([*map(first_rows.get, crops.recordings)]), crops.frame_counts)
    )
    rows, values = int(ends[-1]), math.prod(distinct[0].frames.frame_shape)
    size = min(max(block_bytes // (2 * values), 1), rows)

    def block_from(row: int) -> tuple[NDArray, NDArray]:
        frames = np.empty((size, values), np.uint16)
        distance, filled = np.empty((size, len(crops.heads)), np.float32), 0
        while filled < size:
            index = ends.searchsorted(row + filled, "right")
            recording, left = distinct[index], int(ends[index]) - row - filled
            start, count = recording.frames.count - left, min(left, size - filled)
            part = slice(filled, filled := filled + count)
            recording.frames.read_into(frames[part], start)
            distance[part] = Distances.of(recording, crops.heads, crops.fps)(start, count)
        return frames, distance

    @partial(jax.jit, out_shardings=counts.sharding)
    def blank() -> tuple:
        return jnp.zeros((rows, values), jnp.uint16), jnp.zeros((rows, len(crops.heads)), "float32")

    @partial(jax.jit, donate_argnums=0, out_shardings=counts.sharding)
    def filled(whole: tuple, row: Array, block: tuple) -> tuple:
        write = partial(jax.lax.dynamic_update_slice_in_dim, start_index=row, axis=0)
        return jax.tree.map(write, whole, block)

    whole = blank()
    for row in [*range(0, rows - size, size), rows - size]:  # the last may overlap another
        whole = jax.block_until_ready(filled(whole, *replicate((row, block_from(row)))))
    return Tape(whole[0], whole[1], firsts, counts)
