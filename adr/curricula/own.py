"""A user's `adr.parts.Curriculum`, at work on the training task."""

import inspect
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from adr.dynamics.jit import Array
from adr.envs.running_curriculum import Controllers, RunningCurriculum
from adr.envs.task import Task
from adr.errors import UserError, unknown
from adr.own.running import Running
from adr.parts import Curriculum


class _Columns(dict[str, Array]):
    def __missing__(self, name: str) -> Array:
        raise unknown("column of ended", name, self)


class OwnCurriculum(RunningCurriculum):
    def __init__(self, values: Mapping[str, Any], task: Task) -> None:
        self._task, self._running = task, Running(Curriculum, "curriculum", values, task.count, "curriculum")
        if not self._running.overrides(Curriculum, "draw"):
            raise UserError(f"{self._running.label} would do nothing. Give it a method draw.")
        self._learns = self._running.overrides(Curriculum, "update")
        self._ended: list[dict[str, Array]] = []
        task.drawing_parts.append(self._running)

    def note_ended(self, rows: Array) -> None:
        if self._learns:
            metrics = {name: values[rows] for name, values in self._task.episode_metrics().items()}
            self._ended.append(metrics | {"rows": rows})

    def before_batch(self, env_steps: int, controllers: Controllers) -> None:
        self.update()

    def update(self) -> None:
        if ended := self._ended:
            self._ended = []
            columns = {name: np.concatenate([table[name] for table in ended]) for name in ended[0]}
            self._running.tell("update", _Columns(columns))

    def numbers(self) -> dict[str, float]:
        part = self._running.part
        names = (name for name in dir(part) if not name.startswith("_") and name != "episodes")
        values = {name: inspect.getattr_static(part, name) for name in names}  # a property might have effects
        return {name: float(value) for name, value in values.items() if isinstance(value, Real)}

    def state_dict(self) -> dict[str, Any]:
        return {"part": self._running.state(), "ended": list(self._ended)}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self._running.restore(state["part"])
        self._ended = list(state["ended"])
