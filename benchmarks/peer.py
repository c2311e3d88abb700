"""Stable-Baselines3 on our Gymnasium env, with the settings of one of our recipes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import stable_baselines3 as sb3
import torch
from hydra import compose, initialize_config_module
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from adr.commands import training_job  # noqa: F401  (registers the config resolvers)
from adr.commands.launch import plain
from adr.envs.gymnasium_envs import TaskEnv, TaskVectorEnv
from adr.training.settings import RunSettings


def settings_of(overrides: Sequence[str]) -> RunSettings:
    with initialize_config_module("adr.configs"):
        values = plain(compose("train", list(overrides)), "tuning", "resume")
    return RunSettings.parse(values | {"name": "benchmark", "overrides": list(overrides)})


class BatchedEnv(VecEnv):
    """Our batched simulator behind Stable-Baselines3's interface, so that the peer has it too."""

    def __init__(self, env: TaskVectorEnv) -> None:
        self.env = env
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> np.ndarray:
        return self.env.reset(seed=self._seeds[0])[0]

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        observation, reward, terminated, truncated, _ = self.env.step(self._actions)
        done, infos = terminated | truncated, [dict[str, Any]() for _ in range(self.num_envs)]
        for row in np.flatnonzero(done):
            infos[row] = {"terminal_observation": observation[row], "TimeLimit.truncated": truncated[row]}
        return self.env.reset(options={"reset_mask": done})[0] if done.any() else observation, reward, done, infos

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.env, attr_name)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False] * self.num_envs

    def close(self) -> None:
        self.env.close()

    set_attr = env_method = None  # abstract in VecEnv, and never called by the algorithms


def make_peer(settings: RunSettings) -> BaseAlgorithm:
    agent, collection = settings.agent, settings.collection
    choices = settings.model_dump(include={"reward", "observation", "estimator"})
    if collection.envs == 1:
        env: VecEnv = DummyVecEnv([lambda: TaskEnv(settings.env["name"], **choices)])
    else:
        env = BatchedEnv(
            TaskVectorEnv(settings.env["name"], collection.envs, None, collection.episode_steps, **choices)
        )
    shared = {key: agent[key] for key in ("gamma", "learning_rate", "batch_size")} | {
        "seed": settings.seed,
        "device": "cpu",
    }
    widths = {"pi": agent["actor_widths"], "vf" if agent["name"] == "ppo" else "qf": agent["critic_widths"]}
    shared["policy_kwargs"] = {"net_arch": widths, "activation_fn": torch.nn.ReLU}
    if agent["name"] == "ppo":
        own = {"n_steps": collection.rollout, "n_epochs": agent["epochs"], "gae_lambda": agent["gae_lambda"]}
        return sb3.PPO("MlpPolicy", env, **shared, **own)
    shared |= {
        "tau": agent["tau"], "learning_starts": agent["random_steps"], "train_freq": collection.rollout,
        "gradient_steps": round(collection.envs * collection.rollout * agent["updates_per_step"]),
    }  # fmt: skip
    if agent["name"] == "sac":
        return sb3.SAC("MlpPolicy", env, **shared, ent_coef=f"auto_{agent['temperature']}")
    return sb3.TD3(
        "MlpPolicy", env, **shared, action_noise=NormalActionNoise(np.zeros(3), np.full(3, agent["exploration_noise"]))
    )
