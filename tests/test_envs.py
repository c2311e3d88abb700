"""What holds for every task."""

import gc
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from conftest import adr, small
from gymnasium.utils.env_checker import check_env
from torchrl.envs import check_env_specs

from adr import load_policy
from adr.agents.base import Rollout
from adr.envs.task import make_task
from adr.envs.torchrl_env import TorchRLEnv
from adr.errors import UserError
from adr.evaluation.episodes import fly
from adr.experiment.problems import build_problem, published_problem
from adr.options import options
from adr.store.run_folder import RunFolder
from adr.training.collection import _collector

TASKS = [name for name in options("env") if name not in ("gym", "halfcheetah")]


@pytest.mark.parametrize("name", TASKS)
def test_gymnasium_checker_and_vector_env(name):
    gym_id = published_problem(name).env["gym_id"]
    check_env(gymnasium.make(gym_id).unwrapped, skip_render_check=True)
    single, batch = gymnasium.make(gym_id), gymnasium.make_vec(gym_id, num_envs=3)
    assert batch.task.count == 3
    assert np.array_equal(single.reset(seed=1)[0], batch.reset(seed=1)[0][0])
    actions = np.full(batch.action_space.shape, 0.1, np.float32)
    observation, reward, *_ = batch.step(actions)
    assert observation in batch.observation_space and single.step(actions[0])[1] == pytest.approx(reward[0])


@pytest.mark.parametrize("name", options("env"))
def test_torchrl_specs(name):
    env = TorchRLEnv(make_task(published_problem(name), 3, seed=0), episode_steps=2)
    check_env_specs(env)
    rollout = env.rollout(5, break_when_any_done=False)
    assert rollout["is_init"][0, :, 0].tolist() == [True, False, True, False, True]


def test_vector_env_resets_on_the_next_step():
    env = gymnasium.make_vec("adr/Rigid-v0", num_envs=2)
    env.reset(seed=0, options={"rate": [[2, 0, 0], [0, 0, 0]]})
    _, _, terminated, _, info = env.step(np.zeros((2, 3)))
    assert terminated.tolist() == info["_converged"].tolist() == [True, False]
    observation, reward, terminated, _, _ = env.step(np.zeros((2, 3)))
    assert reward[0] == 0 and not terminated.any() and not observation[0, 4:7].any()


