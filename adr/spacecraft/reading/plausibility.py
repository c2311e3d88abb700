"""Values that are valid, but more likely a slip of the unit. Only files are judged so: a stored run always opens."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from adr.dynamics.orbit import EARTH_RADIUS_M
from adr.errors import UserError
from adr.spacecraft.body import checked_inertia
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.settings import SpacecraftSettings
from adr.spacecraft.target import FIXED, ORBIT_NORMAL

LOWEST_KM, HIGHEST_KM = 80.0, 50_000.0
LOW_ORBITS_KM = 150.0, 2000.0
GYRATION_M = 0.01, 40.0  # from a one-unit CubeSat to beyond the space station
FARTHEST_M, LARGEST_FACTOR = 100.0, 5.0


def _masses(stated: SpacecraftSettings) -> Iterator[str]:
    bodies: list[tuple[str, Any]] = [
        (f"debris '{entry.name or number}'", entry) for number, entry in enumerate(stated.debris, start=1)
    ]
    for name, body in [("the spacecraft", stated), *bodies]:
        radius_m = np.sqrt(np.trace(checked_inertia(body.inertia)) / 3 / body.mass) if body.mass else 1.0
        if not GYRATION_M[0] < radius_m < GYRATION_M[1]:
            yield f"{name:.50} has a radius of gyration of {radius_m:.3g} m. Is its mass in kg, its inertia in kg·m²?"
    for name, entry in bodies:
        if (distance_m := np.linalg.norm(entry.position)) > FARTHEST_M:
            yield f"{name:.50} is {distance_m:,.0f} m away. A position is in m, unless it has a unit such as mm."
    if (factor := stated.uncertainty.debris_mass) >= LARGEST_FACTOR:
        meant = f"If you meant {factor:g}%, write {1 + factor / 100:g}."
        yield f"uncertainty.debris_mass is a factor of {factor:g} either way. {meant}"


def _angles(stated: SpacecraftSettings) -> Iterator[str]:
    for cone in stated.keep_out:
        if 0 < cone.angle_deg < np.pi / 2 + 0.01:
            yield f"a keep_out angle is only {cone.angle_deg:g}°. If you meant radians, write {cone.angle_deg:g} rad."


def _orbit(altitude_km: float) -> Iterator[str]:
    if altitude_km < LOWEST_KM:
        raise UserError(f"orbit.altitude_km is {altitude_km:g} km, which is no orbit. Give {LOWEST_KM:g} km or more.")
    if altitude_km > HIGHEST_KM:
        yield f"the altitude is {altitude_km:,.0f} km. If you meant metres, write {altitude_km:g} m."
    elif LOW_ORBITS_KM[0] < (above_km := altitude_km - EARTH_RADIUS_M / 1e3) < LOW_ORBITS_KM[1]:
        yield f"the altitude is {altitude_km:,.0f} km. If that is the orbit's radius, write {above_km:.0f}."


def check_plausible(path: Path, stated: SpacecraftSettings, craft: Spacecraft) -> None:
    turns = any(FIXED < toward < ORBIT_NORMAL for toward in (craft.target.toward, craft.target.second_toward))
    doubts = [*_masses(stated), *_angles(stated), *(_orbit(stated.orbit.altitude_km) if stated.orbit else ())]
    if turns and craft.guard_rad_s <= craft.orbit_rad_s:
        raise UserError(
            f"The target turns at {np.degrees(craft.orbit_rad_s):.3g}°/s, and limits.rate_deg_s is "
            f"{np.degrees(craft.guard_rad_s):.3g}, so it cannot be followed. Raise the limit."
        )
    for doubt in doubts:
        warnings.warn(f"{path}: {doubt}", stacklevel=1)
