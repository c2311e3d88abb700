"""A run's best policy beside the law that it builds on, on the same fresh starts."""

from typing import Any

import numpy as np

from adr.control.policy import Policy
from adr.envs.problem import Problem
from adr.envs.task import make_task
from adr.evaluation.episodes import EVALUATION
from adr.evaluation.trials import Trial
from adr.policies import SavedPolicy
from benchmarks.common import SEED, Row, train

EPISODES = 1000
METRICS = ("held", "settling_time_s", "propellant_kg")


def best_policy(command: str, seed: int = SEED) -> SavedPolicy:
    return SavedPolicy.read(train(command, seed) / "policy_best.pt")


def agent_and_law(saved: SavedPolicy) -> dict[str, Policy]:
    """Each is under the prefix of its columns."""
    task = make_task(saved.problem)
    return {"": saved.build(), "law_": task.controller(task.laws[0])}


def figures(flights: Any, prefix: str = "") -> Row:
    return {prefix + name: np.mean(flights[name]) for name in METRICS if name in flights}


def beside_law(saved: SavedPolicy, problem: Problem, seed: int = SEED) -> Row:
    """Both keep the model that they were made for, whatever the problem's is."""
    trial, row = Trial(problem, EPISODES, (seed, EVALUATION)), Row()
    for prefix, policy in agent_and_law(saved).items():
        row |= figures(trial.fly(policy), prefix)
    return row | {"sooner_percent": 100 * (1 - row["settling_time_s"] / row["law_settling_time_s"])}
