"""A whole MLP's forward and backward pass: the matrix products, and one fused pass between them.

Weights are one row for each member: every layer's (inputs, outputs) matrix, then its bias.
"""

from typing import Any, NamedTuple

import numpy as np

from adr.agents.cpu.products import product
from adr.dynamics.jit import Array, helper

KINDS = ("linear", "relu", "leaky_relu", "elu", "tanh", "sigmoid", "avg_l1")
LINEAR, RELU, LEAKY_RELU, ELU, TANH, SIGMOID, AVG_L1 = range(len(KINDS))
ZERO, ONE, LEAK, FLOOR = np.float32(0), np.float32(1), np.float32(0.01), np.float32(1e-8)
SERIES = tuple(np.float32(1 / factorial) for factorial in (2, 6, 24, 120, 720))


@helper
def _expm1(x: Any) -> Any:
    """exp(x) − 1 for x ≤ 0, to float32 accuracy. Unlike the library's, it vectorises."""
    small = max(x, np.float32(-18)) * np.float32(1 / 32)
    series = SERIES[0] + small * (SERIES[1] + small * (SERIES[2] + small * (SERIES[3] + small * SERIES[4])))
    value = small + small * small * series
    for _ in range(5):
        value *= value + np.float32(2)
    return value


@helper
def tanh(x: Any) -> Any:
    decay = _expm1(np.float32(-2) * abs(x))
    return np.copysign(decay / (decay + np.float32(2)), x)


@helper
def _activate(values: Array, width: int, kind: int, norms: Array) -> None:
    """Each comparison lets a NaN through, so that divergence shows. The product has already applied a ReLU."""
    if kind == LEAKY_RELU:
        for i in range(len(values)):
            values[i] *= LEAK if values[i] < ZERO else ONE
    elif kind == AVG_L1:
        for row in range(len(norms)):
            line, total = values[row * width : (row + 1) * width], ZERO
            for i in range(width):
                total += abs(line[i])
            norms[row] = norm = max(total / np.float32(width), FLOOR)
            for i in range(width):
                line[i] /= norm
    elif kind == ELU:
        for i in range(len(values)):
            values[i] = _expm1(values[i]) if values[i] < ZERO else values[i]
    elif kind in (TANH, SIGMOID):
        scale, shift = (ONE, ZERO) if kind == TANH else (np.float32(0.5), np.float32(0.5))
        for i in range(len(values)):
            values[i] = shift + scale * tanh(scale * values[i]) + ZERO * values[i]


@helper
def _deactivate(gradient: Array, values: Array, kind: int, norms: Array) -> None:
    """From the gradient at an activation's output to that at its input, given the output."""
    if kind in (RELU, LEAKY_RELU):
        slope = LEAK if kind == LEAKY_RELU else ZERO
        for i in range(len(values)):
            gradient[i] *= ONE if values[i] > ZERO else slope
    elif kind == ELU:
        for i in range(len(values)):
            gradient[i] *= ONE if values[i] > ZERO else values[i] + ONE
    elif kind in (TANH, SIGMOID):
        constant, linear = (ONE, ZERO) if kind == TANH else (ZERO, ONE)
        for i in range(len(values)):
            gradient[i] *= constant + values[i] * (linear - values[i])
    elif kind == AVG_L1:
        width = len(values) // len(norms)
        for row in range(len(norms)):
            line, output = gradient[row * width : (row + 1) * width], values[row * width : (row + 1) * width]
            total = ZERO
            for i in range(width):
                total += line[i] * output[i]
            pull, gain = total / np.float32(width) if norms[row] > FLOOR else ZERO, ONE / norms[row]
            for i in range(width):
                line[i] = (line[i] - np.copysign(ONE, output[i]) * pull) * gain


class Pass(NamedTuple):
    """One member's flat arrays. `tape` holds every layer's row norms and, but for the last layer's, its outputs."""

    sizes: Array
    kinds: Array
    inputs: Array
    weights: Array
    tape: Array
    outputs: Array


@helper
def forward(run: Pass) -> None:
    batch, values, at, taped = len(run.inputs) // run.sizes[0], run.inputs, 0, 0
    for layer in range(len(run.kinds)):
        rows, width, kind = run.sizes[layer], run.sizes[layer + 1], run.kinds[layer]
        norms, taped = run.tape[taped : taped + batch], taped + batch
        out = run.outputs if layer == len(run.kinds) - 1 else run.tape[taped : taped + batch * width]
        bias = run.weights[at + rows * width : at + (rows + 1) * width]
        product((batch, rows, width), (values, rows, 1), run.weights[at:], bias, kind == RELU, out)
        _activate(out, width, kind, norms)
        values, at, taped = out, at + (rows + 1) * width, taped + batch * width


@helper
def backward(run: Pass, by_output: Array, by_input: Array, by_weight: Array, work: Array) -> None:
    """A gradient that is passed in empty is not computed. `work` holds three of the largest matrix."""
    batch, third = len(run.inputs) // run.sizes[0], len(work) // 3
    gradient, spare, transposed, no_bias = work[:third], work[third : 2 * third], work[2 * third :], work[:0]
    for i in range(len(by_output)):
        gradient[i] = by_output[i]
    values, at, taped = run.outputs, len(run.weights), len(run.tape)
    for layer in range(len(run.kinds) - 1, -1, -1):
        rows, width = run.sizes[layer], run.sizes[layer + 1]
        at, taped = at - (rows + 1) * width, taped - batch
        _deactivate(gradient, values, run.kinds[layer], run.tape[taped : taped + batch])
        values, taped = run.tape[taped - batch * rows : taped] if layer else run.inputs, taped - batch * rows
        if len(by_weight):
            if width == 1:  # the same numbers, as a row
                product((1, batch, rows), (gradient, 0, 1), values, no_bias, False, by_weight[at:])
            else:
                product((rows, batch, width), (values, 1, rows), gradient, no_bias, False, by_weight[at:])
            transposed[0] = ONE
            product((1, batch, width), (transposed, 0, 0), gradient, no_bias, False, by_weight[at + rows * width :])
        if layer or len(by_input):
            for i in range(rows):
                line = run.weights[at + i * width :]
                for j in range(width):
                    transposed[np.uint64(j * rows + i)] = line[j]
            product(
                (batch, width, rows), (gradient, width, 1), transposed, no_bias, False, spare if layer else by_input
            )
            gradient, spare = spare, gradient
