"""PPO, SAC, TD3 and TD7 as Lightning modules, and the names with which to write another algorithm."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from adr.agents.base import Agent, Rollout, Shape
    from adr.agents.networks import MLP, blend, frozen_copy
    from adr.agents.off_policy import OffPolicyAgent
    from adr.agents.replay import Batch
    from adr.agents.settings import OffPolicySettings, OnPolicySettings

__all__ = [
    "MLP",
    "Agent",
    "Batch",
    "OffPolicyAgent",
    "OffPolicySettings",
    "OnPolicySettings",
    "Rollout",
    "Shape",
    "blend",
    "frozen_copy",
]

_MODULES = {
    **dict.fromkeys(("Agent", "Rollout", "Shape"), "base"),
    **dict.fromkeys(("MLP", "blend", "frozen_copy"), "networks"),
    "OffPolicyAgent": "off_policy",
    **dict.fromkeys(("OffPolicySettings", "OnPolicySettings"), "settings"),
    "Batch": "replay",
}


def __getattr__(name: str) -> Any:
    """Import a name when it is first used, so that checking an agent's settings does not import torch."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
