import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from adr.envs.task import make_task
from adr.envs.tasks.tracking import path_at
from adr.errors import UserError
from adr.evaluation.episodes import fly
from adr.experiment.problems import build_problem


def errors_deg(env, episodes, **choices):
    task = make_task(build_problem(env, **choices), episodes, seed=0)
    return fly(task, task.controller("qrf"))["tracking_error_deg"]


def test_qrf_matches_the_independent_simulation():
    assert errors_deg("slerp", 100).max() < 1e-6
    errors = errors_deg("squad", 1000, substeps=4)
    assert np.median(errors) == pytest.approx(0.027, abs=0.003)
    assert 0.028 < errors.mean() < 0.09  # 0.047, which rare outliers move


def test_observation_and_reward():
    task = make_task(build_problem("squad"), seed=1)
    before, error_before = task.reset()[0], task.error_rad[0]
    observation, reward, *_ = task.step(np.array([[1, -1, 0.5]]))
    body, reference, relative = observation[0, :27].reshape(3, 3, 3)
    assert np.allclose(body.T, Rotation.from_quat(task.state[0, :4]).as_matrix())
    assert np.allclose(relative, body @ reference.T)
    assert np.allclose(Rotation.from_matrix(before[9:18].reshape(3, 3) @ reference.T).as_rotvec() / 0.2, before[30:33])
    assert np.allclose(observation[0, 33:], observation[0, 27:30] - relative @ observation[0, 30:33])
    assert reward[0] == pytest.approx(np.log2(error_before / Rotation.from_matrix(relative).magnitude()))


def test_squad_runs_from_the_first_knot_to_the_second_without_jumps():
    knots = Rotation.random(4, rng=0).as_quat().ravel()
    path = np.array([path_at(knots, True, fraction) for fraction in np.linspace(0, 1, 501)])
    assert np.allclose(path[[0, -1]].ravel(), knots[:8]) and np.abs(np.diff(path, axis=0)).max() < 0.05


@pytest.mark.parametrize(("observation", "size"), [("dcm", 30), ("quaternion", 15), ("scaled", 27)])
def test_nothing_brings_a_hidden_reference_rate_back(observation, size):
    task = make_task(build_problem("slerp", observation=observation, reference_rate=False))
    pipeline = task.pipeline()
    assert (pipeline.input_size, pipeline.output_size) == (30, size)
    assert not any(stage.memory_size for stage in pipeline.stages)
    with pytest.raises(UserError, match="reveal"):
        make_task(build_problem("slerp", observation={"history": 1}, reference_rate=False))


def test_estimator_rescues_qrf_from_a_noisy_gyro():
    raw, filtered = (
        errors_deg("slerp", 10, perturb="gyro_noise", estimator=name).mean() for name in ("none", "kalman")
    )
    assert filtered < 0.1 < 5 < raw
