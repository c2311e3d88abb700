"""`observation=steering`: the agent moves the rate that a classical law tracks, and hands over to it at the target.

A law rejects a torque that is added to its own, so such a correction hardly changes the slew. A change of the rate
does. Errors are seen relative to the distance that is left, so what is learned far out also serves close in.
"""

import os
from typing import NamedTuple

import numpy as np

from adr.control.features import Scales, scales_of, write_modes
from adr.control.laws.braking import RATE_GAIN, Gains, gain_table, gains_by_axis
from adr.control.laws.guide import AUTHORITY, GUIDE_SIZE, HANDOVER
from adr.control.pipeline import Stage, soften
from adr.control.signals import Signals
from adr.dynamics.attitude import RATE
from adr.dynamics.jit import Array, helper, select
from adr.dynamics.rotations import add, cross, dot, quaternion_at, rotate, scale, shortest, transform, vector_at
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.wheels import Wheels, stored_momentum

REACH = float(os.environ.get("X_REACH", 30.0))  # of the law's action before it is clipped, in full scales
GUIDE_SCALE = 10.0
RATE_SHARE = float(os.environ.get("X_RATE", 0.7))
TORQUE_SHARE = float(os.environ.get("X_TORQUE", 0.5))
VECTORS, SCALARS = 11, 5


class Steering(NamedTuple):
    scales: Scales
    signals: Signals
    wheels: Wheels
    gain_s_rad: Array  # the law's action for each rad/s of rate error
    slew_time_s: float
    manoeuvre_s: float
    top_rad_s: float
    angle_rad: float
    rate_rad_s: float
    shortest: bool
    rate_share: float
    torque_share: float


def steering_stage(craft: Spacecraft, gains: Gains, signals: Signals) -> Stage:
    """For a law's action followed by its inputs. The size depends on the number of modes alone."""
    scales = scales_of(craft, signals.modes_at or None)
    rate_gain = gains_by_axis(craft, gain_table(gains))[RATE_GAIN : RATE_GAIN + 3] / scales.unit_s
    steering = Steering(
        scales,
        signals,
        craft.wheels,
        gain_s_rad=rate_gain * np.diag(craft.hub_inertia) / scales.torque_nm,
        slew_time_s=craft.slew_time_s,
        manoeuvre_s=craft.manoeuvre_s,
        top_rad_s=min(craft.guard_rad_s, 1.5 / craft.slew_time_s),
        angle_rad=HANDOVER * craft.angle_limit_rad,
        rate_rad_s=HANDOVER * craft.rate_limit_rad_s,
        shortest=not craft.ideal,
        rate_share=RATE_SHARE,
        torque_share=TORQUE_SHARE,
    )
    return Stage(_steer, steering, GUIDE_SIZE + 3 * VECTORS + SCALARS + len(scales.modes), guide_scale=GUIDE_SCALE)


@helper
def _steer(given: Array, action: Array, memory: Array, own: Steering, work: Array, out: Array) -> None:
    inputs, signals, scales = given[3:], own.signals, own.scales
    attitude, rate = quaternion_at(inputs, 0), vector_at(inputs, RATE)
    attitude = shortest(attitude) if own.shortest else attitude
    error = scale(attitude, np.sqrt(8.0 / np.maximum(1.0 + attitude[3], 1e-6)))  # 4·sin(φ/4) along the axis
    squared = dot(error, error) / own.angle_rad**2 + dot(rate, rate) / own.rate_rad_s**2
    sixth = squared * squared * squared
    handover = sixth / (1.0 + sixth)
    # The distance that is left: the angle, and the one that it takes to stop.
    stopping_rad = 0.5 * dot(rate, rate) * own.slew_time_s**2
    distance_rad = np.sqrt(dot(error, error) + stopping_rad * stopping_rad + own.angle_rad**2)
    pace_rad_s = own.top_rad_s * soften(np.sqrt(2.0 * distance_rad) / (own.slew_time_s * own.top_rad_s))
    stored_nms = stored_momentum(own.wheels, inputs, signals.wheels_at)
    momentum_nms = add(transform(scales.body, 0, rate), stored_nms)
    final_nms, gyroscopic_nm = rotate(attitude, momentum_nms), cross(rate, momentum_nms)
    has_wheels, longest = 1.0 * (len(own.wheels.axes) > 0), 0.0
    for axis in range(3):
        out[axis] = given[axis] / GUIDE_SCALE
        authority = own.torque_share + own.rate_share * own.gain_s_rad[axis] * pace_rad_s
        out[AUTHORITY + axis] = handover * authority / GUIDE_SCALE
        acceleration, impulse_nms = scales.acceleration_rad_s2[axis], scales.torque_nm[axis] * own.manoeuvre_s
        overshoot = error[axis] + 0.5 * rate[axis] * abs(rate[axis]) / acceleration
        side = select(overshoot < 0.0, -1.0, 1.0)
        bang_bang_s = (
            side * rate[axis]
            + 2.0 * np.sqrt(np.maximum(0.5 * rate[axis] ** 2 + side * acceleration * error[axis], 0.0))
        ) / acceleration
        transfer = has_wheels * (final_nms[axis] - stored_nms[axis]) / impulse_nms
        unmodelled_nm = inputs[signals.torque_at + axis] if signals.torque_at else 0.0
        longest = np.maximum(longest, np.maximum(bang_bang_s / own.manoeuvre_s, abs(transfer)))
        own_out = out[GUIDE_SIZE + VECTORS * axis :]
        own_out[0] = 0.7 * error[axis]
        own_out[1] = 1.5 * error[axis] / distance_rad
        own_out[2] = 4.0 * soften(0.35 * rate[axis] / own.top_rad_s)
        own_out[3] = 4.0 * soften(0.35 * rate[axis] / pace_rad_s)
        own_out[4] = 2.0 * soften(overshoot / distance_rad)
        own_out[5] = 2.0 * soften(0.5 * gyroscopic_nm[axis] / scales.torque_nm[axis])
        own_out[6] = 2.0 * soften(1.5 * stored_nms[axis] / impulse_nms)
        own_out[7] = 2.0 * soften(1.5 * has_wheels * final_nms[axis] / impulse_nms)
        own_out[8] = 2.0 * soften(1.5 * transfer)
        own_out[9] = soften(5.0 * unmodelled_nm / scales.torque_nm[axis])
        own_out[10] = 3.0 * soften(0.5 * bang_bang_s / own.manoeuvre_s)
    rest = out[GUIDE_SIZE + 3 * VECTORS :]
    rest[0], rest[1] = 3.0 * soften(0.5 * longest), handover
    rest[2] = soften(0.2 * distance_rad / own.angle_rad)
    rest[3] = inputs[signals.torque_at + 3] if signals.torque_at else 0.0
    rest[4] = 1.0 - inputs[signals.torque_at + 4] if signals.torque_at else 0.0
    write_modes(inputs, scales, rest[SCALARS:])
