"""A trained actor as a plain list of layers, which NumPy flies and export translates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from adr.control.pipeline import Pipeline
from adr.control.policy import Policy
from adr.dynamics.jit import Array

FEATURES = 0


def _sigmoid(x: Array) -> Array:
    return 0.5 + 0.5 * np.tanh(0.5 * x)


ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "linear": lambda x: x,
    "relu": lambda x: np.maximum(x, 0),
    "leaky_relu": lambda x: np.maximum(x, 0.01 * x),
    "elu": lambda x: np.maximum(x, np.expm1(np.minimum(x, 0))),
    "tanh": np.tanh,
    "sigmoid": _sigmoid,
    "avg_l1": lambda x: x / np.maximum(np.abs(x).mean(axis=-1, keepdims=True), 1e-8),
}


@dataclass(frozen=True)
class Layer:
    """activation(concatenated inputs @ weight + bias). Input 0 is the features, input k the output of layer k.

    An `lstm` layer appends its previous output to its inputs, and orders its gates input, forget, cell, output.
    """

    weight: Array
    bias: Array
    activation: str
    inputs: tuple[int, ...]
    norm: dict[str, Any] | None = None  # LayerNorm before the activation: its `gain`, `shift` and `epsilon`
    module: dict[str, Any] | None = None  # A user's own torch module stands in for the whole layer.

    def activated(self, activation: str) -> "Layer":
        return replace(self, activation=activation)

    @cached_property
    def _module(self) -> Callable[[Array], Array]:
        from adr.own.modules import stored_module

        return stored_module(self.module or {}, self.size)

    def __call__(self, inputs: Array) -> Array:
        if self.module:
            return self._module(inputs)
        x = inputs @ self.weight + self.bias
        if self.norm:
            x = (x - x.mean(axis=1, keepdims=True)) / np.sqrt(x.var(axis=1, keepdims=True) + self.norm["epsilon"])
            x = x * self.norm["gain"] + self.norm["shift"]
        return ACTIVATIONS[self.activation](x)

    @property
    def recurrent(self) -> bool:
        return self.activation == "lstm"

    @property
    def size(self) -> int:
        return len(self.bias) // 4 if self.recurrent else len(self.bias)


def feed_forward(layers: Sequence[Layer], features: Array, step_lstm: Any = None) -> Array:
    values = [features.astype(np.float32)]
    for index, layer in enumerate(layers):
        inputs = values[layer.inputs[0]] if len(layer.inputs) == 1 else np.hstack([values[i] for i in layer.inputs])
        values.append(step_lstm(index, layer, inputs) if layer.recurrent else layer(inputs))
    return values[-1]


class NetworkPolicy(Policy):
    def __init__(self, pipeline: Pipeline, layers: Sequence[Layer], action_low: Array, action_high: Array) -> None:
        super().__init__(pipeline)
        self.layers, self.action_low, self.action_high = list(layers), action_low, action_high
        self._cells: dict[int, Array] = {}
        self.steers = True  # Or else a law behind it flies alone.
        self.features = self.faulty = np.empty(0)  # They tell of the last step, where there is a law.

    def act(self, features: Array, starting: Array) -> Array:
        output = feed_forward(self.layers, features, partial(self._step_lstm, starting=starting))
        if not self.pipeline.guided:
            return self.pipeline.corrected(features, output)
        self.features, self.faulty = features, ~np.isfinite(output).all(axis=1)
        handed = self.pipeline.field("handed_over")
        overruled = self.faulty if handed is None else self.faulty | (handed > 0)
        self.overruled = self.overruled | (overruled & self.steers)
        return self.pipeline.corrected(features, np.where(overruled[:, None], 0.0, output) * self.steers)

    def memories(self) -> list[Array]:
        return [part for cells in self._cells.values() for part in cells]

    def _step_lstm(self, index: int, layer: Layer, inputs: Array, starting: Array) -> Array:
        if starting.all():
            self._cells[index] = np.zeros((2, len(inputs), layer.size), dtype=np.float32)
        self._cells[index][:, starting] = 0.0
        hidden, cell = self._cells[index]
        admit, keep, candidate, emit = np.hsplit(np.hstack([inputs, hidden]) @ layer.weight + layer.bias, 4)
        cell[:] = _sigmoid(keep) * cell + _sigmoid(admit) * np.tanh(candidate)
        hidden[:] = _sigmoid(emit) * np.tanh(cell)
        return hidden

    def to_command(self, action: Array) -> Array:
        return stretch(action, self.action_low, self.action_high)


def stretch(action: Array, low: Array, high: Array) -> Array:
    """Map ±1 onto the bounds."""
    return 0.5 * (high + low) + 0.5 * (high - low) * action
