"""Any Gymnasium task with bounded continuous actions."""

import sys
import weakref
from collections.abc import Mapping
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from adr.dynamics.jit import Array
from adr.envs.problem import Problem
from adr.envs.task import EnvSettings, Options, Panel, Task, columns
from adr.errors import UserError
from adr.parallel.cores import keep_in_process
from adr.schema import Count


class ExternalSettings(EnvSettings):
    id: str
    max_steps: Count
    kwargs: dict[str, Any] = {}


class External(Task):
    metrics = ()
    ranking = ("reward",)
    objective = "reward"
    observation_layout = "the task's own observation, flattened"
    perturbations = ()
    observations = ("raw",)
    command_unit = "the task's own action"
    bound_to_thread = True

    def __init__(self, problem: Problem, count: int) -> None:
        settings = ExternalSettings.parse(problem.env, "env")
        if (module := settings.id.rpartition(":")[0]) and module not in sys.modules:
            print(f"Importing {module}, which env.id names.", file=sys.stderr, flush=True)
        keep_in_process()
        self._make, self._seeds = partial(gymnasium.make, settings.id, **settings.kwargs), 2**64
        self._envs: list[gymnasium.Env] = []
        self._close = weakref.finalize(self, _close_all, self._envs)  # most tasks are simply dropped
        try:
            self._envs += (self._make() for _ in range(count))
        except (gymnasium.error.Error, ImportError, TypeError) as error:
            raise UserError(
                f"env.id={settings.id} cannot be made: {error!s:.400} Check env.id and env.kwargs."
            ) from None
        first = self._envs[0]
        actions = first.action_space
        if not isinstance(actions, gymnasium.spaces.Box) or not actions.is_bounded():
            raise UserError(f"{settings.id} has the actions {actions}. Choose a task with bounded continuous actions.")
        super().__init__(
            problem,
            count,
            settings,
            observation_size=gymnasium.spaces.flatdim(first.observation_space),
            action_size=actions.low.size,
            draw_size=0,
            period_s=1.0,
            max_steps=(first.spec and first.spec.max_episode_steps) or settings.max_steps,
        )
        self.action_low = self.command_low = actions.low.ravel().astype(np.float64)
        self.action_high = self.command_high = actions.high.ravel().astype(np.float64)
        self._space = actions
        self._truncated = np.zeros(count, dtype=bool)
        self._played: list[list[Array]] = [[] for _ in range(count)]

    def begin(self, rows: Array, draws: Array, options: Options) -> None:
        for row in rows:
            self._played[row] = []
            try:
                observation, _ = self._envs[row].reset(seed=int(self.streams[row]) % self._seeds)
            except (ValueError, OverflowError, TypeError):  # RandomState and its like take 32 bits at most
                self._envs[row].close()  # its wrappers do not survive a failed reset
                self._envs[row], self._seeds = self._make(), 2**31
                observation, _ = self._envs[row].reset(seed=int(self.streams[row]) % self._seeds)
            self._see(row, observation)

    def close(self) -> None:
        self._close()

    def flatten(self, observation: Any) -> Any:
        space = self._envs[0].observation_space
        if not isinstance(observation, Mapping | tuple) or isinstance(space, gymnasium.spaces.Box):
            return observation
        return gymnasium.spaces.flatten(space, observation)

    def advance(self, previous_action: Array) -> None:
        for row in range(self.count):
            self._play(row, self.action[row].copy())

    def step(self, action: Array) -> tuple[Array, Array, Array, Array]:
        observation, reward, terminated, truncated = super().step(action)
        return observation, reward, terminated, truncated | (self._truncated & ~terminated)

    def _play(self, row: int, action: Array) -> None:
        self._played[row].append(action)
        outcome = self._envs[row].step(action.reshape(self._space.shape).astype(self._space.dtype))
        self._see(row, outcome[0])
        self.rewards[row], self.terminated[row], self._truncated[row] = float(outcome[1]), outcome[2], outcome[3]

    def _see(self, row: int, observation: Any) -> None:
        self.observation[row] = np.asarray(gymnasium.spaces.flatten(self._envs[row].observation_space, observation))

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"played": [np.array(actions) for actions in self._played]}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        # A foreign env could be stored only by pickling, so its episode is replayed from the seed instead.
        super().load_state_dict(state)
        self.begin(np.arange(self.count), np.empty(0), {})
        for row, actions in enumerate(state["played"]):
            for action in actions:
                self._play(row, action)

    def measure(self) -> dict[str, Array]:
        return {}

    def signals(self) -> dict[str, Array]:
        return {
            **columns("observation_{}", self.observation, [str(i) for i in range(self.observation_size)]),
            **columns("action_{}", self.action, [str(i) for i in range(self.action_size)]),
        }

    def panels(self) -> list[Panel]:
        names = list(self.signals())
        return [Panel(kind.title(), [n for n in names if n.startswith(kind)][:8]) for kind in ("observation", "action")]


def _close_all(envs: list[gymnasium.Env]) -> None:
    for env in envs:
        env.close()


TASK = External
