"""On/off thrusters: each fires one pulse from the start of a period, or none."""

import warnings
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import Vector, add, cross, scale, vector_at
from adr.errors import UserError
from adr.schema import Settings
from adr.spacecraft.body import called, direction
from adr.spacecraft.units import Amount, Size, Triple, Unit

MAX_THRUSTERS = 32
STANDARD_GRAVITY_M_S2 = 9.80665


class ThrusterSettings(Settings):
    position: Annotated[Triple, Unit("m")]
    direction: Triple
    force: Annotated[Size, Unit("N")]
    min_on_time: Annotated[Amount, Unit("s")]
    isp: Annotated[Size, Unit("s")]
    name: str | None = None


class Thrusters(NamedTuple):
    torques_nm: Array
    min_on_time_s: Array
    flow_kg_s: Array
    forces_n: Array

    def about(self, centre_m: Array) -> "Thrusters":
        """With their torques about a mass centre that has moved by this much."""
        return self._replace(torques_nm=self.torques_nm - np.cross(centre_m, self.forces_n))


def build_thrusters(entries: Sequence[ThrusterSettings]) -> Thrusters:
    if len(entries) > MAX_THRUSTERS:
        raise UserError(f"thrusters has {len(entries)} entries, and the limit is {MAX_THRUSTERS}. Remove some.")
    forces = [
        entry.force * direction(entry.direction, f"The direction of {called('thruster', number, entry.name)}")
        for number, entry in enumerate(entries, start=1)
    ]
    torques = [entry.force * np.cross(entry.position, direction(entry.direction, "")) for entry in entries]
    shortest_s = np.array([entry.min_on_time for entry in entries], dtype=np.float64)
    flow_kg_s = np.array([entry.force / (STANDARD_GRAVITY_M_S2 * entry.isp) for entry in entries])
    return Thrusters(np.array(torques).reshape(-1, 3), shortest_s, flow_kg_s, np.array(forces).reshape(-1, 3))


def check_thrusters(entries: Sequence[ThrusterSettings], period_s: float, inertia: Array) -> None:
    for number, entry in enumerate(entries, start=1):
        if entry.min_on_time > period_s:
            raise UserError(
                f"The min_on_time of {called('thruster', number, entry.name)} is {entry.min_on_time:g} s, longer than "
                f"the control period of {period_s:g} s. Shorten it, or lengthen control_period."
            )
    arm_m = max((np.linalg.norm(entry.position) for entry in entries), default=0.0)
    if arm_m > 3 * inertia.max() ** 0.2:  # about the radius of a ball with that inertia, and the density of air
        warnings.warn(
            f"A thruster lies {arm_m:.3g} m from the mass centre, far outside a body of this inertia. "
            "If its position is not in m, add the unit.",
            stacklevel=1,
        )


@helper
def torque_about(thrusters: Thrusters, thruster: int, centre_m: Vector) -> Vector:
    """(position − c) × force, for a mass centre this far from the nominal one."""
    force_n = vector_at(thrusters.forces_n[thruster], 0)
    return add(vector_at(thrusters.torques_nm[thruster], 0), cross(force_n, centre_m))


@helper
def firing(
    thrusters: Thrusters, on_times_s: Array, strength: Array, centre_m: Vector, time_s: float
) -> tuple[Vector, float, float]:
    """This long into their period: the torque, the flow of propellant, and when the next pulse ends."""
    torque, flow_kg_s, ends_s = (0.0, 0.0, 0.0), 0.0, np.inf
    for thruster in range(len(thrusters.flow_kg_s)):
        on_time_s = on_times_s[thruster]
        if on_time_s > time_s and on_time_s >= thrusters.min_on_time_s[thruster]:
            torque = add(torque, scale(torque_about(thrusters, thruster, centre_m), strength[thruster]))
            flow_kg_s += strength[thruster] * thrusters.flow_kg_s[thruster]
            ends_s = min(ends_s, on_time_s)
    return torque, flow_kg_s, ends_s
