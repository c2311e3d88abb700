"""Any feed-forward torch module, behind the interface of our `MLP`."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

import torch
from torch import Tensor, nn

from adr.agents.conversion import append_module, append_or_store, end_densely
from adr.agents.networks import MLP, without_last
from adr.control.network import FEATURES, Layer
from adr.own.modules import build_module, probe_inputs, refuse_memory
from adr.own.plugins import TARGET


class OwnNetwork(nn.Module):
    """Dropout and batch statistics act only where a gradient is taken, and so never on actions or targets."""

    def __init__(
        self, role: str, values: Mapping[str, Any], inputs: int, outputs: int, members: int | None, ignored: int = 0
    ) -> None:
        super().__init__()
        self._values, self._inputs, self._outputs, self._stacked = dict(values), inputs, outputs, members is not None
        self.members = nn.ModuleList(build_module(role, values, inputs, outputs) for _ in range(members or 1))
        self.ending: nn.Module = nn.Identity()
        self._role, self._ignored = role, ignored

    def refuse_memory(self) -> None:
        refuse_memory(self.members[0], f"The {self._role} {self._values[TARGET]}", self._inputs)

    def forward(self, x: Tensor, member: int | None = None, frozen: bool = False) -> Tensor:
        x = without_last(x, self._ignored, self._inputs)
        if self._stacked and member is None:
            return torch.stack([self(x[k] if x.dim() == 3 else x, k, frozen) for k in range(len(self.members))])
        module = self.members[member or 0]
        try:
            return self.ending(module.train(torch.is_grad_enabled() and not frozen and len(x) > 1)(x))
        finally:
            module.eval()

    def on_parts(self, parts: Sequence[Tensor], member: int | None = None, frozen: bool = False) -> Tensor:
        return self(torch.cat(list(parts), dim=-1), member, frozen)

    @torch.no_grad()
    def silence(self, outputs: int) -> None:
        """Start these first outputs at zero: in its last linear layer if that will do, or else in one more."""
        before = deepcopy(self.members.state_dict())
        linear = [part for part in self.modules() if isinstance(part, nn.Linear) and part.out_features == self._outputs]
        for weights in linear[-1].parameters() if linear else ():
            weights[:outputs] = 0.0
        if self(probe_inputs(self._inputs))[:, :outputs].any():
            self.members.load_state_dict(before)
            self.ending = nn.Linear(self._outputs, self._outputs, bias=False)
            self.ending.weight.copy_(torch.diag(1.0 * (torch.arange(self._outputs) >= outputs)))

    def append_to(self, layers: list[Layer], inputs: tuple[int, ...] = (FEATURES,), squash: bool = False) -> int:
        """Add it to a policy's layers, and return the number of its output."""
        module, ending = (deepcopy(part).cpu().eval() for part in (self.members[0], self.ending))
        append_or_store(module, (self._inputs, self._outputs), layers, inputs, {"config": self._values})
        if isinstance(ending, nn.Linear):
            append_module(ending, self._outputs, layers, (len(layers),))
        end_densely(layers)
        layers[-1] = layers[-1].activated("tanh" if squash else "linear")
        return len(layers)


Network = MLP | OwnNetwork


def make_network(
    role: str,
    own: Mapping[str, Any] | None,
    sizes: Sequence[int],
    activation: str,
    members: int | None = None,
    ignored: int = 0,
) -> Network:
    """Return an `MLP` of these sizes, or the user's `own` network with the same inputs and outputs."""
    if own:
        return OwnNetwork(role, own, sizes[0], sizes[-1], members, ignored)
    return MLP(sizes, activation, members=members, ignored=ignored)
