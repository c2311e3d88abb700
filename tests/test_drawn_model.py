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
