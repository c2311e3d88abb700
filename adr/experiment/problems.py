"""A problem from the keywords of `gymnasium.make` and `adr.load_policy`."""

from functools import cache
from pathlib import Path
from typing import Any

from adr.envs.problem import Problem
from adr.experiment.resolve import resolve_problem
from adr.experiment.statement import Statement
from adr.nested import literal
from adr.options import as_written
from adr.own.objects import as_plain, split_choice


def build_problem(
    env: str,
    perturb: Any = None,
    reward: Any = None,
    observation: Any = None,
    estimator: Any = None,
    spacecraft: str | Path | None = None,
    **env_keys: Any,
) -> Problem:
    """Return the published problem, with these changes.

    Each group takes an option's name, a dict of keys, an own part, or a list of those.
    """
    values = {group: as_written(group, "recipe") for group in ("reward", "observation", "estimator")}
    values |= {"perturb": {}, **as_written("env", env)}
    values["env"] |= literal(as_plain(env_keys))
    choices = {"reward": reward, "observation": observation, "estimator": estimator, "perturb": perturb}
    for group, choice in choices.items():
        names, keys = split_choice(group, choice)
        if names:
            values[group] = {key: value for name in names for key, value in as_written(group, name).items()}
        values[group] |= literal(keys)
    return resolve_problem(Statement(values | {"spacecraft": spacecraft and literal(str(spacecraft))}))


@cache
def published_problem(env: str) -> Problem:
    """Return the problem as its source states it."""
    return build_problem(env)
