"""What the identifier hands on: a vehicle's row for the laws and the guards, and each actuator's health."""

from typing import NamedTuple

import numpy as np

from adr.control.pipeline import Memory
from adr.control.sensing.identification.balance import centre_of, inertia_term
from adr.control.sensing.identification.model import Identifier
from adr.control.vehicle import (
    ACCELERATION,
    AGILITY,
    BODY,
    ENVISAT_AGILITY,
    FULL_TORQUE,
    HUB_INERTIA,
    INVERSE_INERTIA,
    SLEW_TIME,
    TIME_UNIT,
)
from adr.dynamics.attitude import FIRST_MODE, INVERSE, MODE_WIDTH
from adr.dynamics.jit import Array, helper, select
from adr.dynamics.logic import is_set
from adr.dynamics.matrices import add_outer3, copy, invert3
from adr.dynamics.rotations import Scalar, Vector, add, clip, dot, put, scale, vector_at
from adr.spacecraft.model import ENVISAT_SLEW_TIME_S, Spacecraft
from adr.spacecraft.parts.thrusters import torque_about

STATUSES = ("good", "weak", "off", "stuck_open", "reversed")
GOOD, WEAK, OFF, STUCK_OPEN, REVERSED = 0.0, 1.0, 2.0, 3.0, 4.0
OFF_BELOW = 0.25
CORRELATION = 0.48  # the most that two axes may couple, which keeps the inertia positive definite


class Reporting(NamedTuple):
    pointing_share: Array  # from the sum of the pointing actuators' torques to what they give about one axis alone
    least_torque_nm: Array
    torque_cap_nm: Array
    slowest_rad_s2: float
    agility_range: float
    on_thrusters: bool


def reporting_of(craft: Spacecraft) -> Reporting:
    torques = (
        craft.thrusters.torques_nm
        if craft.slews_on_thrusters
        else np.vstack([craft.wheels.torques_nm, -craft.wheels.torques_nm])
    )
    summed_nm = np.minimum(*(np.maximum(sign * torques, 0).sum(axis=0) for sign in (1, -1))) if len(torques) else 1.0
    capped, slowest = craft.max_torque_nm >= craft.torque_cap_nm, craft.slew_time_s**-2
    agility = np.log(max(ENVISAT_AGILITY, craft.bare_acceleration_rad_s2.max() / slowest))
    share = np.where(capped & bool(len(torques)), 1.0, craft.max_torque_nm / summed_nm)
    limits_nm = 0.02 * craft.max_torque_nm, craft.torque_cap_nm
    return Reporting(share, *limits_nm, slowest, float(agility), craft.slews_on_thrusters)


@helper
def report_health(model: Identifier, memory: Memory, strength: Array, status: Array) -> None:
    wheels = len(model.wheels.axes)
    for wheel in range(wheels):
        strength[wheel] = (1.0 - memory.disabled[wheel]) * (1.0 - memory.wheel_loss[wheel])
    for thruster in range(len(strength) - wheels):
        in_use = np.maximum(1.0 - memory.disabled[wheels + thruster], memory.stuck[thruster])
        strength[wheels + thruster] = in_use * clip(memory.state[model.at.strength + thruster], 0.0, 2.0)
    for actuator in range(len(strength)):
        failed = select(strength[actuator] < OFF_BELOW, select(strength[actuator] < -OFF_BELOW, REVERSED, OFF), WEAK)
        status[actuator] = select(strength[actuator] < model.weak_below, failed, GOOD)
    for thruster in range(len(strength) - wheels):
        status[wheels + thruster] = select(is_set(memory.stuck[thruster]), STUCK_OPEN, status[wheels + thruster])


