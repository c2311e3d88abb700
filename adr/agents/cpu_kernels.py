"""A whole MLP's forward and backward pass as one call each, for one CPU thread.

At these sizes torch spends most of its time between the matrix products: dispatching, recording the graph, and
passing over memory once for the bias and once for the activation. Here only the products and one fused pass remain.
Weights are one row for each member: every layer's (inputs, outputs) matrix, then its bias.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from adr.agents.live_products import WIDE, wide_backward
from adr.dynamics.jit import Array, blas_kernel, helper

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
def _tanh(x: Any) -> Any:
    decay = _expm1(np.float32(-2) * abs(x))
    return np.copysign(decay / (decay + np.float32(2)), x)


@helper
def _activate(values: Array, bias: Array, kind: int, norms: Array) -> None:
    """Each comparison lets a NaN through, so that divergence shows."""
    width, slope = len(bias), ZERO if kind == RELU else LEAK if kind == LEAKY_RELU else ONE
    for row in range(len(norms)):
        line = values[row * width : (row + 1) * width]
        for i in range(width):
            value = line[i] + bias[i]
            line[i] = value * (slope if value < ZERO else ONE)
        if kind == AVG_L1:
            total = ZERO
            for i in range(width):
                total += abs(line[i])
            norms[row] = norm = max(total / np.float32(width), FLOOR)
            for i in range(width):
                line[i] /= norm
    if kind == ELU:
        for i in range(len(values)):
            values[i] = _expm1(values[i]) if values[i] < ZERO else values[i]
    elif kind in (TANH, SIGMOID):
        scale, shift = (ONE, ZERO) if kind == TANH else (np.float32(0.5), np.float32(0.5))
        for i in range(len(values)):
            values[i] = shift + scale * _tanh(scale * values[i]) + ZERO * values[i]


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


@helper
def _sum_rows(matrix: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = ZERO
    for row in range(len(matrix)):
        for i in range(len(out)):
            out[i] += matrix[row, i]


@blas_kernel
def _forward(inputs: Array, weights: Array, sizes: Array, kinds: Array, tape: Array, outputs: Array) -> None:
    """For each member, `tape` receives every layer's row norms and, but for the last layer's, its outputs."""
    batch = inputs.shape[1]
    for member in range(len(weights)):
        values, at, taped = inputs[member % len(inputs)], 0, 0
        for layer in range(len(kinds)):
            rows, width = sizes[layer], sizes[layer + 1]
            norms, taped = tape[member, taped : taped + batch], taped + batch
            last = layer == len(kinds) - 1
            flat = outputs[member].reshape(-1) if last else tape[member, taped : taped + batch * width]
            matrix = weights[member, at : at + rows * width].reshape(rows, width)
            values = np.dot(values, matrix, flat.reshape(batch, width))
            at, taped = at + (rows + 1) * width, taped + batch * width
            _activate(flat, weights[member, at - width : at], kinds[layer], norms)


@blas_kernel
def _backward(
    inputs: Array, weights: Array, sizes: Array, kinds: Array, tape: Array, outputs: Array,
    output_gradient: Array, input_gradient: Array, weight_gradient: Array,
) -> None:  # fmt: skip
    """A gradient that is passed in empty is not computed."""
    batch = inputs.shape[1]
    for member in range(len(weights)):
        gradient, values = output_gradient[member].copy(), outputs[member]
        at, taped = weights.shape[1], tape.shape[1]
        for layer in range(len(kinds) - 1, -1, -1):
            rows, width = sizes[layer], sizes[layer + 1]
            at, taped = at - (rows + 1) * width, taped - batch
            _deactivate(gradient.reshape(-1), values.reshape(-1), kinds[layer], tape[member, taped : taped + batch])
            values = inputs[member % len(inputs)]
            if layer:
                values, taped = tape[member, taped - batch * rows : taped].reshape(batch, rows), taped - batch * rows
            matrix, by_matrix = weights[member, at : at + rows * width].reshape(rows, width), weights[member, :0]
            if len(weight_gradient):
                by_matrix = weight_gradient[member, at : at + rows * width]
                _sum_rows(gradient, weight_gradient[member, at + rows * width : at + (rows + 1) * width])
            if layer and kinds[layer] == RELU and min(rows, width) >= WIDE:
                gradient = wide_backward(values, matrix, gradient, by_matrix)
                continue
            if len(by_matrix):
                np.dot(values.T, gradient, by_matrix.reshape(rows, width))
            if layer:
                gradient = np.dot(gradient, matrix.T)
            elif len(input_gradient):
                np.dot(gradient, matrix.T, input_gradient[member])


def _run(x: Tensor, weights: Tensor, sizes: Array, kinds: Array) -> tuple[Tensor, tuple[Array, ...]]:
    inputs, rows = np.ascontiguousarray(x.numpy(force=True)), weights.numpy(force=True)
    batch, stack = inputs.shape[-2], rows.shape[:-1]
    inputs, rows = inputs.reshape(-1, batch, sizes[0]), rows.reshape(-1, rows.shape[-1])
    tape = np.empty((len(rows), batch * (sum(sizes.tolist()[1:-1]) + len(kinds))), np.float32)
    outputs = np.empty((len(rows), batch, sizes[-1]), np.float32)
    _forward(inputs, rows, sizes, kinds, tape, outputs)
    return torch.from_numpy(outputs.reshape(*stack, batch, -1)), (inputs, rows, sizes, kinds, tape, outputs)


class _Differentiable(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weights: Tensor, sizes: Array, kinds: Array) -> Tensor:
        output, ctx.arrays = _run(x, weights, sizes, kinds)
        ctx.shared_input, ctx.weight_shape = x.dim() == 2, weights.shape
        return output

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, Tensor | None, None, None]:
        inputs, rows, sizes, kinds, tape, outputs = ctx.arrays
        wants_input, wants_weights = ctx.needs_input_grad[:2]
        by_input = np.empty((len(rows) * wants_input, *inputs.shape[1:]), np.float32)
        by_weight = np.empty((len(rows) * wants_weights, rows.shape[1]), np.float32)
        by_output = gradients[0].contiguous().numpy().reshape(outputs.shape)
        _backward(inputs, rows, sizes, kinds, tape, outputs, by_output, by_input, by_weight)
        if wants_input and ctx.shared_input:
            by_input = by_input[0] if len(rows) == 1 else by_input.sum(axis=0)
        return (
            torch.from_numpy(by_input) if wants_input else None,
            torch.from_numpy(by_weight.reshape(ctx.weight_shape)) if wants_weights else None,
            None,
            None,
        )


def fused_mlp(x: Tensor, weights: Tensor, sizes: Array, kinds: Array) -> Tensor:
    if torch.is_grad_enabled() and (x.requires_grad or weights.requires_grad):
        return _Differentiable.apply(x, weights, sizes, kinds)
    return _run(x, weights, sizes, kinds)[0]
