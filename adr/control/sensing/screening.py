"""What can be said of a sample without a model: that it is missing, repeated or impossible.

The guard, the allocation and the filters all work from a screened sample: the measurements with plausible wheel speeds,
then whether the tracker's fix is a new one, then a rate that one bad sample of either sensor cannot spoil.
"""

from typing import NamedTuple

import numpy as np

from adr.control.layouts import VERDICTS
from adr.control.pipeline import Memory
from adr.dynamics.attitude import RATE
from adr.dynamics.jit import Array, helper, select
from adr.dynamics.logic import Truth, both, flag, is_set, unless
from adr.dynamics.matrices import copy
from adr.dynamics.rotations import (
    Vector,
    choose,
    conjugate,
    dot,
    multiply,
    norm,
    normalise,
    put,
    quaternion_at,
    scale,
    shortest,
    subtract,
    vector_at,
)
from adr.spacecraft.model import Spacecraft

NEW_FIX, CHECKED_RATE = map(VERDICTS.at, VERDICTS.widths)
REPEAT_RAD = 4e-6  # a repeated fix may have been rounded anew, to single precision or to six digits
IDENTICAL_RAD = 1e-10
REFUSALS = 2.5  # samples refused in a row, after which a jump is believed
OVERSPEED = 1.25  # of a wheel's top speed


class Screen(NamedTuple):
    period_s: float
    repeat_rad: float
    largest_rad_s: float
    noisy_gyro: bool  # it can then neither read exactly zero nor repeat itself
    rate_step_rad_s: float  # the most that the body's rate can change in a period
    tolerance_rad_s: float  # between the gyro and the rate from two fixes
    tracker_lag: float  # in periods
    top_speed_rad_s: Array
    speed_step_rad_s: Array


def screen_of(craft: Spacecraft) -> Screen:
    wheels, sensors, period_s = craft.wheels, craft.sensors, craft.period_s
    step_rad_s = craft.largest_rate_step_rad_s
    scale_rad_s = min(craft.guard_rad_s, craft.abort_rad_s)
    repeat_rad = max(min(REPEAT_RAD, 0.01 * craft.angle_limit_rad), 0.01 * sensors.attitude_noise_rad.min())
    return Screen(
        period_s=period_s,
        repeat_rad=float(repeat_rad),
        largest_rad_s=craft.abort_rad_s,
        noisy_gyro=bool(sensors.gyro_noise_rad_s.any()),
        rate_step_rad_s=float(4 * step_rad_s + 10 * sensors.gyro_noise_rad_s.max() + craft.rate_limit_rad_s),
        tolerance_rad_s=0.03 * scale_rad_s + step_rad_s,
        tracker_lag=sensors.tracker_delay_s / period_s,
        top_speed_rad_s=OVERSPEED * wheels.max_speed_rad_s,
        speed_step_rad_s=4 * wheels.max_torque_nm * period_s / wheels.inertia + 0.01 * wheels.max_speed_rad_s,
    )


def screening_fields(craft: Spacecraft) -> dict[str, int | tuple[int, ...]]:
    """Return the fields that screening needs in a stage's memory, beside `last_fix`."""
    wheels = max(craft.wheel_count, 1)
    return {
        "sampled": (),
        "fix_age": (),
        "tracked_rate": 3,
        "gyro_rate": 3,
        "gyro_refusals": (),
        "wheel_speeds": wheels,
        "wheel_refusals": wheels,
    }


@helper
def is_attitude(measured: Array) -> Truth:
    """Four zeros mean that there is no fix, and no rotation is far from unit length."""
    squared = dot(measured, measured) + measured[3] * measured[3]
    return both(squared > 0.25, squared < 4.0)


