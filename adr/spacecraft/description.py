"""A spacecraft as it was understood, in a few lines."""

from typing import Any

import numpy as np

from adr.spacecraft.model import Spacecraft


def _listed(values: Any) -> str:
    values = np.asarray(values)
    if values.ndim > 1:
        return "; ".join(map(_listed, values))
    return ", ".join(f"{value + 0.0:.6g}" for value in np.atleast_1d(values))


def _each(values: Any) -> str:
    return _listed(values[:1] if np.ptp(values) == 0 else values)


def _range(values: Any) -> str:
    return " to ".join(dict.fromkeys(f"{value:.4g}" for value in (np.min(values), np.max(values))))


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
    optional = {
        "Sensors": {
            "tracker noise {} deg": degrees(sensors.attitude_noise_rad),
            "no fix above {} deg/s": degrees(sensors.tracker_max_rate_rad_s),
            "gyro noise {} deg/s": degrees(sensors.gyro_noise_rad_s),
            "gyro bias {} deg/s": degrees(sensors.gyro_bias_rad_s),
        },
        "Start": {"up to {} deg/s": degrees(craft.start_rate_rad_s), "wheels up to {} full": craft.start_wheel_share},
        "Uncertainty": {f"{key} {{}}" + " s" * (key == "delay"): value for key, value in craft.uncertainty},
        "Orbit": {"{} rad/s": craft.orbit_rad_s},
        "Rate guard": {"{} deg/s": degrees(craft.guard_rad_s)},
    }
    for label, parts in optional.items():
        if stated := [
            text.format(_each(np.ravel(value))) for text, value in parts.items() if 0 < np.max(value) < np.inf
        ]:
            facts[label] = ", ".join(stated)
    return facts
