"""`pd_tuned`: a quaternion controller that never turns faster than its torque can stop it.

It tracks the rate from which a share of full torque stops on target, with a linear zone near it. Modal states and the
unmodelled torque are fed back where an estimator supplies them.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from adr.control.laws.momentum import RateLimits, attainable, rate_limits
from adr.control.pipeline import Stage
from adr.control.signals import Signals
from adr.dynamics.attitude import FIRST_MODE, MODE_WIDTH, RATE, mode_count
from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import (
    Vector,
    add,
    clip,
    cross,
    quaternion_at,
    scale,
    shortest,
    subtract,
    to_rotation_vector,
    transform,
    vector_at,
)
from adr.errors import UserError, unknown
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.wheels import stored_momentum

Gains = Mapping[str, Sequence[float]]
# Each gain is dimensionless and has two values: for the most agile axis, and for the least.
GAIN_NAMES = (
    *("braking", "slope", "top_rate", "rate_gain", "decoupling", "mode_stiffness", "mode_damping"),
    *("disturbance", "alignment", "turning"),
)
OPTIONAL_GAINS = {"disturbance": (0.0, 0.0), "alignment": (0.0, 0.0), "turning": (0.7, 0.7)}
FIRST_GUESS: Gains = {
    "braking": (0.55, 0.7),
    "slope": (0.24, 0.24),
    "top_rate": (1.8, 1.6),
    "rate_gain": (0.55, 0.35),
    "decoupling": (0.6, 0.85),
    "mode_stiffness": (-0.7, -0.6),
    "mode_damping": (-0.3, -0.3),
    "disturbance": (0.2, 0.4),
    "alignment": (0.5, 0.5),
    "turning": (0.9, 0.9),
}
BRAKING, SLOPE, TOP_RATE, RATE_GAIN, DECOUPLING, STIFFNESS, DAMPING, DISTURBANCE, ALIGNMENT, TURNING = range(0, 30, 3)


class Braking(NamedTuple):
    gains: Array  # three for each name. Empty: each episode's own follow its inputs
    signals: Signals
    limits: RateLimits
    body: Array
    hub_inertia: Array
    acceleration_rad_s2: Array
    full_torque_nm: Array
    unit_s: float
    slew_time_s: float
    shortest: bool
    reach: float  # the largest action, in full scales


def gain_table(gains: Gains) -> Array:
    for name in gains.keys() - set(GAIN_NAMES):
        raise unknown("gain", name, GAIN_NAMES)
    if missing := [name for name in GAIN_NAMES if name not in {**OPTIONAL_GAINS, **gains}]:
        raise UserError(f"The gain '{missing[0]}' is missing. Give it two values.")
    return np.array([{**OPTIONAL_GAINS, **gains}[name] for name in GAIN_NAMES], dtype=np.float64)


def gains_by_axis(craft: Spacecraft, table: Array) -> Array:
    """An axis as agile as Envisat's light one, 7.6 times its heavy one, takes the first value of each pair."""
    agility = np.minimum(np.log(craft.acceleration_rad_s2 * craft.slew_time_s**2) / np.log(7.6), 1.0)
    return (table[..., :1] * agility + table[..., 1:] * (1 - agility)).reshape(*table.shape[:-2], -1)


def braking_stage(craft: Spacecraft, gains: Gains | None, signals: Signals, reach: float = 1.0) -> Stage:
    """Puts the action before its inputs."""
    parameters = Braking(
        gains=np.empty(0) if gains is None else gains_by_axis(craft, gain_table(gains)),
        signals=signals,
        limits=rate_limits(craft),
        body=craft.body,
        hub_inertia=craft.hub_inertia.ravel(),
        acceleration_rad_s2=craft.acceleration_rad_s2,
        full_torque_nm=craft.duty * craft.max_torque_nm,
        unit_s=max(craft.time_unit_s, craft.period_s),
        slew_time_s=craft.slew_time_s,
        shortest=not craft.ideal,
        reach=reach,
    )
    return Stage(_brake, parameters, 3 + signals.size, work_shape=(3,))


@helper
def _wanted_rate(law: Braking, gains: Array, error: Vector, paces: Array) -> Vector:
    for axis in range(3):
        braking, away = gains[BRAKING + axis] * law.acceleration_rad_s2[axis], abs(error[axis])
        knee = braking * law.unit_s / gains[SLOPE + axis]
        stoppable = 2.0 * braking / (np.sqrt(2.0 * braking * away + knee * knee) + knee)
        paces[axis] = np.minimum(stoppable, gains[TOP_RATE + axis] / law.slew_time_s / np.maximum(away, 1e-30))
    slowest = np.minimum(np.minimum(paces[0], paces[1]), paces[2])
    for axis in range(3):  # at the slowest axis's pace, the turn is about one fixed axis
        paces[axis] += gains[ALIGNMENT + axis] * (slowest - paces[axis])
    return -paces[0] * error[0], -paces[1] * error[1], -paces[2] * error[2]


@helper
def _brake(inputs: Array, action: Array, memory: Array, law: Braking, work: Array, out: Array) -> None:
    signals, attitude, rate = law.signals, quaternion_at(inputs, 0), vector_at(inputs, RATE)
    gains = law.gains if len(law.gains) else inputs[signals.size :]
    own_nms, stored_nms = transform(law.body, 0, rate), stored_momentum(law.limits.wheels, inputs, signals.wheels_at)
    wanted = _wanted_rate(law, gains, to_rotation_vector(shortest(attitude) if law.shortest else attitude), work)
    lag = subtract(attainable(law.limits, wanted, add(own_nms, stored_nms), gains[TURNING + 2]), rate)
    urge = (gains[RATE_GAIN] * lag[0], gains[RATE_GAIN + 1] * lag[1], gains[RATE_GAIN + 2] * lag[2])
    torque = add(transform(law.hub_inertia, 0, scale(urge, 1.0 / law.unit_s)), cross(rate, stored_nms))
    gyroscopic, modes = cross(rate, own_nms), mode_count(law.body) if signals.modes_at else 0
    for axis in range(3):
        total = torque[axis] + gains[DECOUPLING + axis] * gyroscopic[axis]
        for mode in range(modes):
            at = FIRST_MODE + MODE_WIDTH * mode
            force = gains[STIFFNESS + axis] * law.body[at + 3] * inputs[signals.modes_at + mode]
            force += gains[DAMPING + axis] * np.sqrt(law.body[at + 3]) * inputs[signals.modes_at + modes + mode]
            total += force * law.body[at + axis]
        if signals.torque_at:
            total -= gains[DISTURBANCE + axis] * inputs[signals.torque_at + axis]
        out[axis] = clip(total / law.full_torque_nm[axis], -law.reach, law.reach)
    for i in range(signals.size):
        out[3 + i] = inputs[i]
