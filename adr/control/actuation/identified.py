"""The intake and the actuation of `estimator=identifying`, which guard and allocate by what has been identified.

In this intake, `torque` is the last action's acceleration.
"""

from typing import NamedTuple

import numpy as np

from adr.control.actuation.allocation import wheel_sharing
from adr.control.actuation.applied import applied_fields
from adr.control.actuation.handover import handover_memory
from adr.control.actuation.keep_out_guard import GUARD_FIELDS
from adr.control.actuation.least_squares import share_out, work_fields
from adr.control.actuation.load_guard import load_memory, load_work
from adr.control.actuation.skeleton import (
    COMMANDS,
    GUARD_FLAGS,
    IntakeSettings,
    Skeleton,
    actuate,
    burning,
    skeleton_of,
    take_mission,
)
from adr.control.layouts import VERDICTS, action_blocks
from adr.control.pipeline import Memory, Stage
from adr.control.sensing.identification.balance import burn_torque, centre_of
from adr.control.sensing.identification.filter import identify, memory_fields, work_of
from adr.control.sensing.identification.model import Identifier, identifier_of
from adr.control.sensing.identification.report import (
    OFF_BELOW,
    Reporting,
    report_health,
    report_modes,
    report_vehicle,
    reporting_of,
)
from adr.control.sensing.screening import Screen, screen, screen_of, screening_fields
from adr.control.vehicle import BODY, FULL_TORQUE, HUB_INERTIA, vehicle_row
from adr.dynamics.attitude import INVERSE, reaction
from adr.dynamics.blocks import Blocks
from adr.dynamics.jit import Array, helper, method, record_of, records, select
from adr.dynamics.logic import is_set, maybe
from adr.dynamics.matrices import copy
from adr.dynamics.rotations import (
    Vector,
    add,
    clip,
    cross,
    entrywise,
    norm,
    put,
    scale,
    subtract,
    transform,
    vector_at,
)
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.thrusters import torque_about
from adr.spacecraft.parts.wheels import motor_range

PROBE_SIGMAS = 8.0  # A probing pulse changes the rate by this many deviations of the gyro's noise.
WHEEL_PROBE = 0.1  # A wheel that seems dead may be reversed, so it is probed with this share of its torque.


class Findings(NamedTuple):
    """Places in the intake's output."""

    unexplained: int  # This is the variance of each rate that the last action does not account for.
    vehicle: int
    identified_modes: int
    centre: int  # It is measured from the chaser's mass centre.
    strength: int  # The wheels come first, then the thrusters.
    status: int
    stuck: int  # Each thruster has a value.
    probe: int


