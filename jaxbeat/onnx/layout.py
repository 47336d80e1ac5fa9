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
    held = tuple(own.get(axis, 1) for axis in range(len(shape)))
    return Value(graph.reshaped(x.name, x.held, held), x.dtype, shape, held)


def _reshape(graph: Graph, x: Value, *, new_sizes: Shape, dimensions: Any = None, **_: Any) -> str:
    if dimensions is not None:
        x = _transpose(graph, x, permutation=dimensions)
    return graph.reshaped(graph.name_of(x), x.shape, tuple(new_sizes))


def _squeeze(graph: Graph, x: Value, *, dimensions: Axes) -> str:
    kept = tuple(size for axis, size in enumerate(x.shape) if axis not in dimensions)
    return _reshape(graph, x, new_sizes=kept)


def _transpose(graph: Graph, x: Value, *, permutation: Axes) -> Value:
    shape = tuple(x.shape[axis] for axis in permutation)
    moving = [axis for axis in permutation if x.shape[axis] != 1]
    if moving == sorted(moving):
        return Value(_reshape(graph, x, new_sizes=shape), x.dtype, shape, shape)
    moved = graph.node("Transpose", x, perm=[int(axis) for axis in permutation])
    return Value(moved, x.dtype, shape, shape)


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
    "reshape": _reshape,
    "rev": _reverse,
    "slice": _slice,
    "split": _split,
    "squeeze": _squeeze,
    "stack": _stack,
    "tile": lambda g, x, *, reps: g.node("Tile", x, reps),
    "transpose": _transpose,
    "unstack": _unstack,
}
