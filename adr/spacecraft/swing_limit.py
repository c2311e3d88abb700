"""Whether a spacecraft's sensors and thrusters can reach its `requirement.swing_deg`."""

import warnings

import numpy as np

from adr.spacecraft.model import Spacecraft

SIGMAS = 3.0


def unseen_swing_rad(craft: Spacecraft) -> float:
    """Return the swing that the better sensor leaves in doubt after it has watched each mode for one cycle."""
    free_rad_s, sensors = craft.free_modes.frequency_rad_s, craft.sensors
    seen = np.linalg.norm(craft.free_modes.turns, axis=1) > 0
    fix_s = max(sensors.tracker_period_s, craft.period_s)
    by_tracker = sensors.attitude_noise_rad.max() ** 2 * fix_s
    by_gyro = sensors.gyro_noise_rad_s.max() ** 2 * craft.period_s / free_rad_s**2
    return SIGMAS * float(np.sqrt((np.minimum(by_tracker, by_gyro) * free_rad_s / np.pi)[seen].sum()))


def pulse_swing_rad(craft: Spacecraft) -> float:
    """Return the largest swing that one shortest pulse rings up. With wheels it is zero, as those point."""
    modes, impulses_nms = craft.free_modes, craft.thrusters.torques_nm * craft.thrusters.min_on_time_s[:, None]
    swings_rad = impulses_nms @ modes.turns.T * np.linalg.norm(modes.turns, axis=1) / modes.frequency_rad_s
    return 0.0 if craft.wheel_count else float(np.linalg.norm(swings_rad, axis=1).max(initial=0.0))


def warn_if_out_of_reach(craft: Spacecraft) -> None:
    for least_rad, cause, remedy in (
        (unseen_swing_rad(craft), "the sensors' noise hides a swing of", "lower that noise"),
        (pulse_swing_rad(craft), "one shortest pulse starts a swing of", "shorten min_on_time"),
    ):
        if least_rad > craft.swing_limit_rad:
            warnings.warn(
                f"requirement.swing_deg={np.degrees(craft.swing_limit_rad):g} is probably out of reach: "
                f"{cause} {np.degrees(least_rad):.2g}°. Raise it, or {remedy}.",
                stacklevel=1,
            )
