"""Where a control law finds what it needs, in the measurements or in an estimator's output."""

from typing import NamedTuple

from adr.control.vehicle import HUB_INERTIA
from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import Vector, transform, vector_at


class Signals(NamedTuple):
    """The error quaternion and the rate come first. Zero marks what is not there."""

    size: int
    wheels_at: int = 0
    modes_at: int = 0  # η, then η̇
    torque_at: int = 0  # the unmodelled torque, the unknown delay, then whether there has been a fix
    vehicle_at: int = 0  # an identified vehicle's row. The unmodelled torque is then an acceleration
    target_at: int = 0  # the target's rate in body axes; then each cone's centre. The rate is then relative


@helper
def unmodelled_torque(signals: Signals, inputs: Array) -> Vector:
    if not signals.torque_at:
        return 0.0, 0.0, 0.0
    if signals.vehicle_at:
        return transform(inputs, signals.vehicle_at + HUB_INERTIA, vector_at(inputs, signals.torque_at))
    return vector_at(inputs, signals.torque_at)


@helper
def target_rate(signals: Signals, inputs: Array) -> Vector:
    return vector_at(inputs, signals.target_at) if signals.target_at else (0.0, 0.0, 0.0)
