"""What stands between measurements and a controller: estimator, features and history, as a chain of stages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from adr.dynamics.jit import Array, blas_kernel, helper, select

RowFunction = Callable[[Array, Array, Array, Any, Array, Array], None]


@dataclass(frozen=True)
class Stage:
    """`function(inputs, last_action, memory, parameters, work, out)` handles one episode.

    Memory is zero when an episode starts. The function is a traceable helper, so export needs no copy of it.
    """

    function: RowFunction
    parameters: Any
    output_size: int
    memory_size: int = 0
    work_shape: tuple[int, ...] = (0,)
    needs_fix: bool = False  # a measurement that starts with a zero quaternion would ruin its memory
    guide_scale: float = 0.0  # not zero: its output starts with a law's action and the authority, in this unit


@cache
def _batched(function: RowFunction) -> Callable[..., None]:
    def run(
        inputs: Array, actions: Array, memory: Array, parameters: Any, work: Array, out: Array, rows: Array
    ) -> None:
        for row in rows:
            function(inputs[row], actions[row], memory[row], parameters, work, out[row])

    return blas_kernel(run, owner=function)


class Pipeline:
    def __init__(self, stages: Sequence[Stage], input_size: int, action_size: int) -> None:
        self.stages, self.input_size, self.action_size = list(stages), input_size, action_size
        self.output_size = stages[-1].output_size if stages else input_size
        self.needs_fix = any(stage.needs_fix for stage in stages)
        self.guide_scale = max((stage.guide_scale for stage in stages), default=0.0)
        self.guided = self.guide_scale > 0
        self._work = [np.zeros(stage.work_shape) for stage in stages]
        self.allocate(0)

    def allocate(self, count: int) -> None:
        self.memory = [np.zeros((count, stage.memory_size)) for stage in self.stages]
        self._all_rows = np.arange(count)

    def forget(self, mask: Array) -> None:
        for memory in self.memory:
            memory[mask] = 0.0

    def is_finite(self) -> Array:
        """For each episode, whether all of its memory is."""
        return np.isfinite(sum(memory.sum(axis=1) for memory in self.memory) + self._all_rows)

    def __call__(self, measured: Array, last_action: Array, rows: Array | None = None) -> Array:
        """Advance every episode, or only `rows`; the other rows of the result are then zero."""
        values = np.ascontiguousarray(measured)
        for stage, memory, work in zip(self.stages, self.memory, self._work, strict=True):
            out = (np.empty if rows is None else np.zeros)((len(values), stage.output_size))
            chosen = self._all_rows if rows is None else rows
            _batched(stage.function)(values, last_action, memory, stage.parameters, work, out, chosen)
            values = out
        return values


@helper
def soften(value: Any) -> Any:
    """Linear near zero and bounded by ±1: it lets one quantity be seen at several scales."""
    return value / np.sqrt(1.0 + value * value)


@helper
def _remember(inputs: Array, action: Array, memory: Array, depths: Any, work: Array, out: Array) -> None:
    size, width = len(inputs), len(action)
    frames, actions = size * (depths[0] + 1), width * depths[1]
    for i in range(frames):  # before an episode has a past, its first frame stands in
        out[i] = inputs[i] if i < size else select(memory[0] > 0.5, memory[1 + i - size], inputs[i % size])
    for i in range(actions):
        out[frames + i] = action[i] if i < width else memory[1 + frames + i - width]
    memory[0] = 1.0
    for i in range(frames + actions):
        memory[1 + i] = out[i]


def history_stage(input_size: int, action_size: int, frames: int, actions: int) -> Stage:
    """Append the `frames` previous inputs and the `actions` latest actions."""
    size = input_size * (frames + 1) + action_size * actions
    return Stage(_remember, (frames, actions), size, memory_size=size + 1)
