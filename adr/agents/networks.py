"""Networks whose members are stacked, so that twin critics cost one matrix product a layer."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from itertools import pairwise
from typing import Literal, TypeVar

import torch
from torch import Tensor, nn
from torch.nn import functional

from adr.control.network import FEATURES, Layer

Activation = Literal["relu", "elu", "tanh", "sigmoid", "leaky_relu"]
Network = TypeVar("Network", bound=nn.Module)


def avg_l1(x: Tensor) -> Tensor:
    return x / x.abs().mean(dim=-1, keepdim=True).clamp_min(1e-8)


def tanh(x: Tensor) -> Tensor:
    # On CPUs, this form runs several times faster than torch.tanh.
    return torch.sigmoid(x + x).mul(2).sub_(1)


# Hidden activations may work in place: a linear layer does not need its output for its gradient.
ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "linear": lambda x: x,
    "relu": torch.relu_,
    "leaky_relu": functional.leaky_relu_,
    "elu": functional.elu_,
    "tanh": tanh,
    "sigmoid": torch.sigmoid_,
    "avg_l1": avg_l1,
}


class MLP(nn.Module):
    """(batch, in) to (batch, out); with `members`, that many independent networks, to (members, batch, out)."""

    def __init__(self, sizes: Sequence[int], hidden: str, output: str = "linear", members: int | None = None) -> None:
        super().__init__()
        self.members = members
        self.activations = [hidden] * (len(sizes) - 2) + [output]
        stack = () if members is None else (members,)
        for index, (inputs, outputs) in enumerate(pairwise(sizes)):
            bound = inputs**-0.5  # torch.nn.Linear's initialisation
            for name, rows in (("weight", inputs), ("bias", 1)):
                values = torch.empty(*stack, rows, outputs).uniform_(-bound, bound)
                self.register_parameter(f"{name}{index}", nn.Parameter(values))

    def pairs(self) -> list[tuple[Tensor, Tensor]]:
        values: list[Tensor] = [value for value in self._parameters.values() if value is not None]
        return list(zip(values[::2], values[1::2], strict=True))

    def forward(self, x: Tensor, member: int | None = None) -> Tensor:
        stacked = self.members is not None and member is None
        if stacked and x.dim() == 2:
            x = x.expand(self.members or 1, -1, -1)
        for (weight, bias), activation in zip(self.pairs(), self.activations, strict=True):
            if member is not None:
                weight, bias = weight[member], bias[member]
            x = ACTIVATIONS[activation]((torch.baddbmm if stacked else torch.addmm)(bias, x, weight))
        return x

    @torch.no_grad()
    def orthogonal(self, output_gain: float) -> "MLP":
        for index, (weight, bias) in enumerate(self.pairs(), start=1):
            nn.init.orthogonal_(weight, output_gain if index == len(self.activations) else 2**0.5)
            bias.zero_()
        return self

    def append_to(self, layers: list[Layer], inputs: tuple[int, ...] = (FEATURES,)) -> int:
        """Add this network to a policy's layers, and return the number of its output."""
        for (weight, bias), activation in zip(self.pairs(), self.activations, strict=True):
            layers.append(Layer(weight.numpy(force=True).copy(), bias[0].numpy(force=True).copy(), activation, inputs))
            inputs = (len(layers),)
        return len(layers)


def frozen_copy(network: Network) -> Network:
    return deepcopy(network).requires_grad_(False)


@torch.no_grad()
def blend(target: nn.Module, source: nn.Module, weight: float = 1.0) -> None:
    """Move `target` toward `source`. A weight of 1 copies."""
    torch._foreach_lerp_(list(target.parameters()), list(source.parameters()), weight)
