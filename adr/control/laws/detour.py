"""A law's way round the keep-out cones: it heads for one no more steeply than it can afford, and slides past."""

import numpy as np

from adr.control.actuation.keep_out_guard import KeepOutGuard, braking_torque_nm
from adr.control.vehicle import BODY
from adr.dynamics.jit import Array, helper, select
from adr.dynamics.rotations import (
    Quaternion,
    Scalar,
    Vector,
    add,
    angle,
    angle_between,
    clip,
    cross,
    direction_of,
    dot,
    norm,
    rotate,
    scale,
    transform,
    vector_at,
)

NEAR_GOAL = 0.7  # The clearance is at most this share of the target's margin, so that the law can still arrive.


@helper
def cone_margin(guard: KeepOutGuard, cone: int, centre: Vector) -> Scalar:
    """Return the angle that is left to a cone. A centre of zero, before the first fix, is out of the way."""
    apart_rad = select(dot(centre, centre) > 0.25, angle_between(vector_at(guard.cones.axes[cone], 0), centre), np.pi)
    return apart_rad - guard.cones.half_angle_rad[cone]


@helper
def within_guard(guard: KeepOutGuard, vehicle: Array, wanted: Vector, centres: Array) -> Vector:
    """Slow the wanted rate to what the guard would allow, so that the law keeps its torque for steering."""
    room_rad = np.pi
    for cone in range(len(guard.cones.axes)):
        room_rad = np.minimum(room_rad, cone_margin(guard, cone, vector_at(centres, 3 * cone)))
    allowed_j = braking_torque_nm(guard, vehicle) * np.maximum(room_rad, 0.02)
    return scale(
        wanted, 1.0 / np.sqrt(np.maximum(0.5 * dot(wanted, transform(vehicle, BODY, wanted)) / allowed_j, 1.0))
    )


@helper
def detour(guard: KeepOutGuard, wanted: Vector, error: Quaternion, centres: Array, gains: Array) -> Vector:
    """Return the same speed, in a direction that keeps the clearance over the lookahead, or up to the target.

    With `homing`, it passes a cone on the side that is nearer to the target. Without, it passes on the side that it
    already leans to, and the lean can reverse with each swerve for minutes.
    """
    clearance_rad, lookahead_rad, homing = gains[0], gains[2], gains[4]
    ahead_rad = np.maximum(np.minimum(angle(error), lookahead_rad), 1e-6)
    for cone in range(len(guard.cones.axes)):
        centre = vector_at(centres, 3 * cone)
        inward = direction_of(cross(vector_at(guard.cones.axes[cone], 0), centre))
        around, at_target = cross(centre, inward), rotate(error, centre)
        kept_rad = np.minimum(clearance_rad, NEAR_GOAL * cone_margin(guard, cone, at_target))
        steepest = clip((cone_margin(guard, cone, centre) - kept_rad) / ahead_rad, -0.5, 1.0)
        closing, passing = dot(wanted, inward), dot(wanted, around)
        allowed = np.minimum(closing, steepest * norm(wanted))
        faster = np.sqrt(passing * passing + np.maximum(closing * closing - allowed * allowed, 0.0)) - abs(passing)
        side = select(homing > 0.0, -dot(at_target, inward), passing)
        wanted = add(add(wanted, scale(inward, allowed - closing)), scale(around, select(side < 0.0, -faster, faster)))
    return wanted
