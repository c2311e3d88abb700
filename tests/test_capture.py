import gymnasium
import numpy as np
import pytest
from conftest import python
from scipy.spatial.transform import Rotation

import adr
from adr.envs.task import make_task
from adr.evaluation.episodes import fly, trace
from adr.experiment.problems import build_problem

# Model, gains, perturbation; then converged, reward, settling, axis effort and final angle from an independent
# simulation of 1,000 or 2,000 episodes.
PD_TABLE = [
    ("rigid", "rigid", "none", 1, 3914, 101.2, 5297, 0),
    ("rigid", "flexible", "none", 1, 3578, 149.9, 3783, 0),
    ("flexible", "rigid", "none", 0, 1700, 500, 38217, 1.03),
    ("flexible", "flexible", "none", 1, 3321, 185.9, 5155, 0.26),
    ("rigid", "rigid", "gyro_noise", 0, -322, 500, 90797, 21.5),
    ("rigid", "rigid", "gyro_bias", 0, 14, 500, 5469, 22.1),
    ("rigid", "rigid", "gyro_drift", 0, -596, 500, 89171, 175),
    ("rigid", "rigid", "torque_misalignment", 1, 3888, 104.0, 5465, 0),
    ("rigid", "rigid", "torque_noise", 1, 3847, 101.8, 6269, 0.13),
    ("flexible", "flexible", "inertia_rotation", 0.93, 3275, 207, 7807, 0.28),
    ("flexible", "flexible", "gyro_noise", 0, -340, 500, 88615, 26.5),
    ("flexible", "flexible", "gyro_bias", 0, -9, 500, 5491, 34.3),
    ("flexible", "flexible", "torque_noise", 0.70, 3285, 496, 6743, 0.34),
]
COLUMNS = {"converged": 0.005, "reward": 0.5, "settling_time_s": 0.5, "axis_effort_nms": 0.5, "final_angle_deg": 0.005}


def flown(env, controller="pd", episodes=100, **choices):
    task = make_task(build_problem(env, **choices), episodes, seed=0)
    return fly(task, task.controller(controller))


def at_angle(degrees):
    return {"quaternion": Rotation.from_rotvec([degrees, 0, 0], degrees=True).as_quat()}


@pytest.mark.parametrize("row", PD_TABLE, ids=lambda row: "-".join(row[:3]))
def test_pd_table(row):
    table = flown(row[0], episodes=1000, perturb=row[2], pd=build_problem(row[1]).env["pd"])
    for (name, rounding), expected in zip(COLUMNS.items(), row[3:], strict=True):
        standard_error = table[name].std() * np.sqrt(2 / 1000)
        assert abs(table[name].mean() - expected) <= 3.5 * standard_error + rounding, name


def test_published_reward():
    env = gymnasium.make("adr/Rigid-v0")
    env.reset(options=at_angle(90))
    assert env.step(np.zeros(3))[1] == pytest.approx(0.167677 - 1, abs=1e-6)  # a tie is no progress
    env.reset(options=at_angle(0.5))
    observation, reward, *_ = env.step(np.array([-0.3, 0, 0.4]))
    angle = 2 * np.arcsin(np.linalg.norm(observation[:3]))
    assert reward == pytest.approx(np.exp(-angle / (0.28 * np.pi)) - 0.5 * 0.5 + 9, abs=1e-6)
    env.reset(options={"rate": [1.6, 0, 0]})
    _, reward, terminated, truncated, info = env.step(np.zeros(3))
    assert (reward, terminated, truncated, info["converged"], info["settling_time_s"]) == (-25, True, False, 0, 500)


@pytest.mark.parametrize(
    ("reward", "expected"),
    [
        ("quadratic", -((np.pi / 2) ** 2)),
        ({"progress": 0}, 0.167677),
        ("pointing", -0.5 + 0.5 * (0.5 / 91 + 0.5 / 10)),
    ],
)
def test_own_reward_leaves_the_published_column(reward, expected):
    task = make_task(build_problem("rigid", reward=reward))
    task.reset(options=at_angle(90))
    assert task.step(np.zeros((1, 3)))[1][0] == pytest.approx(expected, abs=1e-6)
    assert task.episode_metrics()["reward"][0] == pytest.approx(0.167677 - 1, abs=1e-6)


