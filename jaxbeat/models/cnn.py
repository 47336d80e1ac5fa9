"""Ramos's onset networks: two convolutions over 15 frames, then a dense layer or LSTMs."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxbeat.config import Count, Fraction
from jaxbeat.models.network import (
    EVENT_PRIOR,
    Inputs,
    Mask,
    Network,
    Outputs,
    batch_norm,
    embedding,
    masked,
)
from jaxbeat.models.recurrent import RecurrentLayer

_KERNEL_FRAMES = (7, 3)
_STEPS = 7  # what the two convolutions leave of a 15-frame window
_POOL = 3
_LSTM_INIT_STD = 0.05


class Cnn(Network, frozen=True, kw_only=True, tag="cnn"):
    """The convolutions run once over the clip, which equals running them on every window."""

    maps: tuple[Count, Count] = (10, 20)  # channels of the two convolutions
    batch_norm: bool = False  # normalise after each convolution
    dense: Count = 256  # units in the hidden layer
    lstm: tuple[Count, ...] = ()  # layer sizes; any take the place of the dense layer
    bidirectional: bool = False  # of the LSTM layers
    peepholes: bool = True  # Ramos's LSTMs, which are those of Keras, have none
    dropout: Fraction = 0.5  # the share of values that training drops

    @property
    def context(self) -> int:
        return 7

    def layers(self, inputs: Inputs, mask: Mask, *, heads: int, train: bool) -> Outputs:
        def drop(x: Array) -> Array:
            return nn.Dropout(self.dropout, deterministic=not train)(x)

        # Each band is standardised by running statistics of the training data.
        x = batch_norm(
            inputs.reshape(len(inputs), -1), train=train, learned=False, name="standardise"
        )
        x = jnp.pad(
            masked(x.reshape(inputs.shape), mask), ((self.context, self.context), (0, 0), (0, 0))
        )
        for i, (maps, kernel_frames) in enumerate(zip(self.maps, _KERNEL_FRAMES, strict=True)):
            x = PooledConv(maps, kernel_frames, name=f"conv{i}")(x)
            x = nn.relu(batch_norm(x, train=train, name=f"conv{i}_norm") if self.batch_norm else x)
        x = drop(x.reshape(len(x), -1))

        if self.lstm:
            windows = jnp.stack([x[i : i + len(inputs)] for i in range(_STEPS)], axis=1)
            x = self._read_windows(windows)
        else:
            x = nn.relu(nn.Conv(self.dense, (_STEPS,), padding="VALID", name="hidden")(x))
        return nn.Dense(heads, bias_init=EVENT_PRIOR, name="output")(drop(embedding(x)))

    def _read_windows(self, x: Float[Array, "frames steps inputs"]) -> Float[Array, "frames size"]:
        """Each direction's state after it has read the whole window."""
        each_window = nn.vmap(
            RecurrentLayer,
            in_axes=(0, None),
            variable_axes={"params": None},
            split_rngs={"params": False},
        )
        for i, size in enumerate(self.lstm):
            layer = each_window(
                size, "lstm", self.bidirectional, _LSTM_INIT_STD, self.peepholes, name=f"lstm{i}"
            )
            x = layer(x, jnp.ones(_STEPS, bool))
        return jnp.concatenate([x[:, -1, :size], x[:, 0, size:]], axis=1)


class PooledConv(nn.Module):
    """An unpadded convolution three bands wide, then the maximum of each three bands."""

    maps: int
    kernel_frames: int

    @nn.compact
    def __call__(self, x: Float[Array, "frames bands channels"]) -> Float[Array, "_ pools maps"]:
        frames, bands, channels = x.shape
        shape = (self.kernel_frames, 3, channels, self.maps)
        kernel = self.param("kernel", nn.initializers.lecun_normal(), shape)
        bias = self.param("bias", nn.initializers.zeros, (self.maps,))

        # CPUs are slow at narrow two-dimensional convolutions, so this one runs in time only. A
        # pool sees a patch of five bands, and the kernel is laid on it in three positions.
        pools = (bands - 2) // _POOL
        patches = jnp.stack([x[:, _POOL * i : _POOL * i + 5] for i in range(pools)])
        shifted = [jnp.pad(kernel, ((0, 0), (i, 2 - i), (0, 0), (0, 0))) for i in range(_POOL)]
        responses = jax.lax.conv_general_dilated(
            patches.reshape(pools, frames, -1),
            jnp.concatenate(shifted, axis=-1).reshape(self.kernel_frames, 5 * channels, -1),
            window_strides=(1,),
            padding="VALID",
            dimension_numbers=("NWC", "WIO", "NWC"),
        )
        first, second, third = jnp.split(responses, _POOL, axis=-1)
        pooled = jnp.maximum(jnp.maximum(first, second), third)
        return pooled.transpose(1, 0, 2) + bias[None, None]
