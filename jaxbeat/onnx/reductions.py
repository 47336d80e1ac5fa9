"""Sums, maxima and orders: over whole axes, in moving windows, and running."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from onnx import TensorProto

from jaxbeat.onnx.graph import Shape
from jaxbeat.onnx.operators import operator

Axes = Sequence[int]


def _reduce(name: str, x: Array, *, axes: Axes, **_: Any) -> Array:
    if not axes:
        return x
    if x.dtype == bool:
        return _reduce(name, x.astype(jnp.int32), axes=axes) > 0
    shape = [size for axis, size in enumerate(x.shape) if axis not in axes]
    return operator(name, x, list(axes), shape=shape, keepdims=0)


def _extreme(name: str, x: Array, *, axes: Axes, **_: Any) -> Array:
    """In JAX, one NaN makes the result NaN."""
    if x.dtype.kind != "f":
        return _reduce(name, x, axes=axes)
    has_nan = _is_nan(_reduce("ReduceSum", jnp.abs(x), axes=axes))
    return jnp.where(has_nan, jnp.nan, _reduce(name, x, axes=axes))


def _is_nan(x: Array) -> Array:
    return operator("IsNaN", x, shape=x.shape, dtype=bool)


def _index_of(name: str, best: float, x: Array, *, axes: Axes, **_: Any) -> Array:
    (axis,) = axes
    x = jnp.where(_is_nan(x), best, x) if x.dtype.kind == "f" else x.astype(jnp.int32)
    shape = x.shape[:axis] + x.shape[axis + 1 :]
    wide = operator(name, x, shape=shape, axis=axis, keepdims=0)  # in truth, of 64 bits
    return operator("Cast", wide, shape=shape, dtype=jnp.int32, to=TensorProto.INT32)


def _sort(*arrays: Array, dimension: int, num_keys: int, **_: Any) -> list[Array]:
    if num_keys > 1:
        raise NotImplementedError("ONNX sorts by one key only")
    key, shape = arrays[0], arrays[0].shape
    if key.dtype.kind == "f":  # NaN comes last
        key = jnp.where(_is_nan(key), jnp.inf, jnp.minimum(key, jnp.finfo(key.dtype).max))
    options: Any = {"shape": shape, "axis": dimension}
    order = operator("TopK", key, [shape[dimension]], output=1, largest=0, **options)
    return [operator("GatherElements", x, order, **options) for x in arrays]


def _running_sum(x: Array, *, axis: int, reverse: bool) -> Array:
    return operator("CumSum", x, np.int32(axis), shape=x.shape, reverse=int(reverse))


def _running(combine: Callable, x: Array, *, axis: int, reverse: bool) -> Array:
    """Each pass doubles the number of values that each result covers."""
    if reverse:
        return jnp.flip(_running(combine, jnp.flip(x, axis), axis=axis, reverse=False), axis)
    place = lax.broadcasted_iota(jnp.int32, x.shape, axis)

    def doubled(state: tuple[Array, Array]) -> tuple[Array, Array]:
        reach, x = state
        back = jnp.maximum(place - reach, 0)
        earlier = operator("GatherElements", x, back, shape=x.shape, axis=axis)
        return 2 * reach, jnp.where(place >= reach, combine(x, earlier), x)

    return lax.while_loop(lambda state: state[0] < x.shape[axis], doubled, (jnp.int32(1), x))[1]


def _moving(
    name: str,
    x: Array,
    *,
    window_dimensions: Shape,
    window_strides: Shape,
    padding: Sequence[Shape],
    base_dilation: Shape,
    window_dilation: Shape,
) -> Array:
    """One axis after another, in floats, as a convolution with ones or a pool."""
    dtype, neutral = x.dtype, jnp.float32(0 if name == "sum" else -jnp.inf)
    edges = [(*pair, gap - 1) for pair, gap in zip(padding, base_dilation, strict=True)]
    x = lax.pad(x.astype(jnp.float32), neutral, edges)
    for axis, (size, stride, gap) in enumerate(
        zip(window_dimensions, window_strides, window_dilation, strict=True)
    ):
        if size == stride == 1:
            continue
        x = jnp.moveaxis(x, axis, -1)
        rows = x.reshape(x.size // x.shape[-1], 1, x.shape[-1])
        steps = (x.shape[-1] - (size - 1) * gap - 1) // stride + 1
        options: Any = {
            "shape": (rows.shape[0], 1, steps),
            "strides": (stride,),
            "dilations": (gap,),
        }
        if name == "sum":
            rows = operator("Conv", rows, jnp.ones((1, 1, size)), **options)
        else:
            rows = operator("MaxPool", rows, kernel_shape=(size,), **options)
        x = jnp.moveaxis(rows.reshape(*x.shape[:-1], steps), -1, axis)
    return x.astype(dtype)


REWRITES: dict[str, Callable[..., Any]] = {
    "argmax": partial(_index_of, "ArgMax", np.inf),
    "argmin": partial(_index_of, "ArgMin", -np.inf),
    "cummax": partial(_running, jnp.maximum),
    "cummin": partial(_running, jnp.minimum),
    "cumprod": partial(_running, jnp.multiply),
    "cumsum": _running_sum,
    "reduce_and": partial(_reduce, "ReduceMin"),
    "reduce_max": partial(_extreme, "ReduceMax"),
    "reduce_min": partial(_extreme, "ReduceMin"),
    "reduce_or": partial(_reduce, "ReduceMax"),
    "reduce_prod": partial(_reduce, "ReduceProd"),
    "reduce_sum": partial(_reduce, "ReduceSum"),
    "reduce_window_max": partial(_moving, "max"),
    "reduce_window_min": lambda x, **window: -_moving("max", -x, **window),
    "reduce_window_sum": partial(_moving, "sum"),
    "sort": _sort,
}
