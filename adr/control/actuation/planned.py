"""The intake and the actuation that trust the model, and so allocate by tables made beforehand."""

from typing import NamedTuple

from adr.control.actuation import allocation
from adr.control.actuation.allocation import drive_wheels, fire_thrusters
from adr.control.actuation.applied import applied_fields, torque_per_command
from adr.control.actuation.keep_out_guard import GUARD_FIELDS
from adr.control.actuation.skeleton import (
    COMMANDS,
    GUARD_FLAGS,
    Skeleton,
    actuate,
    needs_actuation,
    skeleton_of,
    take_mission,
)
from adr.control.actuation.unloading import reaction
from adr.control.layouts import VERDICTS, Intake
from adr.control.pipeline import Memory, Stage
from adr.control.sensing.screening import Screen, screen, screen_of, screening_fields
from adr.control.vehicle import vehicle_row
from adr.dynamics.blocks import Blocks
from adr.dynamics.jit import Array, helper, method, record_of
from adr.dynamics.logic import is_set, maybe
from adr.dynamics.matrices import copy
from adr.dynamics.rotations import Vector, add, entrywise, put, scale, vector_at
from adr.spacecraft.model import Spacecraft


class Planned(NamedTuple):
    screen: Screen
    skeleton: Skeleton
    vehicle: Array
    wheels: allocation.WheelSharing
    thrusters: allocation.ThrusterSharing
    burn_nm: Array
    torque_per_command: Array

    def with_any_pulse(self) -> "Planned":
        thrusters = self.thrusters.thrusters._replace(min_on_time_s=0 * self.thrusters.thrusters.min_on_time_s)
        return self._replace(thrusters=self.thrusters._replace(thrusters=thrusters))

    @method
    def burn_torque(self, intake: Array) -> Vector:
        own = self.skeleton
        return scale(vector_at(self.burn_nm, 0), intake[own.at.burning]) if own.has_burn else (0.0, 0.0, 0.0)

    @method
    def drive(self, intake: Array, wanted: Vector, speeds: Array, work: Array, motors: Array) -> None:
        drive_wheels(self.wheels, wanted, speeds, work, motors)

    @method
    def command_wheels(self, intake: Array, motors: Array) -> Vector:
        return reaction(self.wheels.wheels.axes, motors)

    @method
    def fire(self, intake: Array, wanted: Vector, owed_nm: Array, work: Array, on_times: Array) -> Vector:
        return fire_thrusters(self.thrusters, wanted, owed_nm, work, on_times)


class Ideal(NamedTuple):
    screen: Screen
    at: Intake
    max_torque_nm: Array


def planned_stages(craft: Spacecraft, sensed: Blocks) -> tuple[Stage, Stage | None]:
    """The intake, and the actuation if there is anything to guard or to allocate."""
    intake = sensed + VERDICTS + Blocks(torque=3) + craft.mission
    if not needs_actuation(craft):
        ideal = Ideal(screen_of(craft), intake.starts(Intake), craft.max_torque_nm)
        layout = record_of(last_fix=4, **screening_fields(craft))
        return Stage(_take_in_ideal, ideal, intake.size, blocks=intake, layout=layout), None
    setup = Planned(
        screen_of(craft),
        skeleton_of(craft, intake),
        vehicle_row(craft),
        allocation.wheel_sharing(craft.wheels, craft.period_s, craft.delay_s + craft.uncertainty.delay),
        allocation.thruster_sharing(craft.thrusters, craft.period_s),
        craft.burn.torque_nm,
        torque_per_command(craft),
    )
    size = COMMANDS + (craft.hardware_count or 3)
    fields = screening_fields(craft) | GUARD_FIELDS | GUARD_FLAGS | applied_fields(craft)
    layout = record_of(last_fix=4, owed_nm=3, last_intake=intake.size, **fields)
    return (
        Stage(_take_in, setup, intake.size, blocks=intake, work_shape=(2, size), layout=layout),
        Stage(_command, setup, size, work_shape=(2, size), layout=layout),
    )


@helper
def _screen(setup: Planned, measured: Array, memory: Memory, intake: Array) -> None:
    screen(setup.screen, measured[: setup.skeleton.at.new_fix], memory, intake[: setup.skeleton.at.torque])
    take_mission(setup.skeleton, measured, memory.last_intake, intake)


@helper
def _command(measured: Array, action: Array, memory: Memory, setup: Planned, work: Array, out: Array) -> None:
    """Turn the action into the hardware's commands."""
    _screen(setup, measured, memory, memory.last_intake)
    actuate(setup, setup.vehicle, memory.last_intake, action, memory, work[0], out)


@helper
def _take_in(measured: Array, action: Array, memory: Memory, setup: Planned, work: Array, out: Array) -> None:
    """Screen the sample, and repeat the last allocation to learn its torque. On the first step that is zero."""
    actuate(setup, setup.vehicle, memory.last_intake, action, memory, work[0], work[1])
    _screen(setup, measured, memory, out)
    torque = add(vector_at(work[1], 0), setup.burn_torque(memory.last_intake))
    if maybe(is_set(memory.was_told)):
        for i in range(len(memory.applied)):
            instead = memory.was_told * (memory.applied[i] - work[1, COMMANDS + i])
            torque = add(torque, scale(vector_at(setup.torque_per_command[i], 0), instead))
    put(out, setup.skeleton.at.torque, torque)
    memory.was_told = 0.0
    copy(memory.last_intake, out)


@helper
def _take_in_ideal(measured: Array, action: Array, memory: Memory, setup: Ideal, work: Array, out: Array) -> None:
    """Screen the sample, and add the last action's torque."""
    screen(setup.screen, measured[: setup.at.new_fix], memory, out[: setup.at.torque])
    copy(out[setup.at.target :], measured[setup.at.new_fix :])
    put(out, setup.at.torque, entrywise(vector_at(action, 0), vector_at(setup.max_torque_nm, 0)))
