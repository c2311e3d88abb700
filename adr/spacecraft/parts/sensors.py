"""A star tracker that can be slow, late, blind or frozen, a gyro with noise and bias, and wheel tachometers."""

from typing import Annotated, NamedTuple, Protocol

import numpy as np

from adr.dynamics.attitude import MODES, RATE
from adr.dynamics.jit import Array, helper
from adr.dynamics.matrices import copy
from adr.dynamics.noise import normal_vector, uniform_number
from adr.dynamics.rotations import (
    Quaternion,
    Scalar,
    Vector,
    add,
    conjugate,
    dot,
    entrywise,
    from_rotation_vector,
    multiply,
    norm,
    put,
    quaternion_at,
    scale,
    shortest,
    to_rotation_vector,
    vector_at,
)
from adr.schema import Settings
from adr.spacecraft.parts.base import Part
from adr.spacecraft.true_state import TrueState
from adr.spacecraft.units import RATE_BOUND, Amount, Amounts, Size, Unit
from adr.spacecraft.wording import fact


class SensorSettings(Settings):
    attitude_noise_deg: Annotated[Amounts, Unit("deg", "_deg", deviation=True)] = 0.0  # The star tracker's noise.
    # The gyro's noise in each sample.
    gyro_noise_deg_s: Annotated[Amounts, Unit("deg/s", "_deg_s", deviation=True, white=True)] = 0.0
    # The gyro's bias, which each episode draws.
    gyro_bias_deg_s: Annotated[Amounts, Unit("deg/s", "_deg_s", deviation=True)] = 0.0
    tracker_max_rate_deg_s: Annotated[Size | None, RATE_BOUND] = None  # Above this rate, the tracker has no fix.
    tracker_period: Annotated[Amount, Unit("s", period=True)] = 0.0  # The tracker repeats a fix for this long.
    tracker_delay: Annotated[Amount, Unit("s")] = 0.0  # A fix is this much older than the gyro's sample.

    def build(self) -> "Sensors":
        errors = (self.attitude_noise_deg, self.gyro_noise_deg_s, self.gyro_bias_deg_s)
        attitude_rad, noise_rad_s, bias_rad_s = (np.radians(error) * np.ones(3) for error in errors)
        top_rad_s = float(np.radians(self.tracker_max_rate_deg_s or np.inf))
        return Sensors(attitude_rad, noise_rad_s, bias_rad_s, top_rad_s, self.tracker_period, self.tracker_delay)


class Sensors(NamedTuple):
    attitude_noise_rad: Array  # These three are 1σ on each axis.
    gyro_noise_rad_s: Array
    gyro_bias_rad_s: Array
    tracker_max_rate_rad_s: float
    tracker_period_s: float
    tracker_delay_s: float
    period_s: float = 1.0  # From here on, a plant sets them.
    bad_share: float = 0.0
    drift_step_rad_s: float = 0.0
    frozen_from_step: int = 0
    frozen_until_step: int = 0


@helper
def _noise(stream: Array, sigmas: Array) -> Vector:
    largest = max(sigmas[0], sigmas[1], sigmas[2])
    shares = (sigmas[0] / largest, sigmas[1] / largest, sigmas[2] / largest) if largest else (0.0, 0.0, 0.0)
    return entrywise(normal_vector(stream, 0, largest), shares)


@helper
def _as_it_was(sensors: Sensors, state: Array, step: int, past: Array) -> Quaternion:
    """Return the attitude one tracker delay ago. `past` holds that of each recent step, the newest first."""
    attitude, rate = quaternion_at(state, 0), vector_at(state, RATE)
    for age in range(len(past) - 1, 0, -1):
        coasted = multiply(attitude, from_rotation_vector(scale(rate, -age * sensors.period_s)))
        put(past[age], 0, quaternion_at(past[age - 1], 0) if step else coasted)
    put(past[0], 0, attitude)
    newer, older = quaternion_at(past[-2], 0), quaternion_at(past[-1], 0)
    share = sensors.tracker_delay_s / sensors.period_s - (len(past) - 2)
    turn = to_rotation_vector(shortest(multiply(conjugate(newer), older)))
    return multiply(newer, from_rotation_vector(scale(turn, share)))


