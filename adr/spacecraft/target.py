"""Where to point: two body axes toward two directions that follow from the orbit and the Sun."""

from typing import Annotated, Literal, NamedTuple, get_args

import numpy as np

from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import (
    Quaternion,
    Scalar,
    Vector,
    add,
    conjugate,
    cross,
    direction_of,
    dot,
    from_matrix,
    multiply,
    norm,
    quaternion_at,
    rotate_back,
    scale,
)
from adr.errors import UserError
from adr.schema import Settings
from adr.spacecraft.body import direction
from adr.spacecraft.units import WORD, Triple

Toward = Literal["nadir", "zenith", "velocity", "retrograde", "orbit_normal", "sun"]
NADIR, ZENITH, VELOCITY, RETROGRADE, ORBIT_NORMAL, SUN = range(6)
FIXED = -1  # In place of a direction, it makes the inertial frame the target.
PARALLEL = 1e-3  # Two axes are parallel below this sine of their angle.


class TargetSettings(Settings):
    axis: Triple  # The body axis that points exactly.
    toward: Annotated[Toward, WORD]  # nadir, zenith, velocity, retrograde, orbit_normal or sun.
    second_axis: Triple  # The body axis that points as nearly as the first allows.
    second_toward: Annotated[Toward, WORD]  # Another of those directions.


class Target(NamedTuple):
    toward: int
    second_toward: int
    triad: Array  # This quaternion turns the triad of the two axes into the body.


class Sky(NamedTuple):
    """The inertial directions at one moment."""

    nadir: Vector
    velocity: Vector
    sun: Vector
    orbit_rad_s: float


def build_target(stated: TargetSettings | None) -> Target:
    if stated is None:
        return Target(FIXED, FIXED, np.array([0.0, 0.0, 0.0, 1.0]))
    first, second = direction(stated.axis, "target.axis"), direction(stated.second_axis, "target.second_axis")
    if norm(cross(first, second)) < PARALLEL:
        raise UserError("target.axis and target.second_axis are parallel, which leaves the roll open. Change one.")
    toward, second_toward = (get_args(Toward).index(name) for name in (stated.toward, stated.second_toward))
    if toward == second_toward or (toward // 2 == second_toward // 2 and toward < ORBIT_NORMAL):
        raise UserError(
            f"target.toward ({stated.toward}) and target.second_toward ({stated.second_toward}) are parallel, "
            "which leaves the roll open. Change one."
        )
    return Target(toward, second_toward, np.array(_triad(first, second)))


@helper
def sky_at(nadir: Vector, later_nadir: Vector, sun: Vector, orbit_rad_s: float, time_s: Scalar) -> Sky:
    """Return the directions at a time on a circular orbit. The later nadir is a quarter of the orbit on."""
    cos, sin = np.cos(orbit_rad_s * time_s), np.sin(orbit_rad_s * time_s)
    now, ahead = add(scale(nadir, cos), scale(later_nadir, sin)), add(scale(nadir, sin), scale(later_nadir, -cos))
    return Sky(now, ahead, sun, orbit_rad_s)


@helper
def heading(sky: Sky, toward: int) -> tuple[Vector, Vector]:
    """Return a direction, and its rate of change."""
    normal = cross(sky.velocity, sky.nadir)
    if toward == SUN:
        return sky.sun, scale(sky.sun, 0.0)
    if toward == ORBIT_NORMAL:
        return normal, scale(normal, 0.0)
    along = scale(sky.nadir if toward <= ZENITH else sky.velocity, 1.0 - 2.0 * (toward % 2))
    return along, scale(cross(normal, along), sky.orbit_rad_s)


@helper
def _triad(first: Vector, second: Vector) -> Quaternion:
    """Return the attitude of the frame whose x is the first vector, and whose y is normal to both."""
    y = direction_of(cross(first, second))
    z = cross(first, y)
    return from_matrix((first[0], y[0], z[0], first[1], y[1], z[1], first[2], y[2], z[2]))


@helper
def target_at(target: Target, sky: Sky) -> tuple[Quaternion, Vector]:
    """Return the target's attitude in the inertial frame, and its rate in its axes."""
    if target.toward == FIXED:
        return quaternion_at(target.triad, 0), (0.0, 0.0, 0.0)
    (first, first_rate), (second, second_rate) = heading(sky, target.toward), heading(sky, target.second_toward)
    normal, normal_rate = cross(first, second), add(cross(first_rate, second), cross(first, second_rate))
    roll_rad_s = dot(normal_rate, cross(first, normal)) / dot(normal, normal)
    attitude = multiply(_triad(first, second), conjugate(quaternion_at(target.triad, 0)))
    return attitude, rotate_back(attitude, add(cross(first, first_rate), scale(first, roll_rad_s)))
