"""SBX (the benchmark extra), with the settings of one of our runs."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import jax
import numpy as np
import sbx
from hydra import compose, initialize_config_module
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv

from adr.cli.job import statement_of
from adr.cli.training import COMMAND_KEYS
from adr.experiment.model import Experiment
from adr.experiment.resolve import resolve
from adr.gymnasium_envs import TaskVectorEnv


def settings_of(overrides: Sequence[str]) -> Experiment:
    with initialize_config_module("adr.configs"):
        return resolve(statement_of(compose("train", list(overrides), return_hydra_config=True), *COMMAND_KEYS))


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


def sbx_trainer(settings: Experiment) -> Any:
    agent, collection = settings.agent.model_dump(), settings.collection
    choices = settings.model_dump(include={"reward", "observation", "estimator"})
    if settings.env["task"] == "external":
        env = gymnasium.make(settings.env["id"])
    else:
        env = BatchedEnv(
            TaskVectorEnv(settings.env["name"], collection.envs, None, collection.episode_steps, **choices)
        )
    shared = {key: agent[key] for key in ("gamma", "learning_rate", "batch_size")} | {"seed": settings.seed}
    critic = "vf" if agent["family"] == "ppo" else "qf"
    shape = {"net_arch": {"pi": agent["actor_widths"], critic: agent["critic_widths"]}, "activation_fn": jax.nn.relu}
    if agent["family"] == "ppo":
        own = {"n_steps": collection.rollout, "n_epochs": agent["epochs"], "gae_lambda": agent["gae_lambda"]}
    else:  # with one-step returns, which cost it less
        updates = round(collection.envs * collection.rollout * agent["updates_per_step"])
        own = {"train_freq": collection.rollout, "gradient_steps": updates, "learning_starts": 0}
        own |= {key: agent[key] for key in ("buffer_size", "tau")}
    model = getattr(sbx, agent["family"].upper())("MlpPolicy", env, policy_kwargs=shape, **shared, **own)
    model.set_logger(Logger(None, []))
    return model
