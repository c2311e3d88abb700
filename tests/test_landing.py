import numpy as np
import pytest

from adr.envs.task import make_task
from adr.evaluation.episodes import fly
from adr.experiment.problems import build_problem

G = 3.7


def hold(env, commands, steps=1, state=(0, 0, 500, *[0] * 9), **choices):
    task = make_task(build_problem(env, **choices))
    task.reset(options={"state": state, "mass_kg": 2000, "gravity_m_s2": G, "wind_n": [0, 0, 0]})
    action = 2 * (np.array([commands]) - task.command_low) / (task.command_high - task.command_low) - 1
    for _ in range(steps):
        task.step(action)
    return task


@pytest.mark.parametrize(
    ("env", "commands", "linear", "angular"),
    [
        ("landing", [0] * 5, [0, 0, -G], [0, 0, 0]),
        ("landing_thrusters", [0] * 5, [0, 0, -G], [0, 0, 0]),
        ("landing", [0, 0, 7400, 0, 0], [0, 0, 0], [0, 0, 0]),
        ("landing_3dof", [2500, 0, 7400], [1.25, 0, 0], [0, 0, 0]),
        ("landing", [2500, 0, 7400, 0, 0], [1.25, 0, 0], [0, 0, 0]),
        ("landing", [0, 0, 0, 1000, 0], [0, 0, -G], [0.1205, 0, 0]),
        ("landing_thrusters", [1000, 0, 0, 0, 0], [-0.25, 0, 0.4330 - G], [0, -0.2748, 0]),
        ("landing_thrusters", [0, 250, 250, 250, 250], [0.0625, 0, 0.4330 - G], [0, 0.0687, 0]),
    ],
)
def test_initial_accelerations(env, commands, linear, angular):
    state = hold(env, commands).observation[0]
    assert np.allclose(state[3:6] / 0.2, linear, atol=1e-4) and np.allclose(state[9:] / 0.2, angular, atol=1e-4)


def test_hover_thrust_climbs_as_fuel_burns():
    burning, frozen = (hold("landing_thrusters", [1709] * 5, 75, burn_fuel=burn) for burn in (True, False))
    assert burning.measure()["fuel_kg"][0] / 15 == pytest.approx(3.875, abs=1e-3)
    assert burning.observation[0, 2] == pytest.approx(504, abs=0.2)
    assert frozen.observation[0, 2] == pytest.approx(500, abs=0.02)


def test_reward_and_endings():
    def outcome(z, vz=0, roll=0):
        task = hold("landing", [0, 0, 7400, 0, 0], state=[0, 0, z, 0, 0, vz, roll, 0, 0, 0, 0, 0])
        return task.rewards[0, 0], task.terminated[0]

    assert outcome(101.5) == (pytest.approx(1 - 0.12 - 0.148 - 0.07 * np.sqrt(300.25)), False)
    assert outcome(1.6, vz=-1.9) == (400, True)
    assert outcome(1.6, vz=-2.1) == outcome(1.6, -1, roll=-0.25) == outcome(100, roll=0.8) == (-100, True)


def test_pd_reproduces_the_independent_simulation():
    task = make_task(build_problem("landing"), 1000, seed=0)
    table = fly(task, task.controller("pd"))
    for name, expected, tolerance in (
        ("success", 0.98, 0.02),
        ("reward", 437, 10),
        ("miss_distance_m", 0.45, 0.06),
        ("force_impulse_ns", 375_400, 2500),
        ("moment_impulse_nms", 5100, 400),
        ("time_s", 25.7, 0.2),
    ):
        assert table[name].mean() == pytest.approx(expected, abs=tolerance), name


def test_faults():
    task = make_task(build_problem("landing_thrusters", ["mass_heavy", "gravity_low"]), 3)
    task.reset()
    assert np.allclose(task.record[:, :2], [2500, 3.3])
    weak = hold("landing_thrusters", [1000, 0, 0, 0, 0], perturb="thruster_weak")
    assert weak.observation[0, 3] / 0.2 == pytest.approx(-0.25 * 0.75)
