"""Every size in a file, judged against the rest of it. One that is out of proportion is likely a slip of the unit.

The bounds are wide: real spacecraft lie within them, and a slip by a factor of 1,000 does not.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from adr.dynamics.orbit import EARTH_RADIUS_M
from adr.spacecraft.body import numbers
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.reading.spelling import Key
from adr.spacecraft.settings import SpacecraftSettings
from adr.spacecraft.wording import listed

# A ball with a body's mass and inertia lies between a solar sail and more than any metal.
DENSITY_KG_M3 = 0.01, 25_000.0
PANEL_KG_M2 = 0.02, 300.0
TANK_OVER_BUS = 2e-4, 30.0
ON_BODY, OUTBOARD, CENTRE_ERROR = 2.0, 4.0, 0.2  # They are in radii of a ball of air with the body's inertia.
DOUBTFUL_DAMPING, AMBIGUOUS_DAMPING = 0.1, 0.5
LARGEST_TURN_RAD, SLOWEST_JOINT_RAD_S = 0.5, 0.02
LARGEST_ANGULAR_RAD_S2, LARGEST_LINEAR_M_S2 = 5.0, 50.0
SHORTEST_SPIN_UP_S, LARGEST_ROTOR_SHARE = 0.2, 0.05
CHEMICAL_ISP_S, ELECTRIC_FORCE_N = 600.0, 2.0  # No thruster of its kind has more.
FEWEST_MILLISECONDS, LONGEST_LAG_PERIODS = 10.0, 10.0
FASTEST_MODE_RAD = 50.0  # It is turned in one control period.
HIGHEST_KM, LOW_ORBITS_KM = 50_000.0, (150.0, 2000.0)
LARGEST_MASS_FACTOR = 5.0

Response = Literal["refuse", "warn", "accept"]


@dataclass(frozen=True)
class Slip:
    """A sentence about the first of `keys`, and what to do if their numbers come without a unit, and with one."""

    keys: tuple[Key, ...]
    finding: str
    advice: str
    without_unit: Response = "refuse"
    with_unit: Response = "warn"
    too_small: bool = False


def _shown(values: Any) -> str:
    return f"[{listed(values)}]" if np.ndim(values) else listed(values)


def _if_in(values: Any, *units: str) -> str:
    return f"If it is in {' or '.join(units)}, write the unit, as in {_shown(values)} {units[0]}."


def _entries(stated: SpacecraftSettings, kind: str) -> Iterator[tuple[Key, Any]]:
    """Return the spacecraft's sections of one kind, and its debris's."""
    for owner, body in _bodies(stated):
        found = getattr(body, kind, None)
        if isinstance(found, list):
            yield from (((*owner, kind, index), entry) for index, entry in enumerate(found))
        elif found:
            yield (*owner, kind), found


def _bodies(stated: SpacecraftSettings) -> list[tuple[Key, Any]]:
    return [((), stated), *((("debris", index), entry) for index, entry in enumerate(stated.debris))]


def _moments(body: Any) -> Any:
    inertia = numbers(body.inertia)
    return np.linalg.eigvalsh(np.diag(inertia) if inertia.ndim == 1 else inertia)


def _masses(stated: SpacecraftSettings) -> Iterator[Slip]:
    for key, body in _bodies(stated):
        if body.mass:
            gyration_m = np.sqrt(_moments(body).mean() / body.mass)
            density = body.mass / (4 / 3 * np.pi * (2.5**0.5 * gyration_m) ** 3)
            if not DENSITY_KG_M3[0] < density < DENSITY_KG_M3[1]:
                mass_unit, inertia_unit = ("t", "kg mm^2") if density < 1 else ("g", "t m^2")
                yield Slip(
                    ((*key, "mass"), (*key, "inertia")),
                    f"is {body.mass:g} kg, which with its inertia gives a radius of gyration of {gyration_m:.3g} m",
                    f"Is the mass in {mass_unit}, or the inertia in {inertia_unit}? Write the unit behind each.",
                    too_small=density < 1,
                )


def _lengths(stated: SpacecraftSettings) -> Iterator[Slip]:
    bus, largest = _moments(stated)[2], max(_moments(body)[2] for _, body in _bodies(stated))
    for kind, name, inertia, radii in (
        ("thrusters", "position", bus, ON_BODY),
        ("tanks", "position", bus, ON_BODY),
        ("burn", "position", bus, ON_BODY),
        ("grapple", "position", largest, OUTBOARD),
        ("debris", "position", largest, OUTBOARD),
        ("panels", "root", largest, OUTBOARD),
        ("panels", "length", largest, OUTBOARD),
        ("panels", "width", largest, OUTBOARD),
        ("uncertainty", "mass_centre", largest, CENTRE_ERROR),
        ("uncertainty", "position", largest, CENTRE_ERROR),
    ):
        for key, entry in _entries(stated, kind):
            if np.linalg.norm(value := getattr(entry, name, 0.0)) > radii * 3 * inertia**0.2:
                finding = f"is {_shown(value)} m, far too large for a body with an inertia of {inertia:.3g} kg·m²"
                yield Slip(((*key, name),), finding, _if_in(value, "mm", "cm"))


def _parts(stated: SpacecraftSettings) -> Iterator[Slip]:
    for key, panel in _entries(stated, "panels"):
        if not PANEL_KG_M2[0] < (areal := panel.mass / (panel.length * panel.width)) < PANEL_KG_M2[1]:
            finding = f"is {panel.mass:g} kg, or {areal:.3g} kg for each m² of the panel"
            yield Slip(((*key, "mass"),), finding, _if_in(panel.mass, "g" if areal > 1 else "t"), too_small=areal < 1)
    for key, tank in _entries(stated, "tanks") if stated.mass else ():
        if not TANK_OVER_BUS[0] < (ratio := tank.mass / stated.mass) < TANK_OVER_BUS[1]:
            finding = f"is {tank.mass:g} kg, on a bus of {stated.mass:g} kg"
            yield Slip(((*key, "mass"),), finding, _if_in(tank.mass, "g" if ratio > 1 else "t"), too_small=ratio < 1)
    for index, panel in enumerate(stated.panels):
        distances_m = [np.linalg.norm(np.subtract(panel.root, debris.position)) for debris in stated.debris]
        if min(distances_m, default=np.inf) < 0.5 * np.linalg.norm(panel.root):
            finding = "lies on the debris, but the panel is the chaser's. If the debris carries it, indent it there"
            yield Slip((("panels", index, "root"),), finding, "", without_unit="warn")


def _dampings(stated: SpacecraftSettings) -> Iterator[Slip]:
    for kind in ("modes", "panels", "tanks", "grapple"):
        for key, entry in _entries(stated, kind):
            if (ratio := entry.damping) > DOUBTFUL_DAMPING:
                finding = f"is {ratio:g}, which as a ratio is {100 * ratio:g}% of critical damping"
                advice = f"Write {ratio:g} % or {100 * ratio:g} %, whichever you mean."
                response: Response = "refuse" if ratio >= AMBIGUOUS_DAMPING else "warn"
                yield Slip(((*key, "damping"),), finding, advice, response, with_unit="accept")


def _grapple(stated: SpacecraftSettings) -> Iterator[Slip]:
    if not (stated.grapple and stated.grapple.stiffness and stated.debris):
        return
    grapple, softest = stated.grapple, float(np.min(stated.grapple.stiffness))
    torque_nm = grapple.max_torque or numbers(stated.max_torque or 0.0).max(initial=0.0)
    held = min(
        _moments(debris)[2] + debris.mass * np.sum(np.subtract(debris.position, grapple.position) ** 2)
        for debris in stated.debris
    )
    rad_s = np.sqrt(np.max(stated.grapple.stiffness) / held)
    if torque_nm > LARGEST_TURN_RAD * softest:
        effect = f"{torque_nm:g} N·m would turn the joint by {np.degrees(torque_nm / softest):,.0f}°"
    elif rad_s < SLOWEST_JOINT_RAD_S:
        effect = f"the debris would take {2 * np.pi / rad_s:,.0f} s to swing once"
    else:
        return
    finding = f"is {_shown(grapple.stiffness)} N·m/rad, so soft that {effect}"
    yield Slip((("grapple", "stiffness"),), finding, _if_in(grapple.stiffness, "kNm/rad", "Nm/deg"), too_small=True)


def _actuators(stated: SpacecraftSettings) -> Iterator[Slip]:
    least, _, largest = _moments(stated)
    too_strong = f"far too much for a body with an inertia of {largest:.3g} kg·m²"
    torque_nm, is_ideal = numbers(stated.max_torque or 0.0), not (stated.wheels or stated.thrusters)
    if is_ideal and torque_nm.max(initial=0.0) > LARGEST_ANGULAR_RAD_S2 * largest:
        yield Slip((("max_torque",),), f"is {_shown(torque_nm)} N·m, {too_strong}", _if_in(torque_nm, "mNm"))
    for key, wheel in _entries(stated, "wheels"):
        if (spin_up_s := wheel.max_momentum / wheel.max_torque) < SHORTEST_SPIN_UP_S:
            finding = f"is {wheel.max_torque:g} N·m, which would fill the wheel in {spin_up_s:.2g} s"
            yield Slip(((*key, "max_torque"),), finding, _if_in(wheel.max_torque, "mNm"))
        if (share := wheel.max_momentum / (wheel.max_speed_rpm * np.pi / 30) / least) > LARGEST_ROTOR_SHARE:
            yield Slip(
                ((*key, "max_speed_rpm"), (*key, "max_momentum")),
                f"is {wheel.max_speed_rpm:g} rpm, so the rotor would be {share:.0%} of the body's inertia",
                f"If max_momentum is in mNms, write {wheel.max_momentum:g} mNms.",
                without_unit="warn",
                too_small=True,
            )
    for key, thruster in _entries(stated, "thrusters"):
        if thruster.force * np.linalg.norm(thruster.position) > LARGEST_ANGULAR_RAD_S2 * largest:
            yield Slip(((*key, "force"),), f"is {thruster.force:g} N, {too_strong}", _if_in(thruster.force, "mN"))
        if thruster.isp > CHEMICAL_ISP_S and thruster.force > ELECTRIC_FORCE_N:
            finding = f"is {thruster.isp:g} s, more than any thruster of {thruster.force:g} N gives"
            advice = f"If it is an exhaust velocity in m/s, write {thruster.isp / 9.80665:.4g} s."
            yield Slip(((*key, "isp"),), finding, advice, without_unit="warn")
    if stated.burn and stated.mass and stated.burn.force > LARGEST_LINEAR_M_S2 * stated.mass:
        finding = f"is {stated.burn.force:g} N, on a body of {stated.mass:g} kg"
        yield Slip((("burn", "force"),), finding, _if_in(stated.burn.force, "mN"))


def _lags(stated: SpacecraftSettings) -> Iterator[Slip]:
    lags: list[tuple[Key, float]] = [
        (("delay",), stated.delay),
        (("uncertainty", "delay"), stated.uncertainty.delay),
        (("sensors", "tracker_delay"), stated.sensors.tracker_delay),
        (("sensors", "tracker_period"), stated.sensors.tracker_period),
        *(((*key, "min_on_time"), thruster.min_on_time) for key, thruster in _entries(stated, "thrusters")),
    ]
    for key, lag_s in lags:
        if lag_s >= max(FEWEST_MILLISECONDS, LONGEST_LAG_PERIODS * (stated.control_period or 0.0)):
            yield Slip((key,), f"is {lag_s:g} s, which is very long", _if_in(lag_s, "ms"), with_unit="accept")


def _sensors(stated: SpacecraftSettings) -> Iterator[Slip]:
    angle_deg, rate_deg_s = stated.requirement.angle_deg, stated.requirement.rate_deg_s
    for name, unit, required, likely in (
        ("attitude_noise_deg", "°", angle_deg, "arcsec"),
        ("gyro_noise_deg_s", "°/s", rate_deg_s, "deg/h"),
        ("gyro_bias_deg_s", "°/s", rate_deg_s, "deg/h"),
    ):
        if np.max(error := getattr(stated.sensors, name)) > 5 * required:
            finding = f"is {_shown(error)}{unit}, against a requirement of {required:g}{unit}"
            yield Slip((("sensors", name),), finding, _if_in(error, likely), "warn", "accept")


def _angles(stated: SpacecraftSettings) -> Iterator[Slip]:
    for key, debris in _entries(stated, "debris"):
        if debris.attitude and 0 < np.abs(debris.attitude).max() < 2 * np.pi + 0.01:
            shown = _shown(debris.attitude)
            is_like_radians = np.abs(debris.attitude).max() < np.pi + 0.01 and np.mod(debris.attitude, 1).any()
            response: Response = "refuse" if is_like_radians else "warn"
            finding, advice = f"is {shown}, which could be radians", f"Write {shown} rad or {shown} deg."
            yield Slip(((*key, "attitude"),), finding, advice, response, with_unit="accept")
    for key, cone in _entries(stated, "keep_out"):
        if 0 < cone.angle_deg < np.pi / 2 + 0.01:
            finding = f"is only {cone.angle_deg:g}°"
            yield Slip(((*key, "angle_deg"),), finding, _if_in(cone.angle_deg, "rad"), "warn", "accept")


def _plain_numbers(stated: SpacecraftSettings) -> Iterator[Slip]:
    for key, errors in _entries(stated, "uncertainty"):
        name = "mass" if "debris" in key else "debris_mass"
        if (factor := getattr(errors, name)) >= LARGEST_MASS_FACTOR:
            advice = f"If you meant {factor:g}%, write {1 + factor / 100:g}."
            yield Slip(((*key, name),), f"is a factor of {factor:g} either way", advice, "warn")
    if stated.orbit:
        altitude_km, keys = stated.orbit.altitude_km, (("orbit", "altitude_km"),)
        finding = f"is {altitude_km:,.0f} km"
        if altitude_km > HIGHEST_KM:
            yield Slip(keys, finding, f"If you meant metres, write {altitude_km:g} m.", "warn", "accept")
        elif LOW_ORBITS_KM[0] < (above_km := altitude_km - EARTH_RADIUS_M / 1e3) < LOW_ORBITS_KM[1]:
            yield Slip(keys, f"{finding}. If that is the orbit's radius, write {above_km:.0f}", "", "warn")


def slips_as_stated(stated: SpacecraftSettings) -> Iterator[Slip]:
    """Yield the slips that show in the stated values, each cause before its effects.

    They are looked for before the model is built, which would only name a slip's consequence.
    """
    if not all(numbers(body.inertia).shape in ((3,), (3, 3)) and _moments(body)[0] > 0 for _, body in _bodies(stated)):
        return  # There is nothing to judge by, and building the model says why.
    for rule in (_masses, _lengths, _parts, _dampings, _grapple, _actuators, _lags, _sensors, _angles, _plain_numbers):
        yield from rule(stated)


def slips_as_built(stated: SpacecraftSettings, craft: Spacecraft) -> Iterator[Slip]:
    """Yield the slips of times and frequencies, judged against how fast the spacecraft turns."""
    slew = f"a slew takes about {craft.manoeuvre_s:.2g} s"
    if (stated.control_period or 0.0) >= max(FEWEST_MILLISECONDS, craft.slew_time_s):
        yield Slip((("control_period",),), f"is {craft.period_s:g} s, and {slew}", _if_in(craft.period_s, "ms", "Hz"))
    if (duration_s := stated.episode_duration) and duration_s < 0.5 * craft.manoeuvre_s:
        finding = f"is {duration_s:g} s, and {slew}"
        yield Slip((("episode_duration",),), finding, _if_in(duration_s, "min"), "warn", "accept", too_small=True)
    for kind in ("modes", "panels", "tanks"):
        for key, entry in _entries(stated, kind):
            if (turn_rad := entry.frequency * craft.period_s) > FASTEST_MODE_RAD:
                finding = f"is {entry.frequency:g} rad/s, or {turn_rad / (2 * np.pi):.0f} cycles in a control period"
                yield Slip(((*key, "frequency"),), finding, _if_in(entry.frequency, "mHz"), "warn", "accept")
