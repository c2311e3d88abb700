"""Optimise the gains in configs/env/, and print them as YAML: pd_tuned's for speed alone, or the agents' guide's."""

from collections.abc import Sequence

import numpy as np

from adr.control.laws.braking import GAIN_NAMES, OPTIONAL_GAINS, Gains
from adr.envs.choices import build_problem
from adr.envs.problem import Problem
from adr.envs.task import make_task
from adr.envs.tasks.capture import PostCapture
from adr.evaluation import tuning
from adr.evaluation.episodes import fly
from benchmarks.common import main

POPULATION, ELITE, GENERATIONS, STARTS, SEED = 32, 7, 22, 20, 2024
POSITIVE = 4  # this many gains come first and are searched as logarithms
FIRST_GUESS = np.array([[0.4, 0.5], [0.2, 0.2], [2, 3], [0.8, 0.5], [0.5, 0.5], [0, 0], [0, 0]])
ROBUST_WEIGHT = 0.1


def to_gains(points: np.ndarray) -> np.ndarray:
    return np.concatenate([np.exp(points[..., :POSITIVE, :]), points[..., POSITIVE:, :]], axis=-2)


def cost(problem: Problem, gains: np.ndarray, starts: int, generation: int) -> np.ndarray:
    """The agents' objective, convergence and then settling time, for each candidate on the same starts."""
    task = make_task(problem, len(gains) * starts, (SEED, generation))
    assert isinstance(task, PostCapture)
    options = {name: np.concatenate([values] * len(gains)) for name, values in task.draw(starts).items()}
    unused = np.tile(list(OPTIONAL_GAINS.values()), (len(gains), 1, 1))
    table = fly(task, tuning.Population(task, np.concatenate([gains, unused], axis=1)), options)
    return (table["settling_time_s"] + 500 * (1 - table["converged"])).reshape(len(gains), starts).mean(axis=1)


def optimise(env: str, estimator: str) -> np.ndarray:
    nominal = build_problem(env, estimator=estimator)
    # Without the estimator, no gains survive the gyro faults.
    faults = "combined" if estimator == "kalman" else ["inertia_rotation", "torque_misalignment", "torque_noise"]
    perturbed, rng = build_problem(env, faults, estimator=estimator), np.random.default_rng(SEED)
    mean, deviation = (
        np.vstack([np.log(FIRST_GUESS[:POSITIVE]), FIRST_GUESS[POSITIVE:]]),
        np.full(FIRST_GUESS.shape, 0.5),
    )
    deviation[-2:] *= (env, estimator) == ("flexible", "kalman")
    for generation in range(GENERATIONS):
        points = rng.normal(mean, deviation, (POPULATION, *mean.shape))
        costs = cost(nominal, to_gains(points), STARTS, generation)
        costs += ROBUST_WEIGHT * cost(perturbed, to_gains(points), STARTS // 2, generation)
        elite = points[np.argsort(costs)[:ELITE]]
        mean, deviation = elite.mean(axis=0), 0.6 * deviation + 0.4 * elite.std(axis=0, ddof=1)
    return to_gains(mean)


def show(env: str, estimator: str, gains: Gains) -> None:
    print(f"# {env}.yaml\n    {estimator}:")
    for name, pair in gains.items():
        print(f"      {name}: [{pair[0]:.3g}, {pair[1]:.3g}]", flush=True)


def pd_tuned(seeds: Sequence[int]) -> None:
    for env in ("rigid", "flexible"):
        for estimator in ("none", "kalman"):
            show(env, estimator, dict(zip(GAIN_NAMES, optimise(env, estimator), strict=False)))


def guide(seeds: Sequence[int]) -> None:
    for env in ("rigid", "flexible"):
        problem = build_problem(env, "gyro_noise", reward="mission", estimator="kalman")
        show(env, "kalman", tuning.optimise(problem, effort=2))


if __name__ == "__main__":
    main(__doc__, {"pd_tuned": pd_tuned, "guide": guide})
