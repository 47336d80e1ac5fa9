"""A large network: convolutions that fold the bands together, then attention over time."""

from functools import partial

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxbeat.config import Count, Fraction
from jaxbeat.models.attention import attention, rotated
from jaxbeat.models.network import (
    EVENT_PRIOR,
    Inputs,
    Mask,
    Network,
    Outputs,
    embedding,
    masked,
    rematerialised,
)

Signal = Float[Array, "frames width"]
Heads = Float[Array, "frames heads size"]

_FOLDED = 4  # neighbouring bands that each convolution turns into one row
_WIDENING = 4  # of the feed-forward layers
_SLOWEST_TURN = 1e-3  # radians a frame, of the rotary positions


class Transformer(Network, frozen=True, kw_only=True, tag="transformer"):
    """Attention is local, so its cost is linear in time and a file can be run in chunks."""

    stem_channels: tuple[Count, ...] = (64, 128)
    width: Count = 512
    depth: Count = 6
    attention_heads: Count = 8
    reach: Count = 150  # frames on each side that one layer attends to
    dropout: Fraction = 0.0
    rematerialise: bool = False  # train in less memory, by computing each layer twice

    def __post_init__(self) -> None:
        if self.width % (2 * self.attention_heads):
            raise ValueError("width must be a multiple of twice attention_heads")

    @property
    def context(self) -> int:
        return len(self.stem_channels) + self.depth * self.reach

    def layers(self, inputs: Inputs, mask: Mask, *, heads: int, train: bool) -> Outputs:
        x = inputs
        for i, channels in enumerate(self.stem_channels):
            conv = nn.Conv(channels, (3, _FOLDED), strides=(1, _FOLDED), name=f"stem{i}_conv")
            x = nn.gelu(nn.LayerNorm(name=f"stem{i}_norm")(conv(masked(x, mask))))
        x = nn.Dense(self.width, name="join")(x.reshape(len(x), -1))

        small = nn.initializers.variance_scaling(1 / (2 * self.depth), "fan_in", "normal")

        def added(name: str, hidden: Array) -> Signal:
            change = nn.Dense(self.width, kernel_init=small, name=name)(hidden)
            return nn.Dropout(self.dropout, deterministic=not train)(change)

        def layer(name: str, x: Signal) -> Signal:
            x += added(f"{name}_attention_out", self._attend(name, x, mask))
            normed = nn.RMSNorm(name=f"{name}_widen_norm")(x)
            wide = nn.Dense(_WIDENING * self.width, name=f"{name}_widen")(normed)
            return x + added(f"{name}_narrow", nn.gelu(wide))

        for i in range(self.depth):
            block = partial(layer, f"block{i}")
            x = rematerialised(block, x) if self.rematerialise and train else block(x)
        x = embedding(nn.RMSNorm(name="norm")(x))
        return nn.Dense(heads, bias_init=EVENT_PRIOR, name="output")(x)

    def _attend(self, name: str, x: Signal, mask: Mask) -> Signal:
        x, shape = nn.RMSNorm(name=f"{name}_attention_norm")(x), (len(x), self.attention_heads, -1)
        query, key, value = (
            nn.Dense(self.width, use_bias=False, name=f"{name}_{part}")(x).reshape(shape)
            for part in ("query", "key", "value")
        )
        # Normalised, so that attention cannot sharpen without bound at a high learning rate.
        query = nn.RMSNorm(name=f"{name}_query_norm")(query)
        key = nn.RMSNorm(name=f"{name}_key_norm")(key)
        return local_attention(query, key, value, mask, reach=self.reach).reshape(x.shape)


def local_attention(query: Heads, key: Heads, value: Heads, mask: Mask, *, reach: int) -> Heads:
    """Each frame attends to those within `reach` that are inside `mask`, with rotary positions.

    Frames go in blocks of `reach`, so a block needs only itself and its two neighbours.
    """
    blocks = -(-len(query) // reach)

    def in_blocks(values: Array) -> Array:
        padding = [(reach, (blocks + 1) * reach - len(values))] + [(0, 0)] * (values.ndim - 1)
        return jnp.pad(values, padding).reshape(blocks + 2, reach, *values.shape[1:])

    def with_neighbours(values: Array) -> Array:
        rows = in_blocks(values)
        return jnp.concatenate([rows[:-2], rows[1:-1], rows[2:]], axis=1)

    # Only differences of position matter, so each block counts from its own first frame.
    asking, asked = np.arange(reach), np.arange(-reach, 2 * reach)
    near = np.abs(asking[:, None] - asked) <= reach
    attended = attention(
        rotated(in_blocks(query)[1:-1], asking, slowest=_SLOWEST_TURN),
        rotated(with_neighbours(key), asked, slowest=_SLOWEST_TURN),
        with_neighbours(value),
        near[None] & with_neighbours(mask)[:, None],
    )
    return attended.reshape(-1, *query.shape[1:])[: len(query)]
