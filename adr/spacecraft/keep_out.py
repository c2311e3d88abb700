"""Cones about the Sun or the Earth that a body axis must stay out of, and draws that leave room to."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import ConfigDict, Field

from adr.dynamics.jit import Array, helper, kernel
from adr.dynamics.noise import normal_vector, random_direction
from adr.dynamics.orbit import EARTH_RADIUS_M
from adr.dynamics.rotations import (
    Quaternion,
    Scalar,
    angle_between,
    cross,
    direction_of,
    multiply,
    norm,
    normalise,
    put,
    quaternion_at,
    rotate,
    vector_at,
)
from adr.errors import UserError
from adr.schema import Settings
from adr.spacecraft.body import called, direction
from adr.spacecraft.target import NADIR, SUN, Sky, Target, heading, sky_at, target_at
from adr.spacecraft.units import WORD, Triple, Unit

MAX_CONES = 4
CLEAR_RAD = np.radians(5.0)
SAMPLE_RAD = np.radians(2.0)  # The target is checked at moments this far apart on the orbit.
SURVEYED, RAREST = 4000, 0.003  # A file is checked with this many draws, and this share of them must be clear.
MAX_TRIES = 20_000


class ConeSettings(Settings):
    model_config = ConfigDict(serialize_by_alias=True)
    may_stand_alone = True

    axis: Triple  # The body axis to guard.
    source: Annotated[Literal["sun", "earth"], WORD] = Field(alias="from")  # sun, or earth, which needs an orbit.
    # The least angle from the Sun's centre, or from the Earth's limb.
    angle_deg: Annotated[float, Field(ge=0, lt=180), Unit("deg", "_deg", bound=True)]
    name: str | None = None


class Cones(NamedTuple):
    axes: Array
    toward: Array  # This is the direction of each centre.
    half_angle_rad: Array


def build_cones(entries: Sequence[ConeSettings], altitude_km: float | None) -> Cones:
    if len(entries) > MAX_CONES:
        raise UserError(f"keep_out has {len(entries)} entries, and the limit is {MAX_CONES}. Remove some.")
    earth = np.array([entry.source == "earth" for entry in entries], dtype=bool)
    if earth.any() and altitude_km is None:
        raise UserError("A keep_out from the earth needs an orbit. Give orbit: {altitude_km: ...}.")
    limb_rad = np.arcsin(EARTH_RADIUS_M / (EARTH_RADIUS_M + 1e3 * (altitude_km or 0.0)))
    axes = [direction(entry.axis, f"The axis of {_called(entries, index)}") for index, entry in enumerate(entries)]
    half_angle_rad = np.radians([entry.angle_deg for entry in entries]) + limb_rad * earth
    return Cones(np.array(axes).reshape(-1, 3), np.where(earth, NADIR, SUN).astype(np.int64), half_angle_rad)


def _called(entries: Sequence[ConeSettings], index: int) -> str:
    return called("cone", index + 1, entries[index].name).replace("cones", "keep_out")


@helper
def margin_rad(cones: Cones, cone: int, attitude: Quaternion, sky: Sky) -> Scalar:
    """Return how far the guarded axis lies outside the cone."""
    axis = rotate(attitude, vector_at(cones.axes[cone], 0))
    return angle_between(axis, heading(sky, cones.toward[cone])[0]) - cones.half_angle_rad[cone]


@helper
def least_margin_rad(cones: Cones, attitude: Quaternion, sky: Sky) -> Scalar:
    least = np.pi
    for cone in range(len(cones.axes)):
        least = np.minimum(least, margin_rad(cones, cone, attitude, sky))
    return least


@helper
def _roll_is_defined(target: Target, sky: Sky) -> Any:
    """Return whether the Sun keeps away from the target's other direction. Otherwise the target would spin."""
    if target.toward != SUN and target.second_toward != SUN:
        return True
    return norm(cross(heading(sky, target.toward)[0], heading(sky, target.second_toward)[0])) > np.sin(CLEAR_RAD)


def moments_s(orbit_rad_s: float, duration_s: float) -> Array:
    turn_rad = min(orbit_rad_s * duration_s, 2 * np.pi)
    return np.linspace(0, turn_rad, 1 + int(np.ceil(turn_rad / SAMPLE_RAD))) / (orbit_rad_s or 1.0)


def check_cones(
    entries: Sequence[ConeSettings], cones: Cones, target: Target, orbit_rad_s: float, duration_s: float
) -> None:
    """Refuse a file that leaves no Sun, or no start, to draw."""
    draws = np.random.default_rng(0).standard_normal((3, 4, SURVEYED, 1))
    nadir, sun = (part[:3] / np.linalg.norm(part[:3], axis=0) for part in draws[:2])
    later = np.cross(nadir, draws[2, :3], axis=0)
    sky = sky_at(nadir, later / np.linalg.norm(later, axis=0), sun, orbit_rad_s, moments_s(orbit_rad_s, duration_s))
    attitude, left = target_at(target, sky)[0], np.ones(SURVEYED, dtype=bool)
    for cone in range(len(entries)):
        clear = (margin_rad(cones, cone, attitude, sky) > CLEAR_RAD).all(axis=1)
        left &= clear & np.all(_roll_is_defined(target, sky) * np.ones((SURVEYED, 1)), axis=1)
        if left.mean() < RAREST:
            others = "" if clear.mean() < RAREST else ", together with the cones before it,"
            raise UserError(
                f"At the target, {_called(entries, cone)}{others} covers its axis or comes within 5° of it, wherever "
                "the Sun stands. Narrow its angle_deg, or change its axis or the target."
            )


@kernel
def draw_suns(
    cones: Cones, target: Target, orbits: tuple[Array, Array, float], times_s: Array, streams: Array, suns: Array
) -> None:
    """Draw each Sun evenly among the directions that leave the target clear. A fixed target's orbit is redrawn too."""
    nadirs, later_nadirs, orbit_rad_s = orbits
    for row in range(len(suns)):
        for _ in range(MAX_TRIES):
            sun, clear = random_direction(streams, row), True
            for time_s in times_s:
                sky = sky_at(vector_at(nadirs[row], 0), vector_at(later_nadirs[row], 0), sun, orbit_rad_s, time_s)
                clear = least_margin_rad(cones, target_at(target, sky)[0], sky) > CLEAR_RAD and _roll_is_defined(
                    target, sky
                )
                if not clear:
                    break
            if clear:
                break
            if target.toward < 0:
                nadir = random_direction(streams, row)
                put(nadirs[row], 0, nadir)
                put(later_nadirs[row], 0, direction_of(cross(nadir, random_direction(streams, row))))
        put(suns[row], 0, sun)


@kernel
def clear_starts(
    cones: Cones, target: Target, orbits: tuple[Array, Array, float], suns: Array, streams: Array, errors: Array
) -> None:
    """Draw anew each attitude, relative to the target, that is not clear of every cone."""
    nadirs, later_nadirs, orbit_rad_s = orbits
    for row in range(len(suns)):
        sky = sky_at(
            vector_at(nadirs[row], 0), vector_at(later_nadirs[row], 0), vector_at(suns[row], 0), orbit_rad_s, 0.0
        )
        attitude = target_at(target, sky)[0]
        for _ in range(MAX_TRIES):
            if least_margin_rad(cones, multiply(attitude, quaternion_at(errors[row], 0)), sky) > CLEAR_RAD:
                break
            x, y, z = normal_vector(streams, row, 1.0)
            put(errors[row], 0, normalise((x, y, z, normal_vector(streams, row, 1.0)[0])))
