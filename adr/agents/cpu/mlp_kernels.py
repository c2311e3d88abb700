"""A whole MLP's forward and backward pass: the matrix products, and one fused pass between them.

Weights are one row for each member: every layer's (inputs, outputs) matrix, then its bias.
"""

from typing import NamedTuple

import numpy as np

from adr.agents.cpu.functions import ONE, ZERO, expm1, tanh
from adr.agents.cpu.products import multiply
from adr.dynamics.jit import Array, helper, subroutine

KINDS = ("linear", "relu", "leaky_relu", "elu", "tanh", "sigmoid", "avg_l1")
LINEAR, RELU, LEAKY_RELU, ELU, TANH, SIGMOID, AVG_L1 = range(len(KINDS))
LEAK, FLOOR = np.float32(0.01), np.float32(1e-8)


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
            values[i] = expm1(values[i]) if values[i] < ZERO else values[i]
    elif kind in (TANH, SIGMOID):
        scale, shift = (ONE, ZERO) if kind == TANH else (np.float32(0.5), np.float32(0.5))
        for i in range(len(values)):
            values[i] = shift + scale * tanh(scale * values[i]) + ZERO * values[i]


@helper
def _deactivate(gradient: Array, values: Array, width: int, kind: int, norms: Array) -> None:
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
def share_of(count: int, part: int, parts: int) -> tuple[int, int]:
    """Where this part begins and ends, in whole eights."""
    eights = (count + 7) // 8
    return 8 * (eights * part // parts), min(count, 8 * (eights * (part + 1) // parts))


@subroutine
def forward(run: Pass, part: int, parts: int) -> None:
    batch, at, taped = len(run.inputs) // run.sizes[0], 0, 0
    first, last = share_of(batch, part, parts)
    values = run.inputs[first * run.sizes[0] :]
    for layer in range(len(run.kinds)):
        rows, width, kind = run.sizes[layer], run.sizes[layer + 1], run.kinds[layer]
        norms, taped = run.tape[taped + first : taped + last], taped + batch
        out = (run.outputs if layer == len(run.kinds) - 1 else run.tape[taped:])[first * width : last * width]
        bias = run.weights[at + rows * width : at + (rows + 1) * width]
        multiply((last - first, rows, width), (values, rows, 1), run.weights[at:], False, bias, kind == RELU, out)
        _activate(out, width, kind, norms)
        values, at, taped = out, at + (rows + 1) * width, taped + batch * width


@subroutine
def backward(run: Pass, by_output: Array, wanted: tuple[Array, int], by_sum: Array, part: int, parts: int) -> None:
    """`by_sum` gets the gradient before each layer's activation.

    `wanted` is an array for the gradient of some neighbouring inputs, or of none, and the index of the first.
    """
    batch, values, (by_input, first_input) = len(run.inputs) // run.sizes[0], run.outputs, wanted
    first, last = share_of(batch, part, parts)
    at, taped, summed = len(run.weights), len(run.tape), len(by_sum) - len(by_output)
    for i in range(first * run.sizes[-1], last * run.sizes[-1]):
        by_sum[np.uint64(summed + i)] = by_output[np.uint64(i)]
    for layer in range(len(run.kinds) - 1, -1, -1):
        rows, width = run.sizes[layer], run.sizes[layer + 1]
        at, taped, gradient = at - (rows + 1) * width, taped - batch, by_sum[summed + first * width :]
        norms = run.tape[taped + first : taped + last]
        _deactivate(gradient, values[first * width : last * width], width, run.kinds[layer], norms)
        taped, summed = taped - batch * rows, summed - batch * rows
        if layer or len(by_input):
            count, skipped = (rows, 0) if layer else (len(by_input) // batch, first_input)
            values, out = run.tape[max(taped, 0) :], (by_sum[summed:] if layer else by_input)[first * count :]
            matrix = run.weights[at + skipped * width :]
            multiply((last - first, width, count), (gradient, width, 1), matrix, True, out[:0], False, out)


@subroutine
def weight_gradient(run: Pass, by_sum: Array, ones: Array, by_weight: Array, part: int, parts: int) -> None:
    """Each part takes its share of every matrix's rows, and the last one the biases."""
    batch, values, at, taped, summed = len(run.inputs) // run.sizes[0], run.inputs, 0, 0, 0
    for layer in range(len(run.kinds)):
        rows, width, gradient, no_bias = run.sizes[layer], run.sizes[layer + 1], by_sum[summed:], by_sum[:0]
        if width > 1:
            first, last = share_of(rows, part, parts)
            left, out = (values[first:], 1, rows), by_weight[at + first * width :]
            multiply((last - first, batch, width), left, gradient, False, no_bias, False, out)
        elif not part:  # the same numbers, as a row
            multiply((1, batch, rows), (gradient, 0, 1), values, False, no_bias, False, by_weight[at:])
        if part == parts - 1:
            multiply((1, batch, width), (ones, 0, 0), gradient, False, no_bias, False, by_weight[at + rows * width :])
        values, taped = run.tape[taped + batch :], taped + batch * (width + 1)
        at, summed = at + (rows + 1) * width, summed + batch * width
