"""A spacecraft as it was understood, in a few lines."""

from typing import get_args

import numpy as np

from adr.dynamics.rotations import rotate
from adr.schema import Settings
from adr.spacecraft.envelope import reach
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.target import FIXED, SUN, Toward
from adr.spacecraft.wording import fact, listed, span


def _stacks(craft: Spacecraft) -> dict[str, str]:
    """Return the ranges over the debris and their masses."""
    factor = craft.uncertainty.mass_factors
    extremes = [craft.catalogue.stacks(None, extreme) for extreme in (1 / factor, factor)]
    inertia, centre_m, _ = map(np.concatenate, zip(*extremes, strict=True))
    torque_nm = craft.max_torque_nm[None]
    if craft.slews_on_thrusters:
        reaches = [reach(craft.thrusters.about(centre - craft.centre_m).torques_nm, 0.0) for centre in centre_m]
        torque_nm = np.minimum(reaches, craft.torque_cap_nm)
    masses = (
        f"{name} ({mass:g} kg)" for name, mass in zip(craft.catalogue.names, craft.catalogue.mass_kg, strict=True)
    )
    return {
        "Inertia": f"{', '.join(map(span, inertia.diagonal(axis1=1, axis2=2).T))} kg m^2, with the debris",
        "Full torque": f"{', '.join(map(span, torque_nm.T))} N m",
        "Debris": f"{', '.join(masses)}; on a chaser of {craft.catalogue.chaser_mass_kg:g} kg",
        "Mass centre": f"{', '.join(map(span, centre_m.T))} m from the chaser's",
    }


def _mission(craft: Spacecraft) -> dict[str, str]:
    facts, names, target = {}, get_args(Toward), craft.target
    if target.toward != FIXED:
        first, second = (listed(np.round(rotate(target.triad, axis), 6)) for axis in ((1, 0, 0), (0, 0, -1)))
        facts["Target"] = f"({first}) toward {names[target.toward]}, ({second}) toward {names[target.second_toward]}"
    if craft.cone_count:
        facts["Keep-out"] = "; ".join(
            f"({listed(axis.round(3))}) {np.degrees(angle):.4g} deg from {'the Sun' if toward == SUN else 'nadir'}"
            for axis, toward, angle in zip(*craft.cones, strict=True)
        )
    return facts


def _uncertainty(craft: Spacecraft) -> dict[str, str]:
    def ranges(errors: Settings) -> str:
        units = {"delay": " s", "mass_centre": " m", "position": " m"}
        stated = {key: listed(value) for key, value in errors if value and key not in ("debris", "springs")}
        if len(springs := {*getattr(errors, "springs", ())}) > 1:
            stated["frequency"] = f"{min(springs):g} to {max(springs):g}"
        return ", ".join(f"{key} {value}{units.get(key, '')}" for key, value in stated.items())

    of_debris = zip(craft.catalogue.names, map(ranges, craft.uncertainty.debris), strict=False)
    phrases = [ranges(craft.uncertainty), *(f"of {name} alone: {text}" for name, text in of_debris if text)]
    return {"Uncertainty": "; ".join(filter(None, phrases))} if any(phrases) else {}


def describe(craft: Spacecraft, steps: int) -> dict[str, str]:
    """Return the lines of the printout. They are in ASCII, which an export's header can hold."""
    degrees, diagonal = np.degrees, not np.triu(craft.inertia, 1).any()
    facts = {
        "Inertia": f"{listed(np.diag(craft.inertia) if diagonal else craft.inertia)} kg m^2",
        "Full torque": f"{listed(craft.max_torque_nm)} N m",
        "Control": f"every {craft.period_s:g} s, with a delay of {craft.delay_s:g} s",
        "Episode": f"{steps * craft.period_s:g} s",
        "Requirement": f"{degrees(craft.angle_limit_rad):g} deg and {degrees(craft.rate_limit_rad_s):g} deg/s",
    }
    if craft.limits_swing:
        facts["Requirement"] += f", with a swing of {degrees(craft.swing_limit_rad):g} deg"
    if craft.has_deadline:
        facts["Requirement"] += f", within {craft.deadline_s:g} s"
    if craft.debris_count:
        facts |= _stacks(craft)
    elif craft.structure:
        facts["Mass centre"] = f"{listed(craft.centre_m.round(6))} m from the bus's"
    for part in craft.parts:
        facts |= part.facts()
    if craft.hands_over:
        facts["Slew"] = f"on the thrusters; the wheels take over, with {listed(craft.holding_torque_nm.round(6))} N m"
    elif craft.wheel_count and craft.thruster_count:
        facts["Slew"] = "on the wheels; the thrusters only shed momentum, unless you set slew_on: thrusters"
    start = {"up to {} deg/s": degrees(craft.start_rate_rad_s), "wheels up to {} full": craft.start_wheel_share}
    facts |= _mission(craft) | fact("Start", start)
    facts |= _uncertainty(craft)
    return facts | fact("Rate guard", {"{} deg/s": degrees(craft.guard_rad_s)})


def mass_properties(craft: Spacecraft, chaser_kg: float | None) -> dict[str, str]:
    """Return the total mass if the file gives one, and the whole inertia matrix of the controllers' model."""
    catalogue, facts = craft.catalogue, {}
    held = catalogue.heaviest
    whose = f", with {catalogue.names[held]}" if craft.debris_count > 1 else ""
    if craft.structure and chaser_kg:
        facts["Total mass"] = f"{sum(link.mass_kg for link in craft.structure.stacks[held]):.6g} kg{whose}"
    elif chaser_kg:
        facts["Total mass"] = f"{chaser_kg + catalogue.mass_kg[held]:.6g} kg{whose}"
    return facts | {"Nominal J": f"[{listed(craft.inertia)}] kg m^2{whose}"}


def printout(facts: dict[str, str]) -> str:
    lines = [f"  {label + ':':<13}{text}" for label, text in facts.items()]
    return "\n".join(["The spacecraft, as understood:", *lines])
