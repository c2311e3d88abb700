"""The `critic_observation` group: further columns that the critics see in training, and that no policy ever gets."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from adr.dynamics.jit import Array
from adr.envs.task import Task, make_task
from adr.envs.tasks._attitude.task import AttitudeTask
from adr.envs.tasks._attitude.truth import TruthView
from adr.envs.trial_run import EPISODES
from adr.errors import UserError, unknown
from adr.own.plugins import TARGET, is_part
from adr.own.running import Running
from adr.parts import CriticObservation


class CriticView(Protocol):
    columns: Array  # (episodes, columns), of the task's present step

    def restart(self, rows: Array) -> None:
        """Write the columns of the episodes that have just started."""

    def advance(self, previous_action: Array) -> None:
        """Write the columns of every episode, after a step."""

    def state(self) -> dict[str, Any]: ...

    def restore(self, stored: Mapping[str, Any]) -> None: ...


def _running(values: Mapping[str, Any], count: int) -> Running:
    keys = {key: value for key, value in values.items() if key != "name"}
    return Running(CriticObservation, "critic observation", keys, count, "critic_observation")


def _tried_size(values: Mapping[str, Any], like: Task) -> int:
    """Count the part's columns on a separate task, so that the run's draws stay as they are."""
    task, part = make_task(like.problem, EPISODES, seed=0), _running(values, EPISODES)
    try:
        task.reset()
        part.reset(np.arange(EPISODES), task.streams)
        size = part.call("__call__", task.true_step(at_rest := task.action), columns=(None,)).shape[1]
        task.step(np.ones_like(at_rest))
        part.call("__call__", task.true_step(at_rest), columns=(size,))
    finally:
        task.close()
    return size


class OwnView:
    def __init__(self, values: Mapping[str, Any], task: Task) -> None:
        self.columns = np.zeros((task.count, _tried_size(values, task)), dtype=np.float32)
        self._task, self._part = task, _running(values, task.count)

    def _call(self, previous_action: Array, rows: Array | None = None) -> Array:
        step = self._task.true_step(previous_action)
        return self._part.call("__call__", step, columns=self.columns.shape[1:], rows=rows)

    def restart(self, rows: Array) -> None:
        self._part.reset(rows, self._task.streams)
        self.columns[rows] = self._call(self._task.action, rows)[rows]

    def advance(self, previous_action: Array) -> None:
        self.columns[:] = self._call(previous_action)

    def state(self) -> dict[str, Any]:
        return {"columns": self.columns.copy(), "part": self._part.state()}

    def restore(self, stored: Mapping[str, Any]) -> None:
        self.columns[:] = stored["columns"]
        self._part.restore(stored["part"])


def check_critic_observation(values: Mapping[str, Any], task: Task) -> None:
    """Refuse an option that cannot work on this task."""
    if is_part(values):
        _tried_size(values, task)
    elif stray := values.keys() - {"name"}:
        raise UserError(f"critic_observation.{min(stray)} would do nothing. Name your class in {TARGET}, or drop it.")
    elif values.get("name") not in ("none", "truth"):
        raise unknown("critic_observation", values.get("name"), ("none", "truth"))
    elif values["name"] == "truth" and not isinstance(task, AttitudeTask):
        raise UserError(
            f"critic_observation=truth needs an attitude task, which env={task.problem.env['name']} is not. "
            "Derive your own from adr.parts.CriticObservation."
        )


def critic_view(values: Mapping[str, Any], task: Task) -> CriticView | None:
    """Return what an option of the group adds on this task, or None if it adds nothing."""
    if is_part(values):
        return OwnView(values, task)
    return TruthView(task) if values["name"] == "truth" and isinstance(task, AttitudeTask) else None
