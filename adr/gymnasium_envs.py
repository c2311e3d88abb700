"""Gymnasium views of a task: one episode, or the whole batch."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from adr.dynamics.jit import Array
from adr.envs.problem import Problem
from adr.envs.task import Options, Task, make_task
from adr.envs.trial_run import try_own_parts
from adr.errors import UserError, unknown
from adr.experiment.problems import build_problem
from adr.own.plugins import trust

RENDERING: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 15}
NO_TIME_LIMIT = -1  # as Gymnasium's max_episode_steps


class _View:
    def __init__(self, problem: Problem, count: int, render_mode: str | None) -> None:
        if render_mode not in (None, *RENDERING["render_modes"]):
            raise unknown("render_mode", render_mode, RENDERING["render_modes"])
        self._histories: list[list[dict[str, float]]] = [[] for _ in range(count)] if render_mode else []
        try_own_parts(problem)
        self.task = task = make_task(problem, count)
        self.pipeline = task.pipeline()
        self.pipeline.allocate(count)
        task.equip_for_any()
        bound = np.finfo(np.float32).max if self.pipeline.stages else min(task.observation_bound, 3e38)
        self.observation_space = Box(-bound, bound, (self.pipeline.output_size,), np.float32)
        self.action_space = Box(-1.0, 1.0, (task.action_size,), np.float32)
        self.has_time_limit = True

    def limit_steps(self, steps: int | None) -> None:
        """None leaves the task's own limit."""
        if steps == NO_TIME_LIMIT:
            self.has_time_limit = False
        elif steps is not None:
            if not isinstance(steps, int | np.integer) or steps < 1:
                raise UserError(f"max_episode_steps={steps!r} is not valid. Give 1 or more, or -1 for no time limit.")
            self.task.max_steps = int(steps)

    def __reduce__(self) -> tuple[Any, ...]:
        """A task's arrays are views of one another, which a copy would part. So a new task takes this one's state."""
        state = {
            "task": self.task.state_dict(),
            "memory": self.pipeline.memory,
            "own_parts": [part.state() for part in self.pipeline.own.values()],
            "limit": (self.task.max_steps, self.has_time_limit),
            "histories": self._histories,
        }
        return _trusted_view, (self.task.problem, self.task.count), state

    def __setstate__(self, state: dict[str, Any]) -> None:
        (self.task.max_steps, self.has_time_limit), self._histories = state["limit"], state["histories"]
        self.task.load_state_dict(state["task"])
        self.pipeline.restore(state["memory"])
        for part, stored in zip(self.pipeline.own.values(), state["own_parts"], strict=True):
            part.restore(stored)

    def reset(self, seed: int | Sequence[int | None] | None, mask: Array, options: Options | None) -> Array:
        """With a seed for each env, each starts as a single env with that seed would."""
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != self.task.count:
                raise UserError(f"There are {len(seed)} seeds for {self.task.count} envs. Give one, or one for each.")
            firsts = []
            for env_seed in np.array(seed, dtype=object)[mask]:
                if env_seed is not None:
                    self.task.seed(env_seed)
                firsts.append(self.task.draw(1))
            options = {name: np.concatenate([first[name] for first in firsts]) for name in firsts[0]} | dict(
                options or {}
            )
        elif seed is not None:
            self.task.seed(seed)
        self.pipeline.forget(mask)
        features = self.pipeline(self.task.reset(mask, options), self.task.action, np.flatnonzero(mask))[mask]
        self._note(mask, starting=True)
        return features

    def step(self, action: Array) -> tuple[Array, Array, Array, Array]:
        measured, reward, terminated, truncated = self.task.step(action)
        truncated &= self.has_time_limit
        self._note(slice(None), starting=False)
        return self.pipeline(measured, self.task.action).astype(np.float32), reward, terminated, truncated

    def _note(self, rows: Array | slice, starting: bool) -> None:
        if self._histories:
            signals = {"time_s": self.task.steps * self.task.period_s, **self.task.signals()}
            for row in np.arange(self.task.count)[rows]:
                if starting:
                    self._histories[row].clear()
                self._histories[row].append({name: float(values[row]) for name, values in signals.items()})

    def frames(self) -> tuple[Array, ...]:
        from adr.envs.rendering import frame

        return tuple(frame(self.task, history) for history in self._histories)


