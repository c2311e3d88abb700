"""An own observation as a stage, and an own controller as a policy. Neither is given more than the measurements."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adr.control.network import stretch
from adr.control.pipeline import Pipeline, Stage
from adr.control.policy import Policy
from adr.dynamics.jit import Array
from adr.own.plugins import TARGET
from adr.own.running import Running
from adr.parts import Controller, Estimate, Observation

PROBES = 5


def _filled(values: Array, rows: Array | None) -> Array:
    """Fill the rows that have no new values with one that has, because a part sees the whole batch."""
    if rows is None or len(rows) == len(values):
        return values
    filled = np.tile(values[rows[0]], (len(values), 1))
    filled[rows] = values[rows]
    return filled


class _Observing(Running):
    def __init__(self, values: Mapping[str, Any], columns: Mapping[str, slice], size: int | None, count: int) -> None:
        super().__init__(Observation, "observation", values, count)
        self._columns, self._size = columns, size

    def estimate(self, inputs: Array) -> Estimate:
        return Estimate({name: partial(inputs.__getitem__, (..., columns)) for name, columns in self._columns.items()})

    def observe(self, inputs: Array, rows: Array | None) -> Array:
        if rows is not None and not len(rows):
            return np.zeros((len(inputs), self._size or 0))
        features = self.call("__call__", self.estimate(_filled(inputs, rows)), columns=(self._size,), rows=rows)
        return np.array(features, order="C")


def _unused(inputs: Array, action: Array, memory: Array, parameters: Any, work: Array, out: Array) -> None:
    raise NotImplementedError


def observation_stage(values: Mapping[str, Any], columns: Mapping[str, slice], input_size: int) -> Stage:
    """Return a user's own observation as a stage. Its size is found by calling it on a few made-up estimates."""
    probe, inputs = (
        _Observing(values, columns, None, PROBES),
        np.random.default_rng(0).uniform(0, 0.1, (PROBES, input_size)),
    )
    if quaternion := columns.get("quaternion"):
        inputs[:, quaternion.stop - 1] = np.sqrt(1 - (inputs[:, quaternion][:, :3] ** 2).sum(axis=1))
    probe.reset(np.arange(PROBES))
    size = probe.observe(inputs, None).shape[1]
    return Stage(_unused, values[TARGET], size, own=partial(_Observing, values, columns, size))


class OwnPolicy(Policy):
    """A user's own controller as a policy. Each batch of episodes gets a new one."""

    def __init__(self, values: Mapping[str, Any], pipeline: Pipeline, action_low: Array, action_high: Array) -> None:
        super().__init__(pipeline)
        self._make, self._bounds = partial(Running, Controller, "controller", values), (action_low, action_high)
        self._make(1)  # A wrong kind is refused at once.
        self._running: Running | None = None

    def reset(self, mask: ArrayLike | None = None) -> None:
        super().reset(mask)
        self._running = None if mask is None else self._running

    def act(self, features: Array, starting: Array, rows: Array | None = None) -> Array:
        self._running = self._running or self._make(len(features))
        self._running.reset(np.flatnonzero(starting))
        columns = (self.pipeline.action_size,)
        return self._running.call("__call__", _filled(features, rows).copy(), columns=columns, rows=rows)

    def _act_on(self, usable: Array, features: Array) -> Array:
        assert self._starting is not None
        return self.act(features, self._starting, np.flatnonzero(usable)) if usable.any() else self._action

    def to_command(self, action: Array) -> Array:
        return stretch(action, *self._bounds)