@helper
def _spoil(sensors: Sensors, stream: Array, good: Array, shown: Array, size: float) -> None:
    """Now and then, make a sensor's sample missing, repeated, or garbage of a tenth to a thousand times `size`."""
    draw = uniform_number(stream, 0) / sensors.bad_share if sensors.bad_share else 1.0
    for i in range(len(good)):
        if draw >= 1.0:
            shown[i] = good[i]
        elif draw < 1 / 3:
            shown[i] = 0.0
        elif draw < 2 / 3:
            shown[i] = size * 10.0 ** (12.0 * draw - 5.0) * (2.0 * uniform_number(stream, 0) - 1.0)


@helper
def sense(
    sensors: Sensors, state: Array, bias: Array, past: Array, step: int, stream: Array, good: Array, measured: Array
) -> None:
    """Write q, ω and the wheels' speeds into `measured`. Four zeros for q mean that there is no fix."""
    attitude, rate = quaternion_at(state, 0), vector_at(state, RATE)
    if sensors.tracker_delay_s:
        attitude = _as_it_was(sensors, state, step, past)
    if step:
        put(bias, 0, add(vector_at(bias, 0), normal_vector(stream, 0, sensors.drift_step_rad_s)))
    if dot(sensors.attitude_noise_rad, sensors.attitude_noise_rad) != 0.0:
        attitude = multiply(attitude, from_rotation_vector(_noise(stream, sensors.attitude_noise_rad)))
    fixes_a_step = sensors.period_s / max(sensors.tracker_period_s, sensors.period_s)
    due = np.floor(step * fixes_a_step + 1e-9) > np.floor((step - 1) * fixes_a_step + 1e-9)
    if due and not sensors.frozen_from_step < step <= sensors.frozen_until_step:
        put(good, 0, (0.0, 0.0, 0.0, 0.0) if norm(rate) > sensors.tracker_max_rate_rad_s else attitude)
    put(good, RATE, add(rate, add(vector_at(bias, 0), _noise(stream, sensors.gyro_noise_rad_s))))
    for back in range(1, len(good) - MODES + 1):
        good[-back] = state[-back]
    if sensors.bad_share:
        if not step:  # A repeat must not reach back into another episode.
            copy(measured, good)
        _spoil(sensors, stream, good[:RATE], measured[:RATE], 1.0)
        _spoil(sensors, stream, good[RATE:MODES], measured[RATE:MODES], 0.01 / sensors.period_s)
        for wheel in range(MODES, len(good)):
            _spoil(sensors, stream, good[wheel : wheel + 1], measured[wheel : wheel + 1], 100.0)


@helper
def is_fix(measured: Array) -> Scalar:
    """Return whether the leading quaternion is an attitude."""
    return dot(measured, measured) + measured[3] * measured[3] > 0.25


class _Craft(Protocol):
    sensors: Sensors


class SensorPart(Part[_Craft]):
    def facts(self) -> dict[str, str]:
        sensors = self.craft.sensors
        phrases = {
            "tracker noise {} deg": np.degrees(sensors.attitude_noise_rad),
            "no fix above {} deg/s": np.degrees(sensors.tracker_max_rate_rad_s),
            "a fix every {} s": sensors.tracker_period_s,
            "each fix {} s late": sensors.tracker_delay_s,
            "gyro noise {} deg/s": np.degrees(sensors.gyro_noise_rad_s),
            "gyro bias {} deg/s": np.degrees(sensors.gyro_bias_rad_s),
        }
        return fact("Sensors", phrases)

    def signals(self, truth: TrueState, commands: Array) -> dict[str, Array]:
        return {"no_fix": 1.0 - is_fix(truth.measured.T)} if self.craft.sensors.tracker_max_rate_rad_s < np.inf else {}
