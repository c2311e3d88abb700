"""From what a user chose, by name or by file, to a problem."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from adr.envs.problem import Problem, load_option, published_problem
from adr.envs.task import task_class
from adr.errors import UserError
from adr.recipes.options import locate
from adr.spacecraft.file import read_spacecraft
from adr.spacecraft.settings import SpacecraftSettings

Choice = str | Mapping[str, Any] | None


def build_problem(
    env: str,
    perturb: str | Sequence[str] | Mapping[str, float | None] | None = None,
    reward: Choice = None,
    observation: Choice = None,
    estimator: Choice = None,
    spacecraft: str | Path | None = None,
    **env_keys: Any,
) -> Problem:
    """The published problem, with any group given by an option's name or by changes to its keys."""
    problem = published_problem(env).with_env(**env_keys)
    for group, choice in (("reward", reward), ("observation", observation), ("estimator", estimator)):
        if choice is not None:
            usual = load_option(group, "kalman") if group == "estimator" else problem.model_dump()[group]
            values = load_option(group, choice) if isinstance(choice, str) else usual | {**choice}
            problem = problem.replace(**{group: values})
    if not isinstance(perturb, Mapping):
        names = [perturb] if isinstance(perturb, str) else perturb or []
        perturb = {key: value for name in names for key, value in load_option("perturb", name).items()}
    return with_spacecraft(problem.replace(perturb=dict(perturb)), spacecraft)


def with_spacecraft(problem: Problem, name: str | Path | None) -> Problem:
    if name is None:
        return problem
    if not task_class(problem).takes_spacecraft:
        raise UserError(f"spacecraft= does not apply to env={problem.env['name']}. Use env=rigid or env=flexible.")
    problem = problem.with_env(spacecraft=read_spacecraft(locate(name)), pd=None, guide=None)
    own_gains = problem.env["pd_tuned"] != published_problem(problem.env["name"]).env["pd_tuned"]
    # Gains that the user changed are kept. Envisat's, and those that were tuned for another file, are not.
    return problem if own_gains and not problem.env.get("retune") else problem.with_env(pd_tuned=None, retune=True)


def same_spacecraft(one: Problem, other: Problem) -> bool:
    stated = [SpacecraftSettings.parse(p.env["spacecraft"]).model_dump() for p in (one, other) if "spacecraft" in p.env]
    return len(stated) == 2 and stated[0] == stated[1]
