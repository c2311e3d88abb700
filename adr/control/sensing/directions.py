"""A target or a cone's direction may be lost, as the Sun's is in eclipse. The last good one then serves."""

from adr.dynamics.jit import Array, helper, select
from adr.dynamics.logic import Truth
from adr.dynamics.rotations import dot, vector_at

SHORTEST_SQUARED = 1e-12  # a direction need not be of unit length


@helper
def is_direction(values: Array) -> Truth:
    return dot(vector_at(values, 0), vector_at(values, 0)) > SHORTEST_SQUARED


@helper
def is_orientation(values: Array) -> Truth:
    return dot(vector_at(values, 0), vector_at(values, 0)) + values[3] ** 2 > SHORTEST_SQUARED


@helper
def hold_centres(given: Array, first: int, cones: int, kept: Array, out: Array) -> None:
    """Copy the mission's values, whose centres start at `first`, but take a lost centre from `kept`."""
    for i in range(first):
        out[i] = given[i]
    for cone in range(cones):
        good = is_direction(given[first + 3 * cone :])
        for i in range(first + 3 * cone, first + 3 * cone + 3):
            out[i] = select(good, given[i], kept[i])
    for i in range(first + 3 * cones, len(given)):
        out[i] = given[i]
