"""A policy as an ONNX graph: (measurement, state) to (command, next_state), for a batch of any size."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from adr.control.network import Layer, NetworkPolicy
from adr.deploy.tracing import Program, Symbol, Value, trace
from adr.envs.task import Task

OPSET, IR_VERSION = 18, 8
DIRECT = {
    "add": "Add", "subtract": "Sub", "multiply": "Mul", "divide": "Div", "negative": "Neg", "absolute": "Abs",
    "sqrt": "Sqrt", "maximum": "Max", "minimum": "Min", "less": "Less", "select": "Where",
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
    """The pipeline's values are (batch, 1) doubles; the network's are (batch, width) floats."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: dict[Any, onnx.TensorProto] = {}
        self.names: dict[Symbol, Any] = {}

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

    def row(self, values: Sequence[Value]) -> str:
        columns = (
            self.names[v] if isinstance(v, Symbol) else self.op("Expand", self.constant(v), "column") for v in values
        )
        return self.op("Concat", *columns, axis=1)

    def run(self, program: Program, inputs: dict[str, list[str]]) -> None:
        self.op("Shape", inputs["measurement"][0], output="column")
        for step in program.steps:
            self.names[step] = inputs[step.operation][step.detail] if step.operation in inputs else self._compute(step)

    def _compute(self, step: Symbol) -> Any:
        if step.operation == "matmul":
            size, shape = step.detail**2, self.constant([-1, step.detail, step.detail], np.int64)
            halves = (
                self.op("Reshape", self.row(half), shape) for half in (step.operands[:size], step.operands[size:])
            )
            return self.split(self.op("Flatten", self.op("MatMul", *halves)), [1] * size)
        operands = [self.names[value] if isinstance(value, Symbol) else self.constant(value) for value in step.operands]
        if step.operation == "element":
            return operands[0][step.detail]
        if step.operation in DIRECT:
            return self.op(DIRECT[step.operation], *operands)
        # Runtimes seldom have trigonometry in double precision.
        if step.operation != "arctan2":
            return self.double(self.op(step.operation.title(), self.single(operands[0])))
        (y, x), zero = operands, self.constant(0.0)
        slope = self.op("Div", y, self.op("Add", self.op("Abs", x), self.constant(1e-30)))
        right_half = self.double(self.op("Atan", self.single(slope)))
        half_turn = self.op("Where", self.op("Less", y, zero), self.constant(-np.pi), self.constant(np.pi))
        return self.op("Where", self.op("Less", x, zero), self.op("Sub", half_turn, right_half), right_half)

    def linear(self, layer: Layer, inputs: Sequence[str]) -> str:
        weight, bias = (self.constant(values, np.float32) for values in (layer.weight, layer.bias))
        return self.op("Gemm", self.op("Concat", *inputs, axis=1), weight, bias)

    def dense(self, layer: Layer, inputs: Sequence[str]) -> str:
        x = self.linear(layer, inputs)
        if layer.activation != "avg_l1":
            return self.op(ACTIVATIONS[layer.activation], x)
        norm = self.op("ReduceMean", self.op("Abs", x), self.constant([1], np.int64))
        return self.op("Div", x, self.op("Max", norm, self.constant(1e-8, np.float32)))

    def lstm(self, layer: Layer, inputs: Sequence[str], hidden: str, cell: str) -> tuple[str, str]:
        gates = self.split(self.linear(layer, [*inputs, hidden]), [layer.size] * 4)
        admit, keep, candidate, emit = (self.op("Tanh" if i == 2 else "Sigmoid", gate) for i, gate in enumerate(gates))
        cell = self.op("Add", self.op("Mul", keep, cell), self.op("Mul", admit, candidate))
        return self.op("Mul", emit, self.op("Tanh", cell)), cell


def onnx_model(policy: NetworkPolicy, task: Task) -> onnx.ModelProto:
    """A policy with no memory has no state input or output."""
    program, build = trace(policy.pipeline), _Builder()
    widths = [1] * program.state_size + [layer.size for layer in policy.layers if layer.recurrent for _ in range(2)]
    state = build.split("state", widths) if widths else []
    measured = build.split(build.double("measurement"), [1] * task.observation_size)
    build.run(program, {"measurement": measured, "state": state})
    values, cells, next_cells = [build.single(build.row(program.features))], iter(state[program.state_size :]), []
    for layer in policy.layers:
        inputs = [values[source] for source in layer.inputs]
        if layer.recurrent:
            hidden, cell = build.lstm(layer, inputs, build.single(next(cells)), build.single(next(cells)))
            values.append(hidden)
            next_cells += [build.double(hidden), build.double(cell)]
        else:
            values.append(build.dense(layer, inputs))
    action = build.op("Clip", values[-1], build.constant(-1, np.float32), build.constant(1, np.float32))
    reach = build.op("Mul", action, build.constant((task.command_high - task.command_low) / 2, np.float32))
    build.op("Add", reach, build.constant((task.command_high + task.command_low) / 2, np.float32), output="command")

    ports = [("measurement", "command", TensorProto.FLOAT, task.observation_size, task.action_size)]
    if widths:
        remembered = [build.double(action), build.row(program.memory)] if program.memory else []
        build.op("Concat", *remembered, *next_cells, axis=1, output="next_state")
        ports.append(("state", "next_state", TensorProto.DOUBLE, sum(widths), sum(widths)))
    graph = helper.make_graph(
        build.nodes,
        "adr_policy",
        [helper.make_tensor_value_info(name, kind, ["batch", size]) for name, _, kind, size, _ in ports],
        [helper.make_tensor_value_info(name, kind, ["batch", size]) for _, name, kind, _, size in ports],
        list(build.constants.values()),
    )
    model = helper.make_model(
        graph, producer_name="adr", ir_version=IR_VERSION, opset_imports=[helper.make_opsetid("", OPSET)]
    )
    facts = {"measurement": task.observation_layout, "command": task.command_unit, "period_s": str(task.period_s)}
    helper.set_model_props(model, facts)
    onnx.checker.check_model(model)
    return model
