"""The steps that every Kalman filter here takes. The first `moving` states move; the rest are constants."""

from typing import Any

import numpy as np

from adr.dynamics.attitude import INVERSE
from adr.dynamics.jit import Array, helper, record_of
from adr.dynamics.matrices import add_outer, add_product, clear, copy_matrix
from adr.dynamics.rotations import Scalar, Vector, cross, subtract, transform


def work_layout(size: int, moving: int, **further: int | tuple[int, ...]) -> np.dtype:
    return record_of(transposed=(size, moving), product=(moving, size), corner=(moving, moving), column=size, **further)


@helper
def linearise(model: Any, rate: Vector, momentum: Vector, transposed: Array) -> None:
    """Fᵀ for the moving states: the transition at rest, plus the first-order terms in the rate."""
    copy_matrix(transposed, model.transposed)
    for j in range(3):
        axis = (1.0 * (j == 0), 1.0 * (j == 1), 1.0 * (j == 2))
        turning = cross(axis, rate)
        gyroscopic = subtract(cross(momentum, axis), cross(rate, transform(model.body, 0, axis)))
        acceleration = transform(model.body, INVERSE, gyroscopic)
        for i in range(3):
            transposed[j, i] += model.period_s * turning[i]
            transposed[3 + j, 3 + i] += model.period_s * acceleration[i]


@helper
def propagate(covariance: Array, work: Any) -> None:
    """P ← F P Fᵀ"""
    product, corner = work.product, work.corner
    clear(product)
    clear(corner)
    add_product(product, work.transposed.T, covariance)
    add_product(corner, product, work.transposed)
    for i in range(len(corner)):
        for j in range(len(corner)):  # one triangle serves both, or else rounding would build up an asymmetry
            covariance[i, j] = corner[max(i, j), min(i, j)]
        for j in range(len(corner), len(covariance)):
            covariance[i, j] = covariance[j, i] = product[i, j]


@helper
def fuse(state: Array, covariance: Array, column: Array, innovation: Scalar, weight: Scalar) -> None:
    """x ← x + P Hᵀ ν/S and P ← P − P Hᵀ H P/S, given `column` = P Hᵀ and `weight` = 1/S. Zero ignores it."""
    for i in range(len(state)):
        state[i] += column[i] * weight * innovation
    add_outer(covariance, column, column, -weight)
