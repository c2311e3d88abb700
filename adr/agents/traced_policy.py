"""The policy of an agent that does not list its actor's layers: whatever its `mean_action` computes."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import torch
from torch import Tensor, nn

from adr.agents.conversion import append_or_store, end_densely
from adr.control.network import FEATURES, Layer
from adr.errors import UserError
from adr.own.modules import probe_inputs, refuse_memory


class MeanAction(nn.Module):
    def __init__(self, agent: Any) -> None:
        super().__init__()
        self.agent = agent

    def forward(self, observation: Tensor) -> Tensor:
        return self.agent.mean_action(observation)


@contextmanager
def _as_it_flies(agent: nn.Module) -> Iterator[MeanAction]:
    """Turn off dropout and batch statistics, and leave the run's random state as it was."""
    modes = {module: module.training for module in agent.modules()}
    try:
        with torch.no_grad(), torch.random.fork_rng([]):
            yield MeanAction(agent).eval()
    finally:
        for module, training in modes.items():
            module.training = training


def traced_layers(agent: Any, config: Mapping[str, Any]) -> list[Layer]:
    """Return plain layers if export knows every operation. Otherwise store what it takes to build the agent again."""
    layers: list[Layer] = []
    sizes = agent.shape.observation_size, agent.shape.action_size
    with _as_it_flies(agent) as module:
        append_or_store(module, sizes, layers, (FEATURES,), {"config": dict(config), "shape": asdict(agent.shape)})
    if layers[-1].module:
        end_densely(layers)
    return layers


def check_mean_action(agent: Any) -> None:
    """Refuse what could not fly as a policy."""
    label, shape = f"The actor of {type(agent).__name__}", agent.shape
    with _as_it_flies(agent) as module:
        probe = probe_inputs(shape.observation_size)
        action = module(probe)
        if not isinstance(action, Tensor) or action.shape != (len(probe), shape.action_size):
            raise UserError(f"{label} must give the shape (rows, {shape.action_size}). Override mean_action to do so.")
        if not action.isfinite().all():
            raise UserError(f"{label} returned NaN or infinity. Check its arithmetic and its initial weights.")
        refuse_memory(module, label, shape.observation_size)
        if not action.equal(module(probe)):
            raise UserError(f"{label} draws noise. Override mean_action to give the action without it.")
