"""Bendrien's strided and dilated convolutions on raw samples."""

import math
from collections.abc import Callable
from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxbeat.config import Count, Fraction
from jaxbeat.models.network import Inputs, Mask, Network, Outputs, embedding, masked

Signal = Float[Array, "_ _"]  # steps by channels


class Sdc(Network, frozen=True, kw_only=True, tag="sdc"):
    """Strided and then dilated convolutions, on the waveform."""

    channels: Count = 16  # in each layer
    kernels: tuple[Count, ...] = (33, 17, 9)  # steps that each front layer reads
    strides: tuple[Count, ...] = (8, 6, 4)  # of the front layers; their product is the hop
    core_kernel: Count = 5  # frames that each dilated layer reads
    dilations: tuple[Count, ...] = (1, 2, 4, 8, 16, 32, 64, 128)  # frames between its taps
    dropout: Fraction = 0.2  # the share of values that training drops

    @property
    def receptive_field(self) -> int:
        """In samples."""
        front = sum((k - 1) * math.prod(self.strides[:i]) for i, k in enumerate(self.kernels))
        return 1 + front + (self.core_kernel - 1) * sum(self.dilations) * math.prod(self.strides)

    @property
    def context(self) -> int:
        return self.receptive_field // 2 // math.prod(self.strides) + 2

    def layers(self, inputs: Inputs, mask: Mask, *, heads: int, train: bool) -> Outputs:
        frames, hop, _ = inputs.shape
        if hop != math.prod(self.strides):
            raise ValueError(f"the strides {self.strides} must multiply to the hop, {hop}")

        def activate(x: Signal) -> Signal:
            return nn.Dropout(self.dropout, deterministic=not train)(nn.elu(x))

        # Only the input is padded, so that each output is centred on its frame. The first row of
        # samples already starts half a hop before the first frame's centre.
        reach = self.receptive_field // 2
        x = jnp.pad(masked(inputs, mask).reshape(-1, 1), ((reach - hop // 2, reach), (0, 0)))
        x = self._striding_blocks(x, activate)
        x = self._dilation_blocks(x, frames, activate)
        x = activate(NormedConv(self.channels, name="hidden")(activate(x)))
        return NormedConv(heads, name="output")(embedding(x))

    def _striding_blocks(self, x: Signal, activate: Callable[[Signal], Signal]) -> Signal:
        """From samples down to the frame rate. Each block adds an average pool of its input."""
        for i, (kernel, stride) in enumerate(zip(self.kernels, self.strides, strict=True)):
            pooled = average_pool(x, kernel, stride)
            if x.shape[1] != self.channels:
                pooled = nn.Dense(self.channels, name=f"front{i}_pool")(pooled)
            conv = NormedConv(self.channels, kernel, stride=stride, name=f"front{i}_conv")
            x = pooled + activate(conv(x))
        return x

    def _dilation_blocks(
        self, x: Signal, frames: int, activate: Callable[[Signal], Signal]
    ) -> Signal:
        """The sum of the blocks' skip outputs, beside the last block's residual output."""
        skips = jnp.zeros((frames, self.channels), x.dtype)
        # Steps before the first frame. Each unpadded convolution uses some of them up.
        edge = (self.core_kernel - 1) * sum(self.dilations) // 2
        layer = partial(NormedConv, self.channels)
        for i, dilation in enumerate(self.dilations):
            hidden = activate(layer(self.core_kernel, dilation=dilation, name=f"block{i}_conv")(x))
            lost = (self.core_kernel - 1) * dilation // 2
            edge -= lost
            skips += layer(name=f"block{i}_skip")(hidden[edge : edge + frames])
            x = x[lost : lost + len(hidden)] + layer(name=f"block{i}_out")(hidden)
        return jnp.concatenate([skips, x[:frames]], axis=1)


class NormedConv(nn.Module):
    """An unpadded convolution whose filters have a learned direction and a learned length."""

    channels: int
    kernel: int = 1
    stride: int = 1
    dilation: int = 1

    @nn.compact
    def __call__(self, x: Signal) -> Signal:
        shape = (self.kernel, x.shape[1], self.channels)
        direction = self.param("kernel", nn.initializers.lecun_normal(), shape)
        length = self.param("length", nn.initializers.ones, (self.channels,))
        bias = self.param("bias", nn.initializers.zeros, (self.channels,))
        filters = direction * (length * jax.lax.rsqrt((direction**2).sum(axis=(0, 1))))[None, None]
        return convolve(x, filters, stride=self.stride, dilation=self.dilation) + bias[None]


def convolve(
    x: Signal, filters: Float[Array, "kernel inputs outputs"], *, stride: int, dilation: int
) -> Signal:
    """Strides are folded into the channels, because their gradient is slow on a CPU."""
    kernel, _, outputs = filters.shape
    if kernel == stride == 1:
        return x @ filters[0]
    steps = (len(x) - (kernel - 1) * dilation - 1) // stride + 1
    filters = jnp.pad(filters, ((0, -kernel % stride), (0, 0), (0, 0)))
    filters = filters.reshape(-1, stride * x.shape[1], outputs)
    return jax.lax.conv_general_dilated(
        _fold(x, stride).reshape(1, -1, filters.shape[1]),
        filters,
        window_strides=(1,),
        padding="VALID",
        rhs_dilation=(dilation,),
        dimension_numbers=("NWC", "WIO", "NWC"),
    )[0, :steps]


def average_pool(x: Signal, kernel: int, stride: int) -> Signal:
    """The mean of `kernel` steps, every `stride` steps, from sums over whole strides."""
    steps = (len(x) - kernel) // stride + 1
    whole, rest = divmod(kernel, stride)
    rows = _fold(x, stride)
    sums = rows.sum(axis=1)
    total = sum(sums[i : i + steps] for i in range(whole))
    if rest:
        total += rows[whole : whole + steps, :rest].sum(axis=1)
    return jnp.asarray(total) / kernel


def _fold(x: Signal, stride: int) -> Float[Array, "rows stride channels"]:
    return jnp.pad(x, ((0, -len(x) % stride), (0, 0))).reshape(-1, stride, x.shape[1])
