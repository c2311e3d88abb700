"""Reaction wheels, with limits on torque and speed, and Coulomb friction."""

import warnings
from collections.abc import Sequence
from typing import Annotated, NamedTuple, Protocol

import numpy as np

from adr.dynamics.blocks import Blocks
from adr.dynamics.jit import Array, helper
from adr.dynamics.noise import uniform
from adr.dynamics.rotations import Vector, add, scale, vector_at
from adr.errors import UserError
from adr.schema import Settings
from adr.spacecraft.body import called, direction
from adr.spacecraft.parts.base import Part, Plot, Variation, by_number, numbered
from adr.spacecraft.true_state import TrueState
from adr.spacecraft.units import Amount, Size, Triple, Unit
from adr.spacecraft.wording import each

MAX_WHEELS = 8
MOTOR_TORQUES = "motor torques in N m, of which the body feels the opposite"


class WheelSettings(Settings):
    axis: Triple  # Its spin axis.
    max_torque: Annotated[Size, Unit("N·m", bound=True)]  # Its motor's largest torque.
    max_momentum: Annotated[Size, Unit("N·m·s", bound=True)]  # Its momentum at its top speed.
    max_speed_rpm: Annotated[Size, Unit("rpm", "_rpm", bound=True)]  # Its top speed.
    friction: Annotated[Amount, Unit("N·m")] = 0.0  # Its Coulomb friction.
    name: str | None = None


class Wheels(NamedTuple):
    axes: Array
    inertia: Array
    max_torque_nm: Array
    max_speed_rad_s: Array
    friction_nm: Array

    @property
    def capacity_nms(self) -> Array:
        return self.inertia * self.max_speed_rad_s

    @property
    def torques_nm(self) -> Array:
        return self.axes * self.max_torque_nm[:, None]

    def sharing(self, limits: Array) -> Array:
        """Return the matrix that shares a vector among the wheels, least in the squares of their use of `limits`."""
        return np.ascontiguousarray(limits[:, None] * np.linalg.pinv((self.axes * limits[:, None]).T))

    def holdable_nms(self) -> float:
        """Return the momentum that they can hold in every direction."""
        return float((self.capacity_nms / np.linalg.norm(self.sharing(self.capacity_nms), axis=1)).min())

    def spin_inertia(self, axes: Array) -> Array:
        return (axes * self.inertia[:, None]).swapaxes(-1, -2) @ axes


def build_wheels(entries: Sequence[WheelSettings]) -> Wheels:
    if len(entries) > MAX_WHEELS:
        raise UserError(f"wheels has {len(entries)} entries, and the limit is {MAX_WHEELS}. Remove some.")
    for number, entry in enumerate(entries, start=1):
        if entry.friction >= entry.max_torque:
            raise UserError(
                f"The friction of {called('wheel', number, entry.name)} is no less than its max_torque. Lower it."
            )
    axes = [
        direction(entry.axis, f"The axis of {called('wheel', n, entry.name)}") for n, entry in enumerate(entries, 1)
    ]
    momentum, torque, rpm, friction = (
        np.array([getattr(entry, key) for entry in entries], dtype=np.float64)
        for key in ("max_momentum", "max_torque", "max_speed_rpm", "friction")
    )
    speed_rad_s = rpm * np.pi / 30
    return Wheels(np.array(axes).reshape(-1, 3), momentum / speed_rad_s, torque, speed_rad_s, friction)


class _Craft(Protocol):
    wheels: Wheels
    wheel_count: int
    thruster_count: int
    inertia: Array
    hub_inertia: Array
    start_rate_rad_s: float
    start_wheel_share: float
    state: Blocks
    commands: Blocks


