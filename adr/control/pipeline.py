"""What stands between measurements and a controller: estimator, features and history, as a chain of stages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from adr.dynamics.attitude import RATE
from adr.dynamics.blocks import Blocks, by_field
from adr.dynamics.jit import Array, Bound, helper, kernel, records, select
from adr.dynamics.matrices import copy, prefetch
from adr.parallel.threads import RowSplitter, WorkSpaces
from adr.store.migrate import restore_stages

RowFunction = Callable[[Array, Array, Any, Any, Any, Array], None]
Memory = Any  # It is a record with the fields of its stage's `layout`.


@dataclass(frozen=True)
class Stage:
    """One step of flight software.

    `function(inputs, last_action, memory, parameters, work, out)` handles one episode. It is a traceable helper, so
    export needs no copy of it. Memory is zero when an episode starts, and is a record if there is a `layout`.
    """

    function: RowFunction
    parameters: Any
    output_size: int
    memory_size: int = 0
    work_shape: tuple[int, ...] = (0,)
    needs_fix: bool = False  # A measurement that starts with a zero quaternion would ruin its memory.
    correction: "Stage | None" = None  # It makes the action from this stage's output and a network's.
    layout: np.dtype | None = None
    work_layout: np.dtype | None = None  # This makes the work space a record too.
    carried: int = 0  # This many values end the input and the output alike, and the function sees neither.
    blocks: Blocks = Blocks()  # Later stages find its output by these names.
    health: Blocks = Blocks()  # These divide its memory's field `health`, where it keeps an estimated model.
    identifies: bool = False  # It marks an intake that finds the vehicle and its failures.
    # It makes a user's own part for this many episodes, which runs in the function's place.
    own: Callable[[int], Any] | None = None
    follows_intake: bool = False  # It marks an actuation that reads the first stage's output, not the measurements.
    # An intake's function, given the actuation's last output in place of the action. It need not repeat the allocation.
    shortcut: RowFunction | None = None
    is_law: bool = False  # A law's parameters have the `signals` of its inputs.

    def __post_init__(self) -> None:
        if self.layout is not None:
            object.__setattr__(self, "memory_size", self.layout.itemsize // 8)
        if self.work_layout is not None:
            object.__setattr__(self, "work_shape", (self.work_layout.itemsize // 8,))

    def remembers(self, name: str) -> bool:
        return self.layout is not None and name in (self.layout.names or ())

    def carrying(self, count: int) -> "Stage":
        return replace(self, carried=count, output_size=self.output_size + count)


@cache
def _batched(function: RowFunction) -> Callable[..., None]:
    def run(
        inputs: Array,
        actions: Array,
        memory: Array,
        parameters: Any,
        work: Array,
        out: Array,
        rows: Array,
        carried: int,
    ) -> None:
        taken, given = inputs.shape[1] - carried, out.shape[1] - carried
        for row in rows:
            prefetch(memory, row + 1)
            function(inputs[row][:taken], actions[row], memory[row], parameters, work[0], out[row][:given])
            copy(out[row][given:], inputs[row][taken:])

    return kernel(run, owner=function)


def _on_target(inputs: Array, target_rate_at: int) -> Array:
    """Return a law's inputs for a target that stands still at the present attitude."""
    changed = inputs.copy()
    changed[:, :RATE] = 0.0, 0.0, 0.0, 1.0
    if target_rate_at:
        changed[:, RATE : RATE + 3] += inputs[:, target_rate_at : target_rate_at + 3]
        changed[:, target_rate_at : target_rate_at + 3] = 0.0
    return changed