class Counter(gymnasium.Env):
    observation_space, action_space = gymnasium.spaces.Box(0, 9, (1,)), gymnasium.spaces.Box(2, 6, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.count, self.end = 0, self.np_random.integers(2, 8)
        return np.zeros(1, np.float32), {}

    def step(self, action):
        self.count += 1
        return np.full(1, self.count, np.float32), float(action[0]), bool(self.count == self.end), False, {}


def test_no_transition_spans_a_reset():
    gymnasium.register("Counter-v0", Counter, max_episode_steps=5)
    env = TorchRLEnv(make_task(build_problem("gym", id="Counter-v0"), 3, seed=0))
    batches = iter(_collector(env, lambda step: step.set("action", torch.full((3, 1), 0.5)), 30))
    for rollout in (Rollout.from_collector(next(batches)) for _ in range(2)):
        assert torch.equal(rollout.next_observation, rollout.observation + 1)
        assert torch.equal(rollout.is_init[1:], rollout.done[:-1])
        assert torch.equal(rollout.is_init, rollout.observation[..., 0] == 0)
        assert (rollout.reward == 5).all()  # the action, stretched onto the task's bounds
        assert rollout.terminated.any() and (rollout.done & ~rollout.terminated).any()


def test_an_episode_is_the_same_alone_or_in_a_batch():
    tables = []
    for count in (1, 4):
        task = make_task(build_problem("rigid", "combined"), count, seed=2)
        tables.append(fly(task, task.controller("pd")))
    assert tables[0]["reward"][0] == pytest.approx(tables[1]["reward"][0])


def test_bad_actions_and_options_are_refused():
    env = gymnasium.make("adr/Rigid-v0").unwrapped
    env.reset()
    for attempt, cause in (
        (lambda: env.step(np.array([np.nan, 0, 0])), "not finite"),
        (lambda: env.step(np.zeros(2)), "3 values"),
        (lambda: env.reset(options={"quaternion": [0, 0, 0, 2]}), "unit length"),
        (lambda: env.reset(options={"rate": [0, 0]}), "3 finite numbers"),
        (lambda: env.reset(options={"quaternoin": [0, 0, 0, 1]}), "Did you mean 'quaternion'"),
        (lambda: gymnasium.make("adr/LM50-v0", perturb=["modal"]), "'modal' does not apply"),
        (lambda: gymnasium.make("adr/Landing-v0", perturb="thruster_off"), "'thruster_off' does not apply"),
    ):
        with pytest.raises(UserError, match=cause):
            attempt()


@pytest.mark.parametrize(
    ("env", "agent", "form"),
    [
        ("lm50", "td3", "c"),
        ("squad", "ppo_lstm", "onnx"),
        ("rendezvous", "td7", "onnx"),
        ("landing_thrusters", "sac", "c"),
    ],
)
@pytest.mark.slow
def test_the_commands_work_on_other_tasks(env, agent, form, tmp_path, capsys):
    run = adr("train", *small(agent, f"env={env}"), into=tmp_path / "run")
    adr("export", f"policy={run}", f"format={form}", into=tmp_path / "export")
    adr("report", f"runs={run}", into=tmp_path / "report")
    printed = capsys.readouterr().out
    assert "Checked over 1,000" in printed and "1 finished runs" in printed
    assert (tmp_path / "report/tables/correlations.csv").exists() == (env != "landing_thrusters")


class Legacy(gymnasium.Env):
    """Seeds a RandomState, takes an argument, and observes a Dict."""

    observation_space = gymnasium.spaces.Dict({name: gymnasium.spaces.Box(0, 9, (1,)) for name in "ba"})
    action_space, opened = gymnasium.spaces.Box(-1, 1, (1,)), []

    def __init__(self, pay):
        self.pay = pay
        self.opened.append(id(self))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return {"b": np.float32([np.random.RandomState(seed).rand()]), "a": np.float32([2])}, {}

    def step(self, action):
        return self.reset(seed=1)[0], self.pay, True, False, {}

    def close(self):
        self.opened.remove(id(self))


@pytest.mark.slow
def test_a_foreign_env_gets_its_arguments_and_a_seed_it_takes_and_is_closed(tmp_path):
    gymnasium.register("Legacy-v0", Legacy)
    run = adr("train", *small("sac", "env=gym", "env.id=Legacy-v0", "env.kwargs.pay=7"), into=tmp_path)
    gc.collect()
    assert RunFolder(run).read_status()["best"]["reward"] == 7 and not Legacy.opened
    policy, seen = load_policy(run), {"b": np.float32([0.5]), "a": np.float32([2])}
    assert policy(seen) == policy(gymnasium.spaces.flatten(Legacy.observation_space, seen))


@pytest.mark.slow
def test_the_console_script_finds_a_module_in_the_folder(tmp_path):
    (tmp_path / "mine.py").write_text("import gymnasium as g\ng.register('Mine-v0', g.spec('Pendulum-v1').entry_point)")
    command = [Path(sys.executable).with_name("adr"), "evaluate", "env=gym", "env.id=mine:Mine-v0", "policy=pd"]
    assert "Its controllers: none" in subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr


@pytest.mark.parametrize("gym_id", ["adr/Flexible-v0", "adr/Landing-v0"])
def test_frames(gym_id):
    env = gymnasium.make(gym_id, render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    env.step(np.ones(env.action_space.shape))
    assert first.shape == (320, 320, 3) and first.dtype == np.uint8 and (env.render() != first).any()


def test_the_spec_holds_the_episodes_length_and_each_env_takes_a_seed():
    choices = {}, {"spacecraft": "platform"}, {"max_episode_steps": 7}
    assert [gymnasium.make("adr/Rigid-v0", **own).spec.max_episode_steps for own in choices] == [500, 1500, 7]
    alone = [gymnasium.make("adr/Rigid-v0").reset(seed=seed)[0] for seed in (1, 2)]
    assert np.array_equal(gymnasium.make_vec("adr/Rigid-v0", num_envs=2).reset(seed=[1, 2])[0], alone)


def test_hardware_in_both_views():
    check_env(gymnasium.make("adr/Rigid-v0", spacecraft="platform").unwrapped, skip_render_check=True)
    check_env_specs(TorchRLEnv(make_task(build_problem("rigid", estimator="adaptive", spacecraft="platform"), 2, 0)))
    assert gymnasium.make("adr/Rigid-v0", spacecraft="platform").observation_space.shape == (12,)


@pytest.mark.parametrize("gym_id", ["adr/Rigid-v0", "adr/Squad-v0"])
def test_max_episode_steps_can_lengthen_an_episode(gym_id):
    steps = gymnasium.make(gym_id).spec.max_episode_steps + 300
    single, batch = gymnasium.make(gym_id, max_episode_steps=steps), gymnasium.make_vec(gym_id, max_episode_steps=steps)
    single.reset(seed=0), batch.reset(seed=0)
    ends = [(single.step(np.zeros(3))[3], batch.step(np.zeros((1, 3)))[3][0]) for _ in range(steps)]
    assert not np.any(ends[:-1]) and all(ends[-1])


def test_a_controller_that_lacks_its_envs_estimator_says_so():
    with pytest.warns(UserWarning, match="estimator='kalman'"):
        load_policy("pd_tuned", gymnasium.make("adr/Rigid-v0", estimator="kalman"))


def test_a_long_step_holds_only_the_actions_offset_from_the_actor():
    def actor(features):
        return 0.3 * np.tanh(features[:, 6:9])

    def flown(hold, steps, live):
        problem = build_problem("rigid", estimator="kalman", observation="steering")
        env = TorchRLEnv(make_task(problem, 2, seed=0), hold=hold)
        env.actor = actor if live else None
        step = env.reset()
        for _ in range(steps):
            _, step = env.step_and_maybe_reset(step.set("action", torch.from_numpy(actor(env.features) + 0.1)))
        return env.task.state

    in_every_period = flown(1, 60, live=False)
    assert flown(6, 10, live=True) == pytest.approx(in_every_period, abs=1e-5)
    assert flown(6, 10, live=False) != pytest.approx(in_every_period, abs=1e-3)
