"""`observation=steering`: the agent moves the rate that a classical law tracks, and hands over to it at the target.

A law rejects a torque that is added to its output, so such a correction hardly changes the slew. A change of the rate
does. Errors are seen relative to the distance that is left, so what is learned far out also serves close in.
"""

from typing import NamedTuple

import numpy as np

from adr.control.actuation.keep_out_guard import KeepOutGuard, keep_out_guard_of
from adr.control.features import Scales, scales_of, write_modes
from adr.control.laws.braking import RATE_GAIN, SLOPE, gain_table
from adr.control.laws.correction import AUTHORITY, COUPLING_SIZE, GUIDE_SIZE, guiding_stage, write_coupling
from adr.control.laws.detour import cone_margin
from adr.control.laws.gain_tables import Gains, gain
from adr.control.layouts import Signals, unmodelled_torque
from adr.control.pipeline import Stage, soften
from adr.control.vehicle import (
    ACCELERATION,
    AGILITY,
    BODY,
    FULL_TORQUE,
    HUB_INERTIA,
    SLEW_TIME,
    TIME_UNIT,
    vehicle_row,
)
from adr.dynamics.attitude import RATE
from adr.dynamics.jit import Array, helper, select
from adr.dynamics.rotations import (
    Quaternion,
    Scalar,
    Vector,
    add,
    cross,
    direction_of,
    dot,
    put,
    quaternion_at,
    rotate,
    scale,
    shortest,
    transform,
    vector_at,
)
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.wheels import Wheels, stored_momentum

REACH = 30.0  # The law's action is clipped at this many full scales.
GUIDE_SCALE = 10.0  # This is the unit of the law's action and of the authority, among the features.
# The agent's authority is a share of the slew's rate, plus up to a share of full torque where that rate takes little.
RATE_SHARE, EXTRA_RATE_SHARE, TORQUE_SHARE = 0.7, 0.3, 0.5
VECTORS, SCALARS = 12, 5  # Each axis has this many features, and the whole this many.
IDENTIFIED, ROUTE = 3, 12  # An identified vehicle adds this many, and each cone this many.
# What a slow mode turns in a manoeuvre, at most: a radian for each of training's 20 decisions. Training samples a
# faster one too rarely to learn what reacting to it does, while the actor reacts to it in every period.
SLOW_MODE_RAD = 20.0
HANDOVER = 1.2  # The agent has half its authority at this multiple of the requirements.


class Steering(NamedTuple):
    scales: Scales
    signals: Signals
    gains: Array
    vehicle: Array
    wheels: Wheels
    keep_out: KeepOutGuard
    manoeuvre_s: float
    top_rad_s: float
    holdable_nms: float
    angle_rad: float
    rate_rad_s: float
    shortest: bool


def steering_stage(craft: Spacecraft, gains: Gains, signals: Signals, slow_modes_only: bool = False) -> Stage:
    """Return the stage. It reads a law's action, followed by that law's inputs."""
    scales = scales_of(
        craft, signals.modes_at or None, SLOW_MODE_RAD / craft.manoeuvre_s if slow_modes_only else np.inf
    )
    steering = Steering(
        scales,
        signals,
        gain_table(gains).ravel(),
        vehicle_row(craft),
        craft.wheels,
        keep_out_guard_of(craft),
        manoeuvre_s=craft.manoeuvre_s,
        top_rad_s=min(craft.guard_rad_s, craft.timely_rate_rad_s),
        holdable_nms=craft.wheels.holdable_nms() if craft.slews_on_wheels else np.inf,
        angle_rad=HANDOVER * craft.angle_limit_rad,
        rate_rad_s=HANDOVER * craft.rate_limit_rad_s,
        shortest=craft.takes_shorter_rotation,
    )
    further = len(scales.modes) + IDENTIFIED * bool(signals.vehicle_at) + ROUTE * craft.cone_count
    return guiding_stage(_steer, steering, GUIDE_SIZE + 3 * VECTORS + SCALARS + further, signals, GUIDE_SCALE)


