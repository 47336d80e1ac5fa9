"""The primitives of JAX that work element by element, as ONNX operators that broadcast."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import lax

from jaxbeat.onnx.graph import Graph, Value

Rule = Callable[..., Any]  # from the graph, the inputs and the primitive's parameters

_NAMESAKES = "abs acos acosh add asin asinh atan atanh ceil cos cosh erf exp floor log max min mul"
_NAMESAKES += " neg sign sin sinh sqrt sub tan tanh"
_OPERATORS = {name: name.title() for name in _NAMESAKES.split()} | {
    "add_any": "Add",
    "and": "BitwiseAnd",
    "eq": "Equal",
    "ge": "GreaterOrEqual",
    "gt": "Greater",
    "le": "LessOrEqual",
    "logistic": "Sigmoid",
    "lt": "Less",
    "not": "BitwiseNot",
    "or": "BitwiseOr",
    "xor": "BitwiseXor",
}
_ON_BOOLS = {"and": "And", "max": "Or", "min": "And", "not": "Not", "or": "Or", "xor": "Xor"}
_INT32_RANGE = np.float32(-(2**31)), np.nextafter(np.float32(2**31), np.float32(0))


def _one_operator(name: str) -> Rule:
    def rule(graph: Graph, *inputs: Value, **_: Any) -> str:
        is_logic = inputs[0].dtype == bool and name in _ON_BOOLS
        return graph.node((_ON_BOOLS if is_logic else _OPERATORS)[name], *inputs)

    return rule


def _number(value: float, like: Value) -> np.ndarray:
    return np.asarray(value, like.dtype)


def _convert(graph: Graph, x: Value, *, new_dtype: np.dtype, **_: Any) -> Any:
    """JAX turns NaN into 0, and clips what does not fit. ONNX leaves both undefined."""
    if x.dtype == new_dtype:
        return x
    if x.dtype.kind == "f" and new_dtype.kind == "i":
        numbers = graph.node("Where", graph.node("IsNaN", x), _number(0, x), x)
        return graph.cast(graph.node("Clip", numbers, *_INT32_RANGE), new_dtype)
    return graph.cast(x, new_dtype)


def _select(graph: Graph, which: Value, *cases: Value) -> Any:
    chosen: Any = cases[0]
    for number, case in enumerate(cases[1:], 1):
        is_it = which if which.dtype == bool else graph.node("Equal", which, _number(number, which))
        if case.dtype == bool:  # ONNX Runtime has no `Where` for these
            kept = graph.node("And", graph.node("Not", is_it), chosen)
            chosen = graph.node("Or", graph.node("And", is_it, case), kept)
        else:
            chosen = graph.node("Where", is_it, case, chosen)
    return chosen


def _divisor(graph: Graph, y: Value) -> Any:
    """A whole number that is divided by 0 would stop the program."""
    if y.dtype.kind == "f":
        return y
    return graph.node("Add", y, graph.cast(graph.node("Equal", y, _number(0, y)), y.dtype))


def _integer_pow(graph: Graph, x: Value, *, y: int) -> str:
    return graph.node("Mul", x, x) if y == 2 else graph.node("Pow", x, _number(y, x))


def _round(graph: Graph, x: Value, *, rounding_method: lax.RoundingMethod) -> str:
    if rounding_method != lax.RoundingMethod.TO_NEAREST_EVEN:
        raise NotImplementedError("ONNX rounds a half only to the even number")
    return graph.node("Round", x)


def _same(graph: Graph, x: Value, **_: Any) -> Value:
    return x


RULES: dict[str, Rule] = {name: _one_operator(name) for name in _OPERATORS} | {
    "clamp": lambda g, low, x, high: g.node("Min", g.node("Max", x, low), high),
    "convert_element_type": _convert,
    "copy": _same,
    "div": lambda g, x, y: g.node("Div", x, _divisor(g, y)),
    "erfc": lambda g, x: g.node("Sub", _number(1, x), g.node("Erf", x)),
    "exp2": lambda g, x: g.node("Pow", _number(2, x), x),
    "expm1": lambda g, x: g.node("Sub", g.node("Exp", x), _number(1, x)),
    "integer_pow": _integer_pow,
    "is_finite": lambda g, x: g.node("Less", g.node("Abs", x), _number(np.inf, x)),
    "log1p": lambda g, x: g.node("Log", g.node("Add", x, _number(1, x))),
    "log2": lambda g, x: g.node("Div", g.node("Log", x), _number(np.log(2), x)),
    "name": _same,
    "ne": lambda g, x, y: g.node("Not", g.node("Equal", x, y)),
    "pow": lambda g, x, y: g.node("Pow", x, y),
    "rem": lambda g, x, y: g.node("Mod", x, _divisor(g, y), fmod=1),
    "round": _round,
    "rsqrt": lambda g, x: g.node("Reciprocal", g.node("Sqrt", x)),
    "select_n": _select,
    "square": lambda g, x: _integer_pow(g, x, y=2),
    "stop_gradient": _same,
}
