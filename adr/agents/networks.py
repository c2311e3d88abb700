"""Networks whose members are stacked, so that twin critics cost one call."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from itertools import pairwise
from typing import TypeVar

import torch
from torch import Tensor, nn
from torch.nn import functional

from adr.agents.cpu.fused_mlp import Layout, fused_mlp, joined
from adr.agents.cpu.switch import is_tuned
from adr.control.network import FEATURES, Layer

Network = TypeVar("Network", bound=nn.Module)


def avg_l1(x: Tensor) -> Tensor:
    return x / x.abs().mean(dim=-1, keepdim=True).clamp_min(1e-8)


ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "linear": lambda x: x,
    "relu": torch.relu,
    "leaky_relu": functional.leaky_relu,
    "elu": functional.elu,
    "tanh": torch.tanh,
    "sigmoid": torch.sigmoid,
    "avg_l1": avg_l1,
}


def without_last(x: Tensor, ignored: int, size: int) -> Tensor:
    """Return the first `size` columns of an input that has `ignored` more. Any other input is left as it is."""
    return x[..., :size] if ignored and x.shape[-1] == size + ignored else x


class MLP(nn.Module):
    """A multilayer perceptron. With `members`, it is that many independent ones, and gives (members, batch, out).

    All weights are one tensor, so that an optimiser step or a target update is one operation.
    An input may end in `ignored` further columns, which it drops. This keeps a `critic_observation` from an actor.
    """

    def __init__(
        self, sizes: Sequence[int], hidden: str, output: str = "linear", members: int | None = None, ignored: int = 0
    ) -> None:
        super().__init__()
        self._ignored = ignored
        self.activations = [hidden] * (len(sizes) - 2) + [output]
        self._layout = Layout.of(list(sizes), self.activations)
        stack = () if members is None else (members,)
        blocks = [  # torch.nn.Linear's initialisation
            torch.empty(*stack, (inputs + 1) * outputs).uniform_(-(inputs**-0.5), inputs**-0.5)
            for inputs, outputs in pairwise(sizes)
        ]
        self.weights = nn.Parameter(torch.cat(blocks, dim=-1))

    def pairs(self, weights: Tensor | None = None) -> list[tuple[Tensor, Tensor]]:
        """Return views of each layer's (in, out) matrix and (1, out) bias."""
        shapes = [(inputs + 1, outputs) for inputs, outputs in pairwise(self._layout.sizes)]
        blocks = (self.weights if weights is None else weights).split([rows * width for rows, width in shapes], dim=-1)
        layers = [block.unflatten(-1, shape) for block, shape in zip(blocks, shapes, strict=True)]
        return [(layer[..., :-1, :], layer[..., -1:, :]) for layer in layers]

    def forward(self, x: Tensor, member: int | None = None, frozen: bool = False) -> Tensor:
        """`frozen` lets gradients through to the input, and computes none for the weights."""
        return self.on_parts([without_last(x, self._ignored, self._layout.sizes[0])], member, frozen)

    def on_parts(self, parts: Sequence[Tensor], member: int | None = None, frozen: bool = False) -> Tensor:
        """Take an input in parts, side by side. That is faster than joining them where some need no gradient."""
        x = parts[0]
        weights = self.weights.detach() if frozen else self.weights
        weights = weights if member is None else weights[member]
        if is_tuned(x) and x.numel() and (x.dim() == 2 or (x.dim() == 3 and x.shape[:1] == weights.shape[:-1])):
            return fused_mlp(parts, weights, self._layout, self._by_torch)
        return self._by_torch(joined(parts), weights)

    def _by_torch(self, x: Tensor, weights: Tensor) -> Tensor:
        for (weight, bias), activation in zip(self.pairs(weights), self.activations, strict=True):
            x = ACTIVATIONS[activation](x @ weight + bias)
        return x

    @torch.no_grad()
    def orthogonal(self, output_gain: float) -> "MLP":
        for index, (weight, bias) in enumerate(self.pairs(), start=1):
            nn.init.orthogonal_(weight, output_gain if index == len(self.activations) else 2**0.5)
            bias.zero_()
        return self

    @torch.no_grad()
    def silence(self, outputs: int) -> None:
        """Start these first outputs at zero."""
        for part in self.pairs()[-1]:
            part[..., :outputs] = 0.0

    def append_to(self, layers: list[Layer], inputs: tuple[int, ...] = (FEATURES,), squash: bool = False) -> int:
        """Add this network to a policy's layers, and return the number of its output. `squash` ends it in a tanh."""
        activations = [*self.activations[:-1], "tanh"] if squash else self.activations
        for (weight, bias), activation in zip(self.pairs(), activations, strict=True):
            layers.append(Layer(weight.numpy(force=True).copy(), bias[0].numpy(force=True).copy(), activation, inputs))
            inputs = (len(layers),)
        return len(layers)


def frozen_copy(network: Network) -> Network:
    """Return a copy that takes no gradients, to serve as a target network."""
    return deepcopy(network).requires_grad_(False)


@torch.no_grad()
def blend(target: nn.Module, source: nn.Module, weight: float = 1.0) -> None:
    """Move `target` toward `source`. A weight of 1 copies."""
    torch._foreach_lerp_(list(target.parameters()), list(source.parameters()), weight)
    for statistic, newer in zip(target.buffers(), source.buffers(), strict=True):  # of an own network
        statistic.copy_(newer)
