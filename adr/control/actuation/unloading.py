"""Where there is more momentum than the wheels should keep, thrusters take it, and point meanwhile."""

from typing import NamedTuple

import numpy as np

from adr.dynamics.attitude import reaction
from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import Scalar, Vector, add, clip, norm, scale
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.wheels import Wheels, motor_range, stored_momentum

UNLOADING_PERIODS = 10  # This is the time constant of the thrusters' work on a wheel or on a tumble.


class Unloading(NamedTuple):
    wheels: Wheels
    lookahead_s: float
    kept_nms: float
    slew_nms: float  # This is the body's momentum at the height of a slew on wheels. On thrusters, it is infinite.


def unloading_of(craft: Spacecraft) -> Unloading:
    return Unloading(
        craft.wheels,
        craft.period_s + 2 * (craft.delay_s + craft.uncertainty.delay),
        craft.kept_momentum_nms if craft.wheel_count else 0.0,
        np.inf if craft.hands_over else 2 * float(craft.max_torque_nm.min()) * craft.slew_time_s,
    )


@helper
def unload(setup: Unloading, wanted: Vector, helping: Scalar, body_nms: Vector, speeds: Array, motors: Array) -> Vector:
    """Turn the motors to slowing the wheels. Return the torque that wheels and thrusters should give together.

    That is all of the wanted one while the thrusters are `helping`.
    """
    wheels, time_s, pointing = setup.wheels, UNLOADING_PERIODS * setup.lookahead_s, reaction(setup.wheels.axes, motors)
    share = clip(4.0 * (norm(add(body_nms, stored_momentum(wheels, speeds, 0))) / setup.kept_nms - 0.75), 0.0, 1.0)
    for wheel in range(len(wheels.axes)):
        low, high = motor_range(wheels, wheel, speeds[wheel], setup.lookahead_s)
        motors[wheel] += share * (clip(-wheels.inertia[wheel] * speeds[wheel] / time_s, low, high) - motors[wheel])
    tumbling = np.maximum(1.0 - setup.slew_nms / np.maximum(norm(body_nms), 1e-30), 0.0)
    whole = np.maximum(share, helping)
    return add(add(scale(pointing, 1.0 - whole), scale(wanted, whole)), scale(body_nms, -share * tumbling / time_s))