class WheelPart(Part[_Craft]):
    """The reaction wheels. Their equations are in the integrator, because they exchange momentum with the body."""

    def check(self) -> None:
        craft, wheels = self.craft, self.craft.wheels
        if np.linalg.eigvalsh(craft.hub_inertia).min() <= 0:
            raise UserError(
                "The wheels' rotors, of max_momentum over top speed, have more inertia than the body. "
                "Check max_momentum and max_speed_rpm, and give the inertia of the whole spacecraft."
            )
        if craft.start_wheel_share and not self.stated:
            raise UserError("start.wheel_momentum needs wheels. List them, or remove it.")
        if self.stated and not craft.thruster_count:
            signs = np.array(np.meshgrid(*[[-1, 1]] * craft.wheel_count)).reshape(craft.wheel_count, -1).T
            stored = craft.start_wheel_share * (signs * wheels.capacity_nms) @ wheels.axes
            most_nms = np.linalg.norm(stored, axis=1).max() + craft.start_rate_rad_s * np.linalg.norm(craft.inertia, 2)
            if most_nms > wheels.holdable_nms():
                warnings.warn(
                    f"The starting momentum can reach {most_nms:.3g} N·m·s, but the wheels hold only "
                    f"{wheels.holdable_nms():.3g} in every direction, so some episodes cannot come to rest. "
                    "Lower start.rate_deg_s or start.wheel_momentum, or add thrusters.",
                    stacklevel=1,
                )

    def states(self) -> dict[str, int]:
        return {"wheel_speeds": len(self.stated)}

    def commands(self) -> dict[str, Array]:
        return {MOTOR_TORQUES: self.craft.wheels.max_torque_nm}

    def draws(self) -> dict[str, int]:
        return {"wheel_speed": len(self.stated)}

    def draw(self, truth: TrueState, rows: Array, draws: dict[str, Array], variation: Variation) -> None:
        if not self.stated:
            return
        craft, wheels = self.craft, self.craft.wheels
        top_rad_s = craft.start_wheel_share * wheels.max_speed_rad_s
        truth.state[rows, craft.state["wheel_speeds"]] = uniform(draws["wheel_speed"], -top_rad_s, top_rad_s)
        truth.strength[rows, craft.commands[MOTOR_TORQUES]] *= variation.gain @ wheels.axes.T**2
        truth.wheel_axes[rows] = wheels.axes @ variation.misalignment.swapaxes(-1, -2)

    def facts(self) -> dict[str, str]:
        if not self.stated:
            return {}
        wheels = self.craft.wheels
        sizes = f"{each(wheels.max_torque_nm)} N m and {each(wheels.capacity_nms)} N m s"
        return {"Wheels": f"{len(self.stated)}, of {sizes} at {each(wheels.max_speed_rad_s * 30 / np.pi)} rpm"}

    def signals(self, truth: TrueState, commands: Array) -> dict[str, Array]:
        return by_number("wheel_{}_rpm", truth.state[:, self.craft.state["wheel_speeds"]] * 30 / np.pi)

    def plots(self) -> list[Plot]:
        return [Plot("Wheel speed (rpm)", numbered("wheel_{}_rpm", len(self.stated)))]


@helper
def motor_range(wheels: Wheels, wheel: int, speed_rad_s: float, duration_s: float) -> tuple[float, float]:
    """Return the least and the most torque, of those that do not take the wheel past its top speed in this time."""
    most, top, pace = wheels.max_torque_nm[wheel], wheels.max_speed_rad_s[wheel], wheels.inertia[wheel] / duration_s
    back, ahead = np.maximum(pace * (top + speed_rad_s), 0.0), np.maximum(pace * (top - speed_rad_s), 0.0)
    return -np.minimum(back, most), np.minimum(ahead, most)


@helper
def stored_momentum(wheels: Wheels, values: Array, speeds_at: int) -> Vector:
    momentum = (0.0, 0.0, 0.0)
    for wheel in range(len(wheels.axes)):
        momentum = add(
            momentum, scale(vector_at(wheels.axes[wheel], 0), wheels.inertia[wheel] * values[speeds_at + wheel])
        )
    return momentum
