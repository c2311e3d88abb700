"""`observation=residual`: the agent adds a torque to `lqr`'s, and hands over to it at the target.

The angle, the rate and each mode's swing are one vector, in radians. The agent sees it as it is and over its length,
and its authority shrinks with that length, so what is learned far out also serves close in.
"""

from typing import NamedTuple

import numpy as np

from adr.control.actuation.keep_out_guard import KeepOutGuard, keep_out_guard_of
from adr.control.laws.correction import AUTHORITY, COUPLING_SIZE, GUIDE_SIZE, guiding_stage, write_coupling
from adr.control.laws.steering import ROUTE, write_route
from adr.control.layouts import Signals, unmodelled_torque
from adr.control.pipeline import Stage, soften
from adr.control.vehicle import AGILITY, BODY, FULL_TORQUE, SLEW_TIME, vehicle_row
from adr.dynamics.attitude import RATE
from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import (
    add,
    cross,
    dot,
    put,
    quaternion_at,
    scale,
    shortest,
    to_rotation_vector,
    transform,
    vector_at,
)
from adr.dynamics.swing import swing_component
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.wheels import Wheels, stored_momentum

FULL_AUTHORITY = 2.0  # This many full scales are enough to reverse a saturated law.
HALF_AUTHORITY_RAD = 0.4
HANDOVER = 1.5  # The agent has half its authority at this multiple of the requirements.
RATE_WEIGHT, SWING_WEIGHT = 0.5, 3.0  # The first is in slew times.
STIFFNESS_WEIGHT = 2.0
SCALARS = 3


class Residual(NamedTuple):
    signals: Signals
    vehicle: Array
    swing_map: Array
    wheels: Wheels
    keep_out: KeepOutGuard
    holdable_nms: float
    angle_rad: float
    rate_rad_s: float
    per_swing_rad: float  # Zero where any swing will do.
    shortest: bool


def residual_stage(craft: Spacecraft, signals: Signals) -> Stage:
    """Return the stage. It reads a law's action, followed by that law's inputs."""
    swing_map = craft.free_modes.swing_map if signals.modes_at else np.empty((0, 0))
    residual = Residual(
        signals,
        vehicle_row(craft),
        swing_map,
        craft.wheels,
        keep_out_guard_of(craft),
        holdable_nms=craft.wheels.holdable_nms() if craft.wheel_count else 1.0,
        angle_rad=craft.angle_limit_rad,
        rate_rad_s=craft.rate_limit_rad_s,
        per_swing_rad=1 / craft.swing_limit_rad,
        shortest=craft.takes_shorter_rotation,
    )
    vectors = 1 + bool(signals.torque_at) + bool(craft.wheel_count) + bool(signals.vehicle_at)
    size = GUIDE_SIZE + 2 * (6 + len(swing_map)) + SCALARS + 3 * vectors + ROUTE * craft.cone_count
    size += craft.modes * bool(signals.stiffness_at)
    return guiding_stage(_add_to_law, residual, size, signals, 1.0)


@helper
def _add_to_law(given: Array, action: Array, memory: Array, setup: Residual, work: Array, out: Array) -> None:
    """Write the network's features, led by the law's action and the network's authority to change it."""
    inputs, signals, count = given[3:], setup.signals, 6 + len(setup.swing_map)
    vehicle, rate = inputs[signals.vehicle_at :] if signals.vehicle_at else setup.vehicle, vector_at(inputs, RATE)
    attitude = shortest(quaternion_at(inputs, 0)) if setup.shortest else quaternion_at(inputs, 0)
    error, state, squared_swing = to_rotation_vector(attitude), out[GUIDE_SIZE:], 0.0
    paced = scale(rate, RATE_WEIGHT * vehicle[SLEW_TIME])
    put(state, 0, error)
    put(state, 3, paced)
    for row in range(len(setup.swing_map)):
        swing_rad = swing_component(setup.swing_map, row, inputs[signals.modes_at :])
        state[6 + row] = SWING_WEIGHT * swing_rad
        squared_swing += swing_rad**2
    length_rad = np.sqrt(dot(error, error) + dot(paced, paced) + SWING_WEIGHT**2 * squared_swing)
    for i in range(count):
        state[count + i] = 2.0 * state[i] / (length_rad + setup.angle_rad)
    squared = dot(error, error) / setup.angle_rad**2 + dot(rate, rate) / setup.rate_rad_s**2
    squared = (squared + squared_swing * setup.per_swing_rad**2) / HANDOVER**2
    handover = 1.0 - 1.0 / (1.0 + squared * squared * squared)
    rest = state[2 * count :]
    rest[0], rest[1] = 0.5 * np.log(length_rad + setup.angle_rad) + 0.5, handover
    rest[2] = 1.0 - inputs[signals.has_fix_at] if signals.has_fix_at else 0.0
    stored_nms = stored_momentum(setup.wheels, inputs, signals.wheels_at)
    gyroscopic_nm = cross(rate, add(transform(vehicle, BODY, rate), stored_nms))
    unmodelled_nm = unmodelled_torque(signals, inputs)
    stored_at = SCALARS + (6 if signals.torque_at else 3)
    agility_at = stored_at + (3 if len(setup.wheels.axes) else 0)
    for axis in range(3):
        out[axis] = given[axis]
        out[AUTHORITY + axis] = FULL_AUTHORITY * handover * length_rad / (length_rad + HALF_AUTHORITY_RAD)
        rest[SCALARS + axis] = 2.0 * soften(0.5 * gyroscopic_nm[axis] / vehicle[FULL_TORQUE + axis])
        if signals.torque_at:
            rest[SCALARS + 3 + axis] = soften(5.0 * unmodelled_nm[axis] / vehicle[FULL_TORQUE + axis])
        if len(setup.wheels.axes):
            rest[stored_at + axis] = 2.0 * stored_nms[axis] / setup.holdable_nms
        if signals.vehicle_at:
            rest[agility_at + axis] = 3.0 * (vehicle[AGILITY + axis] - setup.vehicle[AGILITY + axis])
    for mode in range(setup.swing_map.shape[1] if signals.stiffness_at else 0):
        rest[agility_at + (3 if signals.vehicle_at else 0) + mode] = (
            STIFFNESS_WEIGHT * inputs[signals.stiffness_at + mode]
        )
    write_coupling(signals, inputs, out)
    cones, end = len(setup.keep_out.cones.axes), len(out) - (COUPLING_SIZE if signals.coupling_at else 0)
    for cone in range(cones):
        centre, route = vector_at(inputs, signals.centres_at + 3 * cone), out[end - ROUTE * (cones - cone) :]
        write_route(setup.keep_out, cone, attitude, scale(paced, 2.0), centre, route)