@helper
def write_route(guard: KeepOutGuard, cone: int, attitude: Quaternion, rate: Vector, centre: Vector, out: Array) -> None:
    """Write where a cone lies now and at the target, how fast it nears, and on which side the slew passes it."""
    axis, at_target = vector_at(guard.cones.axes[cone], 0), rotate(attitude, centre)
    inward, margin_rad = direction_of(cross(axis, centre)), cone_margin(guard, cone, centre)
    nearness, around = 1.0 / (1.0 + 2.0 * abs(margin_rad)), cross(centre, inward)
    put(out, 0, scale(centre, 1.5))
    put(out, 3, scale(inward, 3.0 * nearness))
    out[6], out[7] = 3.0 * nearness - 1.5, soften(2.0 * cone_margin(guard, cone, at_target))
    out[8], out[9] = 3.0 * nearness * dot(rate, inward), 3.0 * nearness * dot(rate, around)
    heading = direction_of(scale(attitude, -1.0))
    out[10], out[11] = 3.0 * nearness * dot(heading, inward), 3.0 * nearness * dot(heading, around)


@helper
def _top_rate(setup: Steering, vehicle: Array, axis: int) -> Scalar:
    """Return what the guard, a deadline, the wheels' momentum and the length of a slew leave to this axis."""
    top_rad_s = np.minimum(setup.top_rad_s, 1.5 * np.sqrt(vehicle[ACCELERATION + axis]))
    return np.minimum(top_rad_s, setup.holdable_nms / vehicle[BODY + 4 * axis]) if len(setup.wheels.axes) else top_rad_s


@helper
def _slew_rate(setup: Steering, vehicle: Array, axis: int, distance_rad: Scalar, top_rad_s: Scalar) -> Scalar:
    """Return the rate from which this axis stops within the distance, with the law's linear end."""
    acceleration = vehicle[ACCELERATION + axis]
    knee_rad_s = acceleration * vehicle[TIME_UNIT] / gain(setup.gains, SLOPE, vehicle, axis)
    squared = 2.0 * acceleration * distance_rad
    return top_rad_s * soften(squared / (np.sqrt(squared + knee_rad_s * knee_rad_s) + knee_rad_s) / top_rad_s)


