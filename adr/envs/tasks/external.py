"""Any Gymnasium task with bounded continuous actions."""

import sys
import weakref
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np

from adr.dynamics.jit import Array
from adr.envs.foreign import ForeignEnv
from adr.envs.problem import Problem
from adr.envs.task import EnvSettings, Options, Panel, Task, columns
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
        self._envs: list[ForeignEnv] = []
        self._close = weakref.finalize(self, _close_all, self._envs)  # most tasks are simply dropped
        self._envs += (ForeignEnv(settings.id, settings.kwargs) for _ in range(count))
        first, actions = self._envs[0], self._envs[0].action_space
        super().__init__(
            problem,
            count,
            settings,
            observation_size=first.observation_size,
            action_size=actions.low.size,
            draw_size=0,
            period_s=1.0,
            max_steps=int(first.time_limit or settings.max_steps),
        )
        self.action_low = self.command_low = actions.low.ravel().astype(np.float64)
        self.action_high = self.command_high = actions.high.ravel().astype(np.float64)
        if first.takes_integers:
            self.command_unit += ", to be rounded to whole numbers"
        self._truncated = np.zeros(count, dtype=bool)
        self._played: list[list[Array]] = [[] for _ in range(count)]

    def begin(self, rows: Array, draws: Array, options: Options) -> None:
        for row in rows:
            self._played[row] = []
            self.observation[row] = self._envs[row].reset(int(self.streams[row]))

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
        outcome = self._envs[row].step(action)
        self.observation[row], self.rewards[row], self.terminated[row], self._truncated[row] = outcome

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
            **columns("action_{}", self._envs[0].rounded(self.action), [str(i) for i in range(self.action_size)]),
        }

    def panels(self) -> list[Panel]:
        names = list(self.signals())
        return [Panel(kind.title(), [n for n in names if n.startswith(kind)][:8]) for kind in ("observation", "action")]


def _close_all(envs: list[ForeignEnv]) -> None:
    for env in envs:
        env.close()


TASK = External
