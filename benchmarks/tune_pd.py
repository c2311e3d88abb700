"""Optimise the gains in configs/envisat/, and print them as YAML: pd_tuned's for speed alone, guide's or lqr's."""

import argparse

import numpy as np

from adr.control.laws.braking import DAMPING, GAIN_NAMES, STIFFNESS, gain_table
from adr.control.laws.gain_tables import Gains
from adr.envs.problem import Problem
from adr.envs.task import make_task
from adr.envs.tasks.capture import PostCapture
from adr.experiment.problems import build_problem
from adr.tuning import gains as tuning
from adr.tuning import optimiser
from adr.tuning.aims import Aims
from adr.tuning.candidates import fly_candidates
from adr.tuning.laws import PD_TUNED
from adr.tuning.search import Search

STARTS = 20
GENERATIONS = {"none": 30, "kalman": 30, "calibrating": 12}
ROBUST_WEIGHT = {"none": 0.1, "kalman": 0.1, "calibrating": 1.0}
FAULTS = {
    "none": ["inertia_rotation", "torque_misalignment", "torque_noise"],  # no gains survive the gyro faults
    "kalman": "combined",
    "calibrating": "wrong_model",
}


def fastest(env: str, estimator: str) -> Gains:
    """For convergence and then settling time, with no regard for margins. It starts from gains that ship."""
    faults = FAULTS[estimator]
    nominal, perturbed = (build_problem(env, perturb, estimator=estimator) for perturb in (None, faults))
    task = make_task(nominal)
    assert isinstance(task, PostCapture)

    def settling(problem: Problem, tables: np.ndarray, starts: int, draw: int) -> np.ndarray:
        flown = fly_candidates(problem, task, tables, starts, task.max_steps, draw)
        return (flown["settling_time_s"] + 500 * (1 - flown["converged"])).mean(axis=1)

    def cost(tables: np.ndarray, draw: int) -> np.ndarray:
        return settling(nominal, tables, STARTS, draw) + ROBUST_WEIGHT[estimator] * settling(
            perturbed, tables, STARTS // 2, draw
        )

    shipped = task.software.gains(guide=estimator == "calibrating")  # behind that filter, it starts from the guide
    search = Search(table := gain_table(shipped), 0.3 * (table != 0) * np.isin(GAIN_NAMES, [*shipped])[:, None], False)
    for _ in range(GENERATIONS[estimator]):
        search.step(cost)
    before_s, after_s = settling(nominal, search.tables[[0, -1]], 500, GENERATIONS[estimator])
    print(f"# On 500 fresh starts, the first gains settle in {before_s:.1f} s, and these in {after_s:.1f} s.")
    return {name: pair for name, pair in zip(GAIN_NAMES, search.tables[-1], strict=True) if name in shipped}


def show(env: str, estimator: str, gains: Gains) -> None:
    print(f"# {env}.yaml\n    {estimator}:")
    for name, pair in gains.items():
        print(f"      {name}: [{pair[0]:.3g}, {pair[1]:.3g}]", flush=True)


def pd_tuned() -> None:
    for env in ("rigid", "flexible"):
        for estimator in FAULTS:
            show(env, estimator, fastest(env, estimator))


def _cancelling_start(task: PostCapture) -> tuple[np.ndarray, np.ndarray]:
    """The law cancels all of the modes' torque. Tuned on its own gentle slews, it could not hold after an agent's."""
    table, deviation = PD_TUNED.first_search(task)
    table[STIFFNESS], table[DAMPING], deviation[[STIFFNESS, DAMPING]] = -bool(task.craft.modes), 0.0, 0.0
    return table, deviation


CANCELLING = PD_TUNED._replace(first_search=_cancelling_start, other_starts=lambda task, first: [])


def guide() -> None:
    for env in ("rigid", "flexible"):
        problem = build_problem(env, "gyro_noise", reward="mission", estimator="kalman")
        show(env, "kalman", tuning.optimise(problem, effort=2))
        problem = tuning.tuning_problem(build_problem(env, estimator="calibrating"))
        show(env, "calibrating", optimiser.optimise(problem, CANCELLING, tuning.BUDGET_US, 3, Aims.of()).gains)


def lqr() -> None:
    for env in ("rigid", "flexible"):
        for estimator in FAULTS:
            problem = tuning.tuning_problem(build_problem(env, estimator=estimator))
            show(env, estimator, tuning.optimise(problem, law="lqr"))


if __name__ == "__main__":
    searches = {"pd_tuned": pd_tuned, "guide": guide, "lqr": lqr}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("law", choices=searches)
    searches[parser.parse_args().law]()
