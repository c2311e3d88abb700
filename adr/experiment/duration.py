"""Roughly how long a run takes on one core of this machine, from its config alone. Expect a factor of two."""

import time
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from adr.experiment.model import Experiment
from adr.experiment.recipes import periods_held
from adr.experiment.spacecraft import craft_of

# On a core that multiplies matrices at the reference rate.
REFERENCE_MACS_PER_S = 50e9
STARTING_S, STEP_S, UPDATE_S, ROW_S, OTHER_TASK_ROW_S = 20.0, 600e-6, 200e-6, 0.35e-6, 4e-6
FEATURES, EPISODE_STEPS, RECURRENT_SLOWDOWN = 30, 500, 4
COMPILING_S, TUNING_S_PER_US, CALIBRATING_SLOWDOWN = 60.0, 12.0, 2.5
PASSES = {"ppo": (3, 3), "sac": (4, 12), "td3": (2.5, 9), "td7": (6, 25)}  # of the actor and the critic in an update
PASSES |= {"on_policy": PASSES["ppo"], "off_policy": PASSES["td3"]}


@cache
def _slowness() -> float:
    square, times = np.ones((256, 256), dtype=np.float32), []
    for _ in range(50):
        began = time.perf_counter()
        square @ square
        times.append(time.perf_counter() - began)
    return float(np.median(times) * REFERENCE_MACS_PER_S / 256**3) ** 0.5  # the rest of the work varies less


def _weights(widths: Sequence[int]) -> int:
    return sum(inputs * outputs for inputs, outputs in pairwise([FEATURES, *widths]))


def run_seconds(experiment: Experiment) -> float:
    agent: Any = experiment.agent
    collection, evaluation = experiment.collection, experiment.evaluation
    craft = craft_of(experiment.env) if experiment.env["task"] == "capture" else None
    hold = periods_held(craft.manoeuvre_s / craft.period_s, collection.decisions) if craft else 1
    row_s = ROW_S * _period_us(experiment) + 1e-6 if craft else OTHER_TASK_ROW_S
    on_policy, (actor, critic) = agent.family in ("ppo", "on_policy"), PASSES[agent.family]
    updates = agent.epochs / agent.batch_size if on_policy else agent.updates_per_step
    macs = agent.batch_size * (actor * _weights(agent.actor_widths) + critic * _weights(agent.critic_widths))
    update_s = (UPDATE_S + macs / REFERENCE_MACS_PER_S) * (RECURRENT_SLOWDOWN if getattr(agent, "lstm", None) else 1)
    training_s = experiment.steps * (hold * (row_s + STEP_S / collection.envs) + updates * update_s)
    flights = [(experiment.steps / evaluation.every, evaluation.episodes), (60, evaluation.final_episodes)]
    flying_s = sum(count * EPISODE_STEPS * (STEP_S / 4 + episodes * row_s / 2) for count, episodes in flights)
    return _slowness() * (STARTING_S + training_s + flying_s)


def tuning_seconds(experiment: Experiment) -> float:
    """Return what a spacecraft file adds before its first run: compiling, tuning the laws, and checking them."""
    if not experiment.env.get("from_file"):
        return 0.0
    return _slowness() * (COMPILING_S + TUNING_S_PER_US * _period_us(experiment))


def _period_us(experiment: Experiment) -> float:
    """The spacecraft's own estimate is for budgets, and is the same behind every filter."""
    cost_us = craft_of(experiment.env).step_cost_us
    return cost_us * (CALIBRATING_SLOWDOWN if experiment.estimator["name"] == "calibrating" else 1.0)


def in_words(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds > 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return "a minute"
