"""The one interface of trained agents and classical controllers."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from adr.control.pipeline import Pipeline
from adr.dynamics.jit import Array
from adr.errors import DivergedError, UserError


class Policy(ABC):
    """Measurements in, actions out, for one episode or a batch. Call `reset` before each new episode."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self._starting: Array | None = None
        self._action = np.empty(0)

    def reset(self, mask: ArrayLike | None = None) -> None:
        """Forget the past: of every episode, or of those in a boolean `mask`."""
        if mask is None or self._starting is None:
            self._starting = None
        else:
            self._starting |= np.asarray(mask, dtype=bool)

    def __call__(self, observation: ArrayLike) -> Array:
        measured = np.asarray(observation, dtype=np.float64)
        rows = np.atleast_2d(measured)
        if rows.ndim != 2 or rows.shape[1] != self.pipeline.input_size:
            raise UserError(
                f"This policy takes {self.pipeline.input_size} measurements, but got the shape {measured.shape}. "
                "Give it the default observation of its own task."
            )
        if not np.isfinite(rows).all():
            raise DivergedError("The observation is not finite. Check the measurements given to the policy.")
        if self._starting is None:
            self._starting = np.ones(len(rows), dtype=bool)
            self._action = np.zeros((len(rows), self.pipeline.action_size))
            self.pipeline.allocate(len(rows))
        elif len(rows) != len(self._starting):
            raise UserError(f"The batch changed from {len(self._starting)} to {len(rows)} episodes. Call reset first.")
        if self._starting.any():
            self.pipeline.forget(self._starting)
            self._action[self._starting] = 0.0
        action = self.act(self.pipeline(rows, self._action), self._starting)
        if not np.isfinite(action).all():
            raise DivergedError("The policy gave an action that is not finite. Use an earlier policy, or retrain.")
        self._starting[:] = False
        self._action = np.clip(action, -1.0, 1.0).astype(np.float64)
        command = self.to_command(self._action).astype(np.float32)
        return command if measured.ndim == 2 else command[0]

    def record_action(self, action: ArrayLike) -> None:
        """Tell the estimator that this action, in full scales, was commanded in place of the last one returned."""
        self._action[:] = np.clip(np.asarray(action), -1.0, 1.0)

    @abstractmethod
    def act(self, features: Array, starting: Array) -> Array:
        """Actions, with ±1 as full scale. `starting` marks the episodes on their first step."""

    def to_command(self, action: Array) -> Array:
        return action
