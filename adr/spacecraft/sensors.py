"""A star tracker that can lose its fix or freeze, a gyro with noise and a wandering bias, and wheel tachometers."""

from typing import Annotated, NamedTuple

import numpy as np

from adr.dynamics.attitude import MODES, RATE
from adr.dynamics.jit import Array, helper
from adr.dynamics.noise import normal_vector
from adr.dynamics.rotations import (
    Scalar,
    Vector,
    add,
    dot,
    entrywise,
    from_rotation_vector,
    multiply,
    norm,
    put,
    quaternion_at,
    vector_at,
)
from adr.schema import Settings
from adr.spacecraft.units import RATE_BOUND, Amounts, Size, Unit


class SensorSettings(Settings):
    attitude_noise_deg: Annotated[Amounts, Unit("deg", "_deg", deviation=True)] = 0.0
    gyro_noise_deg_s: Annotated[Amounts, Unit("deg/s", "_deg_s", deviation=True, white=True)] = 0.0
    gyro_bias_deg_s: Annotated[Amounts, Unit("deg/s", "_deg_s", deviation=True)] = 0.0
    tracker_max_rate_deg_s: Annotated[Size | None, RATE_BOUND] = None

    def build(self) -> "Sensors":
        errors = (self.attitude_noise_deg, self.gyro_noise_deg_s, self.gyro_bias_deg_s)
        attitude_rad, noise_rad_s, bias_rad_s = (np.radians(error) * np.ones(3) for error in errors)
        return Sensors(attitude_rad, noise_rad_s, bias_rad_s, float(np.radians(self.tracker_max_rate_deg_s or np.inf)))


class Sensors(NamedTuple):
    attitude_noise_rad: Array  # these three are 1σ on each axis
    gyro_noise_rad_s: Array
    gyro_bias_rad_s: Array
    tracker_max_rate_rad_s: float
    drift_step_rad_s: float = 0.0
    frozen_from_step: int = 0
    frozen_until_step: int = 0


@helper
def _noise(stream: Array, sigmas: Array) -> Vector:
    largest = max(sigmas[0], sigmas[1], sigmas[2])
    shares = (sigmas[0] / largest, sigmas[1] / largest, sigmas[2] / largest) if largest else (0.0, 0.0, 0.0)
    return entrywise(normal_vector(stream, 0, largest), shares)


@helper
def sense(sensors: Sensors, state: Array, bias: Array, step: int, stream: Array, measured: Array) -> None:
    """`measured` is q, ω and the wheels' speeds. Four zeros for q mean that there is no fix."""
    attitude, rate = quaternion_at(state, 0), vector_at(state, RATE)
    if step:
        put(bias, 0, add(vector_at(bias, 0), normal_vector(stream, 0, sensors.drift_step_rad_s)))
    if dot(sensors.attitude_noise_rad, sensors.attitude_noise_rad) != 0.0:
        attitude = multiply(attitude, from_rotation_vector(_noise(stream, sensors.attitude_noise_rad)))
    if not sensors.frozen_from_step < step <= sensors.frozen_until_step:
        put(measured, 0, (0.0, 0.0, 0.0, 0.0) if norm(rate) > sensors.tracker_max_rate_rad_s else attitude)
    put(measured, RATE, add(rate, add(vector_at(bias, 0), _noise(stream, sensors.gyro_noise_rad_s))))
    for back in range(1, len(measured) - MODES + 1):
        measured[-back] = state[-back]


@helper
def is_fix(measured: Array) -> Scalar:
    """Whether the leading quaternion is an attitude."""
    return dot(measured, measured) + measured[3] * measured[3] > 0.25
