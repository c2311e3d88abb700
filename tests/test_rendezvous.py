import gymnasium
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from adr.dynamics.orbit import mean_motion_rad_s
from adr.envs.task import make_task
from adr.evaluation.episodes import fly
from adr.experiment.problems import build_problem

N = mean_motion_rad_s(800e3)


def states(steps, step_s, action=(0,) * 6, env=None, **start):
    keys = {"step_s": step_s, "actuation_s": step_s, "start_spread": 0, "terminate": False, **(env or {})}
    task = make_task(build_problem("rendezvous", **keys))
    task.reset(options=start)
    return np.array([(task.step(np.array([action], dtype=float)), task.state[0].copy())[1] for _ in range(steps)])


def test_drift_over_one_orbit():
    assert pytest.approx(1.03968e-3, rel=1e-5) == N
    path = states(1000, 2 * np.pi / N / 1000, position=[-10, 0, 10], velocity=[0, 15 * N, 0])
    assert np.allclose(path[:, 0], -10) and path[-1, 1] == pytest.approx(94.25, abs=0.005)
    assert np.allclose(path[[499, 999], 2], [-10, 10])


def test_straight_approach():
    start = {"position": [0, -120, 0], "velocity": [0, 2, 0]}
    thrusted = states(120, 0.5, (-2 * 2 * 100 * N / 10, 0, 0, 0, 0, 0), **start)[-1]
    assert thrusted[0] == pytest.approx(-0.06, abs=0.005) and abs(thrusted[1]) < 0.01
    assert states(120, 0.5, **start)[-1, 0] == pytest.approx(7.48, abs=0.005)


def test_intermediate_axis_flips():
    end = states(760, 1, env={"target_inertia": [80 / 6, 100 / 6, 120 / 6]}, target_rate=np.radians([0, 5, 0.01]))[-1]
    assert Rotation.from_quat(end[13:17]).apply([0, 1, 0])[1] < -0.999
    assert np.degrees(end[18]) == pytest.approx(-5, abs=0.01)


def test_constant_torque():
    end = states(65, 0.5, (0, 0, 0, 0, 0, 0.5))[-1]
    assert np.degrees(end[12]) == pytest.approx(11.2, abs=0.05)
    assert np.degrees(2 * np.arctan2(end[8], end[9])) == pytest.approx(181.6 + 2.8, abs=0.1)


def test_reward_collision_and_success():
    env = gymnasium.make("adr/Rendezvous-v0", start_spread=0)

    def first_step(position, action=(0,) * 6):
        env.reset(options={"position": position})
        return env.step(np.array(action))

    assert first_step([0, -10, 0], (0, 0.6, 0, 0, 0, 0))[1] == pytest.approx(1 + 0.25 * 0.8, abs=1e-3)
    assert first_step([0, -2, 0])[1] == pytest.approx(1.25 + 8, abs=1e-3)
    _, reward, terminated, _, info = first_step([3, -3, 0])
    assert reward == pytest.approx(1 - 45 / 30 + 0.25 - 0.5, abs=1e-3)
    assert terminated and (info["collision"], info["success"]) == (1, 0)
    assert info["position_error_m"] == pytest.approx(np.hypot(3, 1), abs=1e-3)


def test_the_bound_on_distance_shrinks():
    env = gymnasium.make("adr/Rendezvous-v0", start_spread=0)
    env.reset(options={"position": [0, -10.2, 0]})
    assert [env.step(np.zeros(6))[2] for _ in range(20)] == [False] * 19 + [True]


def test_classical_controller_and_initial_conditions():
    task = make_task(build_problem("rendezvous"), 400, seed=0)
    table = fly(task, task.controller("pd"))
    assert table["success"].mean() > 0.93 and table["collision"].mean() < 0.02
    assert table["initial_target_rate_deg_s"].max() == pytest.approx(3, abs=0.05)
    assert table["initial_target_angle_deg"].mean() == pytest.approx(22.5, abs=2)