@helper
def _screen_gyro(limits: Screen, measured: Array, memory: Memory) -> Vector:
    """Return the gyro's rate, or its last where it is missing, repeated, or has jumped more than a torque allows."""
    gyro = vector_at(measured, RATE)
    change_rad_s = norm(subtract(gyro, vector_at(memory.gyro_rate, 0)))
    steady = change_rad_s < limits.rate_step_rad_s * (1.0 + memory.gyro_refusals)
    if limits.noisy_gyro:
        steady = both(steady, np.minimum(change_rad_s, norm(gyro)) > 0.0)
    jumped = unless(both(is_set(memory.sampled), memory.gyro_refusals < REFUSALS), steady)
    believed = unless(norm(gyro) < 2.0 * limits.largest_rad_s, jumped)
    memory.gyro_refusals = select(believed, 0.0, np.minimum(memory.gyro_refusals + 1.0, REFUSALS))
    put(memory.gyro_rate, 0, choose(believed, gyro, vector_at(memory.gyro_rate, 0)))
    return vector_at(memory.gyro_rate, 0)


@helper
def _screen_tracker(limits: Screen, measured: Array, gyro: Vector, memory: Memory, verdicts: Array) -> None:
    """The tracker overrules the gyro only where three fixes in a row agree on a rate."""
    present, periods = is_attitude(measured), memory.fix_age + 1.0
    fix = normalise((measured[0], measured[1], measured[2], measured[3] + select(present, 0.0, 1e10)))
    turn = scale(shortest(multiply(conjugate(quaternion_at(memory.last_fix, 0)), fix)), 2.0)
    follows = both(present, is_attitude(memory.last_fix))
    # A tracker with little noise may truly move as little, but then the gyro says so too.
    unmoved_rad = np.minimum(limits.repeat_rad, IDENTICAL_RAD + 0.1 * limits.period_s * norm(gyro))
    repeated = both(follows, norm(turn) < unmoved_rad)
    is_new, tracked = unless(present, repeated), scale(turn, 1.0 / (periods * limits.period_s))
    tolerance_rad_s = limits.tolerance_rad_s * (periods + limits.tracker_lag)
    agreed = norm(subtract(tracked, vector_at(memory.tracked_rate, 0))) < 2.0 * tolerance_rad_s
    overrules = both(both(is_new, follows), both(agreed, norm(subtract(tracked, gyro)) > tolerance_rad_s))
    verdicts[NEW_FIX] = flag(is_new)
    put(verdicts, CHECKED_RATE, choose(overrules, tracked, gyro))
    put(memory.tracked_rate, 0, choose(repeated, vector_at(memory.tracked_rate, 0), choose(follows, tracked, gyro)))
    memory.fix_age = select(repeated, periods, 0.0)
    for i in range(4):
        memory.last_fix[i] = select(repeated, memory.last_fix[i], select(present, fix[i], 0.0))


@helper
def _screen_wheels(limits: Screen, speeds: Array, memory: Memory) -> None:
    """A speed that the wheel cannot have, or cannot have reached so soon, gives way to the last."""
    for wheel in range(len(limits.top_speed_rad_s)):
        refusals = memory.wheel_refusals[wheel]
        steady = abs(speeds[wheel] - memory.wheel_speeds[wheel]) < limits.speed_step_rad_s[wheel] * (1.0 + refusals)
        jumped = unless(both(is_set(memory.sampled), refusals < REFUSALS), steady)
        believed = unless(abs(speeds[wheel]) < limits.top_speed_rad_s[wheel], jumped)
        memory.wheel_refusals[wheel] = select(believed, 0.0, np.minimum(refusals + 1.0, REFUSALS))
        speeds[wheel] = memory.wheel_speeds[wheel] = select(believed, speeds[wheel], memory.wheel_speeds[wheel])


@helper
def screen(limits: Screen, measured: Array, memory: Memory, sample: Array) -> None:
    """Note what is missing, repeated or impossible in the measurements."""
    count = len(measured)
    copy(sample[:count], measured)
    _screen_tracker(limits, measured, _screen_gyro(limits, measured, memory), memory, sample[count:])
    _screen_wheels(limits, sample[count - len(limits.top_speed_rad_s) : count], memory)
    memory.sampled = 1.0
