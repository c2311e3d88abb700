"""From a torch module to a policy's plain layers, which fly without torch and which export translates."""

import operator
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import fx, nn
from torch.nn import functional

from adr.control.network import FEATURES, Layer, feed_forward
from adr.own.modules import probe_inputs

ACTIVATIONS: dict[Any, str] = {
    **dict.fromkeys((nn.ReLU, torch.relu, functional.relu, "relu"), "relu"),
    **dict.fromkeys((nn.Tanh, torch.tanh, functional.tanh, "tanh"), "tanh"),
    **dict.fromkeys((nn.Sigmoid, torch.sigmoid, functional.sigmoid, "sigmoid"), "sigmoid"),
    **dict.fromkeys((nn.ELU, functional.elu), "elu"),
    **dict.fromkeys((nn.LeakyReLU, functional.leaky_relu), "leaky_relu"),
}
TOLERANCE = 1e-4


class NoPlainForm(Exception):
    """Says what stands in the way."""


def identity(size: int, inputs: tuple[int, ...], terms: int = 1) -> Layer:
    """Return a layer that passes its input on, or with several terms their sum."""
    return Layer(np.tile(np.eye(size, dtype=np.float32), (terms, 1)), np.zeros(size, np.float32), "linear", inputs)


def _array(weights: torch.Tensor | None, size: int, otherwise: float) -> np.ndarray:
    return np.full(size, otherwise, np.float32) if weights is None else weights.numpy(force=True).copy()


class _Tracer(fx.Tracer):
    def is_leaf_module(self, module: nn.Module, path: str) -> bool:
        """Our networks can list their layers themselves."""
        return hasattr(module, "append_to") or super().is_leaf_module(module, path)


class _Conversion:
    """Each node's value is the concatenation of some layers' outputs."""

    def __init__(self, module: nn.Module, size: int) -> None:
        root = nn.Sequential(module)
        try:
            graph = _Tracer().trace(root)
        except Exception as error:  # tracing runs the user's code on stand-ins, which it may treat in any way
            raise NoPlainForm(f"it cannot be traced ({str(error).splitlines()[0]:.80})") from None
        self.layers, self._size, self._sources = list[Layer](), size, dict[Any, tuple[int, ...]]()
        self._shared: set[int] = set()  # layers whose output is used as it is
        for node in graph.nodes:
            target = root.get_submodule(str(node.target)) if node.op == "call_module" else node.target
            self._sources[node] = (FEATURES,) if node.op == "placeholder" else self._convert(node, target)
            self._shared |= set(self._sources[node]) if len(node.users) > 1 else set()

    def _width(self, sources: tuple[int, ...]) -> int:
        return sum(self.layers[source - 1].size if source else self._size for source in sources)

    def _add(self, layer: Layer) -> tuple[int]:
        self.layers.append(layer)
        return (len(self.layers),)

    def _open(self, sources: tuple[int, ...], for_norm: bool = False) -> tuple[int, ...]:
        """Return the last layer if it gives this value and can take one more step, or else a new one that does."""
        if self.layers and sources == (len(self.layers),) and sources[0] not in self._shared:
            last = self.layers[-1]
            if last.activation == "linear" and not (for_norm and last.norm):
                return sources
        return self._add(identity(self._width(sources), sources))

    def _convert(self, node: fx.Node, target: Any) -> tuple[int, ...]:
        kind = type(target) if isinstance(target, nn.Module) else target
        operands = node.args[0] if kind is torch.cat and node.args else node.args
        values = [self._sources[operand] for operand in operands if isinstance(operand, fx.Node)]  # type: ignore[union-attr]
        joined = tuple(source for value in values for source in value)
        if node.op == "output":
            return self._open(joined) if joined != (len(self.layers),) or not self.layers else joined
        if kind in (nn.Identity, nn.Dropout, torch.cat):
            return joined
        if hasattr(target, "append_to"):
            return (target.append_to(self.layers, joined),)
        if kind is nn.Linear:
            weight, bias = target.weight.numpy(force=True).T.copy(), _array(target.bias, target.out_features, 0.0)
            return self._add(Layer(weight, bias, "linear", joined))
        if kind in (operator.add, torch.add) and len(values) == 2 and len({*map(self._width, values)}) == 1:
            return self._add(identity(self._width(values[0]), joined, terms=2))
        if kind is nn.LayerNorm:
            sources, size = self._open(joined, for_norm=True), self._width(joined)
            norm = {
                "gain": _array(target.weight, size, 1.0),
                "shift": _array(target.bias, size, 0.0),
                "epsilon": target.eps,
            }
            self.layers[-1] = replace(self.layers[-1], norm=norm)
            return sources
        if kind in ACTIVATIONS:
            sources = self._open(joined)
            self.layers[-1] = self.layers[-1].activated(ACTIVATIONS[kind])
            return sources
        name = "a tensor of its own" if node.op == "get_attr" else getattr(kind, "__name__", kind)
        raise NoPlainForm(f"it uses {name}")


def append_module(module: nn.Module, size: int, layers: list[Layer], inputs: tuple[int, ...]) -> None:
    """Add it to a policy's layers, if the result agrees with it."""
    converted, probe = _Conversion(module, size).layers, probe_inputs(size)
    with torch.no_grad():
        wanted = module(probe.to(next(module.parameters()).device)).numpy(force=True)
    if not np.allclose(feed_forward(converted, probe.numpy()), wanted, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True):
        raise NoPlainForm("one of its layers has other than the usual settings")
    first = len(layers)
    for layer in converted:
        sources = [(first + source,) if source else inputs for source in layer.inputs]
        layers.append(replace(layer, inputs=tuple(source for group in sources for source in group)))


def append_or_store(
    module: nn.Module, sizes: tuple[int, int], layers: list[Layer], inputs: tuple[int, ...], origin: Mapping[str, Any]
) -> None:
    """Add it as plain layers if it can be, and otherwise as its weights and the `origin` from which it is built."""
    try:
        append_module(module, sizes[0], layers, inputs)
    except NoPlainForm as reason:
        weights = {name: values.numpy(force=True).copy() for name, values in module.state_dict().items()}
        stored = {**origin, "inputs": sizes[0], "weights": weights, "reason": str(reason)}
        nothing, outputs = np.zeros((sizes[0], 0), np.float32), np.zeros(sizes[1], np.float32)
        layers.append(Layer(nothing, outputs, "linear", inputs, module=stored))


def end_densely(layers: list[Layer]) -> None:
    """Make the last layer a plain linear one, which can be squashed or silenced."""
    if layers[-1].activation != "linear" or layers[-1].norm or layers[-1].module:
        layers.append(identity(layers[-1].size, (len(layers),)))