@helper
def _steer(given: Array, action: Array, memory: Array, setup: Steering, work: Array, out: Array) -> None:
    """Write the network's features, led by the law's action and the network's authority to change it."""
    inputs, signals = given[3:], setup.signals
    vehicle, rate = inputs[signals.vehicle_at :] if signals.vehicle_at else setup.vehicle, vector_at(inputs, RATE)
    attitude = shortest(quaternion_at(inputs, 0)) if setup.shortest else quaternion_at(inputs, 0)
    error = scale(attitude, np.sqrt(8.0 / np.maximum(1.0 + attitude[3], 1e-6)))  # This is 4·sin(φ/4) along the axis.
    squared = dot(error, error) / setup.angle_rad**2 + dot(rate, rate) / setup.rate_rad_s**2
    sixth = squared * squared * squared
    handover = sixth / (1.0 + sixth)
    # The distance that is left: the angle, and the one that it takes to stop.
    stopping_rad = 0.5 * dot(rate, rate) * vehicle[SLEW_TIME] ** 2
    distance_rad = np.sqrt(dot(error, error) + stopping_rad * stopping_rad + setup.angle_rad**2)
    stored_nms = stored_momentum(setup.wheels, inputs, signals.wheels_at)
    unmodelled_nm = unmodelled_torque(signals, inputs)
    momentum_nms = add(transform(vehicle, BODY, rate), stored_nms)
    final_nms, gyroscopic_nm = rotate(attitude, momentum_nms), cross(rate, momentum_nms)
    has_wheels, longest = 1.0 * (len(setup.wheels.axes) > 0), 0.0
    for axis in range(3):
        full_nm, acceleration = vehicle[FULL_TORQUE + axis], vehicle[ACCELERATION + axis]
        gain_s_rad = (
            gain(setup.gains, RATE_GAIN, vehicle, axis) / vehicle[TIME_UNIT] * vehicle[HUB_INERTIA + 4 * axis] / full_nm
        )
        top_rad_s = _top_rate(setup, vehicle, axis)
        slew_rad_s = _slew_rate(setup, vehicle, axis, distance_rad, top_rad_s)
        reach = gain_s_rad * slew_rad_s
        authority = RATE_SHARE * reach + TORQUE_SHARE * soften(EXTRA_RATE_SHARE / TORQUE_SHARE * reach)
        out[axis], out[AUTHORITY + axis] = given[axis] / GUIDE_SCALE, handover * authority / GUIDE_SCALE
        overshoot = error[axis] + 0.5 * rate[axis] * abs(rate[axis]) / acceleration
        side, impulse_nms = select(overshoot < 0.0, -1.0, 1.0), full_nm * setup.manoeuvre_s
        if len(setup.wheels.axes):
            impulse_nms = np.minimum(impulse_nms, 1.5 * setup.holdable_nms)
        peak_rad_s = np.sqrt(np.maximum(0.5 * rate[axis] ** 2 + side * acceleration * error[axis], 0.0))
        bang_bang_s = (side * rate[axis] + 2.0 * peak_rad_s) / acceleration
        transfer = has_wheels * (final_nms[axis] - stored_nms[axis]) / impulse_nms
        longest = np.maximum(longest, np.maximum(bang_bang_s / setup.manoeuvre_s, abs(transfer)))
        features = out[GUIDE_SIZE + VECTORS * axis :]
        features[0] = 0.7 * error[axis]
        features[1] = 1.5 * error[axis] / distance_rad
        features[2] = 4.0 * soften(0.35 * rate[axis] / top_rad_s)
        features[3] = 4.0 * soften(0.35 * rate[axis] / slew_rad_s)
        features[4] = 2.0 * soften(overshoot / distance_rad)
        features[5] = 2.0 * soften(0.5 * gyroscopic_nm[axis] / full_nm)
        features[6] = 2.0 * soften(1.5 * stored_nms[axis] / impulse_nms)
        features[7] = 2.0 * soften(1.5 * has_wheels * final_nms[axis] / impulse_nms)
        features[8] = 2.0 * soften(1.5 * transfer)
        features[9] = soften(5.0 * unmodelled_nm[axis] / full_nm)
        features[10] = 3.0 * soften(0.5 * bang_bang_s / setup.manoeuvre_s)
        features[11] = soften(given[axis])
    rest = out[GUIDE_SIZE + 3 * VECTORS :]
    rest[0], rest[1] = 3.0 * soften(0.5 * longest), handover
    rest[2] = soften(0.2 * distance_rad / setup.angle_rad)
    rest[3] = inputs[signals.delay_at] if signals.delay_at else 0.0
    rest[4] = 1.0 - inputs[signals.has_fix_at] if signals.has_fix_at else 0.0
    write_modes(inputs, setup.scales, rest[SCALARS:])
    if signals.vehicle_at:
        for axis in range(IDENTIFIED):
            rest[SCALARS + len(setup.scales.modes) + axis] = 3.0 * (
                vehicle[AGILITY + axis] - setup.vehicle[AGILITY + axis]
            )
    write_coupling(signals, inputs, out)
    cones, end = len(setup.keep_out.cones.axes), len(out) - (COUPLING_SIZE if signals.coupling_at else 0)
    for cone in range(cones):
        centre, route = vector_at(inputs, signals.centres_at + 3 * cone), out[end - ROUTE * (cones - cone) :]
        write_route(setup.keep_out, cone, attitude, scale(rate, 1.0 / _top_rate(setup, vehicle, 0)), centre, route)
