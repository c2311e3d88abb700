"""How an inertia is varied, and how far one lies from another in the terms of a file's uncertainty.

Both work on the second moments of mass, ∫rrᵀdm. Any positive definite matrix of those is a real body.
"""

import numpy as np

from adr.dynamics.jit import Array

ABOVE_DIAGONAL = (1, 0, 0), (2, 2, 1)  # A turn about x, y or z changes this entry.
THINNEST = 0.01  # A flat body has no second moment across it, so it is varied by this share of its largest.
LEAST_PRODUCT = 0.01  # Equal moments have no axes to turn, and their products may still be off by this share.


def _principal(inertia: Array) -> tuple[Array, Array]:
    """Return the principal second moments and their axes."""
    moments, axes = np.linalg.eigh(inertia)
    second = 0.5 * moments.sum() - moments
    return np.maximum(second, THINNEST * second.max()), axes


def _gaps(second: Array) -> Array:
    return np.abs(second[list(ABOVE_DIAGONAL[0])] - second[list(ABOVE_DIAGONAL[1])])


def inertia_spreads(inertia: Array, share: float, turn_rad: float) -> Array:
    """Return the spreads of the six offsets of `varied_inertia`."""
    second = _principal(inertia)[0]
    turning = turn_rad * _gaps(second) / np.sqrt(np.outer(second, second))[ABOVE_DIAGONAL]
    return np.r_[np.full(3, share), np.hypot(turning.clip(max=0.5), LEAST_PRODUCT)]


def varied_inertia(inertia: Array, offsets: Array) -> Array:
    """The first three offsets are logarithms of factors on the second moments, and the others turn the axes."""
    (second, axes), logarithm = _principal(inertia), np.diag(offsets[:3])
    logarithm[ABOVE_DIAGONAL] = logarithm[ABOVE_DIAGONAL[::-1]] = offsets[3:]
    values, vectors = np.linalg.eigh(logarithm)
    root = axes * np.sqrt(second)
    change = root @ (vectors * np.expm1(values)) @ vectors.T @ root.T
    return inertia + change.trace() * np.eye(3) - change


def _change(inertia: Array, other: Array) -> tuple[Array, Array]:
    """Return the principal second moments of one body, and how the other's differ from them in those axes."""
    (second, axes), difference = _principal(inertia), other - inertia
    return second, axes.T @ (0.5 * difference.trace() * np.eye(3) - difference) @ axes


def moment_shares(inertia: Array, other: Array) -> Array:
    second, change = _change(inertia, other)
    return change.diagonal() / second


def axis_turns_deg(inertia: Array, other: Array) -> Array:
    second, change = _change(inertia, other)
    return np.degrees(0.5 * np.arctan2(2 * change[ABOVE_DIAGONAL], _gaps(second)))
