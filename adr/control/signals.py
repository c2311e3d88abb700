"""Where a control law finds what it needs, in the measurements or in an estimator's output."""

from typing import NamedTuple


class Signals(NamedTuple):
    """The error quaternion and the rate come first. Zero marks what is not there."""

    size: int
    wheels_at: int = 0
    modes_at: int = 0  # η, then η̇
    torque_at: int = 0  # the unmodelled torque, the unknown delay, then whether there has been a fix
