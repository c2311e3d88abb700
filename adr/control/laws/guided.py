"""The features of stored policies that were trained with `observation=guided`. They must not change.

Such a policy corrects a classical law, and hands over to it at the target. New runs use `steering` or `residual`.

The features start with the law's action and the agent's authority about each axis. That fades with the sixth power of
the distance from the target, so the loop that holds the attitude is the law's, with the law's margins.
"""

from typing import NamedTuple

import numpy as np

from adr.control.features import POINTING_SIZE, Scales, scales_of, write_modes, write_pointing
from adr.control.laws.correction import AUTHORITY, GUIDE_SIZE, guiding_stage, write_coupling
from adr.control.layouts import Signals, unmodelled_torque
from adr.control.pipeline import Stage, soften
from adr.dynamics.attitude import RATE
from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import dot, quaternion_at, shortest, vector_at
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.wheels import Wheels, stored_momentum

# These are the wheels' momentum at two scales, the unmodelled torque and delay, and whether there has been a fix.
EXTRAS = 11
FULL_AUTHORITY = 1.5  # This many full scales are enough to overrule a saturated law.
HANDOVER = 1.2  # The agent has half its authority at this multiple of the requirements.
REACH = 0.5  # One step changes a rate by at most this share of the distance, or an agile axis would chatter.


class Guide(NamedTuple):
    scales: Scales
    signals: Signals
    wheels: Wheels
    momentum_nms: Array  # These are what the wheels hold, and what a slew takes.
    rate_step_rad_s: Array  # A period of full authority changes each rate by this much.
    angle_rad: float
    rate_rad_s: float
    shortest: bool


def guided_stage(craft: Spacecraft, signals: Signals) -> Stage:
    """Return the stage. It reads a law's action, followed by that law's inputs."""
    scales = scales_of(craft, signals.modes_at or None)
    holdable_nms = craft.wheels.holdable_nms() if craft.wheel_count else 1.0
    momentum_nms = np.array([holdable_nms, craft.max_torque_nm.min() * craft.slew_time_s])
    rate_step_rad_s = FULL_AUTHORITY * craft.max_torque_nm * np.diag(np.linalg.inv(craft.hub_inertia)) * craft.period_s
    limits = HANDOVER * craft.angle_limit_rad, HANDOVER * craft.rate_limit_rad_s
    guide = Guide(scales, signals, craft.wheels, momentum_nms, rate_step_rad_s, *limits, craft.takes_shorter_rotation)
    return guiding_stage(_guided, guide, GUIDE_SIZE + EXTRAS + POINTING_SIZE + len(scales.modes), signals, 1.0)


@helper
def _guided(given: Array, action: Array, memory: Array, guide: Guide, work: Array, out: Array) -> None:
    """Write the network's features, led by the law's action and the network's authority to change it."""
    inputs, signals, extras = given[3:], guide.signals, out[GUIDE_SIZE:]
    attitude, rate = quaternion_at(inputs, 0), vector_at(inputs, RATE)
    attitude = shortest(attitude) if guide.shortest else attitude
    angle_squared = 8.0 * dot(attitude, attitude) / np.maximum(1.0 + attitude[3], 1e-6)
    squared = angle_squared / guide.angle_rad**2 + dot(rate, rate) / guide.rate_rad_s**2
    distance = squared * squared * squared
    authority, reach_rad_s = FULL_AUTHORITY * distance / (1.0 + distance), REACH * np.sqrt(squared) * guide.rate_rad_s
    stored_nms = stored_momentum(guide.wheels, inputs, signals.wheels_at)
    unmodelled_nm = unmodelled_torque(signals, inputs)
    for axis in range(3):
        out[axis], out[AUTHORITY + axis] = given[axis], authority * soften(reach_rad_s / guide.rate_step_rad_s[axis])
        extras[axis] = stored_nms[axis] / guide.momentum_nms[0]
        extras[3 + axis] = 2.0 * soften(0.5 * stored_nms[axis] / guide.momentum_nms[1])
        extras[6 + axis] = soften(5.0 * unmodelled_nm[axis] / guide.scales.torque_nm[axis])
    extras[9] = inputs[signals.delay_at] if signals.delay_at else 0.0
    extras[10] = 1.0 - inputs[signals.has_fix_at] if signals.has_fix_at else 0.0
    write_pointing(attitude, rate, rate, guide.scales, extras[EXTRAS:])
    write_modes(inputs, guide.scales, extras[EXTRAS + POINTING_SIZE :])
    write_coupling(signals, inputs, out)
