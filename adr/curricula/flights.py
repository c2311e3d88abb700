"""Fly many cases as cheaply as training does: a row takes the next case soon after its flight has ended."""

from itertools import count
from typing import NamedTuple

import numpy as np

from adr.control.policy import Policy
from adr.dynamics.jit import Array
from adr.envs.task import Options, Task

REFILL_PERIODS = 8  # a reset costs as much as a period of dozens of rows, so rows wait for one another


class Ending(NamedTuple):
    """When a training episode ends."""

    periods: int
    on_arrival: bool


class Flights(NamedTuple):
    """One value for each case."""

    returns: Array  # of the training reward
    succeeded: Array


def fly_cases(task: Task, policy: Policy, cases: Options, ending: Ending, success: str) -> Flights:
    """`cases` are reset options with a row for each, and `success` names the metric that says whether one did."""
    total = len(cases["stream"])
    flights = Flights(np.zeros(total), np.zeros(total, dtype=bool))
    case_of, flying, begun = np.zeros(task.count, dtype=np.int64), np.zeros(task.count, dtype=bool), 0
    task.max_steps = max(task.max_steps, ending.periods)
    policy.pipeline.follow(task.equip(policy.pipeline))
    policy.reset()
    must_refill = True
    for period in count():
        idle = ~flying
        if idle.any() and (must_refill or period % REFILL_PERIODS == 0):
            following = begun + np.arange(idle.sum())
            case_of[idle], flying[idle] = np.minimum(following, total - 1), following < total
            begun = min(begun + len(following), total)
            measurement = task.reset(idle, {name: values[case_of[idle]] for name, values in cases.items()})
            policy.reset(idle)
        measurement, _, terminated, truncated = task.step(policy(measurement))
        ended, remainder = terminated | truncated | (task.steps >= ending.periods), np.zeros(task.count)
        if ending.on_arrival:
            arrived, to_come = task.arrivals()
            ended, remainder = ended | arrived, to_come * (arrived & ~terminated)
        if (done := flying & ended).any():
            flights.returns[case_of[done]] = (task.returns[:, 1] + remainder)[done]
            flights.succeeded[case_of[done]] = task.episode_metrics()[success][done]
            flying &= ~done
        if begun == total and not flying.any():
            break
        must_refill = bool((terminated | truncated).any())  # a task need not be able to go on from there
    return flights
