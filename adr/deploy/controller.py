"""The Python twin of the C export: from measurements to the hardware's commands, with the same calls."""

from enum import IntEnum, IntFlag
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adr.control.actuation.skeleton import COMMANDS
from adr.control.laws.correction import AUTHORITY
from adr.control.network import NetworkPolicy
from adr.control.pipeline import Pipeline
from adr.control.policy import LARGEST_MEASUREMENT, Policy
from adr.control.sensing.directions import SHORTEST_SQUARED
from adr.control.vehicle import BODY
from adr.dynamics.jit import Array
from adr.envs.task import Task
from adr.errors import UserError, unknown


class Mode(IntEnum):
    POLICY, LAW, DETUMBLE, STANDBY = range(4)


class Sample(IntFlag):
    """The flags for what was wrong with the last sample."""

    NOT_FINITE, NO_FIX, GYRO_REPLACED, WHEEL_REPLACED, TARGET_REPLACED, CONE_REPLACED, OVERFLOW = (
        1 << i for i in range(7)
    )


# Each measurement that can be lost: its flag, and the squared length below which it is.
LOST = {
    "attitude": (Sample.NO_FIX, 0.25),
    "target": (Sample.TARGET_REPLACED, SHORTEST_SQUARED),
    "cone": (Sample.CONE_REPLACED, SHORTEST_SQUARED),
}
# Each part of a memory that is not zero while a measurement is replaced.
REPLACED = {
    "gyro_refusals": Sample.GYRO_REPLACED,
    "stuck_axes": Sample.GYRO_REPLACED,
    "wheel_refusals": Sample.WHEEL_REPLACED,
    "dead_sensor": Sample.WHEEL_REPLACED,
}
COUNTS = ("refused_samples", "replaced_samples", "resets", "network_faults")
ANY_REPLACED = Sample.GYRO_REPLACED | Sample.WHEEL_REPLACED | Sample.TARGET_REPLACED | Sample.CONE_REPLACED


def modes_of(policy: Policy) -> list[Mode]:
    """Return the modes that a policy offers. A network with no law behind it has nothing to fall back on."""
    if any(stage.is_law for stage in policy.pipeline.stages):
        return list(Mode)
    lacking = [Mode.DETUMBLE, Mode.LAW] if isinstance(policy, NetworkPolicy) else [Mode.DETUMBLE]
    return [mode for mode in Mode if mode not in lacking]


