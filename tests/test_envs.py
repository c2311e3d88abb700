"""What holds for every task."""

import gymnasium
import numpy as np
import pytest
import torch
from conftest import adr, small
from gymnasium.utils.env_checker import check_env
from torchrl.envs import check_env_specs

from adr.agents.base import Rollout
from adr.envs.choices import build_problem
from adr.envs.problem import options, published_problem
from adr.envs.task import make_task
from adr.envs.torchrl_env import TorchRLEnv
from adr.errors import UserError
from adr.evaluation.episodes import fly
from adr.training.collection import _collector

TASKS = [name for name in options("env") if name != "gym"]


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
def test_the_commands_work_on_other_tasks(env, agent, form, tmp_path, capsys):
    run = adr("train", *small(agent, f"env={env}"), into=tmp_path / "run")
    adr("export", f"policy={run}", f"format={form}", into=tmp_path / "export")
    adr("report", f"runs={run}", into=tmp_path / "report")
    printed = capsys.readouterr().out
    assert "Checked over 1,000" in printed and "1 finished runs" in printed
    assert (tmp_path / "report/tables/correlations.csv").exists() == (env == "rendezvous")
