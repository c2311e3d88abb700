"""Relative motion near a circular orbit. x is radial, y along-track and z the orbit normal."""

import numpy as np

from adr.dynamics.jit import helper
from adr.dynamics.rotations import Vector

EARTH_MU_M3_S2 = 3.986004418e14
EARTH_RADIUS_M = 6371e3


def mean_motion_rad_s(altitude_m: float) -> float:
    return float(np.sqrt(EARTH_MU_M3_S2 / (EARTH_RADIUS_M + altitude_m) ** 3))


@helper
def coast(position: Vector, velocity: Vector, n: float, duration_s: float) -> tuple[Vector, Vector]:
    """Return the exact solution of the Clohessy-Wiltshire equations for the mean motion n."""
    (x, y, z), (vx, vy, vz), turn = position, velocity, n * duration_s
    s, c = np.sin(turn), np.cos(turn)
    return (
        (4 - 3 * c) * x + s / n * vx + 2 * (1 - c) / n * vy,
        6 * (s - turn) * x + y - 2 * (1 - c) / n * vx + (4 * s - 3 * turn) / n * vy,
        c * z + s / n * vz,
    ), (
        3 * n * s * x + c * vx + 2 * s * vy,
        6 * n * (c - 1) * x - 2 * s * vx + (4 * c - 3) * vy,
        -n * s * z + c * vz,
    )
