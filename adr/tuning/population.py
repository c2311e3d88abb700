"""Many candidates of one law, flown as one batch."""

import numpy as np

from adr.control.pipeline import Pipeline
from adr.control.policy import Policy
from adr.dynamics.jit import Array
from adr.envs.tasks.capture import PostCapture
from adr.tuning.laws import Tunable


class Population(Policy):
    """The law, with each table of gains for an equal share of the episodes."""

    def __init__(self, task: PostCapture, tables: Array, law: Tunable) -> None:
        stages, signals = task.estimate()
        super().__init__(task.chain(stages))
        self._tables = self._gains = np.array([law.row(task.craft, table, signals) for table in tables])
        self._law = Pipeline([law.stage(task.craft, None, signals)], signals.size + self._gains.shape[1], 3)
        self.features = np.empty(0)  # These are the features of the last step.

    def __len__(self) -> int:
        return len(self._tables)

    def act(self, features: Array, starting: Array) -> Array:
        self.features = features
        if starting.all():
            self._gains = np.repeat(self._tables, len(features) // len(self._tables), axis=0)
            self._law.allocate(len(features))
        return self._law(np.hstack([features, self._gains]), self._action)[:, :3]
