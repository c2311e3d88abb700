"""A wheel whose speed reads zero still works, and `estimator=identifying` must not give it up."""

import numpy as np
import pytest

from adr.control.laws.braking import FIRST_GUESS
from adr.deploy.controller import FlightController
from adr.envs.task import make_task
from adr.experiment.problems import build_problem
from benchmarks.faults import Wires

pytestmark = pytest.mark.slow

FLIGHTS, FIRST_SPEED = 30, 8
WHEEL = {"max_torque": 0.005, "max_momentum": 0.0035, "max_speed_rpm": 8000}
# Three wheels that a slew nearly fills.
SMALL_WHEELS = {
    "inertia": [0.26, 0.19, 0.31],
    "control_period": 0.5,
    "episode_duration": 600,
    "wheels": [WHEEL | {"axis": axis} for axis in np.eye(3).tolist()],
    "sensors": {"attitude_noise_deg": 0.004, "gyro_noise_deg_s": 0.003},
    "start": {"wheel_momentum": 0.2},
    "uncertainty": {"inertia": 0.1},
}


def fly_with_a_dead_sensor(first_step, motor_dies=False):
    """Return the metrics, and the strength that was found for each flight's faulty wheel in each step."""
    problem = build_problem("rigid", estimator="identifying")
    task = make_task(problem.with_env(spacecraft=SMALL_WHEELS, pd_tuned={"identifying": FIRST_GUESS}), FLIGHTS, 0)
    controller, rows, strengths = FlightController(task.controller("pd_tuned"), task), np.arange(FLIGHTS), []
    task.driver, sample = Wires(), task.reset()
    for step in range(task.max_steps):
        sample[rows, FIRST_SPEED + rows % 3] *= step < first_step
        task.driver.commands = controller.step(sample)
        task.driver.commands[rows, rows % 3] *= step < first_step or not motor_dies
        strengths.append(controller.health()["strength"][rows, rows % 3])
        sample = task.step(np.zeros((FLIGHTS, 3)))[0]
    return task.measure(), np.array(strengths)


@pytest.mark.parametrize("first_step", [0, 1, 10])
def test_it_holds_and_keeps_the_wheels_strength(first_step):
    metrics, strengths = fly_with_a_dead_sensor(first_step)
    assert metrics["held"].all() and np.abs(strengths - 1).max() < 0.3


def test_a_wheel_that_loses_its_sensor_and_its_motor_is_still_named():
    strengths = fly_with_a_dead_sensor(10, motor_dies=True)[1]
    assert (np.abs(strengths[-1]) < 0.25).mean() >= 0.9
