"""PID control, and the quaternion controller of the post-capture thesis."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from adr.control.laws.momentum import RateLimits, attainable, rate_limits
from adr.control.layouts import Signals, target_rate
from adr.control.pipeline import Stage
from adr.control.vehicle import BODY, FULL_TORQUE, vehicle_row
from adr.dynamics.attitude import RATE
from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import add, cross, quaternion_at, shortest, transform, vector_at
from adr.errors import UserError
from adr.schema import Settings
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.wheels import stored_momentum

TURNING_SHARE = 0.7


class PID:
    """A batch of PID controllers, with a backward difference that is zero on an episode's first step."""

    def __init__(self, proportional: ArrayLike, integral: ArrayLike, derivative: ArrayLike, period_s: float) -> None:
        self.gains = [np.asarray(gain) for gain in (proportional, integral, derivative)]
        self.period_s = period_s
        self._previous = self._sum = np.zeros(1)

    def memories(self) -> list[Array]:
        return [self._previous, self._sum]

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
    """Return gains that give every axis the thesis's heavy-axis response, slowed to what the period can sustain."""
    inertia = np.diag(craft.inertia)
    bandwidth_rad_s = np.minimum(
        np.sqrt((1.56 if craft.modes else 3.0) * craft.acceleration_rad_s2),
        0.3
        / (
            inertia
            * np.diag(np.linalg.inv(craft.hub_inertia))
            * (craft.period_s + 2 * (craft.delay_s + craft.uncertainty.delay))
        ),
    )
    k_q, k_rate = -2 * inertia * bandwidth_rad_s**2 / craft.duty, -1.8 * inertia * bandwidth_rad_s / craft.duty
    return PIDGains(k_q=k_q.tolist(), k_rate=k_rate.tolist(), k_d=0.0, k_i=0.0)


class QuaternionPID(NamedTuple):
    k_q: Array
    k_rate: Array
    k_d: Array
    k_i: Array
    limits: RateLimits
    signals: Signals
    vehicle: Array
    period_s: float
    shortest: bool
    duty: float


def pid_stage(craft: Spacecraft, gains: PIDGains, signals: Signals) -> Stage:
    if any(np.size(gain) not in (1, 3) for _, gain in gains):
        raise UserError("Each gain of env.pd takes one value or three.")
    by_axis = {name: gain * np.ones(3) for name, gain in gains}
    rest: Any = {
        "signals": signals,
        "vehicle": vehicle_row(craft),
        "period_s": craft.period_s,
        "shortest": craft.takes_shorter_rotation,
    }
    return Stage(
        _quaternion_pid,
        QuaternionPID(**by_axis, limits=rate_limits(craft), duty=craft.duty, **rest),
        3,
        memory_size=7,
        is_law=True,
    )


@helper
def _quaternion_pid(inputs: Array, action: Array, memory: Array, law: QuaternionPID, work: Array, out: Array) -> None:
    """The quaternion PID law. Its memory is the last error, its sum, and whether there was a last step."""
    limits, rate = law.limits, vector_at(inputs, RATE)
    vehicle = inputs[law.signals.vehicle_at :] if law.signals.vehicle_at else law.vehicle
    error = shortest(quaternion_at(inputs, 0)) if law.shortest else quaternion_at(inputs, 0)
    for axis in range(3):
        memory[3 + axis] += error[axis] * law.period_s
        slope = memory[6] * (error[axis] - memory[axis]) / law.period_s
        out[axis] = law.k_q[axis] * error[axis] + law.k_i[axis] * memory[3 + axis] + law.k_d[axis] * slope
        memory[axis] = error[axis]
    memory[6], gyroscopic = 1.0, (0.0, 0.0, 0.0)
    if len(limits.wheels.axes):  # Those terms ask for a rate, which must be one that the wheels can give.
        whole_rate = add(rate, target_rate(law.signals, inputs))
        momentum = add(
            transform(vehicle, BODY, whole_rate), stored_momentum(limits.wheels, inputs, law.signals.wheels_at)
        )
        asked = (-out[0] / law.k_rate[0], -out[1] / law.k_rate[1], -out[2] / law.k_rate[2])
        wanted, gyroscopic = attainable(limits, vehicle, asked, momentum, TURNING_SHARE), cross(whole_rate, momentum)
        for axis in range(3):
            out[axis] = -law.k_rate[axis] * wanted[axis]
    for axis in range(3):
        # This compares the body with the one that the gains are for.
        heavier = vehicle[BODY + 4 * axis] / law.vehicle[BODY + 4 * axis]
        torque = heavier * (out[axis] + law.k_rate[axis] * rate[axis]) + gyroscopic[axis]
        out[axis] = torque * law.duty / vehicle[FULL_TORQUE + axis]
