"""From what a user chose, by name or by file, to a problem."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from adr.envs.problem import Problem, config_folder, load_option, options, published_problem
from adr.envs.task import task_class
from adr.errors import UserError
from adr.spacecraft.failures import FAILURES
from adr.spacecraft.file import read_spacecraft
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.settings import SpacecraftSettings

TRAINING_BUDGET_US, DECIDING_BUDGET_US = 150e6, 240e6
ACTING_US = 0.4  # of the actor, in each period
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
    problem = problem.with_env(spacecraft=read_spacecraft(locate(name)), pd=None, guide=None)
    own_gains = problem.env["pd_tuned"] != published_problem(problem.env["name"]).env["pd_tuned"]
    # Gains that the user changed are kept. Envisat's, and those that were tuned for another file, are not.
    return problem if own_gains and not problem.env.get("retune") else problem.with_env(pd_tuned=None, retune=True)


def same_spacecraft(one: Problem, other: Problem) -> bool:
    stated = [SpacecraftSettings.parse(p.env["spacecraft"]).model_dump() for p in (one, other) if "spacecraft" in p.env]
    return len(stated) == 2 and stated[0] == stated[1]


def periods_held(manoeuvre_steps: float, decisions: float | None) -> int:
    """For how many periods training holds its exploration noise, to make this many decisions in a manoeuvre."""
    return max(1, round(manoeuvre_steps / decisions)) if decisions else 1


def _built(name: object) -> Spacecraft:
    return SpacecraftSettings.parse(read_spacecraft(locate(str(name)))).build()


def _estimator_for(name: object, perturb: Mapping[str, Any] | None = None) -> str:
    if name is None:
        return "kalman"
    if _built(name).calls_for_identification or FAILURES.keys() & (perturb or {}).keys():
        return "identifying"
    return "kalman" if _built(name).ideal else "adaptive"


def _affordable(steps: int, learning_us: int, name: object) -> int:
    """The recipe's steps, or fewer where this spacecraft is slow to simulate."""
    if name is None:
        return steps
    return int(float(f"{min(steps, TRAINING_BUDGET_US / (learning_us + _built(name).step_cost_us)):.2g}"))


def _affordable_decisions(decisions: int, learning_us: int, *, _root_: DictConfig) -> int:
    """The recipe's decisions, or fewer where this spacecraft is slow to simulate."""
    stated: Any = OmegaConf.to_container(_root_.env.spacecraft)
    craft = (
        _built(_root_.spacecraft) if _root_.spacecraft else SpacecraftSettings.parse(stated, "env.spacecraft").build()
    )
    hold = periods_held(craft.manoeuvre_s / craft.period_s, _root_.collection.decisions)
    affordable = DECIDING_BUDGET_US / (learning_us + hold * (craft.step_cost_us + ACTING_US))
    return int(float(f"{min(decisions, affordable):.2g}"))


OmegaConf.register_resolver("affordable_decisions", _affordable_decisions, replace=True)
OmegaConf.register_resolver("estimator_for", _estimator_for, replace=True)
OmegaConf.register_resolver("affordable", _affordable, replace=True)