def _trusted_view(problem: Problem, count: int) -> _View:
    """Whoever unpickles an env already lets the pickle import what it names, so its own parts may be imported too."""
    trust(problem.model_dump())
    return _View(problem, count, None)


class _KnownLength:
    """Gymnasium takes the length from the registry, which cannot know what a spacecraft file makes of it."""

    _view: _View
    _spec: EnvSpec | None = None

    @property
    def task(self) -> Task:
        return self._view.task

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        # `gymnasium.make` tells only its own wrapper of max_episode_steps=, which can end an episode but not extend it.
        caller = sys._getframe(1)
        if caller.f_code is gymnasium.make.__code__:
            self._view.limit_steps(caller.f_locals.get("max_episode_steps"))
        steps = self.task.max_steps if self._view.has_time_limit else None
        self._spec = spec and replace(spec, max_episode_steps=spec.max_episode_steps or steps)


class TaskEnv(_KnownLength, gymnasium.Env[Array, Array]):
    """The info of an episode's last step holds its metrics."""

    metadata = RENDERING

    def __init__(self, env: str, render_mode: str | None = None, **choices: Any) -> None:
        self._view = _View(build_problem(env, **choices), 1, render_mode)
        self.render_mode = render_mode
        self.observation_space, self.action_space = self._view.observation_space, self._view.action_space

    def render(self) -> Any:
        return self._view.frames()[0] if self.render_mode else None

    def reset(self, *, seed: int | None = None, options: Options | None = None) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        return self._view.reset(seed, np.ones(1, dtype=bool), options)[0].astype(np.float32), {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated = self._view.step(np.asarray(action, dtype=np.float64)[None])
        metrics = self.task.episode_metrics() if terminated[0] or truncated[0] else {}
        info = {name: float(values[0]) for name, values in metrics.items()}
        return observation[0], float(reward[0]), bool(terminated[0]), bool(truncated[0]), info


class TaskVectorEnv(_KnownLength, VectorEnv[Array, Array, Array]):
    """Resets on the step after an episode ends, as Gymnasium's own vector envs do."""

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, **RENDERING}

    def __init__(
        self,
        env: str,
        num_envs: int = 1,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **choices: Any,
    ) -> None:
        self._view = _View(build_problem(env, **choices), num_envs, render_mode)
        self.num_envs, self.render_mode = num_envs, render_mode
        self._view.limit_steps(max_episode_steps)
        self.single_observation_space, self.single_action_space = self._view.observation_space, self._view.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._ended = np.zeros(num_envs, dtype=bool)
        self._observation = np.zeros((num_envs, self._view.pipeline.output_size), dtype=np.float32)

    def render(self) -> Any:
        return self._view.frames() if self.render_mode else None

    def reset(self, *, seed: Any = None, options: Options | None = None) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed if isinstance(seed, int) else None)
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs)), dtype=bool)
        self._observation[mask], self._ended[mask] = self._view.reset(seed, mask, options), False
        return self._observation.copy(), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        self._observation, reward, terminated, truncated = self._view.step(np.asarray(actions, dtype=np.float64))
        if self._ended.any():
            self._observation[self._ended] = self._view.reset(None, self._ended, None)
            reward[self._ended], terminated[self._ended], truncated[self._ended] = 0.0, False, False
        self._ended = terminated | truncated
        info: dict[str, Any] = {}
        if self._ended.any():
            for name, values in self.task.episode_metrics().items():
                info[name], info[f"_{name}"] = values, self._ended.copy()
        return self._observation.copy(), reward, terminated, truncated, info
