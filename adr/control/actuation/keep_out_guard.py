"""The keep-out guard: the body never has more energy than it can lose on the way to the nearest cone.

Gyroscopic torques do no work, so a torque τ against the rate stops a body of energy E = ½ωᵀJω within an angle of E/τ,
however much its wheels store and whichever way it swerves. The barrier τ·margin − E ≥ 0 is then one linear bound on
the power ω·torque, for any number of cones.
"""

from typing import NamedTuple

import numpy as np

from adr.control.actuation.rate_guard import bounded_action
from adr.control.pipeline import Memory
from adr.control.sensing.screening import CHECKED_RATE, NEW_FIX, REFUSALS, is_attitude
from adr.control.vehicle import BODY, FULL_TORQUE, HUB_INERTIA
from adr.dynamics.jit import Array, helper, select
from adr.dynamics.logic import both, either, is_set
from adr.dynamics.rotations import (
    Scalar,
    Vector,
    add,
    angle_between,
    choose,
    clip,
    conjugate,
    cross,
    direction_of,
    dot,
    entrywise,
    from_rotation_vector,
    multiply,
    norm,
    normalise,
    put,
    quaternion_at,
    rotate_back,
    scale,
    subtract,
    transform,
    vector_at,
)
from adr.spacecraft.envelope import inradius
from adr.spacecraft.keep_out import Cones
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.target import SUN

BUFFER_RAD = np.radians(1.0)
RESERVE = 0.92  # The guard counts on this share of the braking torque, less the stated uncertainty.
JUMP_RAD = np.radians(1.0)  # A fix is an outlier if it jumps this far beyond what the gyro can have missed.


class KeepOutGuard(NamedTuple):
    cones: Cones
    sweep_rad_s: Array  # This is how fast each cone moves.
    buffer_rad: Array
    braking: float  # This share of the weakest axis's full torque is there in every direction.
    drift_rad_s: float  # The attitude drifts this fast without a fix.
    tracker_delay_s: float
    period_s: float
    lag_s: float
    horizon_s: float


def keep_out_guard_of(craft: Spacecraft) -> KeepOutGuard:
    uncertainty, sensors, weakest_nm = craft.lumped_uncertainty, craft.sensors, craft.max_torque_nm.min()
    braking = RESERVE * (1 - uncertainty.actuator) / (1 + uncertainty.inertia)
    if craft.cone_count and craft.hardware_count:
        on_thrusters = craft.slews_on_thrusters
        torques, lowest = (craft.thrusters.torques_nm, 0.0) if on_thrusters else (craft.wheels.torques_nm, -1.0)
        braking *= min(1.0, inradius(torques, lowest) / weakest_nm)
    lag_s, moves = craft.period_s + craft.delay_s + uncertainty.delay, craft.cones.toward != SUN
    return KeepOutGuard(
        cones=craft.cones,
        sweep_rad_s=craft.orbit_rad_s * moves,
        buffer_rad=BUFFER_RAD * (1.0 + moves) + 4 * sensors.attitude_noise_rad.max(),
        braking=float(braking),
        drift_rad_s=float(3 * np.linalg.norm(sensors.gyro_bias_rad_s) + sensors.gyro_noise_rad_s.max()),
        tracker_delay_s=sensors.tracker_delay_s,
        period_s=craft.period_s,
        lag_s=lag_s,
        horizon_s=3 * lag_s,
    )


GUARD_FIELDS: dict[str, int | tuple[int, ...]] = {"attitude": 4, "attitude_rate": 3, "blind_s": (), "fix_refusals": ()}


@helper
def braking_torque_nm(guard: KeepOutGuard, vehicle: Array) -> Scalar:
    full = vector_at(vehicle, FULL_TORQUE)
    return guard.braking * np.minimum(np.minimum(full[0], full[1]), full[2])


