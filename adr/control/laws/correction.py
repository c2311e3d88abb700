"""How a network's output changes a law's action. The features start with that action and the network's authority."""

from typing import Any, NamedTuple

import numpy as np

from adr.control.laws.commanding import allow_for_saturation, from_other_axes, shortfall
from adr.control.layouts import Signals
from adr.control.pipeline import RowFunction, Stage
from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import clip, vector_at

AUTHORITY, GUIDE_SIZE, COUPLING_SIZE = 3, 6, 9
COUPLING_UNIT = 20.0  # The correction undoes the coupling, so at full size it would only distract the network.


class Correction(NamedTuple):
    scale: float  # This is the unit of the law's action and of the authority, among the features.
    coupling_at: int  # The estimated coupling of the axes starts here. It is zero without one.


def guiding_stage(function: RowFunction, parameters: Any, size: int, signals: Signals, scale: float) -> Stage:
    """Return a stage with `size` features for such a network. Any estimated coupling of the axes follows them."""
    coupled = bool(signals.coupling_at)
    correction = Stage(_correct, Correction(scale, size if coupled else 0), 3, work_shape=(COUPLING_SIZE + 6,))
    return Stage(function, parameters, size + COUPLING_SIZE * coupled, correction=correction)


@helper
def write_coupling(signals: Signals, inputs: Array, features: Array) -> None:
    """Write the estimated coupling, and scale the authority so that it accelerates each axis as without it."""
    if signals.coupling_at:
        for i in range(COUPLING_SIZE):
            features[len(features) - COUPLING_SIZE + i] = inputs[signals.coupling_at + i] / COUPLING_UNIT
        for axis in range(3):
            features[AUTHORITY + axis] *= inputs[signals.coupling_at + 4 * axis]


@helper
def _correct(features: Array, output: Array, memory: Array, correction: Correction, work: Array, out: Array) -> None:
    """Add the network's output, times its authority, to the law's action."""
    scale = correction.scale
    for axis in range(3):
        out[axis] = scale * (features[axis] + features[AUTHORITY + axis] * clip(output[axis], -1.0, 1.0))
    if correction.coupling_at:
        coupling, changes, unlimited = (
            work[:COUPLING_SIZE],
            work[COUPLING_SIZE : COUPLING_SIZE + 3],
            work[COUPLING_SIZE + 3 :],
        )
        for i in range(COUPLING_SIZE):
            coupling[i] = COUPLING_UNIT * features[correction.coupling_at + i]
        for axis in range(3):  # The law has already allowed for its shortfall.
            law = scale * features[axis]
            changes[axis] = out[axis] - law - shortfall(law)
        for axis in range(3):
            unlimited[axis] = out[axis] + from_other_axes(coupling, axis, vector_at(changes, 0))
        allow_for_saturation(coupling, vector_at(unlimited, 0), out)


def correction_for(features: Array, action: Array, scale: float) -> Array:
    """Return the correction that comes nearest to this action, taking each axis by itself."""
    law, authority = scale * features[:, :AUTHORITY], scale * features[:, AUTHORITY:GUIDE_SIZE]
    lacking = np.where((np.abs(action) >= 1) & (law * action >= 1), 0.0, action - law)  # Both saturate alike.
    return np.clip(lacking / np.maximum(authority, 1e-6), -1, 1).astype(action.dtype)
