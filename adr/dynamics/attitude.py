"""Attitude dynamics of a body with any number of flexible modes and reaction wheels, none included.

A state row is q (4), ω (3), η, η̇, then each wheel's speed. A body row is J (9), the inverse of the hub's inertia (9),
then δ (3), ωₙ², 2ζωₙ for each mode.
"""

from typing import Any, NamedTuple

import numpy as np

from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import (
    Vector,
    add,
    cross,
    dot,
    normalise,
    put,
    quaternion_at,
    quaternion_rate,
    scale,
    subtract,
    transform,
    vector_at,
)

RATE, MODES = 4, 7
INVERSE, FIRST_MODE, MODE_WIDTH = 9, 18, 5
WORK_ROWS = 3


class Rotors(NamedTuple):
    axes: Array
    inertia: Array
    motor_nm: Array
    friction_nm: Array
    creep_rad_s: Array  # Below this speed the friction fades, instead of changing its sign at once.


def pack_bodies(inertia: Array, coupling: Array, frequency_rad_s: Array, damping: Array, spin: Any = 0.0) -> Array:
    """Return body rows from inertias (N, 3, 3), couplings ([N,] modes, 3), frequencies (N, modes) and damping.

    `spin` is the inertia of any wheels about their spin axes, Σ I g gᵀ.
    """
    count = len(inertia)
    modes = np.empty((count, coupling.shape[-2], MODE_WIDTH))
    modes[..., :3] = coupling
    modes[..., 3] = frequency_rad_s**2
    modes[..., 4] = 2 * damping * frequency_rad_s
    inverse = np.linalg.inv(inertia - coupling.swapaxes(-1, -2) @ coupling - spin)
    return np.hstack([inertia.reshape(count, 9), inverse.reshape(count, 9), modes.reshape(count, -1)])


@helper
def mode_count(body: Array) -> int:
    return (len(body) - FIRST_MODE) // MODE_WIDTH


@helper
def derivative(state: Array, torque: Vector, body: Array, rotors: Rotors | None, out: Array) -> None:
    modes = mode_count(body)
    rate = vector_at(state, RATE)
    momentum = transform(body, 0, rate)
    for mode in range(modes):
        at = FIRST_MODE + MODE_WIDTH * mode
        velocity = state[MODES + modes + mode]
        restoring = body[at + 3] * state[MODES + mode] + body[at + 4] * velocity
        momentum = add(momentum, scale(vector_at(body, at), velocity))
        torque = add(torque, scale(vector_at(body, at), restoring))
        out[MODES + mode] = velocity
        out[MODES + modes + mode] = -restoring
    first = MODES + 2 * modes
    if rotors is not None:
        for wheel in range(len(rotors.axes)):
            axis, speed = vector_at(rotors.axes[wheel], 0), state[first + wheel]
            slip = speed / np.sqrt(speed * speed + rotors.creep_rad_s[wheel] ** 2)
            drive = rotors.motor_nm[wheel] - rotors.friction_nm[wheel] * slip
            momentum = add(momentum, scale(axis, rotors.inertia[wheel] * speed))
            torque = subtract(torque, scale(axis, drive))
            out[first + wheel] = drive / rotors.inertia[wheel]
    acceleration = transform(body, INVERSE, subtract(torque, cross(rate, momentum)))
    put(out, 0, quaternion_rate(quaternion_at(state, 0), rate))
    put(out, RATE, acceleration)
    for mode in range(modes):
        out[MODES + modes + mode] -= dot(vector_at(body, FIRST_MODE + MODE_WIDTH * mode), acceleration)
    if rotors is not None:
        for wheel in range(len(rotors.axes)):
            out[first + wheel] -= dot(vector_at(rotors.axes[wheel], 0), acceleration)


@helper
def rk4_step(state: Array, torque: Vector, body: Array, rotors: Rotors | None, step_s: float, work: Array) -> None:
    """Advance `state` in place under a constant body torque. `work` has WORK_ROWS rows at least as long."""
    probe, slope, total = work[0], work[1], work[2]
    size = MODES + 2 * mode_count(body)
    if rotors is not None:
        size += len(rotors.axes)
    for i in range(size):
        probe[i] = state[i]
        total[i] = state[i]
    for stage in range(4):
        derivative(probe, torque, body, rotors, slope)
        weight = step_s / 3.0 if 0 < stage < 3 else step_s / 6.0
        reach = step_s if stage == 2 else 0.5 * step_s
        for i in range(size):
            total[i] += weight * slope[i]
            probe[i] = state[i] + reach * slope[i]
    for i in range(size):
        state[i] = total[i]
    put(state, 0, normalise(quaternion_at(state, 0)))


@helper
def vibration_energy_j(state: Array, body: Array) -> float:
    modes = mode_count(body)
    energy = 0.0
    for mode in range(modes):
        stiffness = body[FIRST_MODE + MODE_WIDTH * mode + 3]
        energy += 0.5 * (state[MODES + modes + mode] ** 2 + stiffness * state[MODES + mode] ** 2)
    return energy


@helper
def reaction(axes: Array, amounts: Array) -> Vector:
    """Return the body's reaction to these amounts along the axes, such as the wheels' motor torques."""
    total = (0.0, 0.0, 0.0)
    for row in range(len(axes)):
        total = subtract(total, scale(vector_at(axes[row], 0), amounts[row]))
    return total