@helper
def _track(guard: KeepOutGuard, sample: Array, verdicts: Array, memory: Memory) -> None:
    """Update the guard's attitude, which is the last fix that was no outlier, turned on by the gyro."""
    rate, is_new = vector_at(verdicts, CHECKED_RATE), is_set(verdicts[NEW_FIX])
    turn = scale(add(rate, vector_at(memory.attitude_rate, 0)), 0.5 * guard.period_s)
    coasted = multiply(quaternion_at(memory.attitude, 0), from_rotation_vector(turn))
    fix = normalise((sample[0], sample[1], sample[2], sample[3] + select(is_new, 0.0, 1e10)))
    fix = multiply(fix, from_rotation_vector(scale(rate, guard.tracker_delay_s)))
    plausible = 2.0 * norm(multiply(conjugate(coasted), fix)) < JUMP_RAD + guard.drift_rad_s * memory.blind_s
    used = both(is_new, either(plausible, memory.fix_refusals > REFUSALS))  # With no attitude yet, any is plausible.
    for i in range(4):
        memory.attitude[i] = select(used, fix[i], coasted[i])
    memory.fix_refusals = select(used, 0.0, memory.fix_refusals + verdicts[NEW_FIX])
    memory.blind_s = select(used, 0.0, memory.blind_s + guard.period_s)
    put(memory.attitude_rate, 0, rate)


@helper
def guard_cones(
    guard: KeepOutGuard, vehicle: Array, action: Vector, sample: Array, verdicts: Array, centres: Array, memory: Memory
) -> Vector:
    """Keep every guarded axis out of its cone. Where one has crept into the buffer, turn it back out."""
    _track(guard, sample, verdicts, memory)
    rate = vector_at(verdicts, CHECKED_RATE)
    full = vector_at(vehicle, FULL_TORQUE)
    braking_nm = braking_torque_nm(guard, vehicle)
    energy_j, allowed_w, escape = 0.5 * dot(rate, transform(vehicle, BODY, rate)), 1e30, (0.0, 0.0, 0.0)
    for cone in range(len(guard.cones.axes)):
        axis = vector_at(guard.cones.axes[cone], 0)
        centre = rotate_back(quaternion_at(memory.attitude, 0), vector_at(centres, 3 * cone))
        inward = direction_of(cross(axis, centre))  # A turn about it closes on the cone.
        closing_rad_s = dot(rate, inward) + guard.sweep_rad_s[cone]
        margin_rad = angle_between(axis, centre) - guard.cones.half_angle_rad[cone]
        room_rad = (
            margin_rad - guard.buffer_rad[cone] - np.minimum(guard.drift_rad_s * memory.blind_s, 0.5 * abs(margin_rad))
        )
        spare_j = braking_nm * (np.maximum(room_rad, 0.0) - guard.lag_s * np.maximum(closing_rad_s, 0.0)) - energy_j
        allowed_w = np.minimum(allowed_w, spare_j / guard.horizon_s - braking_nm * closing_rad_s)
        outward_rad_s = (np.minimum(-room_rad, BUFFER_RAD) + 0.3 * BUFFER_RAD) / (
            3.0 * guard.horizon_s
        ) + guard.sweep_rad_s[cone]
        escape = add(escape, scale(inward, select(room_rad < -0.3 * BUFFER_RAD, -outward_rad_s, 0.0)))
    torque = transform(vehicle, HUB_INERTIA, scale(subtract(escape, rate), 1.0 / guard.horizon_s))
    escaping = (
        clip(torque[0] / full[0], -1.0, 1.0),
        clip(torque[1] / full[1], -1.0, 1.0),
        clip(torque[2] / full[2], -1.0, 1.0),
    )
    slow = energy_j < braking_nm * 0.3 * BUFFER_RAD  # A faster body must brake first.
    guarded = choose(
        both(dot(escape, escape) > 0.0, slow), escaping, bounded_action(action, entrywise(rate, full), allowed_w)
    )
    return choose(is_attitude(memory.attitude), guarded, action)
