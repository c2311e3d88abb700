"""What a run takes over from the one that `init=` names. Nothing stored becomes a choice of code to import."""

import re
from typing import Any

from adr.cli.overrides import key_of, quoted
from adr.compat import former_default_observation
from adr.envs.problem import stand_in_env
from adr.experiment.model import Experiment, stored_experiment
from adr.nested import get_nested, set_nested
from adr.options import options
from adr.own.plugins import TARGET, targets_in
from adr.store.run_folder import RunFolder

INHERITED = ("env", "agent", "recipe", "reward", "observation", "estimator", "teacher")
# What the networks' shapes and meaning depend on, which a later recipe may have changed.
STRUCTURE = (
    *("observation.name", "observation.history", "observation.actions", "agent.actor_widths", "agent.critic_widths"),
    *("agent.encoder_widths", "agent.embedding_size", "agent.normalise_entry", "agent.activation", "agent.lstm"),
    *("agent.reward_scale", "agent.action_gain"),
)


def _group_of(override: str) -> str:
    return key_of(override).split(".")[0]


def _is_literal(override: str) -> bool:
    """A stored interpolation is never resolved again: it could read this user's environment."""
    return not re.search(r"[$\\]", override) and TARGET not in override


def _own_groups(stored: Experiment) -> set[str]:
    """Those whose files may not be at hand. They are taken over by their values."""
    chosen = [word.split("=", 1) for word in stored.overrides if key_of(word) in stored.choices and "=" in word]
    own = {key_of(group) for group, name in chosen if name not in options(key_of(group))}
    own |= {group for group in ("env", "agent") if stored.choices[group] not in options(group)}
    own |= {group for group in stored.choices if any(targets_in(stored.model_dump()[group]))}
    return (own | ({"reward"} if "env" in own else set())) - {"perturb"}


def inherited_arguments(source: RunFolder, arguments: list[str]) -> list[str]:
    """The run's own choices and keys, but for the groups and keys that the command changes."""
    stored, given = stored_experiment(source), {key_of(argument) for argument in arguments}
    own_groups, agents = _own_groups(stored), (stored.agent.name, stored.agent.family, "sac")
    kept = [f"env={stand_in_env(stored.env)}", f"agent={next(name for name in agents if name in options('agent'))}"]
    kept += [word for word in stored.overrides if _group_of(word) in {*INHERITED} - own_groups and _is_literal(word)]
    if former_default_observation(stored.revision, stored.choices["observation"]) and "env" not in given:
        kept.insert(0, f"observation={stored.choices['observation']}")  # the rest of the recipe follows from it
    changed = {key_of(argument) for argument in arguments if argument not in kept}
    if own_groups and stored.chosen_recipe in options("recipe") and not changed & {"env", "observation", "reward"}:
        kept = [word for word in kept if key_of(word) != "recipe"] + [f"recipe={stored.chosen_recipe}"]
    if stored.spacecraft and "env" not in changed:
        kept.append(f"spacecraft={quoted(source.path / 'spacecraft.yaml')}")
    kept = [word for word in dict.fromkeys(kept) if key_of(word) not in given and _group_of(word) not in changed]
    return kept + [f"+inherited=[{','.join(sorted(own_groups - given - {'recipe'}))}]"] * bool(own_groups)


def inherit_values(values: dict[str, Any], stored: Experiment, typed: list[str]) -> None:
    """What cannot go on the command line."""
    for group in values.pop("inherited", []):
        changes = {key: get_nested(values, key) for key in typed if key.startswith(f"{group}.")}
        values[group] = stored.model_dump()[group]
        for key, value in changes.items():
            set_nested(values, key, value)
    keys = [*STRUCTURE, *(key_of(override) for override in stored.overrides if not _is_literal(override))]
    same = {group: values[group]["name"] == stored.choices[group] for group in ("agent", "reward", "estimator")}
    same |= {"observation": "observation" not in typed and values["env"]["task"] == stored.env["task"]}
    same |= {"env": values["env"]["name"] == stored.env["name"]}
    for key in keys if (values["recipe"] == "published") == (stored.recipe == "published") else ():
        value = get_nested(stored.model_dump(), key)
        if same.get(_group_of(key)) and "." in key and value is not ... and not any(t.startswith(key) for t in typed):
            set_nested(values, key, value)
