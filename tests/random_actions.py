import numpy as np

from adr.control.policy import Policy


class RandomActions(Policy):
    """Corners of the action's cube, each kept for 1 to 40 periods. Every third episode flips one to and fro."""

    def __init__(self, task, seed):
        super().__init__(task.chain([]))
        self._rng, self._step = np.random.default_rng(seed), 0

    def act(self, features, starting):
        rows, self._step = np.arange(len(features))[:, None], 0 if starting.all() else self._step + 1
        drawn = self._rng.choice([-1.0, 1.0], (len(features), 3))
        changed = np.where((rows % 3 == 0) & (self._step > 0), -self._action, drawn)
        return np.where(self._step % (1 + rows // 3 % 40) == 0, changed, self._action)
