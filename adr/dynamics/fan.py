"""A piecewise-linear function of a vector: linear within each of the triangular cones that fill space."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from adr.dynamics.jit import CALLED, Array
from adr.dynamics.rotations import Vector, transform


class Fan(NamedTuple):
    inverses: Array  # Each cone has a row-major matrix from a vector to the weights of its three edges.
    edges: Array  # Each cone names the rows of `values` that belong to its edges.
    values: Array


def fan_through(points: Array, values: Array) -> Fan:
    """Return the function that has these values at the points. Their convex hull must surround zero."""
    from scipy.spatial import ConvexHull

    even = points / np.abs(points).max(axis=0)
    faces = ConvexHull(even).simplices
    faces = faces[np.abs(np.linalg.det(even[faces])) > 1e-10]
    inverses = np.linalg.inv(points[faces].swapaxes(1, 2)).reshape(-1, 9)
    return Fan(inverses, faces.astype(np.int64), np.ascontiguousarray(values, dtype=np.float64))


def interpolate_numbers(fan, vector, out):  # type: ignore[no-untyped-def]
    """Find the cone that holds the vector, and blend the values at its three edges."""
    best, margin = 0, -np.inf
    for cone in range(len(fan.edges)):
        weights = transform(fan.inverses[cone], 0, vector)
        least = min(weights[0], weights[1], weights[2])
        if least > margin:
            best, margin = cone, least
            if least >= 0.0:
                break
    weights, edges = transform(fan.inverses[best], 0, vector), fan.edges[best]
    for i in range(fan.values.shape[1]):
        out[i] = 0.0
        for edge in range(3):
            out[i] += weights[edge] * fan.values[edges[edge], i]


def interpolate(fan: Fan, vector: Vector, out: Array) -> None:
    """Write the function's values to the start of `out`. A trace records it as one operation."""
    symbol: Any = next((entry for entry in vector if hasattr(entry, "interpolate")), None)
    if symbol is None:
        interpolate_numbers(fan, vector, out)
    else:
        out[: fan.values.shape[1]] = symbol.interpolate(fan, vector)


overload(interpolate, jit_options=CALLED, strict=False)(lambda fan, vector, out: interpolate_numbers)
