"""Find which episodes hold, without flying the long, calm rest of those that have settled for good."""

import numpy as np

from adr.control.policy import Policy
from adr.dynamics.attitude import MODES, RATE
from adr.dynamics.jit import Array
from adr.envs.task import Options, Task
from adr.envs.tasks.capture import PostCapture
from adr.evaluation.episodes import fly
from adr.evaluation.trials import Trial

CALM = 0.5  # An episode has settled for good after a whole hold window within this share of the requirements.
# A batch ends when no more than this share of it is unsettled, unless it has already flown this share of its time.
STRAGGLERS, LATEST_END = 0.15, 0.7


def _is_steady(task: PostCapture) -> bool:
    """Return whether nothing can happen late in an episode that has not happened early."""
    craft, problem = task.craft, task.problem
    return not (craft.has_burn or craft.orbit_rad_s or craft.has_target or craft.limits_swing or problem.perturb)


class _Ending:
    """Watches a batch, and ends it once nearly all of its episodes have settled for good."""

    def __init__(self, task: PostCapture) -> None:
        self._task, self._step, self._latest_step = task, -1, LATEST_END * task.max_steps
        self._window_steps = task.max_steps - task.hold_from_step + 1
        self._calm_steps, self._lost = np.zeros(task.count), np.zeros(task.count, dtype=bool)
        self.settled: Array | None = None  # It stays None if the batch flies to its end.

    def __call__(self) -> None:
        task, self._step = self._task, self._step + 1
        if self.settled is not None or self._step > self._latest_step:
            return
        self._lost |= task.terminated
        is_calm = np.linalg.norm(task.errors[:, RATE:MODES], axis=1) < CALM * task.craft.rate_limit_rad_s
        is_calm &= (task.angle_rad() < CALM * task.craft.angle_limit_rad) & ~self._lost
        self._calm_steps = np.where(is_calm, self._calm_steps + 1, 0)
        if (self._calm_steps < self._window_steps).sum() <= STRAGGLERS * task.count:
            self.settled, task.max_steps = self._calm_steps >= self._window_steps, self._step


def held_with_early_end(trial: Trial, policy: Policy) -> Array:
    """Return whether each episode holds. Those that an early end has left unsettled are flown again, to their end."""

    def batch(task: Task, options: Options) -> Array:
        assert isinstance(task, PostCapture)
        ending = _Ending(task)
        held = fly(task, policy, options, ending if _is_steady(task) else None)["held"] > 0
        if ending.settled is None:
            return held
        held = ending.settled.copy()
        if len(stragglers := np.flatnonzero(~held)):
            again = {name: values[stragglers] for name, values in options.items()}
            held[stragglers] = fly(trial.task(len(stragglers)), policy, again)["held"] > 0
        return held

    return np.concatenate(trial.in_batches(batch))