class Pipeline:
    """Stages that run one after the other on a batch of episodes, with the memory of each."""

    def __init__(self, stages: Sequence[Stage], input_size: int, action_size: int) -> None:
        self.stages, self.input_size, self.action_size = list(stages), input_size, action_size
        self.output_size = stages[-1].output_size if stages else input_size
        self.needs_fix = any(stage.needs_fix for stage in stages)
        self.correction = next((stage.correction for stage in stages if stage.correction), None)
        self.guided = self.correction is not None and any(stage.is_law for stage in stages)
        self.guide_scale = self.correction.parameters.scale if self.correction and self.guided else 0.0
        self._correcting = self.correction and Pipeline([self.correction], self.output_size, action_size)
        self._work = [
            WorkSpaces({0: np.zeros(1, stage.work_layout) if stage.work_layout else np.zeros((1, *stage.work_shape))})
            for stage in stages
        ]
        self._split = RowSplitter()
        self._kernels = [Bound(_batched(stage.function)) for stage in stages]
        self.primed: dict[int, Array] = {}  # These stages start each episode with this memory, in place of zeros.
        self.made_by: Any = None  # The guards and the allocation must share this task's model.
        self.detumbles = False  # The law is then told that it is on target, so it only stops the body.
        self._twin: Pipeline | None = None
        self._actuation: Pipeline | None = None
        self._shortcut = Bound(_batched(stages[0].shortcut)) if stages and stages[0].shortcut else None
        self.allocate(0)

    def follow(self, leader: "Pipeline | None") -> None:
        """Take over the work that the simulator has just done with the same values, in place of repeating it.

        The leader is this pipeline's first stage alone, or else the actuation that this stage would repeat.
        """
        ours, theirs = self.stages[:1], leader.stages if leader else []
        shares = bool(ours and theirs) and ours[0].parameters is theirs[0].parameters
        self._twin = leader if shares and ours[0] is theirs[0] else None
        self._actuation = leader if shares and ours[0].shortcut and not self._twin else None

    def allocate(self, count: int) -> None:
        self.memory = [np.zeros((count, stage.memory_size)) for stage in self.stages]
        self.own = {index: stage.own(count) for index, stage in enumerate(self.stages) if stage.own and count}
        self._all_rows, self.latest = np.arange(count), np.zeros((count, self.output_size))
        if self._correcting:
            self._correcting.allocate(count)

    def corrected(self, features: Array, output: Array) -> Array:
        """Return the action for a network's output. Without a correction, that is the output itself."""
        return self._correcting(features, output) if self._correcting else output

    def forget(self, mask: Array) -> None:
        for memory in self.memory:
            memory[mask] = 0.0
        for part in self.own.values():
            part.reset(self._all_rows[mask])
        for index, primed in self.primed.items():
            self.memory[index][mask] = primed[mask]

    def saved_memory(self) -> list[Any]:
        return [by_field(memory.copy(), stage.layout) for stage, memory in zip(self.stages, self.memory, strict=True)]

    def restore(self, stored: list[Any]) -> None:
        self.forget(self._all_rows)
        restore_stages(self.memory, [stage.layout for stage in self.stages], stored)

    def field(self, name: str) -> Array | None:
        """Return a field of the first memory that has it, with a row for each episode. It may be written to."""
        for stage, memory in zip(self.stages, self.memory, strict=True):
            if stage.remembers(name):
                return records(memory, stage.layout)[name]  # type: ignore[arg-type]
        return None

    def health(self) -> dict[str, Array]:
        """Return the model that a calibrating filter has found, with a row for each episode, or nothing without one."""
        blocks = next((stage.health for stage in self.stages if stage.health.size), None)
        found = blocks.split(self.field("health")) if blocks else {}  # type: ignore[arg-type]
        return {name: values for name, values in found.items() if values.shape[1]}

    def is_finite(self) -> Array:
        """Return whether each episode's memory is finite throughout."""
        memories = self.memory[self._twin is not None :]
        return np.isfinite(
            sum(memory @ np.ones(memory.shape[1]) for memory in memories if memory.size) + self._all_rows
        )

    def keep(self, measured: Array, last_action: Array, rows: Array | None = None) -> None:
        """Advance, and keep each episode's result in `latest`."""
        values = self(measured, last_action, rows)
        if rows is None:
            self.latest = values
        else:
            self.latest[rows] = values[rows]

    def __call__(self, measured: Array, last_action: Array, rows: Array | None = None) -> Array:
        """Advance every episode, or only `rows`; the other rows of the result are then zero."""
        values, last_action = (np.ascontiguousarray(given, dtype=np.float64) for given in (measured, last_action))
        chosen = self._all_rows if rows is None else np.ascontiguousarray(rows, dtype=np.int64)
        due: list[tuple[int, Array, Array, Array]] = []  # These kernels are yet to run, in one go.

        def run(its_rows: Array, part: int) -> None:
            for index, inputs, memory, out in due:
                stage, work = self.stages[index], self._work[index][part]
                step, acted = self._kernels[index], last_action
                if self._actuation and self._shortcut and not index:
                    step, acted = self._shortcut, self._actuation.latest
                step(inputs, acted, memory, stage.parameters, work, out, its_rows, stage.carried)

        for index, (stage, memory) in enumerate(zip(self.stages, self.memory, strict=True)):
            if self._twin and stage is self.stages[0]:
                values = self._twin.latest
                continue
            if stage.own or (stage.is_law and self.detumbles):  # Python reads the values so far
                self._split(run, chosen)
                due.clear()
                if stage.own:
                    values = self.own[index].observe(values, rows)
                    continue
                values = _on_target(values, stage.parameters.signals.target_at)
            out = (np.empty if rows is None else np.zeros)((len(values), stage.output_size))
            due.append((index, values, memory if stage.layout is None else records(memory, stage.layout), out))
            values = out
        if due:
            self._split(run, chosen)
        return values


@helper
def soften(value: Any) -> Any:
    """Squash a value to within ±1, linearly near zero. That lets one quantity be seen at several scales."""
    return value / np.sqrt(1.0 + value * value)


@helper
def _remember(inputs: Array, action: Array, memory: Array, depths: Any, work: Array, out: Array) -> None:
    size, width = len(inputs), len(action)
    frames, actions = size * (depths[0] + 1), width * depths[1]
    for i in range(frames):  # Before an episode has a past, its first frame stands in.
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