class Identified(NamedTuple):
    screen: Screen
    skeleton: Skeleton
    model: Identifier
    reporting: Reporting
    at: Findings
    centre_m: Array
    idle: Array  # It maps the wheels' speeds to motor torques that slow opposed wheels.
    opposite: Array  # It names the thruster that cancels each, or else that thruster itself.
    shortest_s: Array
    pulse_threshold: float  # A request for this share of the shortest pulse fires it.
    wheel_share: Array  # The wheels give this share of the full torque about each axis.

    def with_any_pulse(self) -> "Identified":
        return self._replace(shortest_s=0 * self.shortest_s)

    @method
    def burn_torque(self, intake: Array) -> Vector:
        if not self.skeleton.has_burn:
            return 0.0, 0.0, 0.0
        centre_m = subtract(vector_at(intake, self.at.centre), vector_at(self.centre_m, 0))
        return scale(burn_torque(self.model, centre_m), burning(self.skeleton, intake))

    @method
    def drive(self, intake: Array, wanted: Vector, speeds: Array, work: Memory, motors: Array) -> None:
        """Write the torques that the motors should really give."""
        wheels, vehicle, count = self.model.wheels, intake[self.at.vehicle :], len(motors)
        full_nm, load = entrywise(vector_at(vehicle, FULL_TORQUE), vector_at(self.wheel_share, 0)), 1.0
        for wheel in range(count):
            most_nm, strength = wheels.max_torque_nm[wheel], abs(intake[self.at.strength + wheel])
            low, high = motor_range(wheels, wheel, speeds[wheel], self.skeleton.unloading.lookahead_s)
            usable, balancing = select(strength < OFF_BELOW, 0.0, strength / most_nm), 0.0
            for other in range(count if count > 3 else 0):
                balancing += self.idle[wheel, other] * speeds[other]
            work.low[wheel], work.high[wheel] = usable * low, usable * high
            work.setting[wheel] = clip(balancing / most_nm, work.low[wheel], work.high[wheel])
            put(work.torques[wheel], 0, _in_full_scales(scale(vector_at(wheels.axes[wheel], 0), -most_nm), full_nm))
        asked = _in_full_scales(wanted, full_nm)
        for axis in range(3):
            load = np.maximum(load, abs(asked[axis]))
        share_out(work, count, scale(asked, 1.0 / load))
        for wheel in range(count):
            motors[wheel] = work.setting[wheel] * wheels.max_torque_nm[wheel]

    @method
    def command_wheels(self, intake: Array, motors: Array) -> Vector:
        """Turn the torques that the motors should give into their commands, and return what the body will feel."""
        wheels = self.model.wheels
        for wheel in range(len(motors)):
            motors[wheel] = select(abs(intake[self.at.strength + wheel]) < OFF_BELOW, 0.0, motors[wheel])
        torque = reaction(wheels.axes, motors)
        for wheel in range(len(motors)):
            most_nm, strength = wheels.max_torque_nm[wheel], intake[self.at.strength + wheel]
            dead = abs(strength) < OFF_BELOW
            command = clip(motors[wheel] / select(dead, 1.0, strength), -most_nm, most_nm)
            motors[wheel] = select(dead, WHEEL_PROBE * most_nm, command)
        return torque

    @method
    def fire(self, intake: Array, wanted: Vector, owed_nm: Array, work: Memory, on_times: Array) -> Vector:
        """Write the on-times, and return the mean torque.

        A stuck or probed thruster is cancelled by its opposite first, so that both push at the same time.
        """
        at, vehicle, count, period_s = self.at, intake[self.at.vehicle :], len(on_times), self.model.period_s
        strength, full = intake[at.status - count :], vector_at(vehicle, FULL_TORQUE)
        centre_m = subtract(vector_at(intake, at.centre), vector_at(self.centre_m, 0))
        for thruster in range(count):
            torque = scale(torque_about(self.model.thrusters, thruster, centre_m), strength[thruster])
            put(work.torques[thruster], 0, _in_full_scales(torque, full))
            work.low[thruster] = np.maximum(intake[at.stuck + thruster], intake[at.probe + thruster])
            work.high[thruster] = select(strength[thruster] < OFF_BELOW, work.low[thruster], 1.0)
        for thruster in range(count):
            other = self.opposite[thruster]
            cancelling = work.low[other] * strength[other] / np.maximum(strength[thruster], OFF_BELOW)
            work.setting[thruster] = clip(cancelling, work.low[thruster], work.high[thruster])
        share_out(work, count, _in_full_scales(add(wanted, vector_at(owed_nm, 0)), full))
        planned, fired = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
        for thruster in range(count):
            torque, length_s = entrywise(vector_at(work.torques[thruster], 0), full), work.setting[thruster] * period_s
            least_s = np.maximum(self.pulse_threshold * self.shortest_s[thruster], 1e-9 * period_s)
            length_s = select(length_s < least_s, 0.0, np.maximum(length_s, self.shortest_s[thruster]))
            planned = add(planned, scale(torque, work.setting[thruster]))
            fired = add(fired, scale(torque, length_s / period_s))
            on_times[thruster] = select(
                is_set(intake[at.stuck + thruster]), intake[at.probe + thruster] * period_s, length_s
            )
        put(owed_nm, 0, subtract(planned, fired))
        return fired


