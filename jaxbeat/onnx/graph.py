"""An ONNX graph as it is being written."""

import ast
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import onnx
from onnx import helper
from onnx.numpy_helper import from_array

Size = Any  # a number, or one of JAX's symbolic sizes
Shape = tuple[Size, ...]

_ARITHMETIC = {ast.Add: "Add", ast.Sub: "Sub", ast.Mult: "Mul", ast.Pow: "Pow"}


@dataclass(frozen=True)
class Value:
    """An array. It is `held` with a size of 1 along an axis that nothing has yet had to fill."""

    name: str
    dtype: np.dtype
    shape: Shape
    held: Shape


class _Node(NamedTuple):
    proto: onnx.NodeProto
    needs: frozenset[str]  # its inputs, and those that its body takes from outside


class Graph:
    """A node is written only once, and outside every loop that cannot change its result."""

    def __init__(self) -> None:
        self.symbols: dict[str, str] = {}  # for each symbolic size, the vector that holds it
        self._scopes: list[list[_Node]] = [[]]  # the graph, and then the body of each open loop
        self._depths: dict[str, int] = {}
        self._written: dict[Any, list[str]] = {}
        self._constants: dict[str, np.ndarray] = {}
        self._before_reshaping: dict[str, tuple[str, Shape]] = {}
        self._numbers = itertools.count()

    def node(self, operator: str, *inputs: Any, **attributes: Any) -> str:
        """An input is a name, a `Value`, a NumPy array, or a list of sizes."""
        return self.nodes(1, operator, *inputs, **attributes)[0]

    def nodes(self, outputs: int, operator: str, *inputs: Any, **attributes: Any) -> list[str]:
        names = [self.name_of(given) for given in inputs]
        if (key := (operator, *names, repr(attributes))) not in self._written:
            depth = max(self._depths.get(name, 0) for name in names)
            self._written[key] = self._add(depth, outputs, operator, names, **attributes)
        return self._written[key]

    def cast(self, given: Any, dtype: Any) -> str:
        if (name := self.name_of(given)) in self._constants:
            return self._constant(self._constants[name].astype(dtype))
        return self.node("Cast", name, to=helper.np_dtype_to_tensor_dtype(np.dtype(dtype)))

    def reshaped(self, name: str, old: Shape, new: Shape) -> str:
        """Several changes of shape in a row become one, or none."""
        name, old = self._before_reshaping.get(name, (name, old))
        if old == new:
            return name
        result = self.node("Reshape", name, new, allowzero=1)
        self._before_reshaping[result] = name, old
        return result

    def name_of(self, given: Any) -> str:
        if isinstance(given, str):
            return given
        if isinstance(given, Value):
            is_whole = given.held == given.shape
            return given.name if is_whole else self.node("Expand", given.name, given.shape)
        if not isinstance(given, list | tuple):
            return self._constant(np.asarray(given))
        if all(isinstance(size, int | np.integer) for size in given):
            return self._constant(np.array(given, np.int64))
        formulas = (ast.parse(str(size).replace("^", "**"), mode="eval").body for size in given)
        sizes = [self._size(formula) for formula in formulas]
        return self.node("Concat", *sizes, axis=0) if len(sizes) > 1 else sizes[0]

    def loop(
        self,
        turns: str,
        goes_on: Any,
        state: Sequence[Value],
        body: Callable[[str, list[Value]], tuple[Any, Sequence[Value]]],
    ) -> list[str]:
        """`body(turn, state)` gives whether to go on, then the new state and any rows to stack."""
        names = [turns, *(self.name_of(given) for given in (goes_on, *state))]
        self._scopes.append([])
        depth = len(self._scopes) - 1
        turn, flag = (Value(self._fresh(depth), np.dtype(kind), (), ()) for kind in ("i8", "?"))
        inner = [Value(self._fresh(depth), v.dtype, v.shape, v.shape) for v in state]
        goes_on, results = body(turn.name, inner)
        outputs = [
            described(self._add(depth, 1, "Identity", [self.name_of(given)])[0], like)
            for given, like in ((goes_on, flag), *zip(results, results, strict=True))
        ]
        nodes, needs = self._close(outputs)
        inputs = [described(value.name, value) for value in (turn, flag, *inner)]
        graph = helper.make_graph(nodes, turn.name, inputs, outputs)
        return self._add(depth - 1, len(results), "Loop", names, needs, body=graph)

    def finished(
        self, inputs: Sequence[onnx.ValueInfoProto], outputs: list[tuple[Any, onnx.ValueInfoProto]]
    ) -> onnx.GraphProto:
        """Each output is what to give, and its description."""
        for given, output in outputs:
            copy = helper.make_node("Identity", [self.name_of(given)], [output.name])
            self._scopes[0].append(_Node(copy, frozenset(copy.input)))
        descriptions = [output for _, output in outputs]
        nodes, needs = self._close(descriptions)
        constants = [
            from_array(array, name) for name, array in self._constants.items() if name in needs
        ]
        return helper.make_graph(nodes, "jaxbeat", inputs, descriptions, constants)

    def _fresh(self, depth: int) -> str:
        name = f"v{next(self._numbers)}"
        self._depths[name] = depth
        return name

    def _add(
        self,
        depth: int,
        outputs: int,
        operator: str,
        inputs: list[str],
        captured: frozenset[str] = frozenset(),
        **attributes: Any,
    ) -> list[str]:
        names = [self._fresh(depth) for _ in range(outputs)]
        proto = helper.make_node(operator, inputs, names, f"{operator}_{names[0]}", **attributes)
        self._scopes[depth].append(_Node(proto, captured.union(inputs)))
        return names

    def _close(self, outputs: Sequence[onnx.ValueInfoProto]) -> tuple[list, frozenset[str]]:
        """The innermost scope's nodes that lead to `outputs`, and every name that they use."""
        kept, needs = [], {output.name for output in outputs}
        for node in reversed(self._scopes.pop()):
            if needs.intersection(node.proto.output):
                kept.append(node.proto)
                needs |= node.needs
        return kept[::-1], frozenset(needs)

    def _constant(self, values: np.ndarray) -> str:
        if (key := (values.dtype, values.shape, values.tobytes())) not in self._written:
            self._written[key] = [name := self._fresh(0)]
            self._constants[name] = values
        return self._written[key][0]

    def _size(self, formula: ast.expr) -> str:
        """A vector of one number, from a size as JAX prints it."""
        match formula:
            case ast.Constant(int(number)):
                return self.name_of([number])
            case ast.Name(symbol):
                return self.symbols[symbol]
            case ast.UnaryOp(ast.USub(), operand):
                return self.node("Neg", self._size(operand))
            case ast.BinOp(left, operator, right):
                return self.node(_ARITHMETIC[type(operator)], self._size(left), self._size(right))
            case ast.Call(ast.Name("floordiv"), arguments):  # `Div` would round towards zero
                above, below = map(self._size, arguments)
                whole = self.node("Sub", above, self.node("Mod", above, below))
                return self.node("Div", whole, below)
            case ast.Call(ast.Name("max" | "min" | "mod" as function), arguments):
                return self.node(function.title(), *map(self._size, arguments))
        raise NotImplementedError(f"ONNX cannot compute the size {ast.unparse(formula)}")


def described(name: str, like: Any, shape: Sequence[Size] | None = None) -> onnx.ValueInfoProto:
    """An input or an output. A size that is text is its name, and a symbolic one is left open."""
    sizes = [s if isinstance(s, int | str) else None for s in shape or like.shape]
    return helper.make_tensor_value_info(name, helper.np_dtype_to_tensor_dtype(like.dtype), sizes)
