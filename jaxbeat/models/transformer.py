"""A large network: convolutions that fold the bands together, then attention over time."""

from functools import partial

import flax.linen as nn
import jax
from jaxtyping import Array, Float

from jaxbeat.config import Count, Fraction
from jaxbeat.models.dot_product import attention, rotated
from jaxbeat.models.network import (
    ABOVE_SILENCE,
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

_FOLDED = 4  # neighbouring bands that each convolution turns into one row
_WIDENING = 4  # of the feed-forward layers
_SLOWEST_TURN = 1e-3  # radians a frame, of the rotary positions

_gelu = jax.checkpoint(nn.gelu)  # computing it again costs less than storing its parts


class Transformer(Network, frozen=True, kw_only=True, tag="transformer"):
    """Attention is local, so its cost is linear in time and a file can be run in chunks."""

    # Of each convolution, which folds four bands into one.
    stem_channels: tuple[Count, ...] = (64, 128)
    width: Count = 512  # channels in the attention layers
    depth: Count = 6  # how many attention layers
    attention_heads: Count = 8  # in each layer
    reach: Count = 150  # frames on each side that one layer attends to
    dropout: Fraction = 0.0  # the share of values that training drops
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
            conv = nn.Conv(
                channels,
                (3, _FOLDED),
                strides=(1, _FOLDED),
                bias_init=ABOVE_SILENCE,
                name=f"stem{i}_conv",
            )
            x = _gelu(nn.LayerNorm(name=f"stem{i}_norm")(conv(masked(x, mask))))
        x = nn.Dense(self.width, name="join")(x.reshape(len(x), -1))

        small = nn.initializers.variance_scaling(1 / (2 * self.depth), "fan_in", "normal")

        def added(name: str, hidden: Array) -> Signal:
            change = nn.Dense(self.width, kernel_init=small, name=name)(hidden)
            return nn.Dropout(self.dropout, deterministic=not train)(change)

        def layer(name: str, x: Signal) -> Signal:
            x += added(f"{name}_attention_out", self._attend(name, x, mask))
            normed = nn.RMSNorm(name=f"{name}_widen_norm")(x)
            wide = nn.Dense(_WIDENING * self.width, name=f"{name}_widen")(normed)
            return x + added(f"{name}_narrow", _gelu(wide))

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
        query, key = (rotated(part, slowest=_SLOWEST_TURN) for part in (query, key))
        return attention(query, key, value, length=mask.sum(), reach=self.reach).reshape(x.shape)
