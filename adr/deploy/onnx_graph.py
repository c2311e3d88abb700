"""A policy as an ONNX graph: (measurement, state) to (command, next_state), for a batch of any size."""

from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from adr.control.network import Layer
from adr.control.pipeline import Pipeline
from adr.control.policy import LARGEST_MEASUREMENT
from adr.control.vehicle import BODY
from adr.deploy.design import Design
from adr.deploy.tracing import Program, Symbol, Value, trace
from adr.dynamics.fan import Fan

OPSET, IR_VERSION = 18, 8
DIRECT = {
    "add": "Add", "subtract": "Sub", "multiply": "Mul", "divide": "Div", "negative": "Neg", "absolute": "Abs",
    "sqrt": "Sqrt", "log": "Log", "maximum": "Max", "minimum": "Min", "less": "Less", "select": "Where",
    "logical_and": "And", "logical_or": "Or", "logical_not": "Not",
}  # fmt: skip
ACTIVATIONS = {
    "linear": "Identity",
    "relu": "Relu",
    "leaky_relu": "LeakyRelu",
    "elu": "Elu",
    "tanh": "Tanh",
    "sigmoid": "Sigmoid",
}


class _Builder:
    """Collects a graph's nodes. The pipeline's values are (batch, 1) doubles, the network's (batch, width) floats."""

    def __init__(self, fans: list[Fan]) -> None:
        self.fans = fans
        self.nodes: list[onnx.NodeProto] = []
        self.constants: dict[Any, onnx.TensorProto] = {}
        self.names: dict[Value, str] = {}
        self.entries: dict[Value, tuple[str, int]] = {}  # A value that lies in a row maps to that row and its place.
        self.widths: dict[str, int] = {}

    def op(self, kind: str, *inputs: str, output: str | None = None, **attributes: Any) -> str:
        self.nodes.append(helper.make_node(kind, inputs, [output or f"v{len(self.nodes)}"], **attributes))
        return self.nodes[-1].output[0]

    def constant(self, value: Any, dtype: Any = np.float64) -> str:
        array = np.asarray(value, dtype=dtype)
        key = (array.dtype, array.shape, array.tobytes())
        if key not in self.constants:
            self.constants[key] = numpy_helper.from_array(array, f"c{len(self.constants)}")
        return self.constants[key].name

    def split(self, name: str, widths: Sequence[int]) -> list[str]:
        outputs = [f"v{len(self.nodes)}_{i}" for i in range(len(widths))]
        self.nodes.append(helper.make_node("Split", [name, self.constant(widths, np.int64)], outputs, axis=1))
        return outputs

    def single(self, name: str) -> str:
        return self.op("Cast", name, to=TensorProto.FLOAT)

    def double(self, name: str) -> str:
        return self.op("Cast", name, to=TensorProto.DOUBLE)

    def column(self, value: Value) -> str:
        if value in self.entries and value not in self.names:
            self.names[value] = self.columns(self.entries[value][0], [self.entries[value][1]])
        elif value not in self.names:
            self.names[value] = self.op("Expand", self.constant(value), "column")
        return self.names[value]

    def operand(self, value: Value) -> str:
        """Return the name of an operand, as a column unless it is an exact float32.

        Optimisers judge a constant as a float32, and so drop `+ 1e-100`. They cannot see into a column.
        """
        with np.errstate(over="ignore"):
            exact = not isinstance(value, Symbol) and float(np.float32(value)) == value
        return self.constant(value) if exact else self.column(value)

    def columns(self, row: str, indices: Iterable[int]) -> str:
        return self.op("Gather", row, self.constant(list(indices), np.int64), axis=1)

    def row(self, values: Sequence[Value]) -> str:
        """Gather the values into a row at once from the rows that hold them, so that a matrix is never taken apart."""
        numbers = list(dict.fromkeys(float(value) for value in values if not isinstance(value, Symbol)))
        places: dict[Value, tuple[str, int]] = {}
        if numbers:
            self.widths[table := self.op("Expand", self.constant([numbers]), "column")] = len(numbers)
            places = {number: (table, index) for index, number in enumerate(numbers)}
        found = [places.get(value) or self.entries.get(value) or (self.column(value), 0) for value in values]
        rows = list(dict.fromkeys(row for row, _ in found))
        starts = dict(zip(rows, accumulate((self.widths.get(row, 1) for row in rows), initial=0), strict=False))
        return self.columns(self.op("Concat", *rows, axis=1), (starts[row] + index for row, index in found))

    def run(self, program: Program, inputs: dict[str, str]) -> None:
        for step in (step for step in program.steps if step not in self.names and step not in self.entries):
            if step.operation in inputs:
                self.entries[step] = inputs[step.operation], step.detail
            elif step.operation == "element":
                self.entries[step] = self.names[step.operands[0]], step.detail
            else:
                self.names[step] = self._compute(step)

    def _product(self, operands: Sequence[Value], rows: int, depth: int, width: int) -> str:
        size, taken = rows * width, rows * (width + depth)
        left = self.op("Reshape", self.row(operands[size:taken]), self.constant([-1, rows, depth], np.int64))
        right = self.op("Reshape", self.row(operands[taken:]), self.constant([-1, depth, width], np.int64))
        self.widths[
            total := self.op("Add", self.row(operands[:size]), self.op("Flatten", self.op("MatMul", left, right)))
        ] = size
        return total

    def _compute(self, step: Symbol) -> str:
        if step.operation == "product":
            return self._product(step.operands, *step.detail)
        if step.operation == "scaled":
            halves = self.row(step.operands[: step.detail]), self.row(step.operands[step.detail :])
            self.widths[scaled := self.op("Mul", *halves)] = step.detail
            return scaled
        if step.operation == "fan":
            return self._interpolate(self.fans[step.detail], self.row(step.operands))
        operands = [self.operand(value) for value in step.operands]
        if step.operation in DIRECT:
            return self.op(DIRECT[step.operation], *operands)
        # Runtimes seldom have trigonometry in double precision.
        if step.operation != "arctan2":
            return self.double(self.op(step.operation.title(), self.single(operands[0])))
        (y, x), zero = operands, self.constant(0.0)
        slope = self.op("Div", y, self.op("Add", self.op("Abs", x), self.operand(1e-30)))
        right_half = self.double(self.op("Atan", self.single(slope)))
        half_turn = self.op("Where", self.op("Less", y, zero), self.constant(-np.pi), self.constant(np.pi))
        return self.op("Where", self.op("Less", x, zero), self.op("Sub", half_turn, right_half), right_half)

    def _interpolate(self, fan: Fan, vector: str) -> str:
        last, cones = self.constant([2], np.int64), len(fan.edges)
        weights = self.op("MatMul", vector, self.constant(fan.inverses.reshape(-1, 3).T.copy()))
        weights = self.op("Reshape", weights, self.constant([-1, cones, 3], np.int64))
        cone = self.op("ArgMax", self.op("ReduceMin", weights, last, keepdims=0), axis=1)
        chosen = self.op("GatherND", weights, cone, batch_dims=1)
        edges = self.op("GatherND", self.constant(fan.edges, np.int64), cone)
        values = self.op("Gather", self.constant(fan.values), edges)
        blend = self.op("MatMul", self.op("Unsqueeze", chosen, self.constant([1], np.int64)), values)
        self.widths[flat := self.op("Flatten", blend)] = fan.values.shape[1]
        return flat

    def all_below(self, values: str, limit: float) -> str:
        """Return whether each row's sizes are all below the limit. A NaN is not below anything."""
        below = self.single(self.op("Less", self.op("Abs", values), self.constant(limit)))
        return self.op("Cast", self.op("ReduceMin", below, self.constant([1], np.int64)), to=TensorProto.BOOL)

    def clip(self, values: str) -> str:
        return self.op("Min", self.op("Max", values, self.constant(-1.0)), self.constant(1.0))

    def linear(self, layer: Layer, inputs: Sequence[str]) -> str:
        weight, bias = (self.constant(values, np.float32) for values in (layer.weight, layer.bias))
        return self.op("Gemm", self.op("Concat", *inputs, axis=1), weight, bias)

    def dense(self, layer: Layer, inputs: Sequence[str]) -> str:
        x = self.linear(layer, inputs)
        if layer.norm:
            gain, shift = (self.constant(layer.norm[name], np.float32) for name in ("gain", "shift"))
            x = self.op("LayerNormalization", x, gain, shift, axis=1, epsilon=layer.norm["epsilon"])
        if layer.activation != "avg_l1":
            return self.op(ACTIVATIONS[layer.activation], x)
        norm = self.op("ReduceMean", self.op("Abs", x), self.constant([1], np.int64))
        return self.op("Div", x, self.op("Max", norm, self.constant(1e-8, np.float32)))

    def lstm(self, layer: Layer, inputs: Sequence[str], hidden: str, cell: str) -> tuple[str, str]:
        gates = self.split(self.linear(layer, [*inputs, hidden]), [layer.size] * 4)
        admit, keep, candidate, emit = (self.op("Tanh" if i == 2 else "Sigmoid", gate) for i, gate in enumerate(gates))
        cell = self.op("Add", self.op("Mul", keep, cell), self.op("Mul", admit, candidate))
        return self.op("Mul", emit, self.op("Tanh", cell)), cell


