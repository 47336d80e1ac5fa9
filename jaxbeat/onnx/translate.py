"""From a JAX function to ONNX nodes, one primitive at a time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Literal

from jaxbeat.onnx import elementwise, indexing, layout, operators, products, reductions
from jaxbeat.onnx.graph import Graph, Value

_RULES = layout.RULES | {"onnx": operators.rule}
_REWRITES = indexing.REWRITES | products.REWRITES | reductions.REWRITES
_DTYPES = {"bool", "float32", "int32"}
# Wrappers that matter only to compilers and gradients, and the parameter that holds what they wrap.
_CALLS = {"jit": "jaxpr", "remat2": "jaxpr"}
_CALLS |= dict.fromkeys(("closed_call", "custom_jvp_call", "custom_vjp_call"), "call_jaxpr")


class _Complex(NamedTuple):
    """ONNX has no complex numbers."""

    real: Value
    imag: Value


def call(graph: Graph, function: Callable[..., Any], *inputs: Value) -> Any:
    """Add the nodes that compute `function(*inputs)`. Its result has a `Value` for each array.

    Raises `NotImplementedError` for what has no counterpart.
    """
    types = [jax.ShapeDtypeStruct(value.shape, value.dtype) for value in inputs]
    traced = jax.jit(partial(function)).trace(*types)
    return jax.tree.unflatten(traced.out_tree, _run(graph, traced.lojax.jaxpr, inputs))


def _run(graph: Graph, program: Any, inputs: Sequence[Any]) -> list[Any]:
    jaxpr, constants = getattr(program, "jaxpr", program), getattr(program, "consts", ())
    known = dict(zip(jaxpr.invars, inputs, strict=True))
    known |= {
        v: _constant(graph, c, v.aval) for v, c in zip(jaxpr.constvars, constants, strict=True)
    }

    def read(name: Any) -> Any:
        return _constant(graph, name.val, name.aval) if isinstance(name, Literal) else known[name]

    for step in _needed(jaxpr):
        found = _apply(graph, step, [read(name) for name in step.invars])
        results = found if isinstance(found, list) else [found]
        for name, result in zip(step.outvars, results, strict=True):
            known[name] = _value(result, name.aval) if isinstance(result, str) else result
    return [read(name) for name in jaxpr.outvars]


def _needed(jaxpr: Any) -> list[Any]:
    """The steps that lead to a result. Others, such as an RNN's unused key, may be anything."""
    steps, wanted = [], set(map(id, jaxpr.outvars))
    for step in reversed(jaxpr.eqns):
        if wanted.intersection(map(id, step.outvars)):
            steps.append(step)
            wanted.update(map(id, step.invars))
    return steps[::-1]


def _value(name: str, like: Any) -> Value:
    return Value(name, np.dtype(like.dtype), like.shape, like.shape)


def _constant(graph: Graph, values: Any, like: Any) -> Any:
    array = np.asarray(values, like.dtype)
    if array.dtype.kind == "c":
        return _Complex(*(_constant(graph, part, part) for part in (array.real, array.imag)))
    return _value(graph.name_of(array), array)


def _apply(graph: Graph, step: Any, inputs: list[Any]) -> Any:
    name, parameters = step.primitive.name, step.params
    if name in _CALLS:
        return _run(graph, parameters[_CALLS[name]], inputs)
    if name == "complex":
        return _Complex(*inputs)
    if any(isinstance(value, _Complex) for value in inputs):
        return _of_complex(graph, step, inputs)
    if name in _CONTROL:
        return _CONTROL[name](graph, inputs, step)
    if name in _REWRITES:
        return call(graph, partial(_REWRITES[name], **parameters), *inputs)
    if others := {str(result.aval.dtype) for result in step.outvars} - _DTYPES:
        raise NotImplementedError(f"its `{name}` gives {min(others)}")
    if name in elementwise.RULES:
        return _elementwise(graph, step, inputs)
    if name in _RULES:
        return _RULES[name](graph, *inputs, **parameters)
    raise NotImplementedError(f"it uses JAX's `{name}`, which has no translation")


