"""The intake and the actuation of `estimator=identifying`, which guard and allocate by what has been identified.

The intake's output is the screened sample; the last action's acceleration, and the variance of each rate that it leaves
unexplained; the findings; and the mission's values.
"""

from typing import NamedTuple

import numpy as np

from adr.control.actuation.allocation import wheel_sharing
from adr.control.actuation.keep_out_guard import GUARD_FIELDS
from adr.control.actuation.least_squares import share_out, work_fields
from adr.control.actuation.stage import COMMANDS, Guards, command_ideal, guarded_torque, guards_of
from adr.control.actuation.unloading import Unloading, reaction, unload, unloading_of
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
from adr.control.sensing.screening import CHECKED_RATE, VERDICTS, Screen, screen, screen_of, screening_fields
from adr.control.vehicle import BODY, FULL_TORQUE, HUB_INERTIA, vehicle_row
from adr.dynamics.attitude import INVERSE
from adr.dynamics.jit import Array, helper, record_of, records, select, subroutine
from adr.dynamics.logic import is_set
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
from adr.spacecraft.thrusters import torque_about
from adr.spacecraft.wheels import motor_range

PROBE_SIGMAS = 8.0  # of the gyro's noise: what a probing pulse does to the rate
WHEEL_PROBE = 0.1  # of its torque, for a wheel that seems dead and may be reversed


class Findings(NamedTuple):
    """Places in the intake's output. The vehicle's row comes first."""

    vehicle: int
    modes: int
    centre: int  # from the chaser's mass centre
    strength: int  # of each wheel, then each thruster
    status: int
    stuck: int  # of each thruster
    probe: int
    mission: int


class Identified(NamedTuple):
    screen: Screen
    guards: Guards
    model: Identifier
    reporting: Reporting
    at: Findings
    centre_m: Array
    idle: Array  # from the wheels' speeds to motor torques that slow opposed wheels
    unloading: Unloading
    opposite: Array  # the thruster that cancels each, or else itself
    shortest_s: Array
    has_burn: bool


def _opposites(craft: Spacecraft) -> Array:
    wrenches = np.hstack([craft.thrusters.forces_n, craft.thrusters.torques_nm])
    left = np.linalg.norm(wrenches[:, None] + wrenches, axis=2) / np.linalg.norm(wrenches, axis=1)
    return np.array([row.argmin() if row.min() < 0.05 else own for own, row in enumerate(left)], dtype=np.int64)


def identified_stages(craft: Spacecraft, measurements: int) -> tuple[Stage, Stage]:
    """The intake, and the actuation that reads its output."""
    guards, model, thrusters, actuators = (
        guards_of(craft, measurements),
        identifier_of(craft),
        craft.thruster_count,
        craft.hardware_count,
    )
    widths = [
        guards.sensed + VERDICTS + 6,
        len(vehicle_row(craft)),
        2 * craft.modes,
        3,
        actuators,
        actuators,
        thrusters,
        thrusters,
    ]
    at = Findings._make(np.cumsum(widths).tolist())
    idle = wheel_sharing(craft.wheels, craft.period_s, craft.delay_s + craft.uncertainty.delay).idle
    setup = Identified(
        *(screen_of(craft), guards, model, reporting_of(craft), at, craft.centre_m, idle, unloading_of(craft)),
        *(_opposites(craft), craft.thrusters.min_on_time_s, craft.has_burn),
    )
    size, commands = at.mission + guards.mission, COMMANDS + (actuators or 3)
    sharing = work_fields(max(craft.wheel_count, thrusters, 1))
    memory = record_of(
        last_fix=4, owed_nm=3, last_intake=size, **screening_fields(craft), **GUARD_FIELDS, **memory_fields(model)
    )
    intake = Stage(_identify, setup, size, layout=memory, work_layout=work_of(model, sharing | {"allocated": commands}))
    own = record_of(owed_nm=3, **GUARD_FIELDS)
    return intake, Stage(_allocate, setup, commands, layout=own, work_layout=record_of(**sharing), follows_intake=True)


def frozen(intake: Stage, memory: Array) -> Array:
    """The memory of an intake that starts with the constants which these episodes have identified, and keeps them."""
    assert intake.layout is not None
    kept = np.zeros_like(memory)
    old, new, first = records(memory, intake.layout), records(kept, intake.layout), intake.parameters.model.at.inertia
    new["state"][:, first:], new["wheel_loss"], new["frozen"] = old["state"][:, first:], old["wheel_loss"], 1.0
    return kept


