"""`curriculum=ramp`: begin with small errors of the model, and widen them as the agent succeeds."""

from collections.abc import Mapping
from typing import Any

from adr.dynamics.jit import Array
from adr.envs.running_curriculum import Controllers, RunningCurriculum
from adr.envs.task import Task
from adr.envs.tasks.capture import PostCapture
from adr.errors import UserError
from adr.experiment.curriculum_settings import RampSettings

# An agent must meet the errors at which it is tested, so below those a round of failures widens them too, by less.
FAILING_PACE = 0.5


class Ramp(RunningCurriculum):
    def __init__(self, settings: RampSettings, task: Task) -> None:
        if not isinstance(task, PostCapture):
            raise UserError(
                f"curriculum=ramp widens the errors of a spacecraft's model, which env={task.problem.env['name']} "
                "does not state. Use env=rigid, env=flexible or a spacecraft file."
            )
        if not (task.real_magnitudes().get("wrong_model") or any(dict(task.real_craft().uncertainty).values())):
            raise UserError("curriculum=ramp has no error of the model to widen. Drop your collection.reserve keys.")
        self._settings, self._task = settings, task
        try:
            task.scale_errors(settings.end)
        except UserError as error:
            raise UserError(f"At the end of curriculum=ramp: {error} Or lower curriculum.end.") from None
        self._rounds = self._ended = self._held = 0
        self._last_success: dict[str, float] = {}
        self._set_size(settings.start)

    def _set_size(self, size: float) -> None:
        self._size = size
        self._task.scale_errors(size)

    def note_ended(self, rows: Array) -> None:
        self._ended += len(rows)
        self._held += int(self._task.episode_metrics()["held"][rows].sum())

    def before_batch(self, env_steps: int, controllers: Controllers) -> None:
        settings = self._settings
        if not (self._ended and (rounds := settings.rounds_in(env_steps) - self._rounds)):
            return
        success, widening = self._held / self._ended, rounds * settings.increment
        if success >= settings.success:
            size = min(self._size + widening, settings.end)
        else:
            size = min(self._size + FAILING_PACE * widening, 1.0)
        if size > self._size:
            self._set_size(size)
        self._rounds, self._ended, self._held = self._rounds + rounds, 0, 0
        self._last_success = {"success": success}

    def numbers(self) -> dict[str, float]:
        return {"error_size": self._size, **self._last_success}

    def state_dict(self) -> dict[str, Any]:
        counts = {"rounds": self._rounds, "ended": self._ended, "held": self._held}
        return counts | {"size": self._size, "last_success": self._last_success}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self._rounds, self._ended, self._held = state["rounds"], state["ended"], state["held"]
        self._last_success = state["last_success"]
        self._set_size(state["size"])