def identified_stages(craft: Spacecraft, sensed: Blocks, settings: IntakeSettings) -> tuple[Stage, Stage]:
    """Return the intake, and the actuation that reads its output."""
    model, thrusters, actuators = identifier_of(craft), craft.thruster_count, craft.hardware_count
    found = Blocks(vehicle=len(vehicle_row(craft)), identified_modes=2 * craft.modes, centre=3)
    found += Blocks(strength=actuators, status=actuators, stuck=thrusters, probe=thrusters)
    intake = sensed + VERDICTS + action_blocks(craft) + Blocks(unexplained=3) + found + craft.mission
    idle = wheel_sharing(craft.wheels, craft.period_s, craft.delay_s + craft.uncertainty.delay).idle
    setup = Identified(
        *(screen_of(craft), skeleton_of(craft, intake, settings), model, reporting_of(craft), intake.starts(Findings)),
        *(craft.centre_m, idle, craft.thrusters.opposites(), craft.thrusters.min_on_time_s, settings.pulse_threshold),
        wheel_share=craft.holding_torque_nm / craft.max_torque_nm,
    )
    commands, sharing = COMMANDS + (actuators or 3), work_fields(max(craft.wheel_count, thrusters, 1))
    fields = screening_fields(craft) | GUARD_FIELDS | memory_fields(model) | GUARD_FLAGS | applied_fields(craft)
    optional = load_memory(setup.skeleton.load) | handover_memory(setup.skeleton.handover)
    sharing |= load_work(craft, setup.skeleton.load)
    memory = record_of(last_fix=4, owed_nm=3, last_intake=intake.size, **fields, **optional)
    allocation_memory = record_of(owed_nm=3, **GUARD_FIELDS, **GUARD_FLAGS, **optional)
    work = work_of(model, sharing | {"allocated": commands})
    return (
        Stage(_identify, setup, intake.size, blocks=intake, layout=memory, work_layout=work, identifies=True),
        Stage(
            _allocate, setup, commands, layout=allocation_memory, work_layout=record_of(**sharing), follows_intake=True
        ),
    )


def frozen(intake: Stage, memory: Array) -> Array:
    """Return the memory of an intake that starts with the constants which these episodes have identified, and keeps
    them.
    """
    assert intake.layout is not None
    kept = np.zeros_like(memory)
    old, new, first = records(memory, intake.layout), records(kept, intake.layout), intake.parameters.model.at.inertia
    new["state"][:, first:], new["wheel_loss"], new["frozen"] = old["state"][:, first:], old["wheel_loss"], 1.0
    return kept


@helper
def _in_full_scales(torque: Vector, full_nm: Vector) -> Vector:
    return torque[0] / full_nm[0], torque[1] / full_nm[1], torque[2] / full_nm[2]


@helper
def _allocate(intake: Array, action: Array, memory: Memory, setup: Identified, work: Memory, out: Array) -> None:
    """Turn the action into the commands of the actuators as they have been found."""
    vehicle = intake[setup.at.vehicle : setup.at.identified_modes]
    actuate(setup, setup.skeleton.load, vehicle, intake, action, memory, work, out)


@helper
def _report(setup: Identified, memory: Memory, out: Array) -> Vector:
    """Write the findings, and return the modes' torque on the hub."""
    at, model, vehicle = setup.at, setup.model, out[setup.at.vehicle : setup.at.identified_modes]
    strength, centre_m = out[at.strength : at.status], centre_of(model, memory.state)
    report_health(model, memory, strength, out[at.status : at.stuck])
    report_vehicle(model, setup.reporting, memory, strength, vehicle)
    put(out, at.centre, add(centre_m, vector_at(setup.centre_m, 0)))
    for thruster in range(len(setup.opposite)):
        step_rad_s = model.period_s * norm(
            transform(vehicle, BODY + INVERSE, torque_about(model.thrusters, thruster, centre_m))
        )
        telling = PROBE_SIGMAS * np.sqrt(model.gyro_variance[0]) / np.maximum(step_rad_s, 1e-30)
        share = np.maximum(telling, 2.0 * setup.shortest_s[thruster] / model.period_s)
        out[at.stuck + thruster] = memory.stuck[thruster]
        out[at.probe + thruster] = np.minimum(memory.longest_probe[thruster], np.maximum(share, memory.stuck[thruster]))
    return report_modes(model, memory, vehicle, out[at.identified_modes : at.centre])


