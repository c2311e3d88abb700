"""The agents by name. Each is the module of that name, whose `AGENT` is its class and the class of its settings."""

from collections.abc import Mapping
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from adr import agents
from adr.agents.base import Agent, Shape
from adr.errors import UserError

SHARED_MODULES = {"ppo_lstm": "ppo"}


def make_agent(values: Mapping[str, Any], shape: Shape) -> Agent:
    name = SHARED_MODULES.get(str(values.get("name")), str(values.get("name")))
    # The name may come from a user's file, so only this package's modules are eligible.
    known = name in [module.name for module in iter_modules(agents.__path__)]
    if not (found := known and getattr(import_module(f"{agents.__name__}.{name}"), "AGENT", None)):
        raise UserError(f"Unknown agent '{name}'. Check agent.name, or define AGENT in adr/agents/{name}.py.")
    agent, settings = found
    return agent(settings.parse(values, "agent"), shape)
