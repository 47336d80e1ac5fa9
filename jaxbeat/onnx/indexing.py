"""Reading, writing and padding. Where JAX clips or drops, ONNX would fail."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxbeat.onnx.graph import Shape, Size
from jaxbeat.onnx.operators import operator

_FILL = lax.GatherScatterMode.FILL_OR_DROP


def _dynamic_slice(x: Array, *starts: Array, slice_sizes: Shape) -> Array:
    for axis, (start, size) in enumerate(zip(starts, slice_sizes, strict=True)):
        if size != x.shape[axis]:
            x = _part(x, _inside(start, x.shape[axis] - size), size, axis)
    return x


def _dynamic_update_slice(x: Array, update: Array, *starts: Array) -> Array:
    """Along the first axis that differs: what lies before, the updated part, and what follows."""
    if x.shape == update.shape:
        return update
    axis = next(axis for axis in range(x.ndim) if x.shape[axis] != update.shape[axis])
    size = update.shape[axis]
    first = _inside(starts[axis], x.shape[axis] - size)
    middle = _dynamic_update_slice(_part(x, first, size, axis), update, *starts)
    # Only ONNX needs to know how long these two are.
    before = operator("Slice", x, *_vectors(0, first, axis), shape=x.shape)
    after = operator("Slice", x, *_vectors(first + size, x.shape[axis], axis), shape=x.shape)
    return operator("Concat", before, middle, after, shape=x.shape, axis=axis)


def _pad(x: Array, value: Array, *, padding_config: Sequence[Shape]) -> Array:
    for axis, (_, _, between) in enumerate(padding_config):
        if between:
            size = x.shape[axis] * (between + 1)
            gaps = [(0, between * (own == axis + 1), 0) for own in range(x.ndim + 1)]
            spread = _pad(jnp.expand_dims(x, axis + 1), value, padding_config=gaps)
            spread = spread.reshape(*x.shape[:axis], size, *x.shape[axis + 1 :])
            x = lax.slice_in_dim(spread, 0, size - between, axis=axis)
    before, after = ([sizes[side] for sizes in padding_config] for side in (0, 1))
    if all(size == 0 for size in before + after):
        return x
    shape = tuple(map(sum, zip(before, x.shape, after, strict=True)))
    return operator("Pad", x, before + after, value, shape=shape)


def _inside(start: Array, last: Size) -> Array:
    return operator("Clip", jnp.int32(start), jnp.int32(0), jnp.int32(last), shape=start.shape)


def _part(x: Array, first: Array, size: Size, axis: int) -> Array:
    before, after = x.shape[:axis], x.shape[axis + 1 :]
    if size == 1:
        return jnp.expand_dims(operator("Gather", x, first, shape=before + after, axis=axis), axis)
    return operator("Slice", x, *_vectors(first, first + size, axis), shape=(*before, size, *after))


def _vectors(*numbers: Any) -> list[Array]:
    return [jnp.int32(number).reshape(1) for number in numbers]


def _gather(
    x: Array,
    indices: Array,
    *,
    dimension_numbers: lax.GatherDimensionNumbers,
    slice_sizes: Shape,
    mode: lax.GatherScatterMode,
    fill_value: Any,
    **_: Any,
) -> Array:
    numbers, batch = dimension_numbers, indices.shape[:-1]
    starts = {
        axis: lax.index_in_dim(indices.astype(jnp.int32), i, len(batch), keepdims=False)
        for i, axis in enumerate(numbers.start_index_map)
    }
    paired = zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True)
    starts |= {axis: lax.broadcasted_iota(jnp.int32, batch, own) for axis, own in paired}
    if batch:
        slices = _slices(x, starts, slice_sizes)
    else:
        corner = (starts.get(axis, jnp.int32(0)) for axis in range(x.ndim))
        slices = _dynamic_slice(x, *corner, slice_sizes=slice_sizes)
    if mode == _FILL:
        for axis, start in starts.items():
            fits = (start >= 0) & (start <= x.shape[axis] - slice_sizes[axis])
            fits = fits.reshape(batch + (1,) * x.ndim)
            slices = jnp.where(fits, slices, jnp.asarray(fill_value, x.dtype))
    dropped = (*numbers.collapsed_slice_dims, *numbers.operand_batching_dims)
    slices = slices.squeeze(tuple(len(batch) + axis for axis in dropped))
    return jnp.moveaxis(slices, range(len(batch), slices.ndim), numbers.offset_dims)


def _slices(x: Array, starts: dict[int, Array], sizes: Shape) -> Array:
    """One slice for each of the `starts`, whose axes come first."""
    indexed = sorted(starts)
    others = [axis for axis in range(x.ndim) if axis not in starts]
    limits = [x.shape[axis] if axis in starts else sizes[axis] for axis in range(x.ndim)]
    table = lax.slice(x, [0] * x.ndim, limits).transpose(indexed + others)
    table = table.reshape(math.prod(table.shape[: len(indexed)]), *table.shape[len(indexed) :])

    batch, within = starts[indexed[0]].shape, tuple(sizes[axis] for axis in indexed)
    rows = offsets = jnp.int32(0)
    for i, axis in enumerate(indexed):
        rows = rows * x.shape[axis] + _inside(starts[axis], x.shape[axis] - sizes[axis])
        offsets = offsets * x.shape[axis] + lax.broadcasted_iota(jnp.int32, within, i)
    rows = (rows.reshape(rows.size, 1) + offsets.reshape(1, offsets.size)).ravel()
    name = "Gather" if others else "GatherElements"  # which is quicker for single values
    taken = operator(name, table, rows, shape=rows.shape + table.shape[1:])
    taken = taken.reshape(batch + within + table.shape[1:])
    return jnp.moveaxis(taken, range(-x.ndim, 0), [axis - x.ndim for axis in indexed + others])


def _scatter(
    reduction: str,
    x: Array,
    indices: Array,
    updates: Array,
    *,
    dimension_numbers: Any,
    mode: lax.GatherScatterMode,
    update_jaxpr: Any,
    **_: Any,
) -> Array:
    """The updates go to the places from which a gather would have taken them."""
    if reduction == "none" and update_jaxpr is not None:
        raise NotImplementedError("ONNX cannot apply a function at an index")
    numbers = lax.GatherDimensionNumbers(*dimension_numbers)
    single = (*numbers.collapsed_slice_dims, *numbers.operand_batching_dims)
    window = (updates.shape[axis] for axis in numbers.offset_dims)
    sizes = tuple(1 if axis in single else next(window) for axis in range(x.ndim))
    options: Any = {"dimension_numbers": numbers, "slice_sizes": sizes, "mode": mode}
    numbered = jnp.arange(x.size, dtype=jnp.int32).reshape(x.shape)
    places = _gather(numbered, indices, fill_value=-1, **options)

    dtype = jnp.int32 if x.dtype == bool else x.dtype
    flat = jnp.pad(x.ravel().astype(dtype), (0, 1))  # place -1 takes what is dropped
    inputs = flat, places.ravel(), updates.ravel().astype(dtype)
    flat = operator("ScatterElements", *inputs, shape=flat.shape, reduction=reduction)
    return lax.slice(flat, [0], [x.size]).reshape(x.shape).astype(x.dtype)


REWRITES: dict[str, Callable[..., Any]] = {
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update_slice,
    "gather": _gather,
    "pad": _pad,
    "scatter": partial(_scatter, "none"),
    **{f"scatter-{name}": partial(_scatter, name) for name in ("add", "max", "min", "mul")},
}
