"""Files that are valid, and yet not what their author meant. Only files are judged so: a stored run always opens."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from adr.errors import UserError
from adr.spacecraft.body import numbers
from adr.spacecraft.envelope import reach
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.reading.sizes import Slip, slips_as_built, slips_as_stated
from adr.spacecraft.reading.spelling import Key, Spelling, name_of
from adr.spacecraft.settings import SpacecraftSettings
from adr.spacecraft.target import FIXED, ORBIT_NORMAL
from adr.spacecraft.wording import listed

LOWEST_KM = 80.0
CAP_TOLERANCE = 1.01  # A cap may restate what the hardware gives.


def build_plausible(path: Path, stated: SpacecraftSettings, spellings: Mapping[Key, Spelling]) -> Spacecraft:
    """Build the spacecraft of a file, and refuse or warn of whatever its author is unlikely to have meant."""
    _respond(path, slips_as_stated(stated), spellings)
    _respond(path, _misplaced_limit(stated, spellings), spellings)
    craft = stated.build()
    _check_orbit(stated, craft)
    _respond(path, [*slips_as_built(stated, craft), *_idle_cap(stated, craft)], spellings)
    return craft


def _is_in_a_run(path: Path) -> bool:
    """Return whether the file is the copy that a run keeps, which `init=` and a begun study read again."""
    return path.name == "spacecraft.yaml" and all(
        path.with_name(name).is_file() for name in ("config.yaml", "status.json")
    )


def _respond(path: Path, slips: Iterable[Slip], spellings: Mapping[Key, Spelling]) -> None:
    """Refuse, warn of or accept each slip.

    A number without a unit may be in any, so only a stated unit can vouch for a size that is out of proportion.
    """
    warned: set[str] = set()
    for slip in slips:
        typed = [spellings.get(key, Spelling()) for key in slip.keys]
        has_unit = all(spelling.unit for spelling in typed)
        response, advice = (slip.with_unit, "") if has_unit else (slip.without_unit, slip.advice)
        if response == "accept":
            continue
        if ambiguity := typed[0].larger_reading() if slip.too_small else None:
            response, advice = "refuse", ambiguity
        elif response == "refuse" and slip.with_unit == "warn":
            advice += " A size that you do mean is accepted with its unit."
        message = f"{name_of(slip.keys[0])}{typed[0].line} {slip.finding}. {advice}".strip()
        if response == "refuse" and not _is_in_a_run(path):
            raise UserError(message)
        if slip.finding not in warned:  # Entries are often alike.
            warnings.warn(f"{path}: {message}", stacklevel=1)
        warned.add(slip.finding)


def _about_the_cap(finding: str) -> Slip:
    return Slip((("max_torque",),), finding, advice="", without_unit="refuse", with_unit="refuse")


def _misplaced_limit(stated: SpacecraftSettings, spellings: Mapping[Key, Spelling]) -> Iterator[Slip]:
    """Yield a slip if the grapple's limit may have lost its indent, which would remove the load guard."""
    is_cap = stated.max_torque is not None and (stated.wheels or stated.thrusters)
    if is_cap and stated.grapple and ("grapple", "max_torque") not in spellings:
        yield _about_the_cap(
            "caps the actuators, and the grapple has no limit, so nothing would guard its load. If this is the "
            "grapple's limit, indent it under 'grapple'. If it is a cap, give the grapple its own max_torque, "
            "which may be 'none'"
        )


def _idle_cap(stated: SpacecraftSettings, craft: Spacecraft) -> Iterator[Slip]:
    if stated.max_torque is None or not craft.hardware_count:
        return
    if craft.slews_on_wheels:
        kind, most_nm = "wheels", reach(craft.wheels.torques_nm, -1.0)
    else:
        shifts_m = craft.catalogue.stacks().centre_m - craft.centre_m
        reaches = [reach(craft.thrusters.about(shift_m).torques_nm, 0.0) for shift_m in shifts_m]
        kind, most_nm = "thrusters", np.max(reaches, axis=0)
    if (numbers(stated.max_torque) > CAP_TOLERANCE * most_nm).all():
        idle_thrusters = craft.slews_on_wheels and stated.thrusters
        both = ". Without slew_on: thrusters, those only shed momentum" if idle_thrusters else ""
        yield _about_the_cap(
            f"is {listed(stated.max_torque)} N·m and would do nothing. It can only cap what the {kind} give, which is "
            f"{listed([float(f'{nm:.3g}') for nm in most_nm])} N·m{both}. Lower it, or remove it"
        )


def _check_orbit(stated: SpacecraftSettings, craft: Spacecraft) -> None:
    if stated.orbit and (altitude_km := stated.orbit.altitude_km) < LOWEST_KM:
        raise UserError(f"orbit.altitude_km is {altitude_km:g} km, which is no orbit. Give {LOWEST_KM:g} km or more.")
    turns = any(FIXED < toward < ORBIT_NORMAL for toward in (craft.target.toward, craft.target.second_toward))
    if turns and craft.guard_rad_s <= craft.orbit_rad_s:
        raise UserError(
            f"The target turns at {np.degrees(craft.orbit_rad_s):.3g}°/s, and limits.rate_deg_s is "
            f"{np.degrees(craft.guard_rad_s):.3g}, so it cannot be followed. Raise the limit."
        )
