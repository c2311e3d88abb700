"""A solid hemisphere in uniform gravity. A state row is position, velocity, Z-Y-X Euler angles and body rate."""

import numpy as np

from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import Vector, add, cross, from_euler, put, rotate, scale, subtract, vector_at

POSITION, VELOCITY, ANGLES, RATE, STATE_SIZE = 0, 3, 6, 9, 12
RADIUS_M = 4.0
HEIGHT_M = 3 * RADIUS_M / 8  # The centre of mass lies this far above the base.
INERTIA_PER_KG = (83 / 320 * RADIUS_M**2, 83 / 320 * RADIUS_M**2, 2 / 5 * RADIUS_M**2)
RING_RADIUS_M, CANT_RAD, THRUSTERS = 3.5, np.radians(30), 5
EXHAUST_SPEED_M_S = 225 * 9.8


def thruster_wrenches() -> Array:
    """Return the body force and moment (6 rows) of one newton from each thruster."""
    azimuth = 2 * np.pi * np.arange(THRUSTERS) / THRUSTERS
    outward = np.stack([np.cos(azimuth), np.sin(azimuth), np.zeros(THRUSTERS)], axis=1)
    direction = np.cos(CANT_RAD) * np.array([0, 0, 1]) - np.sin(CANT_RAD) * outward
    return np.hstack([direction, np.cross(RING_RADIUS_M * outward - [0, 0, HEIGHT_M], direction)]).T


@helper
def euler_step(
    state: Array, force_n: Vector, moment_nm: Vector, wind_n: Vector, mass_kg: float, gravity_m_s2: float, step_s: float
) -> None:
    """Advance `state` by one forward-Euler step, with every derivative from the old state."""
    velocity, angles, rate = vector_at(state, VELOCITY), vector_at(state, ANGLES), vector_at(state, RATE)
    acceleration = scale(add(rotate(from_euler(angles), force_n), wind_n), 1.0 / mass_kg)
    inertia = scale(INERTIA_PER_KG, mass_kg)
    net = subtract(moment_nm, cross(rate, (inertia[0] * rate[0], inertia[1] * rate[1], inertia[2] * rate[2])))
    sin_roll, cos_roll = np.sin(angles[0]), np.cos(angles[0])
    turning = rate[1] * sin_roll + rate[2] * cos_roll
    angle_rates = (
        rate[0] + np.tan(angles[1]) * turning,
        rate[1] * cos_roll - rate[2] * sin_roll,
        turning / np.cos(angles[1]),
    )
    put(state, POSITION, add(vector_at(state, POSITION), scale(velocity, step_s)))
    put(state, VELOCITY, add(velocity, scale(subtract(acceleration, (0.0, 0.0, gravity_m_s2)), step_s)))
    put(state, ANGLES, add(angles, scale(angle_rates, step_s)))
    put(state, RATE, add(rate, scale((net[0] / inertia[0], net[1] / inertia[1], net[2] / inertia[2]), step_s)))
