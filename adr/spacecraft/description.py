"""A spacecraft as it was understood, in a few lines."""

from typing import Any, get_args

import numpy as np

from adr.dynamics.rotations import rotate
from adr.spacecraft.envelope import reach
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.target import FIXED, SUN, Toward


def _listed(values: Any) -> str:
    values = np.asarray(values)
    if values.ndim > 1:
        return "; ".join(map(_listed, values))
    return ", ".join(f"{value + 0.0:.6g}" for value in np.atleast_1d(values))


def _each(values: Any) -> str:
    return _listed(values[:1] if np.ptp(values) == 0 else values)


def _range(values: Any) -> str:
    return " to ".join(dict.fromkeys(f"{float(f'{value:.4g}') + 0.0:g}" for value in (np.min(values), np.max(values))))


def _stacks(craft: Spacecraft) -> dict[str, str]:
    """The ranges over the debris and their masses."""
    factor = max(craft.uncertainty.debris_mass, 1.0)
    extremes = [craft.catalogue.stacks(None, extreme) for extreme in (1 / factor, factor)]
    inertia, centre_m, _ = map(np.concatenate, zip(*extremes, strict=True))
    torque_nm = craft.max_torque_nm[None]
    if craft.thruster_count and not craft.wheel_count:
        reaches = [reach(craft.thrusters.about(own - craft.centre_m).torques_nm, 0.0) for own in centre_m]
        torque_nm = np.minimum(reaches, craft.torque_cap_nm)
    masses = (
        f"{name} ({mass:g} kg)" for name, mass in zip(craft.catalogue.names, craft.catalogue.mass_kg, strict=True)
    )
    return {
        "Inertia": f"{', '.join(map(_range, inertia.diagonal(axis1=1, axis2=2).T))} kg m^2, with the debris",
        "Full torque": f"{', '.join(map(_range, torque_nm.T))} N m",
        "Debris": f"{', '.join(masses)}; on a chaser of {craft.catalogue.chaser_mass_kg:g} kg",
        "Mass centre": f"{', '.join(map(_range, centre_m.T))} m from the chaser's",
    }


def _mission(craft: Spacecraft) -> dict[str, str]:
    facts, names, target, burn = {}, get_args(Toward), craft.target, craft.burn
    if target.toward != FIXED:
        first, second = (_listed(np.round(rotate(target.triad, axis), 6)) for axis in ((1, 0, 0), (0, 0, -1)))
        facts["Target"] = f"({first}) toward {names[target.toward]}, ({second}) toward {names[target.second_toward]}"
    if craft.cone_count:
        facts["Keep-out"] = "; ".join(
            f"({_listed(axis.round(3))}) {np.degrees(angle):.4g} deg from {'the Sun' if toward == SUN else 'nadir'}"
            for axis, toward, angle in zip(*craft.cones, strict=True)
        )
    if craft.has_burn:
        times = f"from {burn.from_step * craft.period_s:g} to {burn.until_step * craft.period_s:g} s"
        facts["Burn"] = (
            f"{_listed(burn.force_n)} N {times}, with a nominal torque of {_listed(burn.torque_nm.round(9))} N m"
        )
    return facts


def describe(craft: Spacecraft, steps: int) -> dict[str, str]:
    """In ASCII, which an export's header can hold."""
    wheels, thrusters, sensors, degrees = craft.wheels, craft.thrusters, craft.sensors, np.degrees
    diagonal = not np.triu(craft.inertia, 1).any()
    facts = {
        "Inertia": f"{_listed(np.diag(craft.inertia) if diagonal else craft.inertia)} kg m^2",
        "Full torque": f"{_listed(craft.max_torque_nm)} N m",
        "Control": f"every {craft.period_s:g} s, with a delay of {craft.delay_s:g} s",
        "Episode": f"{steps * craft.period_s:g} s",
        "Requirement": f"{degrees(craft.angle_limit_rad):g} deg and {degrees(craft.rate_limit_rad_s):g} deg/s",
    }
    if craft.debris_count:
        facts |= _stacks(craft)
    if craft.modes:
        facts["Modes"] = f"{_listed(craft.frequency_rad_s)} rad/s, with damping {_each(craft.damping)}"
    if craft.wheel_count:
        sizes = f"{_each(wheels.max_torque_nm)} N m and {_each(wheels.capacity_nms)} N m s"
        facts["Wheels"] = f"{craft.wheel_count}, of {sizes} at {_each(wheels.max_speed_rad_s * 30 / np.pi)} rpm"
    if craft.thruster_count:
        force_n, torque_nm = (
            _range(np.linalg.norm(rows, axis=1)) for rows in (thrusters.forces_n, thrusters.torques_nm)
        )
        pulses = f"with pulses of {_each(thrusters.min_on_time_s)} s or more"
        facts["Thrusters"] = f"{craft.thruster_count}, of {force_n} N and {torque_nm} N m, {pulses}"
    facts |= _mission(craft)
    optional = {
        "Sensors": {
            "tracker noise {} deg": degrees(sensors.attitude_noise_rad),
            "no fix above {} deg/s": degrees(sensors.tracker_max_rate_rad_s),
            "a fix every {} s": sensors.tracker_period_s,
            "each fix {} s late": sensors.tracker_delay_s,
            "gyro noise {} deg/s": degrees(sensors.gyro_noise_rad_s),
            "gyro bias {} deg/s": degrees(sensors.gyro_bias_rad_s),
        },
        "Start": {"up to {} deg/s": degrees(craft.start_rate_rad_s), "wheels up to {} full": craft.start_wheel_share},
        "Uncertainty": {
            f"{key} {{}}" + {"delay": " s", "mass_centre": " m"}.get(key, ""): value for key, value in craft.uncertainty
        },
        "Orbit": {"{} rad/s": craft.orbit_rad_s},
        "Rate guard": {"{} deg/s": degrees(craft.guard_rad_s)},
    }
    for label, parts in optional.items():
        if stated := [
            text.format(_each(np.ravel(value))) for text, value in parts.items() if 0 < np.max(value) < np.inf
        ]:
            facts[label] = ", ".join(stated)
    return facts
