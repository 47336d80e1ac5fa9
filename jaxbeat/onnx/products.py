"""Matrix products, convolutions and the Fourier transform."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbeat.onnx.graph import Shape
from jaxbeat.onnx.operators import operator


def _dot(left: Array, right: Array, *, dimension_numbers: Any, **_: Any) -> Array:
    (left_summed, right_summed), (left_shared, right_shared) = dimension_numbers
    rows = [axis for axis in range(left.ndim) if axis not in (*left_summed, *left_shared)]
    columns = [axis for axis in range(right.ndim) if axis not in (*right_summed, *right_shared)]
    shape = [left.shape[axis] for axis in (*left_shared, *rows)] + [right.shape[a] for a in columns]
    dtype = jnp.result_type(left, right)
    left = _merged(left.astype(dtype), left_shared, rows, left_summed)
    right = _merged(right.astype(dtype), right_shared, right_summed, columns)
    return operator("MatMul", left, right, shape=(*left.shape[:-1], right.shape[-1])).reshape(shape)


def _merged(x: Array, shared: Sequence[int], *groups: Sequence[int]) -> Array:
    """The `shared` axes, and then one axis for each group of axes."""
    sizes = [math.prod(x.shape[axis] for axis in group) for group in groups]
    ordered = x.transpose([axis for group in (shared, *groups) for axis in group])
    return ordered.reshape(*ordered.shape[: len(shared)], *sizes)


def _convolve(
    x: Array,
    kernel: Array,
    *,
    window_strides: Shape,
    padding: Sequence[Shape],
    lhs_dilation: Shape,
    rhs_dilation: Shape,
    dimension_numbers: lax.ConvDimensionNumbers,
    feature_group_count: int,
    batch_group_count: int,
    **_: Any,
) -> Array:
    if batch_group_count > 1:
        raise NotImplementedError("ONNX has no convolution over groups of a batch")
    edges = [(*pair, gap - 1) for pair, gap in zip(padding, lhs_dilation, strict=True)]
    x = lax.pad(x.transpose(dimension_numbers.lhs_spec), x.dtype.type(0), [(0, 0, 0)] * 2 + edges)
    kernel = kernel.transpose(dimension_numbers.rhs_spec)
    axes = zip(x.shape[2:], kernel.shape[2:], rhs_dilation, window_strides, strict=True)
    steps = [(size - (taps - 1) * gap - 1) // stride + 1 for size, taps, gap, stride in axes]
    options: Any = {"strides": window_strides, "dilations": rhs_dilation}
    shape = (x.shape[0], kernel.shape[0], *steps)
    y = operator("Conv", x, kernel, shape=shape, group=feature_group_count, **options)
    return y.transpose(np.argsort(dimension_numbers.out_spec))


def _fourier(x: Array, *, fft_type: lax.FftType, fft_lengths: Shape) -> Array:
    """One step of Cooley and Tukey's, in matrix products: ONNX Runtime's `DFT` is much slower.

    Sample `a * fine + b` goes into bin `k + coarse * m`, first over a, and then over b.
    """
    if fft_type != lax.FftType.RFFT or len(fft_lengths) > 1:
        raise NotImplementedError("only the Fourier transform of real values can be exported")
    (size,), frames = fft_lengths, math.prod(x.shape[:-1])
    fine = max(n for n in range(1, math.isqrt(size) + 1) if size % n == 0)
    coarse, bins = size // fine, size // 2 + 1
    a, b, m = np.arange(coarse), np.arange(fine), np.arange(-(-bins // coarse))

    def turns(share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        turn = np.exp(-2j * np.pi * share)
        return turn.real.astype(np.float32), turn.imag.astype(np.float32)

    samples = x.reshape(frames, coarse, fine)
    real, imag = (jnp.einsum("ka,fab->kfb", w, samples) for w in turns(np.outer(a, a) / coarse))
    cos, sin = turns(b[:, None] * (a[:, None, None] + coarse * m) / size)

    def in_order(part: Array) -> Array:
        by_frame = part.reshape(coarse, -1).T.reshape(*x.shape[:-1], -1)
        return lax.slice_in_dim(by_frame, 0, bins, axis=-1)

    return lax.complex(in_order(real @ cos - imag @ sin), in_order(real @ sin + imag @ cos))


def _angle(y: Array, x: Array) -> Array:
    half_turn = jnp.where(y < 0, -jnp.pi, jnp.pi) * (x < 0)
    return jnp.where((x == 0) & (y == 0), 0, jnp.arctan(y / jnp.where(x == 0, 0, x)) + half_turn)


REWRITES: dict[str, Callable[..., Any]] = {
    "atan2": _angle,
    "conv_general_dilated": _convolve,
    "dot_general": _dot,
    "fft": _fourier,
}