@helper
def _in_full_scales(torque: Vector, vehicle: Array) -> Vector:
    return torque[0] / vehicle[FULL_TORQUE], torque[1] / vehicle[FULL_TORQUE + 1], torque[2] / vehicle[FULL_TORQUE + 2]


@helper
def _drive(setup: Identified, intake: Array, wanted: Vector, work: Memory, motors: Array) -> None:
    """Write the torques that the motors should really give."""
    wheels, vehicle, count = setup.model.wheels, intake[setup.at.vehicle :], len(motors)
    speeds, load = intake[setup.guards.sensed - count :], 1.0
    for wheel in range(count):
        most_nm, strength = wheels.max_torque_nm[wheel], abs(intake[setup.at.strength + wheel])
        low, high = motor_range(wheels, wheel, speeds[wheel], setup.unloading.lookahead_s)
        usable, balancing = select(strength < OFF_BELOW, 0.0, strength / most_nm), 0.0
        for other in range(count if count > 3 else 0):
            balancing += setup.idle[wheel, other] * speeds[other]
        work.low[wheel], work.high[wheel] = usable * low, usable * high
        work.setting[wheel] = clip(balancing / most_nm, work.low[wheel], work.high[wheel])
        put(work.torques[wheel], 0, _in_full_scales(scale(vector_at(wheels.axes[wheel], 0), -most_nm), vehicle))
    asked = _in_full_scales(wanted, vehicle)
    for axis in range(3):
        load = np.maximum(load, abs(asked[axis]))
    share_out(work, count, scale(asked, 1.0 / load))
    for wheel in range(count):
        motors[wheel] = work.setting[wheel] * wheels.max_torque_nm[wheel]


@helper
def _command_wheels(setup: Identified, intake: Array, motors: Array) -> Vector:
    """From the torques that the motors should give to their commands. Returns what the body will feel."""
    wheels = setup.model.wheels
    for wheel in range(len(motors)):
        motors[wheel] = select(abs(intake[setup.at.strength + wheel]) < OFF_BELOW, 0.0, motors[wheel])
    torque = reaction(wheels.axes, motors)
    for wheel in range(len(motors)):
        most_nm, strength = wheels.max_torque_nm[wheel], intake[setup.at.strength + wheel]
        dead = abs(strength) < OFF_BELOW
        command = clip(motors[wheel] / select(dead, 1.0, strength), -most_nm, most_nm)
        motors[wheel] = select(dead, WHEEL_PROBE * most_nm, command)
    return torque


@helper
def _fire(setup: Identified, intake: Array, wanted: Vector, owed_nm: Array, work: Memory, on_times: Array) -> Vector:
    """A stuck or probed thruster is cancelled by its opposite first, so that both push at the same time."""
    at, vehicle, count, period_s = setup.at, intake[setup.at.vehicle :], len(on_times), setup.model.period_s
    strength, full = intake[at.status - count :], vector_at(vehicle, FULL_TORQUE)
    centre_m = subtract(vector_at(intake, at.centre), vector_at(setup.centre_m, 0))
    for thruster in range(count):
        torque = scale(torque_about(setup.model.thrusters, thruster, centre_m), strength[thruster])
        put(work.torques[thruster], 0, _in_full_scales(torque, vehicle))
        work.low[thruster] = np.maximum(intake[at.stuck + thruster], intake[at.probe + thruster])
        work.high[thruster] = select(strength[thruster] < OFF_BELOW, work.low[thruster], 1.0)
    for thruster in range(count):
        other = setup.opposite[thruster]
        cancelling = work.low[other] * strength[other] / np.maximum(strength[thruster], OFF_BELOW)
        work.setting[thruster] = clip(cancelling, work.low[thruster], work.high[thruster])
    share_out(work, count, _in_full_scales(add(wanted, vector_at(owed_nm, 0)), vehicle))
    planned, fired = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    for thruster in range(count):
        torque, length_s = entrywise(vector_at(work.torques[thruster], 0), full), work.setting[thruster] * period_s
        length_s = select(length_s < np.maximum(setup.shortest_s[thruster], 1e-9 * period_s), 0.0, length_s)
        planned, fired = (
            add(planned, scale(torque, work.setting[thruster])),
            add(fired, scale(torque, length_s / period_s)),
        )
        on_times[thruster] = select(
            is_set(intake[at.stuck + thruster]), intake[at.probe + thruster] * period_s, length_s
        )
    put(owed_nm, 0, subtract(planned, fired))
    return fired


