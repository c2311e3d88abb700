"""Find out why telemetry does not suit a spacecraft file."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from adr.errors import UserError
from adr.fitting.noise import Noise, wheel_gains_rad_s
from adr.fitting.stretches import Stretch
from adr.fitting.telemetry import Telemetry
from adr.spacecraft.model import Spacecraft

BEYOND_LIMIT, STRAY_SHARE = 1.5, 0.005  # More than a few stray values may not lie this far beyond a limit.
LEAST_ROWS = 10  # A cause is named only on the evidence of this many rows.


def check_limits(telemetry: Telemetry, craft: Spacecraft) -> None:
    """Refuse commands and speeds that this hardware cannot have. They are usually in another unit."""
    wheels, periods_s = craft.wheels, np.full(craft.thruster_count, craft.period_s)
    torques = ("wheel_{}_torque", wheels.max_torque_nm) if craft.hardware_count else ("torque_{}", craft.max_torque_nm)
    for values, (pattern, limits), unit, slip in (
        (telemetry.torque_nm, torques, "N·m", "mNm"),
        (telemetry.wheel_rad_s, ("wheel_{}_speed", wheels.max_speed_rad_s), "rad/s", "rpm"),
        (telemetry.on_time_s, ("thruster_{}", periods_s), "s", "ms"),
    ):
        for index, (column, limit) in enumerate(zip(values.T, limits, strict=True)):
            name = pattern.format(index + 1 if craft.hardware_count else "xyz"[index])
            sizes = np.abs(column[np.abs(column) > 0])
            if (sizes > BEYOND_LIMIT * limit).sum() > STRAY_SHARE * len(sizes) * (values is telemetry.wheel_rad_s):
                raise UserError(
                    f"{name} reaches {sizes.max():.4g} {unit}, and the spacecraft's limit is {limit:.4g}. "
                    f"Give its unit in the header, as in '{name} ({slip})', or check spacecraft=."
                )
    if len(negative := np.flatnonzero((telemetry.on_time_s < 0).any(axis=0))):
        raise UserError(f"thruster_{negative[0] + 1} is negative. Give each thruster's on-time, or 0.")


def check_wheels(stretches: Sequence[Stretch], craft: Spacecraft) -> None:
    """Refuse a wheel whose speed does not follow its commands."""
    if not craft.wheel_count:
        return
    gained, commanded = map(np.concatenate, zip(*(wheel_gains_rad_s(craft, each) for each in stretches), strict=True))
    speeds, wheels = np.concatenate([each.wheel_rad_s[1:] for each in stretches]), craft.wheels
    if np.isnan(speeds).all(axis=0).any():
        raise UserError("A wheel's speed is empty in every row. Give each wheel's speed.")
    firm_nm = np.maximum(0.2 * wheels.max_torque_nm, 4 * wheels.friction_nm)
    telling = (np.abs(commanded) > firm_nm * craft.period_s / wheels.inertia) & np.isfinite(gained)
    telling &= np.abs(speeds) < 0.95 * wheels.max_speed_rad_s
    for wheel in np.flatnonzero(telling.sum(axis=0) >= LEAST_ROWS):
        ratio = np.median(gained[telling[:, wheel], wheel] / commanded[telling[:, wheel], wheel])
        if not 0.4 < ratio < 2:
            advice = "Check the column's unit, and the wheel's max_momentum and max_speed_rpm. It may also have failed"
            if ratio < -0.4:
                advice = "Give the motor's torque on the wheel, of which the body feels the opposite"
            raise UserError(
                f"wheel_{wheel + 1}_speed changes by {ratio:.2g} times what wheel_{wheel + 1}_torque gives. {advice}."
            )


def check_sensors_agree(stretches: Sequence[Stretch], craft: Spacecraft, noise: Noise) -> None:
    """Refuse a gyro that contradicts the star tracker. Ringing can look like that, so this only explains a misfit."""
    pairs = np.concatenate([_rates_by_both(each) for each in stretches])
    by_gyro, by_tracker = np.linalg.norm(pairs, axis=2).T
    least_rad_s = 10 * max(noise.bias_rad_s.max(), noise.attitude_rad.max() / craft.period_s)
    sizes = np.maximum(by_gyro, by_tracker)
    fast = sizes > max(least_rad_s, 0.3 * np.quantile(sizes, 0.95)) if len(sizes) else np.zeros(0, dtype=bool)
    if fast.sum() < LEAST_ROWS:
        return
    ratio = np.median(by_gyro[fast] / np.maximum(by_tracker[fast], 1e-12))
    if not 0.7 < ratio < 1.4:
        raise UserError(
            f"The gyro shows {ratio:.3g} times the rate at which the quaternions turn. "
            "Give the units in the header, as in 'wx (deg/s)' and 'time (ms)'."
        )
    if np.median(np.linalg.norm(pairs[fast, 0] - pairs[fast, 1], axis=1) / sizes[fast]) > 0.3:
        raise UserError(
            "The quaternions turn about other axes than the gyro shows. Each must turn a vector from body axes into "
            "inertial ones, with qw as its scalar part, and the rates must be in body axes."
        )


def _rates_by_both(stretch: Stretch) -> np.ndarray:
    """Return the mean rate between each two successive fixes, by the gyro and by the tracker."""
    rows = np.flatnonzero(np.isfinite(stretch.attitude[:, 0] + stretch.rate_rad_s.sum(axis=1)))
    if len(rows) < 2:
        return np.zeros((0, 2, 3))
    fixes, rates = Rotation.from_quat(stretch.attitude[rows]), stretch.rate_rad_s[rows]
    by_tracker = (fixes[:-1].inv() * fixes[1:]).as_rotvec() / np.diff(stretch.time_s[rows])[:, None]
    return np.stack([0.5 * (rates[1:] + rates[:-1]), by_tracker], axis=1)
