"""Telemetry of a stack that flies in MuJoCo, with uneven times, gaps and the file's sensors."""

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.transform import Rotation

from adr.fitting.telemetry import Telemetry
from adr.spacecraft.settings import SpacecraftSettings
from benchmarks.mujoco_stack import STEP_S, Stack

JITTER = 0.1  # Each period is longer or shorter by up to this share.
GAPS, LONGEST_GAP = 4, 20  # in rows
TACHOMETER_RPM = 0.5
RATE_GAIN_PER_S, ANGLE_GAIN_PER_S, TOP_RATE_RAD_S = 0.2, 0.05, np.radians(1.2)
WHEEL_SHARE = 0.8  # The wheels take up to this share of their torque and speed, and the thrusters do the rest.


class Pilot:
    """A plain rate-limited PD law that knows only the file. It shares no code with adr's own."""

    def __init__(self, stated: SpacecraftSettings) -> None:
        self._craft = stated.build()

    def __call__(self, fix: np.ndarray, rate_rad_s: np.ndarray, wheel_rad_s: np.ndarray) -> tuple[np.ndarray, ...]:
        craft, wheels, thrusters = self._craft, self._craft.wheels, self._craft.thrusters
        wanted_rad_s = -ANGLE_GAIN_PER_S * Rotation.from_quat(fix).as_rotvec() if fix.any() else np.zeros(3)
        wanted_rad_s /= max(1.0, np.linalg.norm(wanted_rad_s) / TOP_RATE_RAD_S)
        torque_nm = RATE_GAIN_PER_S * craft.inertia @ (wanted_rad_s - rate_rad_s)
        motors_nm = -torque_nm @ np.linalg.pinv(wheels.axes) - 0.5 * wheels.max_torque_nm * (
            wheel_rad_s / wheels.max_speed_rad_s
        )
        motors_nm = motors_nm.clip(-WHEEL_SHARE * wheels.max_torque_nm, WHEEL_SHARE * wheels.max_torque_nm)
        motors_nm *= np.sign(motors_nm) * wheel_rad_s < WHEEL_SHARE * wheels.max_speed_rad_s
        shares = nnls(thrusters.torques_nm.T, torque_nm + motors_nm @ wheels.axes)[0]
        on_time_s = 0.5 * craft.period_s * shares / max(1.0, shares.max())
        return motors_nm, on_time_s * (on_time_s >= thrusters.min_on_time_s)


def fly(
    stated: SpacecraftSettings, true: SpacecraftSettings, wheel_strength: np.ndarray, seed: int, duration_s: float
) -> Telemetry:
    """Detumble from the file's largest rate, and slew from a random attitude."""
    rng, craft, pilot = np.random.default_rng(seed), stated.build(), Pilot(stated)
    sensors, axis = craft.sensors, rng.standard_normal(3)
    stack = Stack(true, Rotation.random(rng=rng).as_quat(), craft.start_rate_rad_s * axis / np.linalg.norm(axis))
    stack.wheel_rad_s[:] = craft.start_wheel_share * craft.wheels.max_speed_rad_s * rng.uniform(-1, 1, len(true.wheels))
    bias_rad_s, rows, step = sensors.gyro_bias_rad_s * rng.standard_normal(3), [], 0
    while (time_s := step * STEP_S) < duration_s:
        noise = Rotation.from_rotvec(sensors.attitude_noise_rad * rng.standard_normal(3))
        fix = (Rotation.from_quat(stack.attitude) * noise).as_quat()
        fix *= np.linalg.norm(stack.rate_rad_s) <= sensors.tracker_max_rate_rad_s
        rate_rad_s = stack.rate_rad_s + bias_rad_s + sensors.gyro_noise_rad_s * rng.standard_normal(3)
        wheel_rad_s = stack.wheel_rad_s + TACHOMETER_RPM * np.pi / 30 * rng.standard_normal(len(true.wheels))
        motors_nm, on_time_s = pilot(fix, rate_rad_s, wheel_rad_s)
        rows.append((time_s, fix, rate_rad_s, motors_nm, wheel_rad_s, on_time_s, np.zeros(0)))
        steps = round(craft.period_s * rng.uniform(1 - JITTER, 1 + JITTER) / STEP_S)
        _fly_period(stack, rows[-3:], true.delay, wheel_strength, STEP_S * np.arange(step, step + steps))
        step += steps
    kept = np.ones(len(rows), dtype=bool)
    for first in rng.integers(len(rows), size=GAPS):
        kept[first : first + rng.integers(1, LONGEST_GAP)] = False
    return Telemetry(*(np.array(field)[kept] for field in zip(*rows, strict=True)))


def _fly_period(stack: Stack, rows: list, delay_s: float, wheel_strength: np.ndarray, starts_s: np.ndarray) -> None:
    """Fly these steps, each with the mean of what the last rows command in it."""
    motors_nm, shares, before_nm = 0.0, 0.0, 0.0
    for time_s, _, _, torque_nm, _, on_time_s, _ in rows:
        arrived = ((starts_s + STEP_S - time_s - delay_s) / STEP_S)[:, None]
        motors_nm, before_nm = motors_nm + arrived.clip(0, 1) * (torque_nm - before_nm), torque_nm
        shares = shares + arrived.clip(0, 1) - (arrived - on_time_s / STEP_S).clip(0, 1)
    for motor_nm, share in zip(motors_nm * wheel_strength, shares, strict=True):
        stack.step(share, motor_nm)
