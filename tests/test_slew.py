import gymnasium
import numpy as np
import pandas as pd
import pytest
from conftest import adr

from adr.envs.task import make_task
from adr.experiment.problems import build_problem

AT_TARGET = {"quaternion": [0, 0, 0, 1]}


def test_torque_acts_for_one_integration_step_in_21():
    env = gymnasium.make("adr/LM50-v0")
    env.reset(options=AT_TARGET)
    observation, rate = env.step(np.array([1, 0, 0]))[0], 0.5 / 0.872 / 240
    assert observation[8] == pytest.approx(rate) and observation[4] == pytest.approx(rate / 2)
    assert 2 * observation[0] == pytest.approx(rate * 20.5 / 240)
    assert (env.unwrapped.task.max_steps, env.unwrapped.task.period_s) == (500, 21 / 240)


def test_starts_are_uniform_from_30_to_150_degrees():
    angles = np.degrees(2 * np.arccos(make_task(build_problem("lm50"), 5000, seed=0).reset()[:, 3]))
    assert np.allclose(np.percentile(angles, [0, 25, 50, 100]), [30, 60, 90, 150], atol=2)


def test_reward_has_two_phases_and_two_endings():
    env = gymnasium.make("adr/LM50-v0")
    for push, expected in ((-1, 0.1), (1, -0.1)):
        env.reset(options={"quaternion": [0.6, 0, 0, 0.8]})
        assert env.step(np.array([push, 0, 0]))[1] == expected
    env.reset(options=AT_TARGET)
    assert [env.step(np.zeros(3))[1] for _ in range(500)] == [1] * 499 + [11]
    env.reset(options={"rate": [0.6, 0, 0]})
    assert env.step(np.zeros(3))[1:3] == (-25, True)


@pytest.mark.parametrize(
    ("options", "steps", "momentum"),
    [
        ({"kick_torque": [5, 0, 0], "kick_time_s": 15}, 600, 0),
        ({"kick_torque": [5, 0, 0], "kick_time_s": 15}, 602, 5 / 240),
        ({"inertial_torque": [0.03, 0, 0]}, 40, 0.03),
        ({"inertial_torque": [0.03, 0, 0], "inertia_factor": 0.5}, 40, 0.06),
    ],
)
def test_outside_torques_at_40_hz(options, steps, momentum):
    task = make_task(build_problem("lm50", coast_steps=5))
    task.reset(options=AT_TARGET | options)
    for _ in range(steps):
        task.step(np.zeros((1, 3)))
    assert 0.872 * task.state[0, 4] == pytest.approx(momentum)


@pytest.mark.slow
def test_disturbance_suite(tmp_path):
    table = pd.read_csv(adr("evaluate", "policy=pd", "env=lm50", "suite=disturbances", into=tmp_path) / "results.csv")
    assert list(table["perturbation"]) == ["tumble", "impulse", "constant_torque", "half_inertia"]
    assert (table["length"] == 1750).all() and table["converged"][[0, 1, 3]].all()
    assert all((tmp_path / f"{name}.png").exists() for name in table["perturbation"])
