"""The drawn model, as own parts read it."""

import numpy as np
import pytest

from adr.envs.task import make_task
from adr.experiment.problems import build_problem


def started(env="flexible", count=4, **choices):
    task = make_task(build_problem(env, **choices), count, seed=0)
    task.reset()
    return task


def test_an_unperturbed_step_has_the_stated_model():
    task = started()
    step, craft = task.true_step(task.action), task.craft
    assert np.allclose(step.inertia, craft.inertia) and np.allclose(step.coupling, craft.coupling)
    assert np.allclose(step.frequencies, craft.frequency_rad_s) and np.allclose(step.damping, craft.damping)
    assert np.allclose(step.torque_matrix, np.eye(3)) and not step.delay_s.any()


def test_the_inertia_and_the_torque_matrix_of_a_step_predict_the_motion():
    task = started("rigid", perturb=["inertia_rotation", "torque_misalignment", "torque_scaling"])
    action = np.tile([0.02, -0.01, 0.03], (4, 1))
    task.step(action)
    step = task.true_step(action)
    torque_nm = step.torque_matrix @ (action * task.craft.max_torque_nm)[..., None]
    assert np.allclose(step.rate, np.linalg.solve(step.inertia, torque_nm)[..., 0], rtol=0.01, atol=1e-8)
    assert step.frequencies.shape == (4, 0)


@pytest.mark.slow
def test_wheels_that_are_turned_together_have_a_rotation_as_their_torque_matrix():
    task = started("rigid", spacecraft="imager", perturb="torque_misalignment")
    truth = task.plant.truth
    truth.strength[:] = 1.0
    matrix = task.true_step(task.action).torque_matrix
    assert np.allclose(task.craft.wheels.axes @ matrix.swapaxes(1, 2), truth.wheel_axes)


def test_the_columns_of_an_episode_are_its_start_and_what_varies_in_its_model():
    assert list(started().initial_conditions()) == ["initial_angle_deg", "initial_rate_deg_s"]
    task = started(perturb=["tumble", "torque_scaling", "modal"])
    columns, step = task.initial_conditions(), task.true_step(task.action)
    assert not any("inertia" in name or "delay" in name for name in columns)
    assert np.allclose(columns["initial_angle_deg"], np.degrees(2 * np.arccos(step.quaternion[:, 3])))
    assert np.allclose(columns["initial_rate_deg_s"], np.degrees(np.linalg.norm(step.rate, axis=1)))
    assert np.allclose(columns["drawn_frequency_2_ratio"], step.frequencies[:, 1] / 0.11038)
    assert np.allclose(columns["drawn_torque_y_ratio"], step.torque_matrix[:, 1, 1])
    assert not columns["drawn_misalignment_deg"].any()


def test_scaled_errors_are_those_of_that_magnitude():
    scaled = make_task(build_problem("flexible", perturb="wrong_model"), 4, seed=0)
    scaled.scale_errors(1.5)
    scaled.reset()
    assert all(map(np.array_equal, scaled.plant.arrays, started(perturb={"wrong_model": 1.5}).plant.arrays))
