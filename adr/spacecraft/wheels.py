"""Reaction wheels, with limits on torque and speed, and Coulomb friction."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import Vector, add, scale, vector_at
from adr.errors import UserError
from adr.schema import Settings
from adr.spacecraft.body import called, direction
from adr.spacecraft.units import Amount, Size, Triple, Unit

MAX_WHEELS = 8


class WheelSettings(Settings):
    axis: Triple
    max_torque: Annotated[Size, Unit("N·m", bound=True)]
    max_momentum: Annotated[Size, Unit("N·m·s", bound=True)]
    max_speed_rpm: Annotated[Size, Unit("rpm", "_rpm", bound=True)]
    friction: Annotated[Amount, Unit("N·m")] = 0.0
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
        """The matrix from a vector to each wheel's part of it, least in the squares of their shares of `limits`."""
        return np.ascontiguousarray(limits[:, None] * np.linalg.pinv((self.axes * limits[:, None]).T))

    def holdable_nms(self) -> float:
        """The momentum that they can hold in every direction."""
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


@helper
def motor_range(wheels: Wheels, wheel: int, speed_rad_s: float, duration_s: float) -> tuple[float, float]:
    """The least and the most torque, of those that do not take the wheel past its top speed in this time."""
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
