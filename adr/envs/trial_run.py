"""Try a problem's own parts for a few steps, so that a faulty one is refused before any long work."""

import numpy as np

from adr.envs.problem import Problem
from adr.envs.task import make_task
from adr.errors import UserError
from adr.own.plugins import TARGET, is_part, targets_in

EPISODES, STEPS = 5, 6  # unlike the size of any vector, so that a transposed result shows


def try_own_parts(problem: Problem) -> None:
    if not any(targets_in(problem.model_dump())):
        return
    task = make_task(problem, EPISODES, seed=0)
    pipeline, random = task.pipeline(), np.random.default_rng(0)
    pipeline.allocate(EPISODES)
    starting = np.ones(EPISODES, dtype=bool)
    for step in range(STEPS):
        if starting.any():
            pipeline.forget(starting)
            pipeline(task.reset(starting), task.action, np.flatnonzero(starting))
        measurement, reward, terminated, truncated = task.step(random.uniform(-1, 1, task.action.shape))
        if is_part(problem.env):
            label = f"The task {problem.env[TARGET]}"
            if measurement.shape != (EPISODES, task.observation_size):
                raise UserError(f"{label} observes the shape {measurement.shape}, not (episodes, observation_size).")
            if not (np.isfinite(measurement).all() and np.isfinite(reward).all()):
                raise UserError(f"{label} gave NaN or infinity as an observation or a reward. Check its arithmetic.")
        pipeline(measurement, task.action)
        starting = terminated | truncated | ((np.arange(EPISODES) % 3 == 0) & (step == 2))
    task.close()
