"""The rate guard: the least change to an action that keeps ‖ω‖ within its limit, or falling where it is above."""

from typing import NamedTuple

import numpy as np

from adr.control.vehicle import BODY, FULL_TORQUE
from adr.dynamics.attitude import INVERSE
from adr.dynamics.jit import Array, helper, select
from adr.dynamics.rotations import (
    Scalar,
    Vector,
    add,
    clip,
    cross,
    dot,
    entrywise,
    scale,
    subtract,
    transform,
    vector_at,
)
from adr.spacecraft.model import Spacecraft

AIM = 0.98  # Aiming at this share of the limit leaves room for a wrong inertia.
UNKNOWN_DEBRIS_CAUTION = 1.5  # In the first periods, the identified inertia can be four times too large.


class RateGuard(NamedTuple):
    limit_rad_s: float
    horizon_s: float  # It closes on the limit this slowly, so that commands still on their way do not overshoot.
    step_s: float  # It is zero unless one period can change the rate so much that its square counts too.


def rate_guard_of(craft: Spacecraft) -> RateGuard:
    lag_s = craft.period_s + craft.delay_s + craft.uncertainty.delay
    horizon_s = 3 * lag_s - craft.period_s
    if craft.debris_count > 1:
        return RateGuard(craft.guard_rad_s, UNKNOWN_DEBRIS_CAUTION * horizon_s, craft.period_s)
    return RateGuard(craft.guard_rad_s, horizon_s, 0.0)


@helper
def bounded_action(action: Vector, slope: Vector, allowed: Scalar) -> Vector:
    """Return the nearest action within full scale for which slope · action ≤ allowed."""
    for _ in range(3):  # Each pass may leave one more axis at full torque.
        free = (
            select(action[0] * slope[0] > -abs(slope[0]), slope[0], 0.0),
            select(action[1] * slope[1] > -abs(slope[1]), slope[1], 0.0),
            select(action[2] * slope[2] > -abs(slope[2]), slope[2], 0.0),
        )
        excess = np.maximum(dot(slope, action) - allowed, 0.0)
        moved = subtract(action, scale(free, excess / (dot(free, free) + 1e-100)))
        action = (clip(moved[0], -1.0, 1.0), clip(moved[1], -1.0, 1.0), clip(moved[2], -1.0, 1.0))
    return action


@helper
def guard_rate(guard: RateGuard, vehicle: Array, action: Vector, rate: Vector, stored_nms: Vector) -> Vector:
    """Keep the body's rate within its limit. It needs no estimator, so it serves every controller."""
    lever = transform(vehicle, BODY + INVERSE, rate)  # d(½‖ω‖²)/dt = lever · torque
    gyroscopic = cross(rate, add(transform(vehicle, BODY, rate), stored_nms))
    allowed = ((AIM * guard.limit_rad_s) ** 2 - dot(rate, rate)) / (2.0 * guard.horizon_s) + dot(lever, gyroscopic)
    if guard.step_s > 0.0:
        acceleration = transform(vehicle, BODY + INVERSE, entrywise(action, vector_at(vehicle, FULL_TORQUE)))
        allowed -= 0.25 * guard.step_s * dot(acceleration, acceleration)
    return bounded_action(action, entrywise(lever, vector_at(vehicle, FULL_TORQUE)), allowed)