def _elementwise(graph: Graph, step: Any, inputs: list[Value]) -> Value:
    by_axis = zip_longest(*(value.held for value in inputs), fillvalue=1)
    held = tuple(next((size for size in sizes if size != 1), 1) for sizes in by_axis)

    def bare(value: Value) -> Value:
        """ONNX Runtime is slow along a last axis of size 1, so such axes are left out."""
        shape = tuple(size for size, whole in zip(value.held, held, strict=False) if whole != 1)
        return Value(graph.reshaped(value.name, value.held, shape), value.dtype, shape, shape)

    parameters = {name: value for name, value in step.params.items() if name != "accuracy"}
    result = elementwise.RULES[step.primitive.name](graph, *map(bare, inputs), **parameters)
    name = graph.reshaped(graph.name_of(result), tuple(size for size in held if size != 1), held)
    return replace(_value(name, step.outvars[0].aval), held=held)


def _of_complex(graph: Graph, step: Any, inputs: list[Any]) -> Any:
    """Only what a spectrogram needs."""
    name, (x, *others) = step.primitive.name, inputs
    if name in ("real", "imag"):
        return getattr(x, name)
    if name == "abs":
        return call(graph, lambda real, imag: jnp.sqrt(real**2 + imag**2), *x)
    if name in ("dynamic_slice", "gather", "reshape", "slice", "squeeze", "transpose"):
        move = partial(step.primitive.bind, **step.params)
        return _Complex(*(call(graph, move, part, *others) for part in x))
    raise NotImplementedError(f"it uses `{name}` on complex numbers")


def _cond(graph: Graph, inputs: list[Value], step: Any) -> list[Value]:
    """All branches are computed, as under `vmap`. Of platforms' branches, the CPU's is taken."""
    (which, *operands), branches = inputs, step.params["branches"]
    if platforms := step.params.get("branches_platforms"):
        own = next(i for i, names in enumerate(platforms) if names is None or "cpu" in names)
        return _run(graph, branches[own], operands)
    cases = zip(*(_run(graph, branch, operands) for branch in branches), strict=True)
    return [call(graph, lax.select_n, which, *results) for results in cases]


def _while(graph: Graph, inputs: list[Value], step: Any) -> list[str]:
    first = step.params["cond_nconsts"]
    second = first + step.params["body_nconsts"]

    def goes_on(state: list[Value]) -> Value:
        return _run(graph, step.params["cond_jaxpr"], inputs[:first] + state)[0]

    def body(turn: str, state: list[Value]) -> tuple[Value, list[Value]]:
        state = _run(graph, step.params["body_jaxpr"], inputs[first:second] + state)
        return goes_on(state), state

    return graph.loop("", goes_on(inputs[second:]), inputs[second:], body)


def _scan(graph: Graph, inputs: list[Value], step: Any) -> list[Any]:
    program, length = step.params["jaxpr"], step.params["length"]
    # How JAX states which arrays are scanned differs between its releases. They have one more axis.
    end = sum(len(v.shape) == row.ndim for v, row in zip(inputs, program.in_avals, strict=True))
    carried = sum(
        v.aval.ndim == row.ndim for v, row in zip(step.outvars, program.out_avals, strict=True)
    )
    shared, state, tables = inputs[: end - carried], inputs[end - carried : end], inputs[end:]

    def in_order(table: Value) -> Value:
        return call(graph, partial(jnp.flip, axis=0), table) if step.params["reverse"] else table

    def body(turn: str, state: list[Value]) -> tuple[Any, list[Value]]:
        pairs = zip(tables, program.in_avals[end:], strict=True)
        rows = [_value(graph.node("Gather", in_order(table), turn), row) for table, row in pairs]
        return np.True_, _run(graph, program, shared + state + rows)

    names = graph.loop(graph.node("Squeeze", [length]), np.True_, state, body)
    results = [_value(name, result.aval) for name, result in zip(names, step.outvars, strict=True)]
    return results[:carried] + [in_order(table) for table in results[carried:]]


def _any_platform(graph: Graph, inputs: list[Value], step: Any) -> str:
    return graph.name_of(np.int32(0))


_CONTROL = {"cond": _cond, "platform_index": _any_platform, "scan": _scan, "while": _while}
