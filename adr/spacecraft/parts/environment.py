"""Torques from outside: the gravity gradient, the thesis's disturbance, and the loads that suites apply."""

from typing import Annotated, Any, NamedTuple, Protocol

import numpy as np

from adr.dynamics.attitude import RATE
from adr.dynamics.jit import Array, helper
from adr.dynamics.noise import unit
from adr.dynamics.rotations import Vector, add, cross, norm1, quaternion_at, rotate_back, scale, transform, vector_at
from adr.schema import Settings
from adr.spacecraft.parts.base import Conditions, Part, Variation
from adr.spacecraft.true_state import TrueState
from adr.spacecraft.units import Size, Unit

# The first five are reset options. The later nadir is a quarter of an orbit on.
LOADS = np.dtype(
    [
        ("inertial_torque", "f8", 3),
        ("sine_torque", "f8", 3),
        ("sine_rad_s", "f8"),
        ("kick_torque", "f8", 3),
        ("kick_time_s", "f8"),
        ("body_torque", "f8", 3),  # A user's own perturbations set it.
        ("nadir", "f8", 3),
        ("later_nadir", "f8", 3),
    ]
)


class OrbitSettings(Settings):
    altitude_km: Annotated[Size, Unit("km", "_km")]  # It must be 80 km or more.


class Environment(NamedTuple):
    orbit_rad_s: float
    disturbance_nm: float
    time_unit_s: float

    @helper
    def at_instant(self, torque: Vector, truth: TrueState, row: int, time_s: float, step_s: float) -> Vector:
        return add(torque, _outside_torque(self, truth.loads[row], truth.state[row], truth.bodies[row], time_s, step_s))


class _Craft(Protocol):
    varies: bool
    orbit_rad_s: float
    time_unit_s: float


class EnvironmentPart(Part[_Craft]):
    def draws(self) -> dict[str, int]:
        return {"orbit": 6 * self.craft.varies}

    def draw(self, truth: TrueState, rows: Array, draws: dict[str, Array], variation: Variation) -> None:
        """Draw a uniform plane and phase of the orbit, as two nadirs at right angles."""
        truth.loads[rows] = 0
        if self.craft.varies:
            truth.loads["nadir"][rows] = nadir = unit(draws["orbit"][:, :3])
            truth.loads["later_nadir"][rows] = unit(np.cross(nadir, draws["orbit"][:, 3:]))

    def equations(self, conditions: Conditions) -> Environment:
        return Environment(self.craft.orbit_rad_s, conditions.disturbance_nm, self.craft.time_unit_s)

    def facts(self) -> dict[str, str]:
        if not (self.stated and self.craft.orbit_rad_s):
            return {}
        minutes = 2 * np.pi / self.craft.orbit_rad_s / 60
        return {"Orbit": f"at an altitude of {self.stated.altitude_km:g} km, with a period of {minutes:.4g} min"}


@helper
def gravity_gradient(body: Array, nadir: Vector, orbit_rad_s: float) -> Vector:
    return scale(cross(nadir, transform(body, 0, nadir)), 3.0 * orbit_rad_s**2)


@helper
def _disturbance(time: float, rate: Vector) -> Vector:
    """Return the thesis's disturbance for a scale of one, in Envisat's units of time."""
    slow, fast, drift = 0.2 * np.pi * time, 0.4 * np.pi * time, 0.11 * time
    return (
        -3.0 + 4.0 * np.cos(slow) - np.cos(fast) + 2.0 * rate[0] * np.sin(drift),
        4.0 + 3.0 * np.sin(slow) - 2.0 * np.cos(fast) + rate[1] * np.cos(drift),
        -3.0 + 4.0 * np.sin(slow) - 3.0 * np.sin(fast) - 2.0 * rate[2] * np.cos(drift),
    )


@helper
def _outside_torque(world: Environment, load: Any, state: Array, body: Array, time_s: float, step_s: float) -> Vector:
    """Return the outside torque in the integration step whose middle is `time_s`."""
    attitude, torque = quaternion_at(state, 0), vector_at(load.body_torque, 0)
    if norm1(vector_at(load.inertial_torque, 0)) != 0.0:  # Else the integration would wait for this rotation.
        torque = add(torque, rotate_back(attitude, vector_at(load.inertial_torque, 0)))
    if load.sine_rad_s != 0.0:
        torque = add(torque, scale(vector_at(load.sine_torque, 0), np.sin(load.sine_rad_s * time_s)))
    if -0.5 * step_s <= load.kick_time_s + 1e-9 - time_s < 0.5 * step_s:
        torque = add(torque, vector_at(load.kick_torque, 0))
    if world.disturbance_nm != 0.0:
        shape = _disturbance(time_s / world.time_unit_s, scale(vector_at(state, RATE), world.time_unit_s))
        torque = add(torque, scale(shape, world.disturbance_nm))
    if world.orbit_rad_s != 0.0:
        phase = world.orbit_rad_s * time_s
        nadir = add(
            scale(vector_at(load.nadir, 0), np.cos(phase)), scale(vector_at(load.later_nadir, 0), np.sin(phase))
        )
        torque = add(torque, gravity_gradient(body, rotate_back(attitude, nadir), world.orbit_rad_s))
    return torque
