"""A spacecraft's nominal model, and the scales that follow from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adr.dynamics.attitude import pack_bodies
from adr.dynamics.jit import Array

# Envisat's √(J/torque) about its heavy axis. It is flown at 1 Hz, and other spacecraft scale from it.
ENVISAT_SLEW_TIME_S = float(np.sqrt(129112.2 / 200.0))


@dataclass(frozen=True, eq=False)
class Spacecraft:
    inertia: Array
    max_torque_nm: Array
    coupling: Array
    frequency_rad_s: Array
    damping: Array
    period_s: float
    angle_limit_rad: float
    rate_limit_rad_s: float
    attitude_noise_rad: float = 0.0
    gyro_noise_rad_s: float = 0.0
    duty: float = 1.0  # the share of a period for which the torque acts

    @property
    def modes(self) -> int:
        return len(self.coupling)

    @cached_property
    def hub_inertia(self) -> Array:
        return self.inertia - self.coupling.T @ self.coupling

    @cached_property
    def body(self) -> Array:
        return pack_bodies(self.inertia[None], self.coupling, self.frequency_rad_s[None], self.damping)[0]

    @cached_property
    def acceleration_rad_s2(self) -> Array:
        """The mean acceleration about each axis at full torque."""
        return self.duty * self.max_torque_nm / np.diag(self.inertia)

    @cached_property
    def slew_time_s(self) -> float:
        return float(self.acceleration_rad_s2.min() ** -0.5)

    @cached_property
    def time_unit_s(self) -> float:
        """What one second is to Envisat."""
        return self.slew_time_s / ENVISAT_SLEW_TIME_S

    @cached_property
    def linear_model(self) -> tuple[Array, Array]:
        """A and B of the motion near rest, for the state (angles, ω, η, η̇) and a body torque."""
        size, inverse = 6 + 2 * self.modes, np.linalg.inv(self.hub_inertia)
        restoring = np.hstack([np.diag(self.frequency_rad_s**2), np.diag(2 * self.damping * self.frequency_rad_s)])
        a, b, velocities = np.zeros((size, size)), np.zeros((size, 3)), slice(6 + self.modes, size)
        a[:3, 3:6] = np.eye(3)
        a[3:6, 6:] = inverse @ self.coupling.T @ restoring
        a[6 : 6 + self.modes, velocities] = np.eye(self.modes)
        a[velocities, 6:] = -self.coupling @ a[3:6, 6:] - restoring
        b[3:6], b[velocities] = inverse, -self.coupling @ inverse
        return a, b

    def substeps(self, at_least: int = 1) -> int:
        """RK4 steps a period: the fastest coupled mode, and the body in a fast slew, turn 0.3 rad at most in one."""
        fastest_rad_s = max(np.abs(np.linalg.eigvals(self.linear_model[0])).max(), 3 / self.slew_time_s)
        return max(at_least, int(np.ceil(fastest_rad_s * self.period_s / 0.3)))
