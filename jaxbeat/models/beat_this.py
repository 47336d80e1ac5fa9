"""The network of Beat This! (Foscarin, Schlüter and Widmer 2024): see docs/beat-this.md."""

from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxbeat.config import Count, Fraction, Natural
from jaxbeat.models.chunks import Chunks
from jaxbeat.models.dot_product import attention, rotated
from jaxbeat.models.network import BATCH_AXIS, Inputs, Mask, Network, Outputs, embedding, masked

Sequences = Float[Array, "groups places width"]

STEM_BANDS, FRONT_BANDS = 4, 2  # neighbouring bands that a convolution turns into one
FRONT_BLOCKS = 3
TAPS = 3  # frames that a convolution reads
FRONT_WIDENING = 4
ROTARY_BASE = 10_000.0

_Dense = partial(nn.Dense, kernel_init=nn.initializers.normal(0.02))
_Norm = partial(nn.RMSNorm, epsilon=1e-12)


class BeatThis(Network, frozen=True, kw_only=True, tag="beat-this"):
    """Convolutions fold the bands, with attention over bands and over time between them. Then
    attention over time alone. The defaults are the paper's main model."""

    stem_channels: Count = 32  # each front block doubles them
    width: Count = 512  # channels in the main blocks
    depth: Natural = 6  # how many main blocks
    head_size: Count = 32  # channels in each attention head
    widening: Count = 4  # of the main blocks' feed-forward layers
    front_dropout: Fraction = 0.1  # the share of values that the front blocks drop
    dropout: Fraction = 0.2  # the share that the main blocks drop
    # Drop single attention weights, as they do, and not a frame's for all at once. It is slower.
    single_weights: bool = False
    partial_transformers: bool = True  # those of the front blocks
    sum_head: bool = True  # the second output (the downbeat's) is added to the first
    chunks: Chunks = Chunks(frames=1500, border=6)  # how inference cuts a clip
    rematerialise: bool = False  # train in less memory, by computing each block twice

    def __post_init__(self) -> None:
        in_front = self.stem_channels * self.partial_transformers
        if self.head_size % 2 or self.width % self.head_size or in_front % self.head_size:
            raise ValueError("head_size must be even, and divide both width and stem_channels")

    def layers(self, inputs: Inputs, mask: Mask, *, heads: int, train: bool) -> Outputs:
        def normalised(name: str, x: Array) -> Array:
            layer = nn.BatchNorm(not train, momentum=0.9, axis_name=BATCH_AXIS, name=name)
            real = jnp.broadcast_to(jnp.expand_dims(mask, range(1, x.ndim)), x.shape)
            return layer(x, mask=real).astype(x.dtype)

        def folded(name: str, x: Inputs, bands: int, channels: int) -> Inputs:
            init = nn.initializers.normal(np.sqrt(2 / (channels * bands * TAPS)))
            conv = nn.Dense(channels, use_bias=False, kernel_init=init, name=f"{name}_conv")
            return _gelu(normalised(f"{name}_norm", conv(_patches(masked(x, mask), bands))))

        kind = nn.remat(Block) if self.rematerialise and train else Block
        block = partial(
            kind, head_size=self.head_size, single_weights=self.single_weights, train=train
        )
        front_block = partial(block, widening=FRONT_WIDENING, dropout=self.front_dropout)

        x = normalised("input_norm", inputs.reshape(len(inputs), -1)).reshape(inputs.shape)
        x = folded("stem", x, STEM_BANDS, self.stem_channels)
        for i in range(FRONT_BLOCKS):
            if self.partial_transformers:
                x = front_block(name=f"front{i}_bands")(x, None)
                x = front_block(name=f"front{i}_time")(x.swapaxes(0, 1), mask).swapaxes(0, 1)
            x = folded(f"front{i}", x, FRONT_BANDS, 2 * x.shape[2])
        x = _Dense(self.width, name="join")(x.reshape(1, len(x), -1))
        for i in range(self.depth):
            x = block(widening=self.widening, dropout=self.dropout, name=f"block{i}")(x, mask)
        outputs = _Dense(heads, name="output")(embedding(_Norm(name="norm")(x[0])))
        outputs = outputs.astype(jnp.float32)
        return outputs.at[:, 0].add(outputs[:, 1]) if self.sum_head and heads > 1 else outputs


class Block(nn.Module):
    """Attention along the places, with a gate for each head; then a feed-forward layer."""

    head_size: int
    widening: int
    dropout: float
    single_weights: bool
    train: bool

    @nn.compact
    def __call__(self, x: Sequences, mask: Mask | None) -> Sequences:
        groups, places, width = x.shape
        size, rate = self.head_size, self.dropout * self.train
        drop = nn.Dropout(rate, deterministic=False)
        turn = partial(rotated, slowest=ROTARY_BASE ** (2 / size - 1))

        normed = _Norm(name="attention_norm")(x)
        query, key, value = (
            _Dense(width, use_bias=False, name=name)(normed).reshape(groups, places, -1, size)
            for name in ("query", "key", "value")
        )
        attend = partial(attention, length=None if mask is None else mask.sum())
        if self.single_weights and rate:
            attend = partial(attend, dropout=rate, random_key=self.make_rng("dropout"))
        else:  # to any one place this is the same noise, and a fused kernel can take it
            value = nn.Dropout(rate, broadcast_dims=(3,), deterministic=False)(value)
        attended = attend(turn(query), turn(key), value)
        attended *= nn.sigmoid(_Dense(width // size, name="gates")(normed))[..., None]
        x += drop(_Dense(width, use_bias=False, name="attention_out")(attended.reshape(x.shape)))

        wide = _Dense(self.widening * width, name="widen")(_Norm(name="widen_norm")(x))
        return x + drop(_Dense(width, name="narrow")(drop(_gelu(wide))))


def _patches(x: Inputs, bands: int) -> Inputs:
    """What a convolution reads, in the order (taps, bands, channels), so that it is one product.

    Unlike XLA's convolutions on a CPU, products keep their speed inside the loop over chunks.
    """
    frames, _, channels = x.shape
    x = jnp.pad(x, ((TAPS // 2, TAPS // 2), (0, -x.shape[1] % bands), (0, 0)))
    x = x.reshape(len(x), -1, bands * channels)
    return jnp.concatenate([x[tap : tap + frames] for tap in range(TAPS)], axis=-1)


@jax.checkpoint  # computing it again costs less than storing its parts
def _gelu(x: Array) -> Array:
    return 0.5 * x * (1 + jax.lax.erf(x * 0.5**0.5))
