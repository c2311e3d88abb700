"""Keep a classical law from asking for a rate that the wheels or the guard would not allow."""

from typing import NamedTuple

import numpy as np

from adr.control.vehicle import BODY, FULL_TORQUE, INVERSE_INERTIA
from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import Scalar, Vector, add, clip, cross, dot, norm, scale, subtract, transform, vector_at
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.wheels import Wheels

FULL = 0.92  # A wheel counts as full at this share of its capacity.
NEAR_GUARD = 0.97


class RateLimits(NamedTuple):
    wheels: Wheels
    sharing: Array
    guard_rad_s: float
    unloaded: bool  # Thrusters will take what the wheels cannot hold.
    on_wheels: bool  # The wheels slew, so their torque and their momentum limit the rate.


def rate_limits(craft: Spacecraft) -> RateLimits:
    sharing = craft.wheels.sharing(craft.wheels.capacity_nms)
    return RateLimits(craft.wheels, sharing, craft.guard_rad_s, craft.thruster_count > 0, craft.slews_on_wheels)


@helper
def attainable(limits: RateLimits, vehicle: Array, wanted: Vector, momentum: Vector, turning_share: Scalar) -> Vector:
    """Return the wanted rate, reduced to what the guard and the wheels allow.

    `momentum` is the whole spacecraft's. Turning it in the body may take `turning_share` of the wheels' torque.
    """
    wheels = limits.wheels
    if limits.guard_rad_s < np.inf:
        wanted = scale(wanted, 1.0 / np.maximum(norm(wanted) / (NEAR_GUARD * limits.guard_rad_s), 1.0))
    if not limits.on_wheels:
        return wanted
    along = scale(momentum, dot(wanted, momentum) / (dot(momentum, momentum) + 1e-100))
    turning, load = cross(wanted, momentum), 1.0
    for axis in range(3):
        load = np.maximum(load, abs(turning[axis]) / (turning_share * vehicle[FULL_TORQUE + axis]))
    wanted = add(along, scale(subtract(wanted, along), 1.0 / load))
    if limits.unloaded:
        return wanted
    left, overflow = subtract(momentum, transform(vehicle, BODY, wanted)), (0.0, 0.0, 0.0)
    for wheel in range(len(wheels.axes)):
        sharing, capacity = vector_at(limits.sharing[wheel], 0), wheels.inertia[wheel] * wheels.max_speed_rad_s[wheel]
        needed, room = dot(sharing, left), clip(abs(dot(sharing, momentum)), FULL * capacity, capacity)
        overflow = add(overflow, scale(vector_at(wheels.axes[wheel], 0), needed - clip(needed, -room, room)))
    return add(wanted, transform(vehicle, INVERSE_INERTIA, overflow))