@helper
def _take_applied(setup: Identified, memory: Memory, allocated: Array) -> None:
    """Put what really acted, and its torque, in place of what was allocated."""
    model, strength = setup.model, memory.last_intake[setup.at.strength :]
    wheels, torque = len(model.wheels.axes), vector_at(allocated, 0)
    for i in range(len(memory.applied)):
        memory.applied[i] = memory.was_told * (memory.applied[i] - allocated[COMMANDS + i])
        allocated[COMMANDS + i] += memory.applied[i]
    for wheel in range(wheels):
        torque = subtract(
            torque, scale(vector_at(model.wheels.axes[wheel], 0), strength[wheel] * memory.applied[wheel])
        )
    for thruster in range(len(setup.opposite)):
        share = (1.0 - memory.stuck[thruster]) * memory.applied[wheels + thruster] / model.period_s
        full = torque_about(model.thrusters, thruster, centre_of(model, memory.state))
        torque = add(torque, scale(full, strength[wheels + thruster] * share))
    put(allocated, 0, torque)
    for axis in range(len(model.ideal_torque_nm)):
        allocated[axis] += model.ideal_torque_nm[axis] * memory.applied[axis]


@helper
def _identify(measured: Array, action: Array, memory: Memory, setup: Identified, work: Memory, out: Array) -> None:
    """Screen the sample, repeat the last allocation, and identify the spacecraft from what that did."""
    at, last, commands = setup.skeleton.at, memory.last_intake, memory.commands
    for axis in range(3):  # Before the first step, nothing is known and nothing was commanded.
        last[setup.at.vehicle + FULL_TORQUE + axis] += 1.0 - memory.started
    _allocate(last, action, memory, setup, work, work.allocated)
    if maybe(is_set(memory.was_told)):
        _take_applied(setup, memory, work.allocated)
    for age in range(len(commands) - 1, 0, -1):
        copy(commands[age], commands[age - 1])
    for i in range(commands.shape[1]):
        commands[0, i] = memory.started * work.allocated[COMMANDS + i]
    torque = add(vector_at(work.allocated, 0), setup.burn_torque(last))
    burned = burning(setup.skeleton, last)
    screen(setup.screen, measured[: at.new_fix], memory, out[: at.torque])
    before, before_nms = vector_at(memory.last_rate, 0), vector_at(memory.state, 0)
    speeds = out[at.wheel_speeds : at.new_fix]
    identify(setup.model, measured[: at.new_fix], speeds, burned, last[setup.at.vehicle :], memory, work)
    gyroscopic = scale(
        add(cross(vector_at(memory.state, 0), vector_at(memory.last_rate, 0)), cross(before_nms, before)), 0.5
    )
    vehicle, torque = out[setup.at.vehicle :], add(add(torque, gyroscopic), _report(setup, memory, out))
    if setup.model.has_parts:
        put(out, at.force, vector_at(work.pushed_n, 0))
        torque = add(torque, vector_at(work.parts_nm, 0))
    put(out, at.torque, transform(vehicle, BODY + INVERSE, torque))
    for axis in range(3):
        out[setup.at.unexplained + axis] = work.unexplained_nms2[axis] / vehicle[HUB_INERTIA + 4 * axis] ** 2
    take_mission(setup.skeleton, measured, last, out)
    memory.was_told = 0.0
    copy(last, out)
