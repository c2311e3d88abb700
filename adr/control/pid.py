"""PID control, and the quaternion controller of the post-capture thesis."""

import numpy as np
from numpy.typing import ArrayLike

from adr.control.pipeline import Pipeline
from adr.control.policy import Policy
from adr.dynamics.jit import Array
from adr.schema import Settings
from adr.spacecraft.model import Spacecraft


class PID:
    """Batched, with a backward difference that is zero on an episode's first step."""

    def __init__(self, proportional: ArrayLike, integral: ArrayLike, derivative: ArrayLike, period_s: float) -> None:
        self.gains = [np.asarray(gain) for gain in (proportional, integral, derivative)]
        self.period_s = period_s
        self._previous = self._sum = np.zeros(1)

    def __call__(self, error: Array, starting: Array) -> Array:
        if starting.all():
            self._previous, self._sum = error, np.zeros_like(error)
        slope = np.where(starting[:, None], 0.0, error - self._previous) / self.period_s
        self._sum = np.where(starting[:, None], 0.0, self._sum) + error * self.period_s
        self._previous = error.copy()
        return self.gains[0] * error + self.gains[1] * self._sum + self.gains[2] * slope


class PIDGains(Settings):
    """Torque in N·m for each unit of q₁₋₃, ω, the slope of q₁₋₃ and its integral; one value or three."""

    k_q: float | list[float]
    k_rate: float | list[float]
    k_d: float | list[float]
    k_i: float | list[float]


def derived_gains(craft: Spacecraft) -> PIDGains:
    """The thesis's heavy-axis response on every axis, slowed where the control period could not sustain it."""
    inertia = np.diag(craft.inertia)
    bandwidth_rad_s = np.minimum(
        np.sqrt((1.56 if craft.modes else 3.0) * craft.acceleration_rad_s2),
        0.3 / (inertia * np.diag(np.linalg.inv(craft.hub_inertia)) * craft.period_s),
    )
    k_q, k_rate = -2 * inertia * bandwidth_rad_s**2 / craft.duty, -1.8 * inertia * bandwidth_rad_s / craft.duty
    return PIDGains(k_q=k_q.tolist(), k_rate=k_rate.tolist(), k_d=0.0, k_i=0.0)


class QuaternionPID(Policy):
    """Its inputs start with the error quaternion and the rate."""

    def __init__(self, pipeline: Pipeline, craft: Spacecraft, gains: PIDGains) -> None:
        super().__init__(pipeline)
        self._pid = PID(gains.k_q, gains.k_i, gains.k_d, craft.period_s)
        self._k_rate, self._max_torque_nm = np.asarray(gains.k_rate), craft.max_torque_nm

    def act(self, features: Array, starting: Array) -> Array:
        return (self._pid(features[:, :3], starting) + self._k_rate * features[:, 4:7]) / self._max_torque_nm
