"""The class of an agent's config: its `_target_`, or else the module here of its name or its family."""

import inspect
from collections.abc import Mapping
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from adr import agents
from adr.agents.base import Agent, Shape, critic_observation_misfit
from adr.agents.settings import AgentSettings, OnPolicySettings
from adr.errors import UserError
from adr.own.plugins import TARGET, instantiate, locate_class

SHARED_MODULES = {"ppo_lstm": "ppo"}


def _built_in(name: object) -> Any:
    """A module's `AGENT` is its class and the class of its settings."""
    module = SHARED_MODULES.get(str(name), str(name))
    # The name may come from a user's file, so only this package's modules are eligible.
    known = module in [found.name for found in iter_modules(agents.__path__)]
    return known and getattr(import_module(f"{agents.__name__}.{module}"), "AGENT", None)


def _settings_class(agent: type) -> type[AgentSettings]:
    """Return the class with which the nearest `__init__` annotates its settings."""
    for base in agent.__mro__:
        hints = inspect.get_annotations(vars(base).get("__init__", base))
        for hint in hints.values():
            hint = vars(import_module(base.__module__)).get(hint) if isinstance(hint, str) else hint
            if isinstance(hint, type) and issubclass(hint, AgentSettings):
                return hint
    return AgentSettings


def _custom_class(values: Mapping[str, Any]) -> tuple[type[Agent], dict[str, Any], AgentSettings]:
    """Return the user's class, the keys that its `__init__` names, and its settings from the rest."""
    agent = locate_class(values[TARGET], Agent, "agent")
    if inspect.isabstract(agent):
        raise UserError(f"The agent {values[TARGET]} lacks {', '.join(sorted(agent.__abstractmethods__))}. Add them.")
    named = {TARGET, *list(inspect.signature(agent.__init__).parameters)[3:]} & values.keys()
    settings = _settings_class(agent)
    if settings is AgentSettings and values.get("family") == "on_policy":
        settings = OnPolicySettings
    stated = {key: value for key, value in values.items() if key not in named or key in settings.model_fields}
    return agent, {key: values[key] for key in named}, settings.parse(stated, "agent")


def settings_of(values: Mapping[str, Any]) -> AgentSettings:
    """Check an agent's config against the settings of its class."""
    if TARGET in values:
        return _custom_class(values)[2]
    if not (found := _built_in(values.get("name")) or _built_in(values.get("family"))):
        raise UserError(f"Unknown agent '{values.get('name')}'. Check agent.name, or name its class in {TARGET}.")
    return found[1].parse(values, "agent")


def make_agent(values: Mapping[str, Any], shape: Shape) -> Agent:
    settings = settings_of(values)
    if TARGET in values:
        built = instantiate(Agent, "agent", _custom_class(values)[1], settings, shape)
        if shape.critic_columns and not built.takes_critic_observation:
            raise critic_observation_misfit(built, "must set takes_critic_observation = True")
        built._config = values
        return built
    return (_built_in(settings.name) or _built_in(settings.family))[0](settings, shape)
