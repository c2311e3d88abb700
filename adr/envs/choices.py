"""From what a user chose, by name or by file, to a problem."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from adr.envs.problem import Problem, config_folder, load_option, options, published_problem
from adr.envs.task import task_class
from adr.errors import UserError
from adr.spacecraft.file import read_spacecraft

Choice = str | Mapping[str, Any] | None


def build_problem(
    env: str, perturb: str | Sequence[str] | Mapping[str, float | None] | None = None, reward: Choice = None,
    observation: Choice = None, estimator: Choice = None, spacecraft: str | Path | None = None, **env_keys: Any,
) -> Problem:  # fmt: skip
    """The published problem, with any group given by an option's name or by changes to its keys."""
    problem = published_problem(env).with_env(**env_keys)
    for group, choice in (("reward", reward), ("observation", observation), ("estimator", estimator)):
        if choice is not None:
            values = load_option(group, choice) if isinstance(choice, str) else problem.model_dump()[group] | {**choice}
            problem = problem.replace(**{group: values})
    if not isinstance(perturb, Mapping):
        names = [perturb] if isinstance(perturb, str) else perturb or []
        perturb = {key: value for name in names for key, value in load_option("perturb", name).items()}
    return with_spacecraft(problem.replace(perturb=dict(perturb)), spacecraft)


def locate(name: str | Path) -> Path:
    """A path, or the name of an example that ships."""
    if str(name) in options("examples") and not Path(name).is_file():
        return config_folder() / "examples" / f"{name}.yaml"
    return Path(name).expanduser()


def with_spacecraft(problem: Problem, name: str | Path | None) -> Problem:
    if name is None:
        return problem
    if not task_class(problem).takes_spacecraft:
        raise UserError(f"spacecraft= does not apply to env={problem.env['name']}. Use env=rigid or env=flexible.")
    return problem.with_env(spacecraft=read_spacecraft(locate(name)), pd=None)
