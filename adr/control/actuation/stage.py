"""What stands between any controller and the hardware: the guards, then allocation and momentum unloading.

It depends on the measurements and the actions alone. So the simulator runs it, an export ends with it, and an
estimator repeats it to learn which torque was really allocated.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adr.control.actuation.allocation import (
    ThrusterSharing,
    WheelSharing,
    drive_wheels,
    fire_thrusters,
    thruster_sharing,
    wheel_sharing,
)
from adr.control.actuation.keep_out_guard import GUARD_FIELDS, KeepOutGuard, guard_cones, keep_out_guard_of
from adr.control.actuation.rate_guard import RateGuard, guard_rate, rate_guard_of
from adr.control.actuation.unloading import Unloading, reaction, unload, unloading_of
from adr.control.pipeline import Memory, Stage
from adr.control.sensing.screening import CHECKED_RATE, VERDICTS, Screen, screen, screen_of, screening_fields
from adr.control.target_frame import CONES
from adr.control.vehicle import BODY, FULL_TORQUE, vehicle_row
from adr.dynamics.jit import Array, helper, record_of, subroutine
from adr.dynamics.matrices import copy
from adr.dynamics.rotations import Vector, add, clip, entrywise, put, scale, subtract, transform, vector_at
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.wheels import Wheels, stored_momentum

COMMANDS = 3  # the output is the actuators' mean body torque in N·m, and the commands from here on


class Guards(NamedTuple):
    """They read an intake: the sensors' screened values, the verdicts on them, and last the mission's values."""

    sensed: int
    mission: int
    wheels: Wheels
    rate: RateGuard
    keep_out: KeepOutGuard


class Actuation(NamedTuple):
    screen: Screen
    guards: Guards
    vehicle: Array
    wheels: WheelSharing
    thrusters: ThrusterSharing
    unloading: Unloading
    burn_nm: Array  # empty without a burn


class Ideal(NamedTuple):
    screen: Screen
    max_torque_nm: Array


def needs_actuation(craft: Spacecraft) -> bool:
    return bool(craft.hardware_count or craft.cone_count or craft.has_burn) or craft.guard_rad_s < np.inf


def guards_of(craft: Spacecraft, measurements: int) -> Guards:
    mission = craft.mission_size
    return Guards(measurements - mission, mission, craft.wheels, rate_guard_of(craft), keep_out_guard_of(craft))


def actuation_stage(craft: Spacecraft, measurements: int) -> Stage:
    """For measurements that start with q and ω, and end with the wheels' speeds and the mission's values."""
    parameters = Actuation(
        screen_of(craft),
        guards_of(craft, measurements),
        vehicle_row(craft),
        wheel_sharing(craft.wheels, craft.period_s, craft.delay_s + craft.uncertainty.delay),
        thruster_sharing(craft.thrusters, craft.period_s),
        unloading_of(craft),
        craft.burn.torque_nm[: 3 * craft.has_burn],
    )
    size = COMMANDS + (craft.hardware_count or 3)
    layout = record_of(
        last_fix=4, owed_nm=3, last_intake=measurements + VERDICTS + 3, **screening_fields(craft), **GUARD_FIELDS
    )
    return Stage(_command, parameters, size, work_shape=(2, size), layout=layout)


def intake_stage(craft: Spacecraft, measurements: int, actuation: Stage | None) -> Stage:
    """What an estimator starts from: the screened sample, the last action's body torque, and the mission's values."""
    size = measurements + VERDICTS + 3
    if actuation is None:
        layout, ideal = record_of(last_fix=4, **screening_fields(craft)), Ideal(screen_of(craft), craft.max_torque_nm)
        return Stage(_take_in_ideal, ideal, size - craft.mission_size, layout=layout).carrying(craft.mission_size)
    return Stage(_take_in, actuation.parameters, size, work_shape=actuation.work_shape, layout=actuation.layout)


def with_any_pulse(stage: Stage) -> Stage:
    if not isinstance(setup := stage.parameters, Actuation):
        return stage
    thrusters = setup.thrusters.thrusters._replace(min_on_time_s=0 * setup.thrusters.thrusters.min_on_time_s)
    return replace(stage, parameters=setup._replace(thrusters=setup.thrusters._replace(thrusters=thrusters)))


@helper
def guarded_torque(guards: Guards, vehicle: Array, intake: Array, action: Array, memory: Memory) -> Vector:
    """The action, changed as little as the rate limit and the keep-out cones demand, in N·m."""
    chosen, verdicts = vector_at(action, 0), intake[guards.sensed :]
    if guards.rate.limit_rad_s < np.inf:
        stored_nms = stored_momentum(guards.wheels, intake, guards.sensed - len(guards.wheels.axes))
        chosen = guard_rate(guards.rate, vehicle, chosen, vector_at(verdicts, CHECKED_RATE), stored_nms)
    if len(guards.keep_out.cones.axes):
        centres = intake[len(intake) - guards.mission + CONES :]
        chosen = guard_cones(guards.keep_out, vehicle, chosen, intake, verdicts, centres, memory)
    return entrywise(chosen, vector_at(vehicle, FULL_TORQUE))


@helper
def command_ideal(vehicle: Array, wanted: Vector, out: Array) -> None:
    for axis in range(3):
        out[COMMANDS + axis] = clip(wanted[axis] / vehicle[FULL_TORQUE + axis], -1.0, 1.0)
        out[axis] = out[COMMANDS + axis] * vehicle[FULL_TORQUE + axis]


@helper
def _burn_torque(setup: Actuation, intake: Array) -> Vector:
    return scale(vector_at(setup.burn_nm, 0), intake[len(intake) - 1]) if len(setup.burn_nm) else (0.0, 0.0, 0.0)


@subroutine
def _actuate(setup: Actuation, intake: Array, action: Array, memory: Memory, work: Array, out: Array) -> None:
    """Guard the action, and share it among the wheels and the thrusters. They also balance a burn."""
    wheels, sensed = setup.wheels.wheels, setup.guards.sensed
    count, has_thrusters = len(wheels.axes), len(setup.thrusters.strength_nm) > 0
    wanted, burn_nm = guarded_torque(setup.guards, setup.vehicle, intake, action, memory), _burn_torque(setup, intake)
    torque = (0.0, 0.0, 0.0)
    if count:
        speeds, motors = intake[sensed - count : sensed], out[COMMANDS : COMMANDS + count]
        drive_wheels(setup.wheels, wanted if has_thrusters else subtract(wanted, burn_nm), speeds, work, motors)
        if has_thrusters:
            body_nms = transform(setup.vehicle, BODY, vector_at(intake, sensed + CHECKED_RATE))
            wanted = subtract(unload(setup.unloading, wanted, body_nms, speeds, motors), reaction(wheels.axes, motors))
        torque = reaction(wheels.axes, motors)
    if has_thrusters:
        on_times = out[COMMANDS + count :]
        torque = add(torque, fire_thrusters(setup.thrusters, subtract(wanted, burn_nm), memory.owed_nm, work, on_times))
    put(out, 0, torque)
    if not count and not has_thrusters:
        command_ideal(setup.vehicle, subtract(wanted, burn_nm), out)


@helper
def _command(measured: Array, action: Array, memory: Memory, setup: Actuation, work: Array, out: Array) -> None:
    """Turn the action into the hardware's commands."""
    sensed, intake = setup.guards.sensed, memory.last_intake
    screen(setup.screen, measured[:sensed], memory, intake[: sensed + VERDICTS])
    copy(intake[sensed + VERDICTS + 3 :], measured[sensed:])
    _actuate(setup, intake, action, memory, work[0], out)


@helper
def _take_in(measured: Array, action: Array, memory: Memory, setup: Actuation, work: Array, out: Array) -> None:
    """Screen the sample, and repeat the last allocation to learn its torque. On the first step that is zero."""
    sensed, size = setup.guards.sensed, setup.guards.sensed + VERDICTS
    _actuate(setup, memory.last_intake, action, memory, work[0], work[1])
    screen(setup.screen, measured[:sensed], memory, out[:size])
    put(out, size, add(vector_at(work[1], 0), _burn_torque(setup, memory.last_intake)))
    copy(out[size + 3 :], measured[sensed:])
    copy(memory.last_intake, out)


@helper
def _take_in_ideal(measured: Array, action: Array, memory: Memory, setup: Ideal, work: Array, out: Array) -> None:
    """Screen the sample, and add the last action's torque."""
    size = len(measured) + VERDICTS
    screen(setup.screen, measured, memory, out[:size])
    put(out, size, entrywise(vector_at(action, 0), vector_at(setup.max_torque_nm, 0)))
