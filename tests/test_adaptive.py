"""estimator=adaptive against the truth, which it never sees."""

import numpy as np
import pytest
from conftest import example
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from adr.envs.task import make_task
from adr.evaluation.episodes import fly
from adr.experiment.problems import build_problem

COUNT = 20
# The stack, with a tracker that keeps its fix unless a test takes it away, and no delay to predict over.
STACK = {
    "sensors": {"attitude_noise_deg": 0.003, "gyro_noise_deg_s": 0.0025, "gyro_bias_deg_s": 0.015},
    "start": {"rate_deg_s": 0.5},
    "delay": 0,
    "uncertainty": {"inertia": 0.15, "axes_deg": 5, "frequency": 0.2, "actuator": 0.05},
}


def estimator(task):
    pipeline = task.chain(task.estimate()[0])
    pipeline.allocate(task.count)
    return pipeline


def errors_deg(problem, steps, spoil=lambda step, measured: None):
    """The largest error of attitude and of rate at each step, under slowly changing torques; and the last estimate."""
    task, rng, errors = make_task(problem, COUNT, seed=0), np.random.default_rng(0), []
    pipeline, measured, phase = estimator(task), task.reset(), rng.uniform(0, 7, (COUNT, 3))
    for step in range(steps):
        spoil(step, measured)
        estimate = pipeline(measured, task.action)
        turn = Rotation.from_quat(estimate[:, :4]).inv() * Rotation.from_quat(task.state[:, :4])
        errors.append(np.degrees([turn.magnitude().max(), np.abs(estimate[:, 4:7] - task.state[:, 4:7]).max()]))
        measured = task.step([0.05, 0.3, 0.3] * np.sin(0.3 * step + phase))[0]
    return np.array(errors), estimate


def lose(step, measured):
    measured[:, :4] *= not 60 <= step < 160


def jump(step, measured):
    if step == 100:
        measured[:, :4] = (Rotation.from_quat(measured[:, :4]) * Rotation.from_rotvec([0.1, 0, 0])).as_quat()


@pytest.mark.parametrize(
    ("perturb", "spoil", "largest_deg"), [(None, lose, 1.0), ("tracker_freeze", None, 1.0), (None, jump, 0.1)]
)
def test_it_runs_on_the_gyro_while_the_tracker_fails(perturb, spoil, largest_deg):
    problem = example("envisat_stack", estimator="adaptive", perturb=perturb, **STACK)
    errors, _ = errors_deg(problem, 200, *[spoil] * bool(spoil))
    assert errors[10:, 0].max() < largest_deg and errors[10:, 1].max() < 0.1
    assert errors[170:, 0].max() < 0.1


def test_it_believes_a_tracker_that_keeps_contradicting_it():
    def mislead(step, measured):
        if step < 40:
            measured[:, :4] = (Rotation.from_rotvec([0, 1, 0]) * Rotation.from_quat(measured[:, :4])).as_quat()

    errors, _ = errors_deg(example("envisat_stack", estimator="adaptive", **STACK), 80, mislead)
    assert errors[39, 0] > 50 and errors[50:, 0].max() < 0.05


@pytest.mark.parametrize("fault", ["gyro_noise", "gyro_bias", "gyro_drift"])
def test_it_survives_the_thesis_gyro_faults(fault):
    errors, _ = errors_deg(build_problem("flexible", [fault, "attitude_noise"], estimator="adaptive"), 150)
    assert (
        errors[50:, 0].max() < 0.1 and errors[50:, 1].max() < 0.1
    )  # a tenth of the angle's requirement, and the rate's
    task = make_task(build_problem("flexible", fault, estimator="adaptive"), COUNT, seed=0)
    assert fly(task, task.controller("guide"))["held"].all()


def test_it_finds_an_unmodelled_torque_and_an_unknown_delay():
    _, estimate = errors_deg(build_problem("rigid", "delay", estimator="adaptive"), 150)
    assert estimate[:, -2].min() > 0.7
    task = make_task(build_problem("rigid", estimator="adaptive"))
    pipeline, measured = (
        estimator(task),
        task.reset(options={"quaternion": [0, 0, 0, 1], "inertial_torque": [1, -2, 3]}),
    )
    for _ in range(60):
        estimate, measured = pipeline(measured, task.action), task.step(np.zeros((1, 3)))[0]
    assert estimate[0, -5:-2] == pytest.approx([1, -2, 3], abs=0.4)


def test_it_predicts_over_the_known_delay():
    task = make_task(example("imager", estimator="adaptive", delay=2, uncertainty={}), COUNT, seed=0)
    pipeline, measured, rng, predicted, true = estimator(task), task.reset(), np.random.default_rng(0), [], []
    for _ in range(40):
        predicted.append(pipeline(measured, task.action)[:, 4:7])
        true.append(task.state[:, 4:7].copy())
        measured = task.step(rng.uniform(-1, 1, (COUNT, 3)))[0]
    predicted, true = np.array(predicted), np.array(true)
    assert np.abs(predicted[:-2] - true[2:]).mean() < 0.15 * np.abs(true[:-2] - true[2:]).mean()


def test_before_the_first_fix_a_controller_only_detumbles():
    task = make_task(example("envisat_stack", estimator="adaptive"))
    estimate = estimator(task)(task.reset(options={"rate": [0, 0.05, 0]}), task.action)[0]
    assert list(estimate[:4]) == [0, 0, 0, 1] and estimate[-1] == 0 and estimate[5] == pytest.approx(0.05, abs=2e-3)


@settings(max_examples=10)
@given(st.lists(st.lists(st.floats(width=32), min_size=8, max_size=8), min_size=1, max_size=8))
def test_it_stays_finite_and_recovers_from_any_measurements(samples):
    def garble(step, measured):
        if 20 <= step < 20 + len(samples):
            measured[:, :7] = samples[step - 20][:7]

    errors, _ = errors_deg(build_problem("rigid", estimator="adaptive"), 150, garble)
    assert np.isfinite(errors).all() and errors[-1].max() < 0.05
