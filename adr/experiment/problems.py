"""From what a user chose, by name or by file, to a problem."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from adr.envs.problem import Problem, load_option, published_problem
from adr.envs.task import task_class
from adr.errors import UserError
from adr.options import locate, options
from adr.own.objects import short_name, split_choice
from adr.own.plugins import is_part, targets_in, trust
from adr.spacecraft.file import read_spacecraft
from adr.spacecraft.settings import SpacecraftSettings


def build_problem(
    env: str,
    perturb: Any = None,
    reward: Any = None,
    observation: Any = None,
    estimator: Any = None,
    spacecraft: str | Path | None = None,
    **env_keys: Any,
) -> Problem:
    """The published problem. Each group takes an option's name, a dict of keys, an own part, or a list of those."""
    values = published_problem(env).with_env(**env_keys).model_dump()
    for group, choice in (
        ("reward", reward),
        ("observation", observation),
        ("estimator", estimator),
        ("perturb", perturb),
    ):
        names, keys = split_choice(group, choice)
        if len(names) > 1 and group != "perturb":
            raise UserError(f"{group} takes one option, not {' and '.join(names)}. Keep one.")
        if names:
            values[group] = {key: value for name in names for key, value in load_option(group, name).items()}
        elif keys and group == "estimator":
            values[group] = load_option(group, "kalman") | values[group]
        values[group] |= keys
    trust(values)
    return with_spacecraft(Problem.parse(with_own_names(values, {})), spacecraft)


def with_own_names(values: dict[str, Any], chosen: Mapping[str, Any]) -> dict[str, Any]:
    """An option with own parts must not pass for the shipped one that it starts from. `chosen` names the files."""
    for group in ("env", "agent", "reward", "observation"):
        own = values.get(group) or {}
        shipped = (*options(group), "published", "own", None)
        if (targets := list(targets_in(own))) and own.get("name") in shipped and (is_part(own) or group != "agent"):
            name = chosen.get(group) if chosen.get(group) not in (*shipped, "_own") else short_name(targets[0])
            own["name"] = f"{own.get('name')}+{name}" if name != chosen.get(group) and group == "reward" else name
            own["name"] = f"own_{name}" if own["name"] in shipped else own["name"]
    if is_part(values["env"]):
        values["env"] = {"task": "own", "default_observation": "raw", "magnitudes": {}} | values["env"]
    return {"reward": {"name": "published"}} | values


def limits_swing(stated: Mapping[str, Any]) -> bool:
    return bool(stated.get("requirement", {}).get("swing_deg"))


def with_spacecraft(problem: Problem, name: str | Path | None) -> Problem:
    if name is None:
        return problem
    if not task_class(problem).takes_spacecraft:
        raise UserError(f"spacecraft= does not apply to env={problem.env['name']}. Use env=rigid or env=flexible.")
    shipped = published_problem(problem.env["name"]).env
    changed = {
        law: problem.env.get(law) if problem.env.get(law) != shipped[law] and not problem.env.get("retune") else None
        for law in ("guide", "lqr")
    }
    stated = read_spacecraft(locate(name))
    if limits_swing(problem.env["spacecraft"]) and not (limits_swing(stated) or problem.env.get("retune")):
        raise UserError(
            f"{name} replaces the env's requirement, and limits no swing. Add requirement.swing_deg to the file."
        )
    problem = problem.with_env(spacecraft=stated, pd=None, **changed)
    own_gains = problem.env["pd_tuned"] != shipped["pd_tuned"]
    # Gains that the user changed are kept. Envisat's, and those that were tuned for another file, are not.
    return problem if own_gains and not problem.env.get("retune") else problem.with_env(pd_tuned=None, retune=True)


def same_spacecraft(one: Problem, other: Problem) -> bool:
    stated = [SpacecraftSettings.parse(p.env["spacecraft"]).model_dump() for p in (one, other) if "spacecraft" in p.env]
    return len(stated) == 2 and stated[0] == stated[1]
