"""The one interface of trained agents and classical controllers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adr.control.pipeline import Pipeline
from adr.dynamics.jit import Array
from adr.errors import UserError
from adr.spacecraft.parts.sensors import is_fix

LARGEST_MEASUREMENT = 1e30


class Policy(ABC):
    """Measurements in, actions out, for one episode or a batch. Call `reset` before each new episode.

    A measurement that cannot be used gives a command of zero and leaves the estimates as they were. Any other value
    that is not finite gives zero too, and restarts the episode's memory. `rejected` marks both after each call.
    `overruled` marks the episodes in which a law has flown in its network's place since they began.
    """

    idle_action: Array | float = 0.0  # This gives a physical command of zero.

    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self.flatten: Callable[[Any], Any] = np.asarray
        self._starting: Array | None = None
        self._action, self.rejected = np.empty(0), np.zeros(0, dtype=bool)
        self.overruled = self.restarted = self.rejected

    def reset(self, mask: ArrayLike | None = None) -> None:
        """Forget the past: of every episode, or of those in a boolean `mask`."""
        if mask is None or self._starting is None:
            self._starting = None
        else:
            self._starting |= np.asarray(mask, dtype=bool)

    def __call__(self, observation: Any) -> Array:
        measured = np.asarray(self.flatten(observation), dtype=np.float64)
        rows = np.atleast_2d(measured)
        if rows.ndim != 2 or rows.shape[1] != self.pipeline.input_size:
            raise UserError(
                f"This policy takes {self.pipeline.input_size} measurements, but got the shape {measured.shape}. "
                "Give it the default observation of its own task."
            )
        if self._starting is None:
            self._starting = np.ones(len(rows), dtype=bool)
            self._action = np.zeros((len(rows), self.pipeline.action_size))
            self.pipeline.allocate(len(rows))
            self.overruled = np.zeros(len(rows), dtype=bool)
        elif len(rows) != len(self._starting):
            raise UserError(f"The batch changed from {len(self._starting)} to {len(rows)} episodes. Call reset first.")
        if self._starting.any():
            self.pipeline.forget(self._starting)
            self._action[self._starting], self.overruled[self._starting] = 0.0, False
        with np.errstate(all="ignore"):
            usable: Any = (np.abs(rows) < LARGEST_MEASUREMENT).all(axis=1)
            if self.pipeline.needs_fix:
                usable &= is_fix(rows.T)
            features = self.pipeline(rows, self._action, None if usable.all() else np.flatnonzero(usable))
            action = self.act(features, self._starting) if usable.all() else self._act_on(usable, features)
            sound = usable & np.isfinite(action).all(axis=1) & self.pipeline.is_finite()
        self.restarted = usable & ~sound
        self.rejected, self._starting = ~sound, np.where(usable, ~sound, self._starting)
        self._action = np.where(sound[:, None], np.clip(action, -1.0, 1.0), self._action)
        command = np.where(sound[:, None], self.to_command(self._action), self.idle_action).astype(np.float32)
        return command if measured.ndim == 2 else command[0]

    def _act_on(self, usable: Array, features: Array) -> Array:
        """Act, and leave the memory of the other episodes as it was."""
        assert self._starting is not None
        before = [memory.copy() for memory in self.memories()]
        action = self.act(features, self._starting)
        for memory, earlier in zip(self.memories(), before, strict=False):
            if memory.shape == earlier.shape:
                memory[~usable] = earlier[~usable]
        if (missed := self.pipeline.field("missed_steps")) is not None:
            missed[~usable] += 1.0
        return action

    def memories(self) -> list[Array]:
        """Return what `act` remembers, with a row for each episode."""
        return []

    def record_action(self, action: ArrayLike, rows: Any = True) -> None:
        """Tell the estimator that this action, in full scales, was commanded in place of the last one returned."""
        np.copyto(self._action, np.clip(np.asarray(action), -1.0, 1.0), where=np.reshape(rows, (-1, 1)))

    @abstractmethod
    def act(self, features: Array, starting: Array) -> Array:
        """Return the actions, with ±1 as full scale. `starting` marks the episodes on their first step."""

    def to_command(self, action: Array) -> Array:
        return action


class Law(Policy):
    """A classical controller that is the last stage of its pipeline, and so can be exported."""

    def act(self, features: Array, starting: Array) -> Array:
        return features[:, : self.pipeline.action_size]
