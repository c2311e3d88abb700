"""Faults that end, at random times, against `estimator=identifying` in the Python twin of the flight code."""

from typing import Any, NamedTuple

import numpy as np

import adr
from adr.deploy.controller import FlightController
from adr.envs.task import make_task
from benchmarks.common import SEED, Row, table_of, train
from benchmarks.debris import SERVICER

FLIGHTS, LONGEST_STEPS = 200, 40
SENSOR_FAULTS = ("gap", "zeros", "gyro_stuck", "gyro_offset", "gyro_noisy", "tracker_lost", "tracker_frozen")
ACTUATOR_FAULTS = ("all_off", "one_off", "one_weak", "one_full")


class Drawn(NamedTuple):
    axis: np.ndarray  # of the gyro, as a place in the sample
    actuator: np.ndarray
    error: np.ndarray  # in rad/s


class Wires:
    """Stands in for the simulator's own actuation, and hands it the commands that really act."""

    commands = np.zeros(0)

    def command(self, *_: Any) -> np.ndarray:
        return np.hstack([np.zeros((len(self.commands), 3)), self.commands])

    def take_in(self, *_: Any) -> None: ...

    def forget(self, *_: Any) -> None: ...


def kinds_of(controller: FlightController) -> list[str]:
    wheels = controller.policy.pipeline.made_by.craft.wheel_count
    return ["none", *SENSOR_FAULTS, *["wheel_sensor_dead"] * bool(wheels), *ACTUATOR_FAULTS]


def _spoil_sample(
    sample: np.ndarray, before: np.ndarray, now: np.ndarray, drawn: Drawn, wheels: int, rng: np.random.Generator
) -> None:
    rows = np.arange(len(sample))
    reading = sample[rows, drawn.axis]
    faulty = [now == "gap", now == "gyro_stuck", now == "gyro_offset"]
    sample[rows, drawn.axis] = np.select(faulty, [np.nan, before[rows, drawn.axis], reading + drawn.error], reading)
    noisy, dead = now == "gyro_noisy", now == "wheel_sensor_dead"
    sample[noisy, 4:7] += 0.1 * drawn.error[noisy, None] * rng.standard_normal((noisy.sum(), 3))
    sample[dead, 8 + drawn.actuator[dead] % max(wheels, 1)] = 0.0
    sample[now == "zeros", : 8 + wheels] = sample[now == "tracker_lost", :4] = 0.0
    sample[now == "tracker_frozen", :4] = before[now == "tracker_frozen", :4]


def fly_faults(
    controller: FlightController, kinds: np.ndarray, first: np.ndarray, steps: np.ndarray, seed: int, tell: bool = False
) -> dict[str, np.ndarray]:
    """One flight for each fault, which lasts `steps` from `first`. Each has a whole episode left after the latest."""
    own = controller.policy.pipeline.made_by
    longer = own.problem.env["spacecraft"] | {
        "episode_duration": (own.max_steps + (first + steps).max()) * own.period_s
    }
    task: Any = make_task(own.problem.with_env(spacecraft=longer), len(kinds), seed)
    task.driver = wires = Wires()
    rng, rows, craft = np.random.default_rng(seed), np.arange(len(kinds)), task.craft
    axis, actuator = 4 + rng.integers(3, size=len(rows)), rng.integers(craft.hardware_count, size=len(rows))
    error = rng.uniform(-1, 1, len(rows)) * np.radians(1.0)
    sample, lost, blamed = task.reset(), np.zeros(len(rows), dtype=bool), np.zeros(len(rows), dtype=bool)
    before = sample.copy()
    controller.reset()
    for step in range(task.max_steps):
        now = np.where((first <= step) & (step < first + steps), kinds, "none")
        _spoil_sample(sample, before, now, Drawn(axis, actuator, error), craft.wheel_count, rng)
        commands, before = controller.step(sample), sample
        chosen = commands[rows, actuator]
        faulty = [now == "one_off", now == "one_weak", now == "one_full"]
        commands[rows, actuator] = np.select(faulty, [0.0, 0.5 * chosen, controller.full_scale[actuator]], chosen)
        commands[now == "all_off"] = 0.0
        if tell:
            controller.applied(commands)
        wires.commands = commands
        sample, _, ended, _ = task.step(np.zeros((len(rows), 3)))
        lost |= ended
        task.state[lost, 4:] = 0.0  # it must not fly on until it overflows
        blamed |= controller.health()["status"].any(axis=1)
    metrics = task.measure()
    return {
        "held": metrics["held"] & ~lost,
        "still_blames": controller.health()["status"].any(axis=1),
        "ever_blamed": blamed,
        "kept_out": metrics.get("kept_out", np.ones(len(rows))),
    }


def survival() -> list[Row]:
    """A third of the faults start in the first ten periods, a third within a manoeuvre, and a third at any time."""
    controller, rng = adr.load_controller(train(SERVICER)), np.random.default_rng(SEED)
    task, kinds = controller.policy.pipeline.made_by, np.repeat(kinds_of(controller), FLIGHTS)
    latest = rng.choice([10, round(task.manoeuvre_steps), task.max_steps // 2], len(kinds))
    flown = fly_faults(controller, kinds, rng.integers(latest), rng.integers(1, LONGEST_STEPS, len(kinds)), SEED)
    return [
        {"fault": kind} | {name: flown[name][kinds == kind].mean() for name in ("held", "still_blames")}
        for kind in kinds_of(controller)
    ]


TABLES = {"faults": table_of(survival)}
