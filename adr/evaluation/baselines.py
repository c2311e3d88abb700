"""Name and score the classical controllers that an agent is compared with."""

from collections.abc import Mapping, Sequence
from functools import partial

from adr.control.policy import Policy
from adr.envs.problem import Problem
from adr.evaluation.episodes import means, rank
from adr.evaluation.trials import Trial
from adr.parallel.forks import side_by_side


def aided(controller: str, problem: Problem) -> str:
    """Return a controller's name in tables, which includes the estimator that it flies behind."""
    return controller if problem.estimator["name"] == "none" else f"{controller}+{problem.estimator['name']}"


def baselines(trial: Trial, classical: Mapping[str, Policy], ranking: Sequence[str]) -> dict[str, dict[str, float]]:
    """Score the classical controllers.

    The law that the agent steers comes first, or else the best controller that has the agent's estimator.
    """
    task = trial.task(1)
    aided_names = [name for controller in task.controllers if (name := aided(controller, trial.problem)) in classical]
    names = list(dict.fromkeys([*aided_names, *task.controllers[:1]]))  # The first is also flown as published.
    tables = side_by_side([partial(trial.fly, classical[name]) for name in names])
    scores = {name: means(table, task.all_metrics) for name, table in zip(names, tables, strict=True)}
    laws = [name for law in task.laws if (name := aided(law, trial.problem)) in scores]
    best = sorted(aided_names, key=lambda name: rank(scores[name], ranking, task.all_metrics), reverse=True)
    return {name: scores[name] for name in [*(laws if task.pipeline().guided else best)[:1], *names]}
