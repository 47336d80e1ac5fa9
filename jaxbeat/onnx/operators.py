"""ONNX operators inside JAX functions. With them, a primitive is rewritten in simpler ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import Primitive

from jaxbeat.onnx.graph import Graph, Size

_PRIMITIVE = Primitive("onnx")
_PRIMITIVE.def_abstract_eval(lambda *_, shape, dtype, **__: ShapedArray(shape, dtype))


def operator(
    name: str,
    *inputs: Any,
    shape: Sequence[Size],
    dtype: Any = None,
    output: int = 0,
    **attributes: Any,
) -> Array:
    """The operator's `output`, which has this shape and, by default, the first input's dtype.

    An input is an array, or a list of sizes. The result can be traced and translated, but not run.
    """
    return _PRIMITIVE.bind(
        *(given for given in inputs if not isinstance(given, list)),
        name=name,
        lists=tuple(tuple(given) if isinstance(given, list) else None for given in inputs),
        shape=tuple(shape),
        dtype=np.dtype(dtype or inputs[0].dtype),
        output=output,
        attributes=tuple(attributes.items()),
    )


def rule(
    graph: Graph, *arrays: Any, name: str, lists: tuple, output: int, attributes: tuple, **_: Any
) -> str:
    left = iter(arrays)
    inputs = [next(left) if sizes is None else sizes for sizes in lists]
    return graph.nodes(output + 1, name, *inputs, **dict(attributes))[-1]