def test_symmetric_reward_rises_again_past_half_a_turn():
    task = make_task(build_problem("rigid", reward="symmetric"))
    task.reset(options=at_angle(179) | {"rate": [1, 0, 0]})
    reward, angle = task.step(np.zeros((1, 3)))[1][0], np.radians(task.measure()["final_angle_deg"][0])
    assert angle > np.pi and reward == pytest.approx(np.exp(-(2 * np.pi - angle) / (0.28 * np.pi)) - 1)


def test_metrics_follow_from_the_time_series():
    task = make_task(build_problem("flexible"), 5, seed=1)
    metrics, signals = trace(task, task.controller("pd"))
    rates, torques = (
        np.array([signals[name.format(axis)] for axis in "xyz"]) for name in ("rate_{}_deg_s", "torque_{}_nm")
    )
    outside = (signals["angle_deg"] > 1) | (np.linalg.norm(rates, axis=0) > 0.1)
    assert list(metrics["settling_time_s"]) == [np.flatnonzero(column)[-1] + 1 for column in outside.T]
    assert np.allclose(metrics["effort_nms"], np.linalg.norm(torques, axis=0).sum(axis=0))
    assert np.allclose(metrics["axis_effort_nms"], np.abs(torques).sum(axis=1).mean(axis=0))
    assert np.allclose(metrics["hold_effort_nms"], np.abs(torques[:, 401:]).sum(axis=1).mean(axis=0))
    assert np.allclose(metrics["peak_rate_deg_s"], np.linalg.norm(rates, axis=0).max(axis=0))
    assert np.array_equal(metrics["held"], ~outside[401:].any(axis=0))
    assert np.allclose(metrics["best_angle_deg"], signals["angle_deg"].min(axis=0))


def test_observations():
    seen = {
        name: gymnasium.make("adr/Flexible-v0", observation=name).reset(seed=3)[0]
        for name in ("quaternion", "euler", "mrp", "full")
    }
    attitude = Rotation.from_quat(seen["quaternion"][:4])
    assert np.allclose(seen["euler"][:3], attitude.as_euler("ZYX")[::-1], atol=1e-5)
    assert np.allclose(seen["mrp"][:3], attitude.as_mrp(), atol=1e-6)
    assert [len(values) for values in seen.values()] == [8, 7, 7, 16]
    env = gymnasium.make("adr/Flexible-v0", observation="full")
    before, after = env.reset(seed=3)[0], env.step(np.ones(3))[0]
    assert after[-1] == before[3] and np.allclose(after[7:15], env.unwrapped.task.state[0, 7:])


def test_history_appends_earlier_frames_and_actions():
    env = gymnasium.make("adr/Rigid-v0", observation={"history": 1, "actions": 2})
    first = env.reset(seed=0)[0]
    second, third = (env.step(np.full(3, push))[0] for push in (0.25, 0.5))
    assert np.array_equal(first, np.r_[first[:8], first[:8], np.zeros(6)])
    assert np.array_equal(third[8:], np.r_[second[:8], [0.5] * 3, [0.25] * 3])


def test_perturbations_have_their_magnitudes():
    def started(perturb):
        task = make_task(build_problem("flexible", perturb), 4000, seed=0)
        return task, task.reset(options={"quaternion": [0, 0, 0, 1]})

    assert started({"gyro_noise": 0.02})[1][:, 4:7].std() == pytest.approx(0.02, rel=0.03)
    assert np.degrees(2 * started("attitude_noise")[1][:, :3]).std() == pytest.approx(0.01, rel=0.03)
    assert np.degrees(np.abs(started("tumble")[1][:, 4:7])).max() == pytest.approx(0.5, rel=0.01)
    assert started("torque_scaling")[0].actuation[:, 0].std() == pytest.approx(200 * 0.03, rel=0.04)
    moments = np.linalg.eigvalsh(started("inertia_scaling")[0].bodies[:, :9].reshape(-1, 3, 3))
    assert moments[:, 0].std() / moments[:, 0].mean() == pytest.approx(0.006, rel=0.04)
    assert np.abs(np.sqrt(started("modal")[0].bodies[:, 21]) / 0.07681 - 1).max() == pytest.approx(0.1, rel=0.01)