def _network(build: _Builder, layers: Sequence[Layer], features: str, cells: list[str]) -> tuple[str, list[str]]:
    """Return the last layer's output and the next cells, as doubles."""
    values, waiting, next_cells = [build.single(features)], iter(cells), []
    for layer in layers:
        inputs = [values[source] for source in layer.inputs]
        if layer.recurrent:
            hidden, cell = build.lstm(layer, inputs, build.single(next(waiting)), build.single(next(waiting)))
            values.append(hidden)
            next_cells += [build.double(hidden), build.double(cell)]
        else:
            values.append(build.dense(layer, inputs))
    return build.double(values[-1]), next_cells


def _place(pipeline: Pipeline, name: str) -> int | None:
    """Return where a field starts among the memories of all stages, or None."""
    before = 0
    for stage in pipeline.stages:
        if stage.remembers(name):
            return before + stage.layout.fields[name][1] // 8  # type: ignore[union-attr, index]
        before += stage.memory_size
    return None


def onnx_model(design: Design) -> onnx.ModelProto:
    """Return the design as an ONNX model. A policy with no memory has no state input or output."""
    task, pipeline = design.task, design.policy.pipeline
    chain = trace(pipeline, design.actuation, None if design.layers else task.action_size)
    build, cells = _Builder(chain.fans), [layer.size for layer in design.layers if layer.recurrent for _ in range(2)]
    widths = [chain.state_size, *cells] if chain.state_size else cells
    measurement = build.double("measurement")
    state = build.split("state", widths)[bool(chain.state_size) :] if cells else []
    inputs = {"measurement": measurement, "state": "state"}
    build.widths |= {measurement: task.observation_size, "state": sum(widths)}
    build.op("Shape", build.columns(measurement, [0]), output="column")
    usable = build.all_below(measurement, LARGEST_MEASUREMENT)
    if pipeline.needs_fix:
        squared = build.op("ReduceSumSquare", build.columns(measurement, range(4)), build.constant([1], np.int64))
        usable = build.op("And", usable, build.op("Less", build.constant(0.25), squared))

    build.run(chain.observe, inputs)
    raw, next_cells = build.row(chain.observe.outputs), list[str]()
    if design.layers:
        raw, next_cells = _network(build, design.layers, raw, state)
    action, memory = build.clip(raw), [build.row(chain.observe.memory)] if chain.observe.memory else []
    if pipeline.guided:
        steers, raw = build.all_below(raw, 1e300), build.row(chain.observe.outputs)
        if (handed := _place(pipeline, "handed_over")) is not None:
            steers = build.op("And", steers, build.all_below(build.row([chain.observe.memory[handed]]), 0.5))
        action = build.op("Where", steers, action, build.constant(0.0))
    if chain.correct:
        features = build.row(chain.observe.outputs)
        build.widths |= {action: task.action_size, features: pipeline.output_size}
        build.run(chain.correct, {"features": features, "output": action})
        action = build.clip(build.row(chain.correct.outputs))
    sound = build.op("And", usable, build.all_below(build.op("Concat", raw, *memory, axis=1), 1e300))
    command = action
    if chain.actuate:
        build.widths[action] = task.action_size
        build.run(chain.actuate, inputs | {"action": action})
        command, memory = build.row(chain.actuate.outputs), [*memory, build.row(chain.actuate.memory)]
    middle, reach = (build.row(values.tolist()) for values in design.command_scale)
    command = build.op("Where", sound, build.op("Add", middle, build.op("Mul", reach, command)), build.constant(0.0))
    build.op("Cast", command, to=TensorProto.FLOAT, output="command")

    ports = [("measurement", "command", TensorProto.FLOAT, task.observation_size, design.command_count)]
    if widths:
        last_action = [action] if chain.remembered_actions else []
        remembered = build.op("Concat", *last_action, *memory, *next_cells, axis=1)
        waited = "state"
        if (missed := _place(pipeline, "missed_steps")) is not None:
            waited = build.op(
                "Add", waited, build.constant(np.arange(sum(widths)) == chain.remembered_actions + missed)
            )
        otherwise = build.op("Where", usable, build.constant(0.0), waited)
        build.op("Where", sound, remembered, otherwise, output="next_state")
        ports.append(("state", "next_state", TensorProto.DOUBLE, sum(widths), sum(widths)))
    outputs = [(name, kind, size) for _, name, kind, _, size in ports]
    if at := design.findings:
        health = {"inertia": (at.vehicle + BODY, at.vehicle + BODY + 9), "mass_centre": (at.centre, at.strength)}
        health |= (
            {"strength": (at.strength, at.status), "status": (at.status, at.stuck)} if at.status > at.strength else {}
        )
        for name, (first, end) in health.items():
            build.op("Cast", build.row(chain.intake[first:end]), to=TensorProto.FLOAT, output=name)
            outputs.append((name, TensorProto.FLOAT, end - first))
    for name, place in design.calibrated.items():
        kept = chain.observe.memory[_place(pipeline, "health") :][place]
        build.op("Cast", build.row(kept), to=TensorProto.FLOAT, output=name)
        outputs.append((name, TensorProto.FLOAT, len(kept)))
    graph = helper.make_graph(
        build.nodes,
        "adr_policy",
        [helper.make_tensor_value_info(name, kind, ["batch", size]) for name, _, kind, size, _ in ports],
        [helper.make_tensor_value_info(name, kind, ["batch", size]) for name, kind, size in outputs],
        list(build.constants.values()),
    )
    model = helper.make_model(
        graph, producer_name="adr", ir_version=IR_VERSION, opset_imports=[helper.make_opsetid("", OPSET)]
    )
    facts = {"measurement": task.observation_layout, "command": task.command_unit, "period_s": str(task.period_s)}
    helper.set_model_props(model, facts | design.facts())
    onnx.checker.check_model(model)
    return model
