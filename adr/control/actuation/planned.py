"""The intake and the actuation that trust the model, and so allocate by tables made beforehand."""

from typing import NamedTuple

from adr.control.actuation import allocation
from adr.control.actuation.allocation import drive_wheels, fire_thrusters
from adr.control.actuation.applied import applied_fields, force_per_command, torque_per_command
from adr.control.actuation.handover import handover_memory
from adr.control.actuation.keep_out_guard import GUARD_FIELDS
from adr.control.actuation.load_guard import load_memory, load_work
from adr.control.actuation.pairing import NO_PAIRING, pairing_of
from adr.control.actuation.skeleton import (
    COMMANDS,
    GUARD_FLAGS,
    IntakeSettings,
    Skeleton,
    actuate,
    burning,
    needs_actuation,
    skeleton_of,
    take_mission,
)
from adr.control.layouts import VERDICTS, Intake, action_blocks
from adr.control.pipeline import Memory, Stage
from adr.control.sensing.screening import Screen, screen, screen_of, screening_fields
from adr.control.vehicle import vehicle_row
from adr.dynamics.attitude import reaction
from adr.dynamics.blocks import Blocks
from adr.dynamics.jit import Array, helper, method, record_of
from adr.dynamics.logic import is_set, maybe
from adr.dynamics.matrices import add_combination, copy, fill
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
    burn_n: Array
    force_per_command: Array  # Empty where nothing feels it.

    def with_any_pulse(self) -> "Planned":
        thrusters = self.thrusters.thrusters._replace(min_on_time_s=0 * self.thrusters.thrusters.min_on_time_s)
        return self._replace(thrusters=self.thrusters._replace(thrusters=thrusters, pairing=NO_PAIRING))

    @method
    def burn_torque(self, intake: Array) -> Vector:
        return scale(vector_at(self.burn_nm, 0), burning(self.skeleton, intake))

    @method
    def drive(self, intake: Array, wanted: Vector, speeds: Array, work: Memory, motors: Array) -> None:
        drive_wheels(self.wheels, wanted, speeds, work.sharing, motors)

    @method
    def command_wheels(self, intake: Array, motors: Array) -> Vector:
        return reaction(self.wheels.wheels.axes, motors)

    @method
    def fire(self, intake: Array, wanted: Vector, owed_nm: Array, work: Memory, on_times: Array) -> Vector:
        rate = vector_at(intake, self.skeleton.at.checked_rate)
        return fire_thrusters(self.thrusters, wanted, rate, owed_nm, work.sharing, on_times)


class Ideal(NamedTuple):
    screen: Screen
    at: Intake
    max_torque_nm: Array


def planned_stages(
    craft: Spacecraft, sensed: Blocks, settings: IntakeSettings, with_commands: bool
) -> tuple[Stage, Stage | None]:
    """Return the intake, and the actuation if there is anything to guard or to allocate."""
    intake = sensed + VERDICTS + action_blocks(craft, with_commands) + craft.mission
    if not needs_actuation(craft):
        ideal = Ideal(screen_of(craft), intake.starts(Intake), craft.max_torque_nm)
        layout = record_of(last_fix=4, **screening_fields(craft))
        return Stage(_take_in_ideal, ideal, intake.size, blocks=intake, layout=layout), None
    setup = Planned(
        screen_of(craft),
        skeleton_of(craft, intake, settings),
        vehicle_row(craft),
        allocation.wheel_sharing(craft.wheels, craft.period_s, craft.delay_s + craft.uncertainty.delay),
        allocation.thruster_sharing(
            craft.thrusters, craft.period_s, pairing_of(craft) if settings.paired_pulses else NO_PAIRING
        ),
        craft.burn.torque_nm,
        torque_per_command(craft),
        craft.burn.force_n,
        force_per_command(craft)[: None if intake.widths["force"] else 0],
    )
    size = COMMANDS + (craft.hardware_count or 3)
    fields = screening_fields(craft) | GUARD_FIELDS | GUARD_FLAGS | applied_fields(craft)
    fields |= load_memory(setup.skeleton.load) | handover_memory(setup.skeleton.handover)
    layout = record_of(last_fix=4, owed_nm=3, last_intake=intake.size, **fields)
    work = record_of(sharing=size, allocated=size, **load_work(craft, setup.skeleton.load))
    shortcut = _take_in_allocated if settings.exact_repeat or not setup.skeleton.load else None
    return (
        Stage(_take_in, setup, intake.size, blocks=intake, work_layout=work, layout=layout, shortcut=shortcut),
        Stage(_command, setup, size, work_layout=work, layout=layout),
    )


@helper
def _screen(setup: Planned, measured: Array, memory: Memory, intake: Array) -> None:
    screen(setup.screen, measured[: setup.skeleton.at.new_fix], memory, intake[: setup.skeleton.at.torque])
    take_mission(setup.skeleton, measured, memory.last_intake, intake)


@helper
def _command(measured: Array, action: Array, memory: Memory, setup: Planned, work: Memory, out: Array) -> None:
    """Turn the action into the hardware's commands."""
    _screen(setup, measured, memory, memory.last_intake)
    actuate(setup, setup.skeleton.load, setup.vehicle, memory.last_intake, action, memory, work, out)


@helper
def _take_in(measured: Array, action: Array, memory: Memory, setup: Planned, work: Memory, out: Array) -> None:
    """Screen the sample, and repeat the last allocation to learn its torque. On the first step that is zero."""
    actuate(setup, setup.skeleton.load, setup.vehicle, memory.last_intake, action, memory, work, work.allocated)
    _report(measured, memory, setup, work, out)


@helper
def _take_in_allocated(
    measured: Array, allocated: Array, memory: Memory, setup: Planned, work: Memory, out: Array
) -> None:
    copy(work.allocated, allocated)
    _report(measured, memory, setup, work, out)


@helper
def _report(measured: Array, memory: Memory, setup: Planned, work: Memory, out: Array) -> None:
    """Write the screened sample, and what `work.allocated` has done."""
    _screen(setup, measured, memory, out)
    torque = add(vector_at(work.allocated, 0), setup.burn_torque(memory.last_intake))
    if maybe(is_set(memory.was_told)):
        for i in range(len(memory.applied)):
            instead = memory.was_told * (memory.applied[i] - work.allocated[COMMANDS + i])
            work.allocated[COMMANDS + i] += instead
            torque = add(torque, scale(vector_at(setup.torque_per_command[i], 0), instead))
    at = setup.skeleton.at
    put(out, at.torque, torque)
    copy(out[at.commands : at.force], work.allocated[COMMANDS:])
    if len(setup.force_per_command):
        put(out, at.force, scale(vector_at(setup.burn_n, 0), burning(setup.skeleton, memory.last_intake)))
        add_combination(out[at.force : at.torque], work.allocated[COMMANDS:], setup.force_per_command)
    memory.was_told = 0.0
    copy(memory.last_intake, out)


@helper
def _take_in_ideal(measured: Array, action: Array, memory: Memory, setup: Ideal, work: Array, out: Array) -> None:
    """Screen the sample, and add the last action's torque."""
    screen(setup.screen, measured[: setup.at.new_fix], memory, out[: setup.at.torque])
    fill(out[setup.at.checked_rate + 3 : setup.at.torque], 0.0)  # It comes with no force.
    copy(out[setup.at.target :], measured[setup.at.new_fix :])
    put(out, setup.at.torque, entrywise(vector_at(action, 0), vector_at(setup.max_torque_nm, 0)))