@helper
def _burn_torque(setup: Identified, intake: Array) -> Vector:
    centre_m = subtract(vector_at(intake, setup.at.centre), vector_at(setup.centre_m, 0))
    return scale(burn_torque(setup.model, centre_m), intake[len(intake) - 1]) if setup.has_burn else (0.0, 0.0, 0.0)


@subroutine
def _allocate(intake: Array, action: Array, memory: Memory, setup: Identified, work: Memory, out: Array) -> None:
    """Guard the action, and share it among the actuators as they have been found. They also balance a burn."""
    vehicle, sensed = intake[setup.at.vehicle : setup.at.modes], setup.guards.sensed
    count, has_thrusters = len(setup.model.wheels.axes), len(setup.opposite) > 0
    wanted, burn_nm = guarded_torque(setup.guards, vehicle, intake, action, memory), _burn_torque(setup, intake)
    torque = (0.0, 0.0, 0.0)
    if count:
        motors = out[COMMANDS : COMMANDS + count]
        _drive(setup, intake, wanted if has_thrusters else subtract(wanted, burn_nm), work, motors)
        if has_thrusters:
            body_nms = transform(vehicle, BODY, vector_at(intake, sensed + CHECKED_RATE))
            wanted = unload(setup.unloading, wanted, body_nms, intake[sensed - count : sensed], motors)
        torque = _command_wheels(setup, intake, motors)
    if has_thrusters:
        left_nm = subtract(subtract(wanted, torque), burn_nm)
        torque = add(torque, _fire(setup, intake, left_nm, memory.owed_nm, work, out[COMMANDS + count :]))
    put(out, 0, torque)
    if not count and not has_thrusters:
        command_ideal(vehicle, subtract(wanted, burn_nm), out)


@helper
def _report(setup: Identified, memory: Memory, out: Array) -> Vector:
    """Write the findings. Returns the modes' torque on the hub."""
    at, model, vehicle = setup.at, setup.model, out[setup.at.vehicle : setup.at.modes]
    strength, centre_m = out[at.strength : at.status], centre_of(model, memory.state)
    report_health(model, setup.reporting, memory, strength, out[at.status : at.stuck])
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
    return report_modes(model, memory, vehicle, out[at.modes : at.centre])


@helper
def _identify(measured: Array, action: Array, memory: Memory, setup: Identified, work: Memory, out: Array) -> None:
    """Screen the sample, repeat the last allocation, and identify the spacecraft from what that did."""
    sensed, size, last, commands = (
        setup.guards.sensed,
        setup.guards.sensed + VERDICTS,
        memory.last_intake,
        memory.commands,
    )
    for axis in range(3):  # before the first step, nothing is known and nothing was commanded
        last[setup.at.vehicle + FULL_TORQUE + axis] += 1.0 - memory.started
    _allocate(last, action, memory, setup, work, work.allocated)
    for age in range(len(commands) - 1, 0, -1):
        copy(commands[age], commands[age - 1])
    for i in range(commands.shape[1]):
        commands[0, i] = memory.started * work.allocated[COMMANDS + i]
    torque, burning = add(vector_at(work.allocated, 0), _burn_torque(setup, last)), last[len(last) - 1] * setup.has_burn
    screen(setup.screen, measured[:sensed], memory, out[:size])
    rate, before = vector_at(memory.gyro_rate, 0), vector_at(memory.last_rate, 0)
    before_nms = vector_at(memory.state, 0)
    speeds = out[sensed - len(setup.model.wheels.axes) : sensed]
    identify(setup.model, rate, speeds, burning, last[setup.at.vehicle :], memory, work)
    gyroscopic = scale(
        add(cross(vector_at(memory.state, 0), vector_at(memory.last_rate, 0)), cross(before_nms, before)), 0.5
    )
    vehicle, torque = out[setup.at.vehicle :], add(add(torque, gyroscopic), _report(setup, memory, out))
    put(out, size, transform(vehicle, BODY + INVERSE, torque))
    for axis in range(3):
        out[size + 3 + axis] = work.unexplained_nms2[axis] / vehicle[HUB_INERTIA + 4 * axis] ** 2
    copy(out[setup.at.mission :], measured[sensed:])
    copy(last, out)
