"""The agents by name."""

from collections.abc import Mapping
from typing import Any

from adr.agents.base import Agent, AgentSettings, Shape
from adr.agents.ppo import PPO, PPOSettings
from adr.agents.sac import SAC, SACSettings
from adr.agents.td3 import TD3, TD3Settings
from adr.agents.td7 import TD7, TD7Settings
from adr.errors import unknown

AGENTS: dict[str, tuple[type[Agent], type[AgentSettings]]] = {
    "ppo": (PPO, PPOSettings),
    "ppo_lstm": (PPO, PPOSettings),
    "sac": (SAC, SACSettings),
    "td3": (TD3, TD3Settings),
    "td7": (TD7, TD7Settings),
}


def make_agent(values: Mapping[str, Any], shape: Shape) -> Agent:
    if values.get("name") not in AGENTS:
        raise unknown("agent", values.get("name"), AGENTS)
    agent, settings = AGENTS[values["name"]]
    return agent(settings.parse(values, "agent"), shape)
