"""The steps that every Kalman filter here takes. The first `moving` states move; the rest are constants."""

from typing import Any

import numpy as np

from adr.dynamics.attitude import INVERSE
from adr.dynamics.jit import Array, helper, record_of
from adr.dynamics.matrices import add_multiple, add_outer, add_product, clear, copy, copy_matrix
from adr.dynamics.rotations import Scalar, Vector, add, cross, put, scale, subtract, transform, unit_axis, vector_at


def work_layout(size: int, moving: int, **further: int | tuple[int, ...]) -> np.dtype:
    """Return the work space of a filter with so many states. `further` adds fields, or gives one another shape."""
    shared = {"transposed": (size, moving), "product": (moving, size), "corner": (moving, moving), "column": size}
    return record_of(**(shared | further))  # type: ignore[arg-type]


@helper
def linearise_kinematics(model: Any, rate: Vector, transposed: Array) -> None:
    """Start Fᵀ from the transition at rest, and add how the rate turns an error of the angles."""
    copy_matrix(transposed, model.transposed)
    for j in range(3):
        put(transposed[j], 0, add(vector_at(transposed[j], 0), scale(cross(unit_axis(j), rate), model.period_s)))


@helper
def gyroscopic_slope(body: Array, rate: Vector, momentum: Vector, axis: int) -> Vector:
    """Return the derivative of the torque H × ω by the rate about this axis."""
    return subtract(cross(momentum, unit_axis(axis)), cross(rate, transform(body, 0, unit_axis(axis))))


@helper
def linearise(model: Any, rate: Vector, momentum: Vector, transposed: Array) -> None:
    """Write Fᵀ for the moving states, with the gyroscopic torque acting on the rate alone."""
    linearise_kinematics(model, rate, transposed)
    for j in range(3):
        acceleration = transform(model.body, INVERSE, gyroscopic_slope(model.body, rate, momentum, j))
        for i in range(3):
            transposed[3 + j, 3 + i] += model.period_s * acceleration[i]


@helper
def store_propagated(covariance: Array, product: Array, corner: Array) -> None:
    """Put F P Fᵀ together from the moving states' rows of F P, and from their corner of the result."""
    moving = len(corner)
    for i in range(moving):
        for j in range(i + 1):  # One triangle serves both, or else rounding would build up an asymmetry.
            covariance[i, j] = covariance[j, i] = corner[i, j]
        copy(covariance[i][moving:], product[i][moving:])
    for j in range(moving, len(covariance)):
        for i in range(moving):
            covariance[j, i] = product[i, j]


@helper
def propagate(covariance: Array, work: Any) -> None:
    """P ← F P Fᵀ"""
    clear(work.product)
    clear(work.corner)
    add_product(work.product, work.transposed.T, covariance)
    add_product(work.corner, work.product, work.transposed)
    store_propagated(covariance, work.product, work.corner)


@helper
def fuse(state: Array, covariance: Array, column: Array, innovation: Scalar, weight: Scalar) -> None:
    """x ← x + P Hᵀ ν/S and P ← P − P Hᵀ H P/S, given `column` = P Hᵀ and `weight` = 1/S. Zero ignores it."""
    for i in range(len(state)):
        state[i] += column[i] * weight * innovation
    add_outer(covariance, column, column, -weight)


def axes_work(size: int) -> dict[str, Any]:
    """Return the fields for fusing a sensor's three axes with one pass over the covariance, where `fuse` takes three.

    Call `project_axis` and `fuse_axis` for each axis in turn, and then `finish_axes`. Until then, what the axes take
    from the covariance waits in these fields: it is `losses`ᵀ `columns`.
    """
    return {"columns": (3, size), "losses": (3, size)}


@helper
def project_axis(covariance: Array, axis: int, first: int, second: int, factor: Scalar, work: Any) -> None:
    """Write P Hᵀ to this axis's column, where H reads the state `first` plus `factor` times the state `second`."""
    column = work.columns[axis]
    copy(column, covariance[first])
    add_multiple(column, factor, covariance[second])
    for earlier in range(axis):
        add_multiple(column, work.losses[earlier, first] + factor * work.losses[earlier, second], work.columns[earlier])


@helper
def variance_at_axis(covariance: Array, axis: int, index: int, work: Any) -> Scalar:
    """Return a state's variance as the axes before this one have left it."""
    variance = covariance[index, index]
    for earlier in range(axis):
        variance += work.losses[earlier, index] * work.columns[earlier, index]
    return variance


@helper
def fuse_axis(state: Array, axis: int, innovation: Scalar, weight: Scalar, work: Any) -> None:
    """x ← x + P Hᵀ ν/S, given `weight` = 1/S. Zero ignores the axis."""
    for i in range(len(state)):
        work.losses[axis, i] = -weight * work.columns[axis, i]
    add_multiple(state, -innovation, work.losses[axis])


@helper
def finish_axes(covariance: Array, work: Any) -> None:
    """P ← P − P Hᵀ H P/S for all three axes."""
    add_product(covariance, work.losses.T, work.columns)
