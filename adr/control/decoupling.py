"""`observation=scaled` behind `calibrating`: the network's features and its actions go through the estimated model.

Where the inertia or the actuators are turned, one action accelerates the body about other axes than the stated model
says, and by other amounts. A network with no law behind it cannot learn a hold that suits every such body. So its
output is turned into the action that has the stated effect, as a law's torque is.
"""

from typing import NamedTuple

import numpy as np

from adr.control.features import POINTING_SIZE, Scales, scales_of, write_modes, write_pointing_of
from adr.control.laws.commanding import from_other_axes
from adr.control.layouts import Signals
from adr.control.pipeline import Stage
from adr.control.vehicle import ACCELERATION, BODY, HUB_INERTIA, vehicle_row
from adr.dynamics.attitude import RATE
from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import Scalar, clip, quaternion_at, vector_at
from adr.spacecraft.model import Spacecraft

MATRIX_SIZE = 9
MATRIX_UNIT = 4.0  # The matrix ends the features in this unit, so that it does not outweigh the others.


class Decoupling(NamedTuple):
    scales: Scales
    vehicle_at: int
    coupling_at: int
    stated_moments: Array  # These are the hub's.


def decoupled_stage(craft: Spacecraft, signals: Signals) -> Stage:
    scales = scales_of(craft, signals.modes_at or None)
    size, moments = POINTING_SIZE + len(scales.modes), vehicle_row(craft)[HUB_INERTIA : HUB_INERTIA + 9 : 4].copy()
    setup = Decoupling(scales, signals.vehicle_at, signals.coupling_at, moments)
    return Stage(_observe, setup, size + MATRIX_SIZE, correction=Stage(_decouple, size, 3))


@helper
def _observe(inputs: Array, action: Array, memory: Array, setup: Decoupling, work: Array, out: Array) -> None:
    """Write the scaled features, and then the estimated coupling of the axes.

    Its diagonal says how much more action than in the stated model each axis takes to accelerate.
    """
    vehicle, rate = inputs[setup.vehicle_at :], vector_at(inputs, RATE)
    write_pointing_of(quaternion_at(inputs, 0), rate, rate, setup.scales, vehicle[BODY:], vehicle[ACCELERATION:], out)
    write_modes(inputs, setup.scales, out[POINTING_SIZE:])
    matrix = out[len(out) - MATRIX_SIZE :]
    for i in range(MATRIX_SIZE):
        matrix[i] = inputs[setup.coupling_at + i] / MATRIX_UNIT
    for axis in range(3):
        matrix[4 * axis] *= vehicle[HUB_INERTIA + 4 * axis] / setup.stated_moments[axis]


@helper
def _with_slope(output: Scalar, slope: Scalar) -> Scalar:
    """Bend an output so that it has this slope at zero, and still reaches full scale."""
    return slope * output / (1.0 + (slope - 1.0) * abs(output))


@helper
def _decouple(features: Array, output: Array, memory: Array, matrix_at: int, work: Array, out: Array) -> None:
    """Turn the network's output into the action that accelerates the estimated body as it would the stated one."""
    matrix = features[matrix_at:]
    for axis in range(3):
        out[axis] = _with_slope(clip(output[axis], -1.0, 1.0), MATRIX_UNIT * matrix[4 * axis])
    alone = (out[0], out[1], out[2])
    for axis in range(3):
        out[axis] = clip(alone[axis] + MATRIX_UNIT * from_other_axes(matrix, axis, alone), -1.0, 1.0)


def undo_decoupling(features: Array, action: Array, matrix_at: int) -> Array:
    """Return the output that comes nearest to this action."""
    matrix = MATRIX_UNIT * features[:, matrix_at : matrix_at + MATRIX_SIZE].reshape(-1, 3, 3)
    alone = np.linalg.solve(np.where(np.eye(3), 1.0, matrix), action[..., None])[..., 0].clip(-1, 1)
    return _with_slope(alone, 1.0 / np.diagonal(matrix, axis1=1, axis2=2)).astype(action.dtype)
