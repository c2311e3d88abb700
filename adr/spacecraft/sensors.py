"""A star tracker that can lose its fix or freeze, a gyro with noise and a wandering bias, and wheel tachometers."""

from typing import Annotated, NamedTuple

from adr.dynamics.attitude import MODES, RATE
from adr.dynamics.jit import Array, helper
from adr.dynamics.noise import normal_vector
from adr.dynamics.rotations import Scalar, add, dot, from_rotation_vector, multiply, norm, put, quaternion_at, vector_at
from adr.schema import Settings
from adr.spacecraft.units import Amount, Size, Unit


class SensorSettings(Settings):
    attitude_noise_deg: Annotated[Amount, Unit("deg", "_deg")] = 0.0
    gyro_noise_deg_s: Annotated[Amount, Unit("deg/s", "_deg_s")] = 0.0
    gyro_bias_deg_s: Annotated[Amount, Unit("deg/s", "_deg_s")] = 0.0
    tracker_max_rate_deg_s: Annotated[Size | None, Unit("deg/s", "_deg_s")] = None


class Sensors(NamedTuple):
    attitude_noise_rad: float
    gyro_noise_rad_s: float
    gyro_bias_rad_s: float
    tracker_max_rate_rad_s: float
    drift_step_rad_s: float = 0.0
    frozen_from_step: int = 0
    frozen_until_step: int = 0


@helper
def sense(sensors: Sensors, state: Array, bias: Array, step: int, stream: Array, measured: Array) -> None:
    """`measured` is q, ω and the wheels' speeds. Four zeros for q mean that there is no fix."""
    attitude, rate = quaternion_at(state, 0), vector_at(state, RATE)
    if step:
        put(bias, 0, add(vector_at(bias, 0), normal_vector(stream, 0, sensors.drift_step_rad_s)))
    if sensors.attitude_noise_rad != 0.0:
        attitude = multiply(attitude, from_rotation_vector(normal_vector(stream, 0, sensors.attitude_noise_rad)))
    if not sensors.frozen_from_step < step <= sensors.frozen_until_step:
        put(measured, 0, (0.0, 0.0, 0.0, 0.0) if norm(rate) > sensors.tracker_max_rate_rad_s else attitude)
    put(measured, RATE, add(rate, add(vector_at(bias, 0), normal_vector(stream, 0, sensors.gyro_noise_rad_s))))
    for back in range(1, len(measured) - MODES + 1):
        measured[-back] = state[-back]


@helper
def is_fix(measured: Array) -> Scalar:
    """Whether the leading quaternion is an attitude."""
    return dot(measured, measured) + measured[3] * measured[3] > 0.25
