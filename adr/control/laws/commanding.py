"""From the torque that a law wants to the action that gives it, on the spacecraft as the estimator has found it.

Where the principal axes or the actuators are turned, accelerating about one axis takes an action about the others too.
An axis that saturates accelerates less than was wanted, so the others then need less of that.
"""

from adr.control.layouts import Signals
from adr.control.vehicle import FULL_TORQUE
from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import Scalar, Vector, clip, put, transform, vector_at

SWEEPS = 3  # They are sweeps of the Gauss-Seidel method.


@helper
def shortfall(action: Scalar) -> Scalar:
    return clip(action, -1.0, 1.0) - action


@helper
def from_other_axes(coupling: Array, axis: int, actions: Vector) -> Scalar:
    """Return the action about this axis that keeps its acceleration as it is, when these change the other two axes'."""
    first, second = (axis + 1) % 3, (axis + 2) % 3
    return coupling[3 * axis + first] * actions[first] + coupling[3 * axis + second] * actions[second]


@helper
def allow_for_saturation(coupling: Array, unlimited: Vector, action: Array) -> None:
    """Turn a first guess of the action into one whose axes accelerate as wanted, unless they saturate themselves."""
    for _ in range(SWEEPS):
        for axis in range(3):
            lacking = (shortfall(action[0]), shortfall(action[1]), shortfall(action[2]))
            action[axis] = unlimited[axis] + from_other_axes(coupling, axis, lacking)


@helper
def write_action(signals: Signals, inputs: Array, vehicle: Array, reach: float, out: Array) -> None:
    """Replace the torque in N·m that starts `out` by the action, of at most `reach` full scales."""
    if signals.command_matrix_at:
        put(out, 0, transform(inputs, signals.command_matrix_at, vector_at(out, 0)))
    for axis in range(3):
        out[axis] /= vehicle[FULL_TORQUE + axis]
    if signals.coupling_at:
        allow_for_saturation(inputs[signals.coupling_at :], vector_at(out, 0), out)
    for axis in range(3):
        out[axis] = clip(out[axis], -reach, reach)
