"""The default network: small layers over groups of bands, then residual dilated convolutions."""

import math
from typing import ClassVar, Literal

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxbeat.config import Count, Fraction, Natural
from jaxbeat.models.network import (
    ABOVE_SILENCE,
    EVENT_PRIOR,
    PAST,
    Inputs,
    Mask,
    Network,
    Outputs,
    embedding,
    masked,
)

Signal = Float[Array, "*groups frames channels"]

_STRIDE = 4  # frames in one step of the slow path


class Tcn(Network, frozen=True, kw_only=True, tag="tcn"):
    """Small layers over groups of bands, then residual dilated convolutions over time."""

    group_sizes: tuple[Count, ...] = (4, 3)  # each front layer joins this many neighbouring rows
    group_channels: tuple[Count, ...] = (16, 32)  # of each front layer
    group_margin: Natural = 0  # bands on each side that the first layer's groups also see
    group_dilations: tuple[Count, ...] = ()  # blocks that follow each last group through time
    # Pass on each channel's largest value over the groups too: what is learnt of a narrow sound at
    # one pitch then holds at all.
    group_max: bool = False
    channels: Count = 48  # in the blocks over time
    # Frames between each block's three taps.
    dilations: tuple[Count, ...] = (1, 2, 4, 8, 16, 32, 1, 3, 6, 12, 24, 48)
    slow_channels: Count = 96  # in the slow blocks
    slow_dilations: tuple[Count, ...] = ()  # blocks at a quarter of the rate, after half the others
    # Frames between the slow blocks' windows at inference. At 1 they take four times as long as at
    # 4, and a shift of the audio only shifts the result. A causal network always takes 1.
    slow_step: Literal[1, 2, 4] = 1
    dropout: Fraction = 0.0  # the share of channels that training drops
    causal: bool = False  # look twice as far back, and not ahead
    gated: bool = False  # a learnt gate in each block, in place of a ReLU
    norm: bool = False  # normalise each block's input

    _keeps_past: ClassVar[bool] = True
    _fits_cache: ClassVar[bool] = True

    @property
    def context(self) -> int:
        slow = _STRIDE * (sum(self.slow_dilations) + 2) if self.slow_dilations else 0
        return (sum(self.group_dilations + self.dilations) + slow) * (2 if self.causal else 1)

    @property
    def stride(self) -> int:
        return self.slow_step if self.slow_dilations and not self.causal else 1

    def layers(self, inputs: Inputs, mask: Mask, *, heads: int, train: bool) -> Outputs:
        x, sizes, margin = inputs, self.group_sizes, self.group_margin
        if x.shape[1] == 1:  # precomputed features have no bands to group
            sizes, margin = (1,) * len(sizes), 0
        # Bands that fill no whole group of the last front layer are left out before the first.
        x = x[:, : x.shape[1] - (x.shape[1] - 2 * margin) % math.prod(sizes)]
        for i, (size, width) in enumerate(zip(sizes, self.group_channels, strict=True)):
            front = nn.Dense(width, bias_init=ABOVE_SILENCE, name=f"front{i}")
            x, margin = nn.relu(front(_grouped(x, size, margin))), 0
        x = self._blocks("group", x.swapaxes(0, 1), mask, self.group_dilations, train=train)
        if self.group_max:
            x = jnp.concatenate([x, x.max(axis=0, keepdims=True)])
        x = nn.Dense(self.channels, name="join")(x.swapaxes(0, 1).reshape(len(inputs), -1))

        half = len(self.dilations) // 2
        x = self._blocks("block", x, mask, self.dilations[:half], train=train)
        if self.slow_dilations:
            x += self._slow_path(x, mask, train=train)
        x = self._blocks("block", x, mask, self.dilations[half:], train=train, first=half)
        x = embedding(nn.RMSNorm(name="norm")(x))
        return nn.Dense(heads, bias_init=EVENT_PRIOR, name="output")(x)

    def _blocks(
        self,
        name: str,
        x: Signal,
        mask: Mask,
        dilations: tuple[int, ...],
        *,
        train: bool,
        first: int = 0,
    ) -> Signal:
        *groups, _, channels = x.shape
        small = nn.initializers.variance_scaling(1 / len(self.dilations), "fan_in", "normal")
        # Whole channels are dropped: neighbouring frames would stand in for single values.
        dropout = nn.Dropout(self.dropout, deterministic=not (train and dilations))
        kept_channels = dropout(jnp.ones((len(dilations), *groups, 1, channels), x.dtype))
        for i, (dilation, kept) in enumerate(zip(dilations, kept_channels, strict=True), first):
            normed = nn.RMSNorm(use_scale=False)(x) if self.norm else x
            hidden = jnp.where(mask.reshape((1,) * (x.ndim - 2) + (-1, 1)), normed, 0)
            if self.causal:
                hidden = WithPast(2 * dilation)(hidden)
            else:
                hidden = jnp.pad(hidden, [(0, 0)] * len(groups) + [(dilation, dilation), (0, 0)])
            hidden = Conv(channels, taps=3, dilation=dilation, name=f"{name}{i}_conv")(hidden)
            if self.gated:
                hidden = nn.silu(hidden) * nn.Dense(channels, name=f"{name}{i}_gate")(normed)
            else:
                hidden = nn.relu(hidden)
            x = x + nn.Dense(channels, kernel_init=small, name=f"{name}{i}_out")(hidden * kept)
        return x

    def _slow_path(self, x: Signal, mask: Mask, *, train: bool) -> Signal:
        """Wide blocks that read four frames at a time, and write to the four from the last on.

        Training takes every fourth window, which makes the width cheap. Where inference takes
        more, each frame gets the mean of those that write to it.
        """
        frames, step = len(x), _STRIDE if train else self.stride
        windows = WithPast(_STRIDE - 1)(masked(x, mask))
        slow = Conv(self.slow_channels, taps=_STRIDE, stride=step, name="slow_in")(windows)
        dilations = tuple(dilation * _STRIDE // step for dilation in self.slow_dilations)
        slow = self._blocks("slow", slow, mask[::step], dilations, train=train)
        written = nn.Dense(_STRIDE * self.channels, name="slow_out")(slow)
        if step == _STRIDE:
            return written.reshape(-1, self.channels)[:frames]

        def total(values: Signal) -> Signal:
            parts = jnp.split(WithPast(_STRIDE // step - 1)(values), _STRIDE // step, axis=1)
            shifted = [part[i : i + len(values)] for i, part in enumerate(parts[::-1])]
            return jnp.stack(shifted).sum(0).reshape(len(values) * step, -1)[:frames]

        return total(written) / total(jnp.ones((len(written), _STRIDE), x.dtype))


class Conv(nn.Module):
    """Flax's unpadded convolution, with the same parameters, as a matrix product for each tap.

    Unlike XLA's convolutions on a CPU, products keep their speed inside a loop.
    """

    channels: int
    taps: int
    dilation: int = 1
    stride: int = 1

    @nn.compact
    def __call__(self, x: Signal) -> Float[Array, "*groups fewer_frames channels"]:
        shape = (self.taps, x.shape[-1], self.channels)
        kernel = self.param("kernel", nn.initializers.lecun_normal(), shape)
        bias = self.param("bias", nn.initializers.zeros, (self.channels,))
        frames = x.shape[-2] - (self.taps - 1) * self.dilation
        total = jnp.expand_dims(bias, range(x.ndim - 1))
        for tap in range(self.taps):
            first = tap * self.dilation
            total += x[..., first : first + frames : self.stride, :] @ kernel[tap]
        return total


class WithPast(nn.Module):
    """Puts `frames` earlier frames in front: zeros, or in a stream those of the calls before."""

    frames: int

    @nn.compact
    def __call__(self, x: Signal) -> Float[Array, "*groups more_frames channels"]:
        silence = jnp.zeros((*x.shape[:-2], self.frames, x.shape[-1]), x.dtype)
        x = jnp.concatenate([self.get_variable(PAST, "frames", silence), x], axis=-2)
        if self.is_mutable_collection(PAST) and not self.is_initializing():
            self.put_variable(PAST, "frames", x[..., -self.frames :, :])
        return x


def _grouped(
    x: Float[Array, "frames rows channels"], size: int, margin: int
) -> Float[Array, "frames groups values"]:
    frames, rows, width = len(x), x.shape[1], size + 2 * margin
    if not margin:
        return x.reshape(frames, rows // size, -1)
    firsts = range(0, rows - width + 1, size)
    return jnp.stack([x[:, first : first + width].reshape(frames, -1) for first in firsts], axis=1)
