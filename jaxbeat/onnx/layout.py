"""The primitives of JAX that only move values about, at places that are known in advance."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from jaxbeat.onnx.elementwise import Rule
from jaxbeat.onnx.graph import Graph, Shape, Value

Axes = Sequence[int]


def _broadcast(
    graph: Graph, x: Value, *, shape: Shape, broadcast_dimensions: Axes, **_: Any
) -> Any:
    """Nothing is filled yet: most of these go into an operator that broadcasts by itself."""
    if not x.held:
        return replace(x, shape=shape)
    own = dict(zip(broadcast_dimensions, x.held, strict=True))
    new = [axis for axis in range(len(shape)) if axis not in own]
    name = graph.node("Unsqueeze", x.name, new) if new else x.name
    return Value(name, x.dtype, shape, tuple(own.get(axis, 1) for axis in range(len(shape))))


def _reshape(graph: Graph, x: Value, *, new_sizes: Shape, dimensions: Any = None, **_: Any) -> Any:
    if dimensions is None and x.shape == new_sizes:
        return x
    ordered = x if dimensions is None else _transpose(graph, x, permutation=dimensions)
    return graph.node("Reshape", ordered, new_sizes, allowzero=1)


def _transpose(graph: Graph, x: Value, *, permutation: Axes) -> Any:
    order = [int(axis) for axis in permutation]
    return x if order == sorted(order) else graph.node("Transpose", x, perm=order)


def _slice(
    graph: Graph, x: Value, *, start_indices: Shape, limit_indices: Shape, strides: Shape | None
) -> Any:
    axes = range(len(x.shape))
    cuts = zip(start_indices, limit_indices, axes, strides or [1] * len(axes), strict=True)
    real = [cut for cut in cuts if cut != (0, x.shape[cut[2]], cut[2], 1)]
    return graph.node("Slice", x, *zip(*real, strict=True)) if real else x


def _split(graph: Graph, x: Value, *, sizes: Shape, axis: int) -> list[str]:
    edges = pairwise(accumulate(sizes, initial=0))
    return [graph.node("Slice", x, [start], [end], [axis]) for start, end in edges]


def _pad(graph: Graph, x: Value, value: Value, *, padding_config: Sequence[Shape]) -> Any:
    if all(sizes == (0, 0, 0) for sizes in padding_config):
        return x
    before, after, between = zip(*padding_config, strict=True)
    if any(between):
        raise NotImplementedError("ONNX cannot pad between the elements")
    return graph.node("Pad", x, before + after, value)


def _reverse(graph: Graph, x: Value, *, dimensions: Axes) -> str:
    last, before_all = [-1] * len(dimensions), [np.iinfo(np.int32).min] * len(dimensions)
    return graph.node("Slice", x, last, before_all, dimensions, last)


def _stack(graph: Graph, *parts: Value, axis: int) -> str:
    return graph.node("Concat", *(graph.node("Unsqueeze", x, [axis]) for x in parts), axis=axis)


def _unstack(graph: Graph, x: Value, *, axis: int) -> list[str]:
    return [graph.node("Gather", x, np.int64(i), axis=axis) for i in range(x.shape[axis])]


def _iota(graph: Graph, *, dtype: np.dtype, shape: Shape, dimension: int, **_: Any) -> Value:
    size = shape[dimension]
    counted = graph.node("Range", np.int64(0), graph.node("Squeeze", [size]), np.int64(1))
    line = Value(graph.cast(counted, dtype), np.dtype(dtype), (size,), (size,))
    return _broadcast(graph, line, shape=shape, broadcast_dimensions=[dimension])


RULES: dict[str, Rule] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda g, *parts, dimension: g.node("Concat", *parts, axis=dimension),
    "dim_as_value": lambda g, *, dim: g.cast(g.node("Squeeze", [dim]), np.int32),
    "iota": _iota,
    "pad": _pad,
    "reshape": _reshape,
    "rev": _reverse,
    "slice": _slice,
    "split": _split,
    "squeeze": lambda g, x, *, dimensions: g.node("Squeeze", x, dimensions),
    "stack": _stack,
    "tile": lambda g, x, *, reps: g.node("Tile", x, reps),
    "transpose": _transpose,
    "unstack": _unstack,
}
