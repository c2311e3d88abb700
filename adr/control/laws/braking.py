"""`pd_tuned`: a quaternion controller that never turns faster than its torque can stop it.

It tracks the rate from which a share of full torque stops on target, with a linear zone near it. Modal states and the
unmodelled torque are fed back where an estimator supplies them.
"""

from typing import NamedTuple

import numpy as np

from adr.control.actuation.keep_out_guard import KeepOutGuard, keep_out_guard_of
from adr.control.laws.commanding import write_action
from adr.control.laws.detour import detour, within_guard
from adr.control.laws.gain_tables import DETOUR_GAINS, FIRST_DETOUR, Gains, gain, table_of
from adr.control.laws.momentum import RateLimits, attainable, rate_limits
from adr.control.layouts import Signals, target_rate, unmodelled_torque
from adr.control.pipeline import Stage
from adr.control.vehicle import (
    ACCELERATION,
    BODY,
    HUB_INERTIA,
    SLEW_TIME,
    TIME_UNIT,
    vehicle_row,
)
from adr.dynamics.attitude import FIRST_MODE, MODE_WIDTH, RATE, mode_count
from adr.dynamics.jit import Array, helper
from adr.dynamics.matrices import copy
from adr.dynamics.rotations import (
    Scalar,
    Vector,
    add,
    cross,
    quaternion_at,
    shortest,
    subtract,
    to_rotation_vector,
    transform,
    vector_at,
)
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.wheels import stored_momentum

GAIN_NAMES = (
    *("braking", "slope", "top_rate", "rate_gain", "decoupling", "mode_stiffness", "mode_damping"),
    *("disturbance", "alignment", "turning", *DETOUR_GAINS),
)
OPTIONAL_GAINS = {"disturbance": (0.0, 0.0), "alignment": (0.0, 0.0), "turning": (0.7, 0.7)} | DETOUR_GAINS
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
    **FIRST_DETOUR,
}
BRAKING, SLOPE, TOP_RATE, RATE_GAIN, DECOUPLING, STIFFNESS, DAMPING, DISTURBANCE, ALIGNMENT, TURNING = range(10)
DETOUR = 10


class Braking(NamedTuple):
    gains: Array  # Each name has two. If it is empty, each episode's gains follow its inputs.
    signals: Signals
    vehicle: Array
    limits: RateLimits
    keep_out: KeepOutGuard
    shortest: bool
    reach: float  # This is the largest action, in full scales.


def gain_table(gains: Gains) -> Array:
    return table_of(gains, GAIN_NAMES, OPTIONAL_GAINS)


def braking_stage(craft: Spacecraft, gains: Gains | None, signals: Signals, reach: float = 1.0) -> Stage:
    """Return the law as a stage. Its output is the action, followed by its inputs."""
    table = np.empty(0) if gains is None else gain_table(gains).ravel()
    law = Braking(
        table,
        signals,
        vehicle_row(craft),
        rate_limits(craft),
        keep_out_guard_of(craft),
        craft.takes_shorter_rotation,
        reach,
    )
    return Stage(_brake, law, 3 + signals.size, work_shape=(3,), is_law=True)


@helper
def _wanted_rate(gains: Array, vehicle: Array, error: Vector, slopes: Array) -> Vector:
    """Return the rate from which the braking torque stops each axis on target. `slopes` gets it over the error."""
    for axis in range(3):
        braking, away = gain(gains, BRAKING, vehicle, axis) * vehicle[ACCELERATION + axis], abs(error[axis])
        knee = braking * vehicle[TIME_UNIT] / gain(gains, SLOPE, vehicle, axis)
        stoppable = 2.0 * braking / (np.sqrt(2.0 * braking * away + knee * knee) + knee)
        top_rad_s = gain(gains, TOP_RATE, vehicle, axis) / vehicle[SLEW_TIME]
        slopes[axis] = np.minimum(stoppable, top_rad_s / np.maximum(away, 1e-30))
    slowest = np.minimum(np.minimum(slopes[0], slopes[1]), slopes[2])
    for axis in range(3):  # At the slowest axis's slope, the turn is about one fixed axis.
        slopes[axis] += gain(gains, ALIGNMENT, vehicle, axis) * (slowest - slopes[axis])
    return -slopes[0] * error[0], -slopes[1] * error[1], -slopes[2] * error[2]


@helper
def _modal_torque(gains: Array, vehicle: Array, modal: Array, axis: int) -> Scalar:
    """Return the torque that feeds back each mode's displacement and its rate."""
    body, torque = vehicle[BODY:], 0.0
    modes = mode_count(body)
    for mode in range(modes):
        at = FIRST_MODE + MODE_WIDTH * mode
        force = gain(gains, STIFFNESS, vehicle, axis) * body[at + 3] * modal[mode]
        force += gain(gains, DAMPING, vehicle, axis) * np.sqrt(body[at + 3]) * modal[modes + mode]
        torque += force * body[at + axis]
    return torque


@helper
def _brake(inputs: Array, action: Array, memory: Array, law: Braking, work: Array, out: Array) -> None:
    """The classical law: track the rate from which a share of full torque stops on target."""
    signals, rate = law.signals, vector_at(inputs, RATE)
    gains = law.gains if len(law.gains) else inputs[signals.size :]
    vehicle = inputs[signals.vehicle_at : signals.vehicle_at + len(law.vehicle)] if signals.vehicle_at else law.vehicle
    whole_rate = add(rate, target_rate(signals, inputs))
    error = shortest(quaternion_at(inputs, 0)) if law.shortest else quaternion_at(inputs, 0)
    body_nms = transform(vehicle, BODY, whole_rate)
    stored_nms = stored_momentum(law.limits.wheels, inputs, signals.wheels_at)
    wanted = _wanted_rate(gains, vehicle, to_rotation_vector(error), work)
    wanted = attainable(law.limits, vehicle, wanted, add(body_nms, stored_nms), gain(gains, TURNING, vehicle, 2))
    if len(law.keep_out.cones.axes):
        centres = inputs[signals.centres_at :]
        wanted = detour(law.keep_out, wanted, error, centres, gains[2 * DETOUR :])
        wanted = within_guard(law.keep_out, vehicle, wanted, centres)
    rate_error = subtract(wanted, rate)
    for axis in range(3):
        work[axis] = gain(gains, RATE_GAIN, vehicle, axis) * rate_error[axis] / vehicle[TIME_UNIT]
    torque = add(transform(vehicle, HUB_INERTIA, vector_at(work, 0)), cross(whole_rate, stored_nms))
    gyroscopic, unmodelled = cross(whole_rate, body_nms), unmodelled_torque(signals, inputs)
    for axis in range(3):
        total = torque[axis] + gain(gains, DECOUPLING, vehicle, axis) * gyroscopic[axis]
        if signals.modes_at:
            total += _modal_torque(gains, vehicle, inputs[signals.modes_at :], axis)
        total -= gain(gains, DISTURBANCE, vehicle, axis) * unmodelled[axis]
        out[axis] = total
    write_action(signals, inputs, vehicle, law.reach, out)
    copy(out[3:], inputs[: signals.size])
