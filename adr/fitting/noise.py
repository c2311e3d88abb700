"""How large the sensors' errors and the outside torques are taken to be."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adr.dynamics.jit import Array
from adr.fitting.stretches import Stretch
from adr.spacecraft.model import Spacecraft

# A file may state no noise. These shares of the requirement and of a wheel's top speed then stand for it.
LEAST_OF_ANGLE, LEAST_OF_RATE, LEAST_OF_SPEED = 0.002, 0.01, 1e-4
LOW_ORBIT_RAD_S = 1.1e-3
OUTSIDE_OF_TORQUE = 1e-3
MEDIAN_SIZE = 0.6745  # Half of all normal errors are smaller than this many deviations.


class Noise(NamedTuple):
    """Each is a standard deviation."""

    attitude_rad: Array
    rate_rad_s: Array
    wheel_rad_s: Array
    bias_rad_s: Array
    outside_nm: float


def noise_of(craft: Spacecraft, stretches: Sequence[Stretch]) -> Noise:
    sensors, moments = craft.sensors, np.linalg.eigvalsh(craft.inertia)
    rate_rad_s = np.maximum(sensors.gyro_noise_rad_s, LEAST_OF_RATE * craft.rate_limit_rad_s)
    attitude_rad = np.maximum(sensors.attitude_noise_rad, LEAST_OF_ANGLE * craft.angle_limit_rad)
    carried_rad = sensors.tracker_delay_s * np.hypot(rate_rad_s, sensors.gyro_bias_rad_s)
    gravity_nm = 1.5 * max(craft.orbit_rad_s, LOW_ORBIT_RAD_S) ** 2 * (moments[2] - moments[0])
    weakest_nm = craft.wheels.max_torque_nm.min(initial=craft.max_torque_nm.min())
    return Noise(
        attitude_rad=np.hypot(attitude_rad, carried_rad),
        rate_rad_s=rate_rad_s,
        wheel_rad_s=np.maximum(_tachometer_noise(craft, stretches), LEAST_OF_SPEED * craft.wheels.max_speed_rad_s),
        bias_rad_s=np.hypot(sensors.gyro_bias_rad_s, rate_rad_s),
        outside_nm=float(np.hypot(gravity_nm, OUTSIDE_OF_TORQUE * weakest_nm)),
    )


def wheel_gains_rad_s(craft: Spacecraft, stretch: Stretch) -> tuple[Array, Array]:
    """Return the speed that each wheel gained in each interval, and what its commands should have given it."""
    from_s, torque_nm = stretch.commands.from_s[:-1], stretch.commands.levels[:, : craft.wheel_count]
    corners_s = np.r_[from_s, stretch.time_s[-1]] + craft.delay_s + 0.5 * craft.uncertainty.delay
    impulses_nms = np.cumsum(np.pad(np.diff(corners_s)[:, None] * torque_nm, ((1, 0), (0, 0))), axis=0)
    given_nms = np.array([np.interp(stretch.time_s, corners_s, each) for each in impulses_nms.T]).T
    return np.diff(stretch.wheel_rad_s, axis=0), np.diff(given_nms, axis=0) / craft.wheels.inertia


def _tachometer_noise(craft: Spacecraft, stretches: Sequence[Stretch]) -> Array:
    """A file does not state it. Differences remove the friction, and leave the noise of three samples."""
    if not craft.wheel_count:
        return np.zeros(0)
    surprises = [np.diff(np.subtract(*wheel_gains_rad_s(craft, stretch)), axis=0) for stretch in stretches]
    return np.nan_to_num(np.nanmedian(np.abs(np.concatenate(surprises)), axis=0)) / (MEDIAN_SIZE * np.sqrt(6))
