"""SBX and RLtools (the benchmark extra), with the settings of our fast recipe."""

import os
from collections.abc import Callable, Sequence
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

FEATURES, ACTIONS, BATCH, WIDTHS, STORED = 27, 3, 256, [64, 64], 20_000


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


class Noise(gymnasium.Env):
    """Next to no work. RLtools steps its env once for each update, and should not be charged for a simulator."""

    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (FEATURES,))
    action_space = gymnasium.spaces.Box(-1, 1, (ACTIONS,))
    spec = gymnasium.envs.registration.EnvSpec("Noise-v0", max_episode_steps=100)
    table, at = np.random.default_rng(0).standard_normal((997, FEATURES), dtype=np.float32), 0

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        return self.table[0], {}

    def step(self, action: np.ndarray) -> Any:
        self.at = (self.at + 1) % len(self.table)
        return self.table[self.at], float(self.table[self.at, 0]), False, False, {}


def sbx_updates(name: str, seed: int) -> Callable[[int], None]:
    """A function that makes that many updates, in one compiled call."""
    shape = {"net_arch": WIDTHS}
    model = getattr(sbx, name.upper())("MlpPolicy", Noise(), learning_starts=10**9, policy_kwargs=shape, seed=seed)
    model.set_logger(Logger(None, []))
    model.learn(STORED)

    def update(count: int) -> None:
        model.train(gradient_steps=count, batch_size=BATCH)
        jax.block_until_ready(model.policy.qf_state)

    return update


def rltools_updates(name: str, seed: int) -> Callable[[int], None]:
    """Its first use compiles it, which needs g++ and OpenBLAS's headers."""
    os.environ["RL_TOOLS_DISABLE_MKL"] = "1"  # it refuses MKL beside torch, and takes OpenBLAS instead
    import rltools

    sizes = {"ACTOR_BATCH_SIZE": BATCH, "CRITIC_BATCH_SIZE": BATCH, "STEP_LIMIT": 10**6, "REPLAY_BUFFER_CAP": STORED}
    module = getattr(rltools, name.upper())(Noise, enable_evaluation=False, interface_name="adr", **sizes)
    state = module.State(seed)

    def update(count: int) -> None:
        for _ in range(count):
            state.step()

    update(2 * BATCH)  # past its warm-up
    return update
