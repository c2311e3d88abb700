"""Whether a spacecraft can meet its `requirement.settling_s` from every start, and what holds it back."""

import warnings

import numpy as np

from adr.errors import UserError
from adr.spacecraft.envelope import reach
from adr.spacecraft.model import Spacecraft

SHORTCUT = 0.75  # A half turn that uses all three axes can be quicker than one about the slowest, but not by more.
HOLD_FROM = 0.8  # The hold begins after this share of an episode.


def _rate_limits(craft: Spacecraft) -> dict[str, float]:
    """Return each limit on the rate about the slowest axis, under its description and remedy."""
    limits_rad_s, guard = {}, f"{np.degrees(craft.guard_rad_s):.3g}°/s"
    if craft.guard_rad_s < np.inf:
        keys = "limits.rate_deg_s or grapple.max_torque" if craft.loads else "limits.rate_deg_s"
        limits_rad_s[f"the rate limit of {guard}. Raise {keys}"] = craft.guard_rad_s
    if craft.wheel_count and not craft.thruster_count:
        axis = craft.acceleration_rad_s2.argmin()
        held_nms = reach(craft.wheels.axes * craft.wheels.capacity_nms[:, None], -1.0)[axis]
        cause = f"the {held_nms:.3g} N·m·s that the wheels hold about {'xyz'[axis]}. Raise their max_momentum"
        limits_rad_s[cause] = held_nms / craft.inertia[axis, axis]
    return limits_rad_s


def _torque_limit(craft: Spacecraft) -> str:
    axis = craft.acceleration_rad_s2.argmin()
    torque_nm = craft.max_torque_nm[axis]
    if torque_nm >= craft.torque_cap_nm[axis] or not craft.hardware_count:
        remedy = "Raise grapple.max_torque or max_torque, which cap it" if craft.loads else "Raise max_torque"
    elif craft.slews_on_wheels:
        remedy = "Set slew_on: thrusters" if craft.thruster_count else "Give stronger wheels"
    else:
        remedy = "Give stronger thrusters"
    return f"the full torque of {torque_nm:.3g} N·m about {'xyz'[axis]}. {remedy}"


def half_turn(craft: Spacecraft) -> tuple[float, str]:
    """Return the seconds of a half turn about the slowest axis, from rest to rest, and what limits it most."""
    acceleration = float(craft.acceleration_rad_s2.min())
    limits_rad_s = _rate_limits(craft) | {_torque_limit(craft): np.sqrt(np.pi * acceleration)}
    cause, top_rad_s = min(limits_rad_s.items(), key=lambda limit: limit[1])
    return float(np.pi / top_rad_s + top_rad_s / acceleration), cause


def check_deadline(craft: Spacecraft, episode_s: float) -> None:
    """Refuse a deadline that no controller could meet, or that an episode could not show."""
    turn_s, cause = half_turn(craft)
    if craft.deadline_s < max(SHORTCUT * turn_s, np.pi / craft.guard_rad_s):
        raise UserError(
            f"requirement.settling_s is {craft.deadline_s:g} s, but a half turn alone takes about {turn_s:.3g} s. "
            f"The limit is {cause}, or allow more time."
        )
    if craft.deadline_s > HOLD_FROM * episode_s:
        raise UserError(
            f"requirement.settling_s is {craft.deadline_s:g} s, but an episode's hold begins at "
            f"{HOLD_FROM * episode_s:g} s. Raise episode_duration to {craft.deadline_s / HOLD_FROM:g} s, or remove it."
        )


def warn_if_tight(craft: Spacecraft) -> None:
    turn_s, cause = half_turn(craft)
    braking_s = craft.start_rate_rad_s / craft.acceleration_rad_s2.min()
    if craft.deadline_s < turn_s + braking_s:
        tumble = f", and braking the fastest tumble {braking_s:.3g} s" if braking_s else ""
        warnings.warn(
            f"requirement.settling_s={craft.deadline_s:g} is probably out of reach from the worst starts: a half turn "
            f"takes about {turn_s:.3g} s{tumble}. The limit is {cause}, or allow more time.",
            stacklevel=1,
        )