@helper
def _summed_torque(model: Identifier, reporting: Reporting, memory: Memory, strength: Array, axis: int) -> Scalar:
    """Return the torque of the actuators that slew, in the weaker of the two senses."""
    wheels, forward, backward = model.wheels, 0.0, 0.0
    if not reporting.on_thrusters:
        for wheel in range(len(wheels.axes)):
            forward += abs(strength[wheel] * wheels.axes[wheel, axis]) * wheels.max_torque_nm[wheel]
        return forward if len(wheels.axes) else 1.0
    for thruster in range(len(strength) - len(wheels.axes)):
        full_nm = torque_about(model.thrusters, thruster, centre_of(model, memory.state))[axis]
        torque = strength[len(wheels.axes) + thruster] * full_nm
        forward += select(is_set(memory.stuck[thruster]), torque, np.maximum(torque, 0.0))
        backward += select(is_set(memory.stuck[thruster]), -torque, np.maximum(-torque, 0.0))
    return np.minimum(forward, backward)


@helper
def report_vehicle(model: Identifier, reporting: Reporting, memory: Memory, strength: Array, vehicle: Array) -> None:
    state, body, hub = memory.state, vehicle[BODY:], vehicle[HUB_INERTIA:INVERSE_INERTIA]
    for axis in range(3):
        hub[4 * axis] = np.maximum(state[model.at.inertia + axis], model.least_inertia[axis])
    for row in range(2):
        for column in range(row + 1, 3):
            most = CORRELATION * np.sqrt(hub[4 * row] * hub[4 * column])
            hub[3 * row + column] = hub[3 * column + row] = clip(
                state[model.at.inertia + inertia_term(row, column)], -most, most
            )
    copy(body[:INVERSE], hub)
    for mode in range(len(model.coupling)):
        at, coupling = FIRST_MODE + MODE_WIDTH * mode, vector_at(model.coupling[mode], 0)
        frequency_rad_s = model.frequency_rad_s[mode] * clip(state[model.at.frequency + mode], 0.5, 1.5)
        add_outer3(body, coupling, np.maximum(state[model.flex_of[mode]], 0.0))
        put(body, at, coupling)
        body[at + 3], body[at + 4] = frequency_rad_s**2, 2.0 * model.damping[mode] * frequency_rad_s
    for wheel in range(len(model.wheels.axes)):
        add_outer3(hub, vector_at(model.wheels.axes[wheel], 0), -model.wheels.inertia[wheel])
    invert3(hub, body[INVERSE:])
    invert3(body, vehicle[INVERSE_INERTIA:])
    slowest = 1e30
    for axis in range(3):
        full_nm = reporting.pointing_share[axis] * _summed_torque(model, reporting, memory, strength, axis)
        vehicle[FULL_TORQUE + axis] = clip(full_nm, reporting.least_torque_nm[axis], reporting.torque_cap_nm[axis])
        acceleration = vehicle[ACCELERATION + axis] = vehicle[FULL_TORQUE + axis] / body[4 * axis]
        vehicle[AGILITY + axis] = clip(
            np.log(acceleration / reporting.slowest_rad_s2) / reporting.agility_range, 0.0, 1.0
        )
        slowest = np.minimum(slowest, acceleration)
    vehicle[SLEW_TIME] = 1.0 / np.sqrt(slowest)
    vehicle[TIME_UNIT] = np.maximum(
        1.0 / (np.sqrt(np.maximum(slowest, reporting.slowest_rad_s2)) * ENVISAT_SLEW_TIME_S), model.period_s
    )


@helper
def report_modes(model: Identifier, memory: Memory, vehicle: Array, modal: Array) -> Vector:
    """Write η and η̇, each times its flex share. Returns the modes' torque on the hub in mid-period."""
    state, modes, torque = memory.state, len(model.coupling), (0.0, 0.0, 0.0)
    for mode in range(modes):
        at, coupling = BODY + FIRST_MODE + MODE_WIDTH * mode, vector_at(model.coupling[mode], 0)
        flex = np.maximum(state[model.flex_of[mode]], 0.0)
        modal[mode] = flex * state[3 + mode] / np.sqrt(vehicle[at + 3])
        modal[modes + mode] = flex * (state[3 + modes + mode] - dot(coupling, vector_at(memory.last_rate, 0)))
        back_s = 0.5 * model.period_s / (1.0 + vehicle[at + 3] * model.period_s**2)
        force = vehicle[at + 3] * (modal[mode] - back_s * modal[modes + mode]) + vehicle[at + 4] * modal[modes + mode]
        torque = add(torque, scale(coupling, force))
    return torque
