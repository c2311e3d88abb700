"""The rate guard: the least change to an action that keeps ‖ω‖ within its limit, or falling where it is above."""

from typing import NamedTuple

import numpy as np

from adr.dynamics.attitude import INVERSE, RATE
from adr.dynamics.jit import Array, helper, select
from adr.dynamics.rotations import (
    Vector,
    add,
    choose,
    clip,
    conjugate,
    cross,
    dot,
    entrywise,
    multiply,
    norm,
    put,
    quaternion_at,
    scale,
    shortest,
    subtract,
    transform,
    vector_at,
)
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.sensors import is_fix

GUARD_MEMORY = 4  # the tracker's last attitude
AIM = 0.98  # of the limit, which leaves room for a wrong inertia


class Guard(NamedTuple):
    body: Array
    max_torque_nm: Array
    limit_rad_s: float
    horizon_s: float  # it closes on the limit this slowly, so that commands still on their way do not overshoot
    period_s: float
    tolerance_rad_s: float


def guard_of(craft: Spacecraft) -> Guard:
    lag_s = craft.period_s + craft.delay_s + craft.uncertainty.delay
    kick_rad_s = np.linalg.norm(np.linalg.solve(craft.hub_inertia, craft.max_torque_nm)) * craft.period_s
    tolerance_rad_s = float(0.03 * craft.guard_rad_s + kick_rad_s)
    return Guard(
        craft.body, craft.max_torque_nm, craft.guard_rad_s, 3 * lag_s - craft.period_s, craft.period_s, tolerance_rad_s
    )


@helper
def _checked_rate(guard: Guard, measured: Array, memory: Array) -> Vector:
    """The gyro's rate, unless two successive fixes contradict it. The guard needs no estimator, so it serves all."""
    gyro = vector_at(measured, RATE)
    turn = shortest(multiply(conjugate(quaternion_at(memory, 0)), quaternion_at(measured, 0)))
    tracked = scale(turn, 2.0 / guard.period_s)
    size = select(is_fix(memory), select(is_fix(measured), norm(tracked), 0.0), 0.0)
    believable = select(size < 1e-6 * guard.limit_rad_s, 0.0, select(size < 3.0 * guard.limit_rad_s, 1.0, 0.0))
    put(memory, 0, quaternion_at(measured, 0))
    return choose(believable * norm(subtract(tracked, gyro)) > guard.tolerance_rad_s, tracked, gyro)


@helper
def guarded(guard: Guard, action: Vector, measured: Array, stored_nms: Vector, memory: Array) -> Vector:
    rate = _checked_rate(guard, measured, memory)
    lever = transform(guard.body, INVERSE, rate)  # d(½‖ω‖²)/dt = lever · torque
    gyroscopic = cross(rate, add(transform(guard.body, 0, rate), stored_nms))
    allowed = ((AIM * guard.limit_rad_s) ** 2 - dot(rate, rate)) / (2.0 * guard.horizon_s) + dot(lever, gyroscopic)
    slope = entrywise(lever, guard.max_torque_nm)
    for _ in range(3):  # project onto that bound; each pass may leave one more axis at full torque
        free = (
            select(action[0] * slope[0] > -abs(slope[0]), slope[0], 0.0),
            select(action[1] * slope[1] > -abs(slope[1]), slope[1], 0.0),
            select(action[2] * slope[2] > -abs(slope[2]), slope[2], 0.0),
        )
        moved = subtract(
            action, scale(free, np.maximum(dot(slope, action) - allowed, 0.0) / (dot(free, free) + 1e-100))
        )
        action = (clip(moved[0], -1.0, 1.0), clip(moved[1], -1.0, 1.0), clip(moved[2], -1.0, 1.0))
    return action
