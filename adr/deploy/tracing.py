"""Run a pipeline's stages on symbols, and record their arithmetic as a straight-line program."""

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from adr.control.actuation.skeleton import COMMANDS
from adr.control.pipeline import Pipeline, Stage
from adr.dynamics.fan import Fan
from adr.dynamics.jit import Array

ARITHMETIC = {"add": operator.add, "subtract": operator.sub, "multiply": operator.mul, "divide": operator.truediv}
FUNCTIONS = ("negative", "absolute", "sqrt", "sin", "cos", "log", "arctan2", "maximum", "minimum", "less", "greater")
LOGIC = ("logical_and", "logical_or", "logical_not")


def _binary(name: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return lambda self, other: self.apply(name, self, other), lambda self, other: self.apply(name, other, self)


class Symbol:
    """The result of `operation` on `operands`, which are symbols or floats.

    `measurement`, `action` and `state` read an input at `detail`. Three operations give a whole row, whose entry
    `detail` an `element` reads: `product` is out + left @ right, of the row-major matrices in its operands, with the
    three sizes in `detail`; `scaled` multiplies the two halves of its operands; `fan` interpolates fan number `detail`.
    """

    def __init__(self, graph: "Graph", operation: str, operands: tuple["Value", ...], detail: Any) -> None:
        self.graph, self.number = graph, len(graph)
        self.operation, self.operands, self.detail = operation, operands, detail

    def apply(self, operation: str, *values: Any, detail: Any = 0) -> "Value":
        operands = tuple(value if isinstance(value, Symbol) else float(value) for value in values)
        if operation == "multiply" and 0.0 in operands:
            return 0.0
        if operation in LOGIC[:2] and not all(isinstance(operand, Symbol) for operand in operands):
            known, unknown = sorted(operands, key=lambda operand: isinstance(operand, Symbol))
            return unknown if bool(known) == (operation == "logical_and") else np.bool_(known)  # type: ignore[return-value]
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
        return (
            self.apply(ufunc.__name__, *values)
            if ufunc.__name__ in (*ARITHMETIC, *FUNCTIONS, *LOGIC)
            else NotImplemented
        )

    def select(self, if_true: Any, if_false: Any) -> "Value":
        return self.apply("select", self, if_true, if_false)

    def _overwrite(self, out: Array, operation: str, *operands: Array, detail: Any) -> None:
        whole = self.apply(operation, *(entry for operand in (out, *operands) for entry in operand.flat), detail=detail)
        out[...] = np.array([self.apply("element", whole, detail=i) for i in range(out.size)]).reshape(out.shape)

    def add_product(self, out: Array, left: Array, right: Array) -> None:
        self._overwrite(out, "product", left, right, detail=(*left.shape, right.shape[1]))

    def add_combination(self, out: Array, weights: Array, rows: Array) -> None:
        self.add_product(out[None], weights[None, : len(rows)], rows[:, : len(out)])

    def add_outer(self, out: Array, column: Array, row: Array, factor: Any) -> None:
        self.add_product(out, np.array([[factor * entry] for entry in column]), row[None])

    def add_scaled(self, out: Array, matrix: Array, factor: Any) -> None:
        self._overwrite(out, "product", np.array([factor]), matrix, detail=(1, 1, matrix.size))

    def scale_columns(self, matrix: Array, factors: Array) -> None:
        self._overwrite(matrix, "scaled", np.broadcast_to(factors, matrix.shape), detail=matrix.size)

    def add_entrywise(self, out: Array, left: Array, right: Array, factor: Any) -> None:
        self.scale_columns(products := left.copy()[None], right)
        self.add_combination(out, np.full(len(left) // len(out), factor), products.reshape(-1, len(out)))

    def interpolate(self, fan: Fan, vector: Any) -> list["Value"]:
        self.graph.fans.append(fan)
        whole = self.apply("fan", *vector, detail=len(self.graph.fans) - 1)
        return [self.apply("element", whole, detail=i) for i in range(fan.values.shape[1])]


Value = Symbol | float


class Graph(dict[Any, Symbol]):
    def __init__(self) -> None:
        super().__init__()
        self.fans: list[Fan] = []


def _node(graph: Graph, operation: str, operands: tuple[Value, ...], detail: Any) -> Symbol:
    """Return the symbol of an expression. Equal expressions share one."""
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
    correct: Program | None  # It turns the features and the network's output into the action.
    actuate: Program | None
    fans: list[Fan]
    intake: list[Value]  # This is the first stage's output.

    @property
    def remembered_actions(self) -> int:
        return self.observe.memory_at

    @property
    def state_size(self) -> int:
        last = self.actuate or self.observe
        return last.memory_at + len(last.memory)


class _Record:
    """Flat memory under the names of a layout."""

    def __init__(self, memory: Array, layout: Any) -> None:
        vars(self)["flat"] = memory
        for name, (kind, offset) in layout.fields.items():
            vars(self)[f"_{name}"] = memory[offset // 8 :][: kind.itemsize // 8].reshape(kind.shape)

    def __getattr__(self, name: str) -> Any:
        return vars(self)[f"_{name}"][()]

    def __setattr__(self, name: str, value: Any) -> None:
        vars(self)[f"_{name}"][()] = value


def _named(memory: Array, layout: Any) -> Any:
    return memory if layout is None else _Record(memory, layout)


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
    """Trace the pipeline and the actuation. Of the pipeline's outputs, only the first `features` are kept."""
    graph = Graph()

    def read(source: str, start: int, count: int) -> Array:
        return np.array([_node(graph, source, (), start + i) for i in range(count)], dtype=object)

    def run(stages: list[Stage], values: Array, action: Array, memory_at: int, kept: slice) -> Program:
        memories = list[Value]()
        for stage in stages:
            memory = read("state", memory_at + len(memories), stage.memory_size)
            out = np.zeros(stage.output_size, object)
            named, work = _named(memory, stage.layout), _named(np.zeros(stage.work_shape, object), stage.work_layout)
            taken, given = len(values) - stage.carried, len(out) - stage.carried
            stage.function(values[:taken], action, named, stage.parameters, work, out[:given])
            out[given:] = values[taken:]
            values, memories = out, [*memories, *memory]
            outputs.append(out)
        return Program(_needed([*values[kept], *memories]), list(values[kept]), memories, memory_at)

    measurement, outputs = read("measurement", 0, pipeline.input_size), list[Array]()
    remembered = pipeline.action_size if actuation or any(stage.memory_size for stage in pipeline.stages) else 0
    observe = run(pipeline.stages, measurement, read("state", 0, remembered), remembered, slice(features))
    correct = None
    if pipeline.correction:
        given = read("features", 0, pipeline.output_size), read("output", 0, pipeline.action_size)
        correct = run([pipeline.correction], *given, 0, slice(None))
    if actuation is None:
        return Chain(observe, correct, None, graph.fans, [])
    inputs, action = outputs[0] if actuation.follows_intake else measurement, read("action", 0, pipeline.action_size)
    actuate = run([actuation], inputs, action, remembered + len(observe.memory), slice(COMMANDS, None))
    return Chain(observe, correct, actuate, graph.fans, list(inputs))
