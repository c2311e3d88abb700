"""Scaled features of a pointing error. Every scale follows from the spacecraft, so one recipe fits them all."""

from typing import NamedTuple

import numpy as np

from adr.control.pipeline import Stage, soften
from adr.dynamics.attitude import RATE
from adr.dynamics.jit import Array, helper
from adr.dynamics.matrices import copy
from adr.dynamics.rotations import (
    Quaternion,
    Vector,
    cross,
    put,
    quaternion_at,
    scale,
    to_euler,
    to_mrp,
    transform,
    vector_at,
)
from adr.spacecraft.model import Spacecraft

POINTING_SIZE = 24
BRAKING_SHARE = 0.9  # The braking curve uses this share of full torque.


class Scales(NamedTuple):
    body: Array
    torque_nm: Array
    acceleration_rad_s2: Array
    angle_rad: Array  # These are the middle and the fine scale.
    rate_rad_s: Array  # These are the coarse, the middle and the fine scale.
    unit_s: float
    modal_inputs: Array  # These are the places of η, then η̇, for the modes that are shown.
    modes: Array  # These are their scales.


def scales_of(craft: Spacecraft, modes_at: int | None = None, fastest_rad_s: float = np.inf) -> Scales:
    unit_s, coarse_rad_s = max(craft.time_unit_s, craft.period_s), 1.25 / craft.slew_time_s
    fine_rad, fine_rad_s = craft.angle_limit_rad, 1.5 * craft.rate_limit_rad_s
    # The modal velocity that a full-torque step rings up.
    push = (
        np.abs(craft.catalogue.coupling) @ craft.acceleration_rad_s2 + 1e-9 * np.sqrt(craft.inertia.trace()) / unit_s**2
    )
    velocity = push / craft.frequency_rad_s
    shown = np.flatnonzero(np.tile(craft.frequency_rad_s <= fastest_rad_s, 2) & (modes_at is not None))
    return Scales(
        craft.body,
        craft.max_torque_nm * craft.duty,
        craft.acceleration_rad_s2,
        np.array([np.sqrt(fine_rad), fine_rad]),
        np.array([coarse_rad_s, np.sqrt(coarse_rad_s * fine_rad_s), fine_rad_s]),
        unit_s,
        (modes_at or 0) + shown,
        np.r_[velocity / craft.frequency_rad_s, velocity][shown],
    )


@helper
def write_pointing_of(
    attitude: Quaternion, error_rate: Vector, rate: Vector, scales: Scales, body: Array, acceleration: Array, out: Array
) -> None:
    """Write the features of each axis, for this body and its acceleration under full torque.

    They are the angle and the rate at three scales, the distance from the braking curve, and the gyroscopic torque.
    """
    error = scale(attitude, np.sqrt(8.0 / np.maximum(1.0 + attitude[3], 1e-6)))  # This is 4·sin(φ/4) along the axis.
    gyroscopic = cross(rate, transform(body, 0, rate))
    for axis in range(3):
        braking = BRAKING_SHARE * acceleration[axis]
        knee = 2.0 * braking * scales.unit_s
        stoppable = 2.0 * braking * error[axis] / (np.sqrt(2.0 * braking * abs(error[axis]) + knee * knee) + knee)
        out[axis] = 0.7 * error[axis]
        out[3 + axis] = soften(error[axis] / scales.angle_rad[0])
        out[6 + axis] = soften(error[axis] / scales.angle_rad[1])
        out[9 + axis] = 4.0 * soften(0.25 * error_rate[axis] / scales.rate_rad_s[0])
        out[12 + axis] = soften(error_rate[axis] / scales.rate_rad_s[1])
        out[15 + axis] = soften(error_rate[axis] / scales.rate_rad_s[2])
        out[18 + axis] = soften((error_rate[axis] + stoppable) / (2.0 * knee))
        out[21 + axis] = soften(gyroscopic[axis] / scales.torque_nm[axis])


@helper
def write_pointing(attitude: Quaternion, error_rate: Vector, rate: Vector, scales: Scales, out: Array) -> None:
    write_pointing_of(attitude, error_rate, rate, scales, scales.body, scales.acceleration_rad_s2, out)


@helper
def write_modes(inputs: Array, scales: Scales, out: Array) -> None:
    for i in range(len(scales.modes)):
        out[i] = 2.0 * soften(0.5 * inputs[scales.modal_inputs[i]] / scales.modes[i])


@helper
def _pointing(inputs: Array, action: Array, memory: Array, scales: Scales, work: Array, out: Array) -> None:
    rate = vector_at(inputs, RATE)
    write_pointing(quaternion_at(inputs, 0), rate, rate, scales, out)
    write_modes(inputs, scales, out[POINTING_SIZE:])


def pointing_stage(craft: Spacecraft, modes_at: int | None = None) -> Stage:
    """Return the stage. Its inputs start with the error quaternion and the rate, with any η and η̇ at `modes_at`."""
    scales = scales_of(craft, modes_at)
    return Stage(_pointing, scales, POINTING_SIZE + len(scales.modes))


def three_parameter_stage(euler: bool) -> Stage:
    return Stage(_three_parameter, euler, 7)


def leading_stage(size: int) -> Stage:
    return Stage(_leading, 0, size)


@helper
def _leading(inputs: Array, action: Array, memory: Array, unused: int, work: Array, out: Array) -> None:
    """Pass on the measurements, with the estimates in their place."""
    copy(out, inputs)


@helper
def _three_parameter(inputs: Array, action: Array, memory: Array, euler: bool, work: Array, out: Array) -> None:
    """Write the attitude as Euler angles or modified Rodrigues parameters, the rate, and the previous q₄."""
    attitude = quaternion_at(inputs, 0)
    put(out, 0, to_euler(attitude) if euler else to_mrp(attitude))
    put(out, 3, quaternion_at(inputs, RATE))
