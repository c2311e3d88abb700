"""Run a table of instructions on float32 memory. A row is an operation, then its sizes and its addresses."""

from enum import IntEnum, auto
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from adr.agents.cpu.mlp_kernels import ONE, ZERO, Pass, backward, forward, tanh
from adr.agents.cpu.products import product
from adr.dynamics.jit import Array, helper, kernel, subroutine

ROW_WIDTH = 16


class Op(IntEnum):
    COPY = auto()
    FORWARD = auto()
    BACKWARD = auto()
    ADAM = auto()
    PRODUCT = auto()
    SUM = auto()
    SMALLEST = auto()
    ADD = auto()  # this one and the rest work entry by entry
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    MINIMUM = auto()
    MAXIMUM = auto()
    LESS = auto()
    EQUAL = auto()
    WHERE = auto()
    EXP = auto()
    LOG = auto()
    LOG1P = auto()
    TANH = auto()
    SQRT = auto()
    POWER = auto()


def _viewer(entry: Any) -> Any:
    """(address, count) as an array. Numba's own `carray` needs its runtime."""
    kind = types.Array(entry, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, size = context.make_array(kind)(context, builder), context.get_constant(types.intp, entry.bitwidth // 8)
        data = builder.inttoptr(arguments[0], array.data.type)
        context.populate_array(array, data=data, shape=[arguments[1]], strides=[size], itemsize=size, meminfo=None)
        return array._getvalue()

    return intrinsic(lambda _, address, count: (kind(types.int64, types.int64), generate))


_floats, _doubles, _integers = map(_viewer, (types.float32, types.float64, types.int64))


@subroutine
def _copy(row: Array) -> None:
    """Three sizes; then the target and the source, each as an address and three steps in bytes."""
    for i in range(row[1]):
        for j in range(row[2]):
            target = _floats(row[4] + i * row[5] + j * row[6], row[3])
            source = _floats(row[8] + i * row[9] + j * row[10], row[3])
            if row[7] == row[11] == 4:
                for k in range(len(target)):
                    target[k] = source[k]
            else:
                for k in range(len(target)):
                    target[np.uint64(k * row[7] // 4)] = source[np.uint64(k * row[11] // 4)]


@subroutine
def _network(row: Array) -> None:
    """One member: the layers and their table; address and length of the inputs, weights, tape and outputs."""
    layers = row[1]
    table = _integers(row[2], 2 * layers + 1)
    inputs, weights, outputs = _floats(row[3], row[4]), _floats(row[5], row[6]), _floats(row[9], row[10])
    run = Pass(table[: layers + 1], table[layers + 1 :], inputs, weights, _floats(row[7], row[8]), outputs)
    if row[0] == Op.FORWARD:
        forward(run)
    else:  # then three gradients, with a null address for those not wanted, and the work space
        by_input, by_weight = _floats(row[12], row[4] * (row[12] != 0)), _floats(row[13], row[6] * (row[13] != 0))
        backward(run, _floats(row[11], row[10]), by_input, by_weight, _floats(row[14], row[15]))


@subroutine
def _adam(row: Array) -> None:
    """The count; the weights, their gradient and its two moments; the step, the rate, and β₁, β₂ and ε as doubles."""
    weights, gradient = _floats(row[2], row[1]), _floats(row[3], row[1])
    first, second = _floats(row[4], row[1]), _floats(row[5], row[1])
    step, rate, constants = _floats(row[6], 1)[0], _floats(row[7], 1)[0], _doubles(row[8], 3)
    admit, admit_square, eps = np.float32(1 - constants[0]), np.float32(1 - constants[1]), np.float32(constants[2])
    pace, unbias = np.float32(rate / (1 - constants[0] ** step)), np.float32((1 - constants[1] ** step) ** -0.5)
    for i in range(len(weights)):
        first[i] += admit * (gradient[i] - first[i])
        second[i] += admit_square * (gradient[i] * gradient[i] - second[i])
    for i in range(len(weights)):
        weights[i] -= pace * first[i] / (np.sqrt(second[i]) * unbias + eps)


@subroutine
def _product(row: Array) -> None:
    """The rows, the depth and the width; then the result and the two matrices."""
    rows, depth, width = row[1], row[2], row[3]
    out, left, right = _floats(row[4], rows * width), _floats(row[5], rows * depth), _floats(row[6], depth * width)
    product((rows, depth, width), (left, depth, 1), right, out[:0], False, out)


@subroutine
def _reduce(row: Array) -> None:
    """Over the middle one of three sizes; then the result and the source."""
    count, inner = row[2], row[3]
    for i in range(row[1]):
        out, source = _floats(row[4] + 4 * i * inner, inner), _floats(row[5] + 4 * i * count * inner, count * inner)
        if inner == 1 and row[0] == Op.SUM:
            total = 0.0
            for j in range(count):
                total += source[j]
            out[0] = total
            continue
        for k in range(inner):
            out[k] = source[k]
        for j in range(1, count):
            line = source[j * inner :]
            for k in range(inner):
                out[k] = out[k] + line[k] if row[0] == Op.SUM else np.minimum(out[k], line[k])


@helper
def _entry(op: int, a: Any, b: Any, c: Any) -> Any:
    if op == Op.ADD:
        return a + b
    if op == Op.SUBTRACT:
        return a - b
    if op == Op.MULTIPLY:
        return a * b
    if op == Op.DIVIDE:
        return a / b
    if op == Op.MINIMUM:  # a NaN on either side passes, so that divergence shows
        return a if a < b or a != a else b
    if op == Op.MAXIMUM:
        return a if a > b or a != a else b
    if op == Op.LESS:
        return ONE if a < b else ZERO
    if op == Op.EQUAL:
        return ONE if a == b else ZERO
    if op == Op.WHERE:
        return b if a != ZERO else c
    if op == Op.LOG:
        return np.log(a)
    if op == Op.TANH:
        return tanh(a) + ZERO * a
    return np.exp(a) if op == Op.EXP else np.log1p(a) if op == Op.LOG1P else np.sqrt(a) if op == Op.SQRT else a**b


@helper
def _sweep(op: Any, row: Array) -> None:
    """The count, the result and up to three operands. Inlined with a constant `op`, the loop vectorises."""
    out, a, b, c = _floats(row[2], row[1]), _floats(row[3], row[1]), _floats(row[4], row[1]), _floats(row[5], row[1])
    for i in range(len(out)):
        out[i] = _entry(op, a[i], b[i], c[i])


@kernel
def execute(program: Array) -> None:
    for index in range(len(program)):
        row = program[index]
        op = row[0]
        if op == Op.COPY:
            _copy(row)
        elif op <= Op.BACKWARD:
            _network(row)
        elif op == Op.ADAM:
            _adam(row)
        elif op == Op.PRODUCT:
            _product(row)
        elif op <= Op.SMALLEST:
            _reduce(row)
        elif op == Op.ADD:
            _sweep(np.int64(Op.ADD.value), row)
        elif op == Op.SUBTRACT:
            _sweep(np.int64(Op.SUBTRACT.value), row)
        elif op == Op.MULTIPLY:
            _sweep(np.int64(Op.MULTIPLY.value), row)
        elif op == Op.TANH:
            _sweep(np.int64(Op.TANH.value), row)
        elif op == Op.MINIMUM:
            _sweep(np.int64(Op.MINIMUM.value), row)
        elif op == Op.MAXIMUM:
            _sweep(np.int64(Op.MAXIMUM.value), row)
        elif op == Op.LESS:
            _sweep(np.int64(Op.LESS.value), row)
        elif op == Op.WHERE:
            _sweep(np.int64(Op.WHERE.value), row)
        elif op == Op.DIVIDE:
            _sweep(np.int64(Op.DIVIDE.value), row)
        else:
            _sweep(op, row)
