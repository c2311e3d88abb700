"""Run a table of instructions on float32 memory. A row is an operation, then its sizes and its addresses."""

from enum import IntEnum, auto
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from adr.agents.cpu.atomics import add_atomically, read_atomically, yield_core
from adr.agents.cpu.functions import ONE, ZERO, exp, softplus, tanh
from adr.agents.cpu.mlp_kernels import Pass, backward, forward, share_of, weight_gradient
from adr.agents.cpu.products import multiply
from adr.dynamics.jit import Array, helper, kernel, subroutine

ROW_WIDTH = 20
ALONE = np.zeros((0, 0), dtype=np.int64)  # the board of a single worker
# The last columns: into how many parts several cores may split the row; and, on the first row of a stack of
# independent networks, how many members it has, and how many rows they fill.
PARTS, MEMBERS, SPAN = range(ROW_WIDTH - 3, ROW_WIDTH)
SPINS = 3000  # before a waiting thread offers its core to any other process


class Op(IntEnum):
    COPY = auto()
    FORWARD = auto()
    BACKWARD = auto()
    WEIGHT_GRADIENT = auto()
    ADAM = auto()
    BLEND = auto()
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
    SOFTPLUS = auto()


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
def _copy(row: Array, part: int, parts: int) -> None:
    """Three sizes; then the target and the source, each as an address and three steps in bytes."""
    first, last = share_of(row[2], part, parts)
    for i in range(row[1]):
        for j in range(first, last):
            target = _floats(row[4] + i * row[5] + j * row[6], row[3])
            source = _floats(row[8] + i * row[9] + j * row[10], row[3])
            if row[7] == row[11] == 4:
                for k in range(len(target)):
                    target[k] = source[k]
            elif row[7] == 4 and row[11] == 0:
                value = source[0]
                for k in range(len(target)):
                    target[k] = value
            else:
                target_step, source_step = np.uint64(row[7] // 4), np.uint64(row[11] // 4)
                for k in range(len(target)):
                    target[np.uint64(k) * target_step] = source[np.uint64(k) * source_step]


@subroutine
def _network(row: Array, part: int, parts: int) -> None:
    """One member: the layers and their table; address and length of the inputs, weights, tape and outputs."""
    layers = row[1]
    table = _integers(row[2], 2 * layers + 1)
    inputs, weights, outputs = _floats(row[3], row[4]), _floats(row[5], row[6]), _floats(row[9], row[10])
    run = Pass(table[: layers + 1], table[layers + 1 :], inputs, weights, _floats(row[7], row[8]), outputs)
    if row[0] == Op.FORWARD:
        forward(run, part, parts)
        return
    by_sum = _floats(row[11], row[12])  # then two more addresses
    if row[0] == Op.BACKWARD:  # the output's gradient, and the input's; its length, and the input that it begins at
        backward(run, _floats(row[13], row[10]), (_floats(row[14], row[15]), row[16]), by_sum, part, parts)
    else:  # a one, and the weights' gradient
        weight_gradient(run, by_sum, _floats(row[13], 1), _floats(row[14], row[6]), part, parts)


@helper
def _span(count: int, part: int, parts: int) -> tuple[int, int]:
    """This part's offset in bytes, and its entries."""
    first, last = share_of(count, part, parts)
    return 4 * first, last - first


@subroutine
def _blend(row: Array, part: int, parts: int) -> None:
    """The count; the target, the source and the source's weight."""
    offset, count = _span(row[1], part, parts)
    target, source, weight = _floats(row[2] + offset, count), _floats(row[3] + offset, count), _floats(row[4], 1)[0]
    for i in range(len(target)):
        target[i] += (source[i] - target[i]) * weight


@subroutine
def _adam(row: Array, part: int, parts: int) -> None:
    """The count; the weights, their gradient and its two moments; the step, the rate, and β₁, β₂ and ε as doubles."""
    offset, count = _span(row[1], part, parts)
    weights, gradient = _floats(row[2] + offset, count), _floats(row[3] + offset, count)
    first, second = _floats(row[4] + offset, count), _floats(row[5] + offset, count)
    step, rate, constants = _floats(row[6], 1)[0], _floats(row[7], 1)[0], _doubles(row[8], 3)
    admit, admit_square, eps = np.float32(1 - constants[0]), np.float32(1 - constants[1]), np.float32(constants[2])
    pace, unbias = np.float32(rate / (1 - constants[0] ** step)), np.float32((1 - constants[1] ** step) ** -0.5)
    for i in range(len(weights)):
        first[i] += admit * (gradient[i] - first[i])
        second[i] += admit_square * (gradient[i] * gradient[i] - second[i])
    for i in range(len(weights)):
        weights[i] -= pace * first[i] / (np.sqrt(second[i]) * unbias + eps)


@subroutine
def _product(row: Array, part: int, parts: int) -> None:
    """The rows, the depth and the width; then the result and the two matrices."""
    rows, depth, width = row[1], row[2], row[3]
    out, left, right = _floats(row[4], rows * width), _floats(row[5], rows * depth), _floats(row[6], depth * width)
    first, last = share_of(rows, part, parts)
    own = (left[first * depth :], depth, 1)
    multiply((last - first, depth, width), own, right, False, out[:0], False, out[first * width :])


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
    if op == Op.EXP:
        return exp(a)
    if op == Op.SOFTPLUS:
        return softplus(a)
    return np.log1p(a) if op == Op.LOG1P else np.sqrt(a) if op == Op.SQRT else a**b


@helper
def _sweep(op: Any, row: Array) -> None:
    """The count, the result and up to three operands. Inlined with a constant `op`, the loop vectorises."""
    out, a, b, c = _floats(row[2], row[1]), _floats(row[3], row[1]), _floats(row[4], row[1]), _floats(row[5], row[1])
    for i in range(len(out)):
        out[i] = _entry(op, a[i], b[i], c[i])


@subroutine
def _entrywise(row: Array) -> None:
    op = row[0]
    if op == Op.ADD:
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
    elif op == Op.EXP:
        _sweep(np.int64(Op.EXP.value), row)
    elif op == Op.SOFTPLUS:
        _sweep(np.int64(Op.SOFTPLUS.value), row)
    else:
        _sweep(op, row)


@helper
def _run(row: Array, part: int, parts: int) -> None:
    op = row[0]
    if op == Op.COPY:
        _copy(row, part, parts)
    elif op <= Op.WEIGHT_GRADIENT:
        _network(row, part, parts)
    elif op == Op.ADAM:
        _adam(row, part, parts)
    elif op == Op.BLEND:
        _blend(row, part, parts)
    elif op == Op.PRODUCT:
        _product(row, part, parts)
    elif op <= Op.SMALLEST:
        _reduce(row)
    else:
        _entrywise(row)


@kernel
def execute(program: Array, board: Array, worker: int, workers: int) -> None:
    """Several workers may run a program at once, with a zeroed row of `board` for each of its rows.

    The row counts the parts that are done, and then the claims on each. A worker takes its own part first, and then
    any that is left, so none waits for one that has not come. A row that cannot be split is left to the first worker
    for a moment, since its cache holds the operands. Whole members are shared out where they divide evenly, so that
    their weights stay with one core.
    """
    index = 0
    while index < len(program):
        by_member = workers > 1 and program[index, MEMBERS] > 0 and program[index, MEMBERS] % workers == 0
        span = program[index, SPAN] // workers if by_member else 1
        parts, spins = workers if by_member else min(program[index, PARTS], workers), 0
        while worker and parts == 1 and spins < SPINS and not read_atomically(board[index], 1):
            spins += 1
        for turn in range(parts):
            part = (worker + turn) % parts
            if workers == 1 or not (read_atomically(board[index], 1 + part) or add_atomically(board[index], 1 + part)):
                first = index + span * part * by_member
                for row in range(first, first + span):
                    _run(program[row], 0 if by_member else part, 1 if by_member else parts)
                if workers > 1:
                    add_atomically(board[index], 0)
        while workers > 1 and read_atomically(board[index], 0) < parts:
            spins += 1
            if spins > SPINS:
                yield_core()
        index += span * workers if by_member else 1
