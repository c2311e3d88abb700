"""Gymnasium views of a task: one episode, or the whole batch."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from adr.dynamics.jit import Array
from adr.envs.choices import build_problem
from adr.envs.problem import Problem
from adr.envs.task import Options, make_task


class _View:
    def __init__(self, problem: Problem, count: int) -> None:
        self.task = task = make_task(problem, count)
        self.pipeline = task.pipeline()
        self.pipeline.allocate(count)
        bound = np.finfo(np.float32).max if self.pipeline.stages else min(task.observation_bound, 3e38)
        self.observation_space = Box(-bound, bound, (self.pipeline.output_size,), np.float32)
        self.action_space = Box(-1.0, 1.0, (task.action_size,), np.float32)

    def reset(self, seed: int | None, mask: Array, options: Options | None) -> Array:
        if seed is not None:
            self.task.seed(seed)
        self.pipeline.forget(mask)
        return self.pipeline(self.task.reset(mask, options), self.task.action, np.flatnonzero(mask))[mask]

    def step(self, action: Array) -> tuple[Array, Array, Array, Array]:
        measured, reward, terminated, truncated = self.task.step(action)
        return self.pipeline(measured, self.task.action).astype(np.float32), reward, terminated, truncated


class TaskEnv(gymnasium.Env[Array, Array]):
    """The info of an episode's last step holds its metrics."""

    def __init__(self, env: str, render_mode: None = None, **choices: Any) -> None:
        self._view = _View(build_problem(env, **choices), 1)
        self.task = self._view.task
        self.observation_space, self.action_space = self._view.observation_space, self._view.action_space

    def reset(self, *, seed: int | None = None, options: Options | None = None) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        return self._view.reset(seed, np.ones(1, dtype=bool), options)[0].astype(np.float32), {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated = self._view.step(np.asarray(action, dtype=np.float64)[None])
        metrics = self.task.episode_metrics() if terminated[0] or truncated[0] else {}
        info = {name: float(values[0]) for name, values in metrics.items()}
        return observation[0], float(reward[0]), bool(terminated[0]), bool(truncated[0]), info


class TaskVectorEnv(VectorEnv[Array, Array, Array]):
    """Resets on the step after an episode ends, as Gymnasium's own vector envs do."""

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}

    def __init__(
        self,
        env: str,
        num_envs: int = 1,
        render_mode: None = None,
        max_episode_steps: int | None = None,
        **choices: Any,
    ) -> None:
        self._view = _View(build_problem(env, **choices), num_envs)
        self.task, self.num_envs = self._view.task, num_envs
        self._max_steps = max_episode_steps or self.task.max_steps
        self.single_observation_space, self.single_action_space = self._view.observation_space, self._view.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._ended = np.zeros(num_envs, dtype=bool)
        self._observation = np.zeros((num_envs, self._view.pipeline.output_size), dtype=np.float32)

    def reset(self, *, seed: int | None = None, options: Options | None = None) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs)), dtype=bool)
        self._observation[mask], self._ended[mask] = self._view.reset(seed, mask, options), False
        return self._observation.copy(), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        self._observation, reward, terminated, truncated = self._view.step(np.asarray(actions, dtype=np.float64))
        truncated |= (self.task.steps >= self._max_steps) & ~terminated
        if self._ended.any():
            self._observation[self._ended] = self._view.reset(None, self._ended, None)
            reward[self._ended], terminated[self._ended], truncated[self._ended] = 0.0, False, False
        self._ended = terminated | truncated
        info: dict[str, Any] = {}
        if self._ended.any():
            for name, values in self.task.episode_metrics().items():
                info[name], info[f"_{name}"] = values, self._ended.copy()
        return self._observation.copy(), reward, terminated, truncated, info
