"""A law's dimensionless gains. Each has two values: for the most agile axis, and for the least."""

from collections.abc import Mapping, Sequence

import numpy as np

from adr.control.vehicle import AGILITY
from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import Scalar
from adr.errors import UserError, unknown

Gains = Mapping[str, Sequence[float]]
# They act only with keep-out cones, and the first two are in radians. Gains that do not name one have this value.
DETOUR_GAINS = {"clearance": (0.2, 0.2), "lookahead": (0.7, 0.7), "homing": (0.0, 0.0)}
FIRST_DETOUR = DETOUR_GAINS | {"homing": (1.0, 1.0)}


def table_of(gains: Gains, names: Sequence[str], optional: Gains) -> Array:
    for name in gains.keys() - set(names):
        raise unknown("gain", name, names)
    if missing := [name for name in names if name not in {**optional, **gains}]:
        raise UserError(f"The gain '{missing[0]}' is missing. Give it two values.")
    return np.array([{**optional, **gains}[name] for name in names], dtype=np.float64)


@helper
def gain(gains: Array, name: int, vehicle: Array, axis: int) -> Scalar:
    agility = vehicle[AGILITY + axis]
    return gains[2 * name] * agility + gains[2 * name + 1] * (1.0 - agility)