def test_delay_and_disturbance():
    def rates(perturb, action):
        env = gymnasium.make("adr/Rigid-v0", perturb=perturb)
        env.reset(options={"quaternion": [0, 0, 0, 1]})
        return [env.step(np.full(3, action))[0][4:7] for _ in range(10)]

    assert not rates("delay", 1)[0].any() and np.array_equal(rates("delay", 1)[1:], rates(None, 1)[:-1])
    momentum = np.array(build_problem("rigid").env["spacecraft"]["inertia"]) @ rates("disturbance", 0)[-1]
    assert np.allclose(momentum, 10 * 0.04 * np.array([-3, 4, -3]), atol=2e-3)  # the waves cancel over 10 s


@pytest.mark.parametrize("env", ["rigid", "flexible"])
@pytest.mark.parametrize("fault", ["gyro_noise", "gyro_bias", "gyro_drift"])
def test_estimator_rescues_pd_from_gyro_faults(env, fault):
    assert flown(env, episodes=40, perturb=fault, estimator="kalman")["converged"].all()
    # The published flexible gains are nearly unstable about the light axis, and amplify a star tracker's noise.
    noisy = flown(env, "pd_tuned", 40, perturb=[fault, "attitude_noise"], estimator="kalman")
    assert noisy["converged"].mean() >= 0.95


def test_estimator_finds_rate_modes_and_bias_without_being_told():
    task = make_task(build_problem("flexible", ["gyro_bias", "tumble", "attitude_noise"]), 20, seed=0)
    pipeline = task.chain(make_task(build_problem("flexible", estimator="kalman")).estimate()[0])
    pipeline.allocate(20)
    estimate, rng = pipeline(task.reset(), task.action), np.random.default_rng(0)
    for _ in range(150):
        estimate = pipeline(task.step(rng.uniform(-0.3, 0.3, (20, 3)))[0], task.action)
    assert np.abs(estimate[:, 4:7] - task.state[:, 4:7]).max() < 5e-4
    assert np.abs(estimate[:, -3:] - task.bias).max() < 5e-4 < np.abs(task.bias).mean() / 10
    assert np.abs(estimate[:, 8:16] - task.state[:, 7:]).max() < 0.05 * np.abs(task.state[:, 7:]).max()


@pytest.mark.parametrize("env", ["rigid", "flexible"])
def test_pd_tuned_settles_sooner_than_pd(env):
    tuned, published = (flown(env, name, estimator="kalman") for name in ("pd_tuned", "pd"))
    assert tuned["converged"].mean() >= 0.98
    assert tuned["settling_time_s"].mean() < 0.75 * published["settling_time_s"].mean()


@pytest.mark.slow
def test_seeds_decide_trajectories_across_processes_and_torch_stays_out():
    script = (
        "import sys, adr, gymnasium, numpy\n"
        "env, policy = gymnasium.make('adr/Rigid-v0', perturb=['combined']), adr.load_policy('pd')\n"
        "print(env.step(policy(env.reset(seed=5)[0]))[0].tolist(), 'torch' in sys.modules)"
    )
    env, policy = gymnasium.make("adr/Rigid-v0", perturb=["combined"]), adr.load_policy("pd")
    here = env.step(policy(env.reset(seed=5)[0]))[0].tolist()
    assert python("-c", script).strip() == f"{here} False"
    assert env.reset(seed=6)[0].tolist() != env.reset(seed=5)[0].tolist()