class FlightController:
    """Flies a policy as its C export does, for one spacecraft or a batch that shares its mode and its failures."""

    def __init__(self, policy: Policy, task: Task) -> None:
        self.policy, self._task, stage = policy, task, task.actuation_stage()
        self.middle, self.reach = (task.command_high + task.command_low) / 2, (task.command_high - task.command_low) / 2
        full = task.command_range()
        self.full_scale = self.reach if full is None else full
        self._scale = (self.middle, self.reach) if full is None else (0.0, 1.0)
        self._actuation = stage and Pipeline([stage], task.observation_size, task.action_size)
        self.reset()

    def reset(self) -> None:
        self.policy.reset()
        self._disabled, self._counts = np.zeros(len(self.full_scale), dtype=bool), dict[str, Array]()
        self._started = self._is_batch = False
        self.set_mode(Mode.POLICY)

    def step(self, measurement: ArrayLike) -> Array:
        """Return the physical commands for a measurement. They are zero for a sample that is refused."""
        measured = np.asarray(measurement, dtype=np.float64)
        return self.command(measured, self.action(measured))

    def action(self, measurement: Array) -> Array:
        """Run the first half of a step, and return the action in full scales."""
        if self._started and (disabled := self.policy.pipeline.field("disabled")) is not None:
            disabled[:] = self._disabled[: disabled.shape[1]]
        low, high = self._task.action_low, self._task.action_high
        return (2 * self.policy(measurement) - high - low) / (high - low) * (self._mode != Mode.STANDBY)

    def command(self, measurement: Array, action: Array) -> Array:
        """Run the second half of a step, and return the physical commands for an action."""
        rows, actions, sound = np.atleast_2d(measurement), np.atleast_2d(action), ~self.policy.rejected
        if not self._started:
            self._start(len(rows))
        self._is_batch = measurement.ndim == 2
        self.policy.record_action(actions, sound)
        self._last_action = commands = actions
        if self._actuation:
            self._actuation.forget(self.policy.restarted)
            follows = self._actuation.stages[0].follows_intake
            inputs: Any = self.policy.pipeline.field("last_intake") if follows else rows
            commands = self._actuation(inputs, actions, np.flatnonzero(sound))[:, COMMANDS:]
        in_use = ~self._disabled & (self._mode != Mode.STANDBY)
        commands = np.where(sound[:, None] & in_use, self._scale[0] + self._scale[1] * commands, 0.0)
        if not in_use.all():
            self._tell(commands, sound)
        self._note(rows)
        return commands if self._is_batch else commands[0]

    def _start(self, count: int) -> None:
        self._started, self._counts = True, {name: np.zeros(count, dtype=int) for name in COUNTS}
        if self._actuation:
            self._actuation.allocate(count)

    def _note(self, rows: Array) -> None:
        policy = self.policy
        with np.errstate(all="ignore"):
            finite = (np.abs(rows) < LARGEST_MEASUREMENT).all(axis=1)
            flags = Sample.OVERFLOW * policy.restarted
            for name, places in self._task.directions().items():
                for place in places:
                    flags |= LOST[name][0] * ((rows[:, place] ** 2).sum(axis=1) <= LOST[name][1])
        for name, flag in REPLACED.items():
            flags |= flag * (self._field(name).reshape(len(rows), -1).any(axis=1) & ~policy.rejected)
        self._sample = np.where(finite, flags, Sample.NOT_FINITE)
        self._counts["refused_samples"] += policy.rejected & ~policy.restarted
        self._counts["replaced_samples"] += ~policy.rejected & (self._sample & ANY_REPLACED > 0)
        self._counts["resets"] += policy.restarted
        if isinstance(policy, NetworkPolicy) and policy.pipeline.guided:
            self._counts["network_faults"] += policy.faulty & ~policy.rejected

    def _field(self, name: str) -> Array:
        """Return a field of the actuation's memory, or else of the policy's. What neither has is zero."""
        found = (pipeline.field(name) for pipeline in (self._actuation, self.policy.pipeline) if pipeline)
        return next((values for values in found if values is not None), np.zeros(len(self.policy.rejected)))

    def applied(self, commands: ArrayLike) -> None:
        """Tell the estimator what really acts in this period, where that is not what `step` returned."""
        given = np.asarray(commands, dtype=np.float64)
        if given.shape[-1:] != self.full_scale.shape or not np.isfinite(given).all():
            raise UserError(f"applied takes {len(self.full_scale)} finite commands, as step returns them.")
        if self._started:
            self._tell(given, np.ones(len(self.policy.rejected), dtype=bool))

    def _tell(self, commands: Array, rows: Array) -> None:
        scaled = (commands - self._scale[0]) / self._scale[1]
        if (kept := self.policy.pipeline.field("applied")) is None:
            self.policy.record_action(scaled @ self._task.action_per_command() if self._actuation else scaled, rows)
        else:
            told: Any = self.policy.pipeline.field("was_told")
            kept[rows], told[rows] = np.broadcast_to(scaled, kept.shape)[rows], 1.0

    def set_mode(self, mode: Mode | str) -> None:
        """Choose what flies, and arm the monitor anew. The estimator runs on in every mode."""
        names = {offered.name.lower(): offered for offered in modes_of(self.policy)}
        if (chosen := names.get(mode.lower()) if isinstance(mode, str) else mode) not in names.values():
            raise unknown("mode for this controller", str(mode), names)
        self._mode, pipeline = Mode(chosen or 0), self.policy.pipeline
        pipeline.detumbles = chosen == Mode.DETUMBLE
        if isinstance(self.policy, NetworkPolicy):
            self.policy.steers = chosen == Mode.POLICY
        for stage, memory in zip(pipeline.stages, pipeline.memory, strict=True):
            if stage.remembers("handed_over"):
                memory[:] = 0.0

    def disable(self, actuator: int) -> None:
        """Never command this actuator again. Actuators count from 0, in the order of the commands."""
        if self._task.command_range() is None or actuator not in range(len(self._disabled)):
            raise UserError(f"There is no wheel or thruster {actuator}. They count from 0, in the commands' order.")
        self._disabled[actuator] = True

    def telemetry(self) -> dict[str, Any]:
        """Return what happened in the last step. The two parts of the action are in full scales, before the guards."""
        if not self._started:
            raise UserError("There is no telemetry before the first step. Call step first.")
        policy, action = self.policy, self._last_action
        law, network = (0 * action, action) if isinstance(policy, NetworkPolicy) else (action, 0 * action)
        if isinstance(policy, NetworkPolicy) and policy.pipeline.guided:
            law = np.clip(policy.pipeline.guide_scale * policy.features[:, :AUTHORITY], -1, 1)
            law *= self._mode != Mode.STANDBY
            network = action - law
        handed_over = (self._field("handed_over") > 0) & (self._mode == Mode.POLICY)
        found = {
            "mode": np.where(handed_over, Mode.LAW, self._mode),
            "handed_over": handed_over,
            "law": law,
            "network": network,
            "rate_guard": self._field("rate_guarded") > 0,
            "keep_out_guard": self._field("cone_guarded") > 0,
            "load_guard": self._field("load_guarded") > 0,
            "sample": self._sample,
            **self._counts,
            "identifier_restarts": self._field("restarts").astype(int),
        }
        return {name: values.copy() if self._is_batch else values[0].copy() for name, values in found.items()}

    def health(self) -> dict[str, Array]:
        """Return what `estimator=calibrating` or `identifying` has found: the fields of the C's `adr_estimates`."""
        pipeline = self.policy.pipeline
        intake, named = next(iter(pipeline.stages), None), pipeline.health()
        if not (self._started and intake and (named or intake.identifies)):
            raise UserError("health needs estimator=calibrating or identifying, and one step or more.")
        if intake.identifies:
            latest: Any = pipeline.field("last_intake")
            found = intake.blocks.split(latest)
            named = {"inertia": found["vehicle"][:, BODY : BODY + 9], "mass_centre": found["centre"]}
            named |= {name: found[name] for name in ("strength", "status")}
        return {name: values.copy() if self._is_batch else values[0].copy() for name, values in named.items()}
