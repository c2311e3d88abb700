"""Run a pipeline's stages on symbols, and record their arithmetic as a straight-line program."""

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from adr.control.actuation.stage import COMMANDS
from adr.control.pipeline import Pipeline, Stage
from adr.dynamics.fan import Fan
from adr.dynamics.jit import Array

ARITHMETIC = {"add": operator.add, "subtract": operator.sub, "multiply": operator.mul, "divide": operator.truediv}
FUNCTIONS = ("negative", "absolute", "sqrt", "sin", "cos", "arctan2", "maximum", "minimum", "less", "greater")


def _binary(name: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return lambda self, other: self.apply(name, self, other), lambda self, other: self.apply(name, other, self)


class Symbol:
    """The result of `operation` on `operands`, which are symbols or floats.

    `measurement`, `action` and `state` read an input at `detail`. `matmul` multiplies two row-major square matrices
    whose entries are its operands, `fan` interpolates the graph's fan number `detail`, and `element` reads entry
    `detail` of either result.
    """

    def __init__(self, graph: "Graph", operation: str, operands: tuple["Value", ...], detail: int) -> None:
        self.graph, self.number = graph, len(graph)
        self.operation, self.operands, self.detail = operation, operands, detail

    def apply(self, operation: str, *values: Any, detail: int = 0) -> "Value":
        operands = tuple(value if isinstance(value, Symbol) else float(value) for value in values)
        if operation == "multiply" and 0.0 in operands:
            return 0.0
        neutral = {"add": 0.0, "subtract": 0.0, "multiply": 1.0, "divide": 1.0}.get(operation)
        if neutral is not None and operands[1] == neutral:
            return operands[0]
        if operation in ("add", "multiply") and operands[0] == neutral:
            return operands[1]
        return _node(self.graph, operation, operands, detail)

    __add__, __radd__ = _binary("add")
    __sub__, __rsub__ = _binary("subtract")
    __mul__, __rmul__ = _binary("multiply")
    __truediv__, __rtruediv__ = _binary("divide")
    __lt__, __gt__ = _binary("less")

    def __neg__(self) -> "Value":
        return self.apply("negative", self)

    def __abs__(self) -> "Value":
        return self.apply("absolute", self)

    def __pow__(self, exponent: int) -> "Value":
        return self * self if exponent == 2 else NotImplemented

    def __bool__(self) -> bool:
        raise TypeError("A stage must choose with select(), not with if, where the data decides.")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *values: Any) -> Any:
        if ufunc.__name__ == "greater":
            return self.apply("less", *reversed(values))
        return self.apply(ufunc.__name__, *values) if ufunc.__name__ in (*ARITHMETIC, *FUNCTIONS) else NotImplemented

    def select(self, if_true: Any, if_false: Any) -> "Value":
        return self.apply("select", self, if_true, if_false)

    def product(self, left: Array, right: Array) -> Array:
        whole = self.apply("matmul", *left.flat, *right.flat, detail=len(left))
        return np.array([self.apply("element", whole, detail=i) for i in range(left.size)]).reshape(left.shape)

    def interpolate(self, fan: Fan, vector: Any) -> list["Value"]:
        self.graph.fans.append(fan)
        whole = self.apply("fan", *vector, detail=len(self.graph.fans) - 1)
        return [self.apply("element", whole, detail=i) for i in range(fan.values.shape[1])]


Value = Symbol | float


class Graph(dict[Any, Symbol]):
    def __init__(self) -> None:
        super().__init__()
        self.fans: list[Fan] = []


def _node(graph: Graph, operation: str, operands: tuple[Value, ...], detail: int) -> Symbol:
    """Equal expressions share one symbol."""
    key = (operation, operands, detail)
    if key not in graph:
        graph[key] = Symbol(graph, operation, operands, detail)
    return graph[key]


@dataclass(frozen=True)
class Program:
    """One step of some stages. Their memory lies in the state from `memory_at` on."""

    steps: list[Symbol]
    outputs: list[Value]
    memory: list[Value]
    memory_at: int


@dataclass(frozen=True)
class Chain:
    """What comes before the network and after it. The state starts with the last action, if anything needs that."""

    observe: Program
    actuate: Program | None
    fans: list[Fan]

    @property
    def remembered_actions(self) -> int:
        return self.observe.memory_at

    @property
    def state_size(self) -> int:
        last = self.actuate or self.observe
        return last.memory_at + len(last.memory)


def _needed(results: Iterable[Any]) -> list[Symbol]:
    found: set[Symbol] = set()
    waiting = list(results)
    while waiting:
        value = waiting.pop()
        if isinstance(value, Symbol) and value not in found:
            found.add(value)
            waiting += value.operands
    return sorted(found, key=lambda symbol: symbol.number)


def trace(pipeline: Pipeline, actuation: Stage | None, features: int | None) -> Chain:
    """Of the pipeline's outputs, only the first `features` are kept."""
    graph = Graph()

    def read(source: str, start: int, count: int) -> Array:
        return np.array([_node(graph, source, (), start + i) for i in range(count)], dtype=object)

    def run(stages: list[Stage], action: Array, memory_at: int, kept: slice) -> Program:
        values, memories = read("measurement", 0, pipeline.input_size), list[Value]()
        for stage in stages:
            memory, out = (
                read("state", memory_at + len(memories), stage.memory_size),
                np.zeros(stage.output_size, object),
            )
            stage.function(values, action, memory, stage.parameters, np.zeros(stage.work_shape, object), out)
            values, memories = out, [*memories, *memory]
        return Program(_needed([*values[kept], *memories]), list(values[kept]), memories, memory_at)

    remembered = pipeline.action_size if actuation or any(stage.memory_size for stage in pipeline.stages) else 0
    observe = run(pipeline.stages, read("state", 0, remembered), remembered, slice(features))
    if actuation is None:
        return Chain(observe, None, graph.fans)
    action = read("action", 0, pipeline.action_size)
    return Chain(observe, run([actuation], action, remembered + len(observe.memory), slice(COMMANDS, None)), graph.fans)
