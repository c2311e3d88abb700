"""On/off thrusters: each fires one pulse from the start of a period, or none."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple, Protocol

import numpy as np

from adr.dynamics.blocks import Blocks
from adr.dynamics.fan import Fan, fan_through
from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import Vector, add, cross, scale, transform, vector_at
from adr.errors import UserError
from adr.schema import Settings
from adr.spacecraft.body import called, direction
from adr.spacecraft.parts.base import Conditions, Part, Plot, Push, by_number, numbered
from adr.spacecraft.true_state import TrueState
from adr.spacecraft.units import Amount, Size, Triple, Unit
from adr.spacecraft.wording import each, span

MAX_THRUSTERS = 32
ON_TIMES = "thruster on-times in s"
STANDARD_GRAVITY_M_S2 = 9.80665


class ThrusterSettings(Settings):
    position: Annotated[Triple, Unit("m")]  # From the mass centre, or with debris or parts from the bus's.
    direction: Triple  # The direction of its force on the body.
    force: Annotated[Size, Unit("N")]  # Its force while it is on.
    min_on_time: Annotated[Amount, Unit("s")]  # Its shortest pulse.
    isp: Annotated[Size, Unit("s")]  # Its specific impulse.
    name: str | None = None


class Thrusters(NamedTuple):
    torques_nm: Array
    min_on_time_s: Array
    flow_kg_s: Array
    forces_n: Array

    @property
    def wrenches(self) -> Array:
        return np.hstack([self.forces_n, self.torques_nm])

    def cheapest(self) -> Fan:
        """Return the map from a torque to each thruster's unlimited share of the time, for the least propellant."""
        return fan_through(self.torques_nm / self.flow_kg_s[:, None], np.diag(1 / self.flow_kg_s))

    def opposites(self) -> Array:
        """Return for each thruster the one that cancels its force and torque, or else itself."""
        wrenches = self.wrenches
        left = np.linalg.norm(wrenches[:, None] + wrenches, axis=2) / np.linalg.norm(wrenches, axis=1)
        return np.array([row.argmin() if row.min() < 0.05 else index for index, row in enumerate(left)], dtype=np.int64)

    def about(self, centre_m: Array) -> "Thrusters":
        """Return the thrusters with their torques about a mass centre that has moved by this much."""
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


@helper
def torque_about(thrusters: Thrusters, thruster: int, centre_m: Vector) -> Vector:
    """Return a thruster's torque, (position − c) × force, about a mass centre this far from the nominal one."""
    force_n = vector_at(thrusters.forces_n[thruster], 0)
    return add(vector_at(thrusters.torques_nm[thruster], 0), cross(force_n, centre_m))


class Firing(NamedTuple):
    thrusters: Thrusters
    first: int  # The on-times start here among the commands.

    @helper
    def when_commanded(self, push: Push, truth: TrueState, row: int, command: Array, into_s: float) -> Push:
        thrusters, centre_m = self.thrusters, vector_at(truth.centre_m[row], 0)
        force, torque, flow_kg_s, ends_s = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), push.flow_kg_s, push.ends_s
        for thruster in range(len(thrusters.flow_kg_s)):
            on_time_s, strength = command[self.first + thruster], truth.strength[row, self.first + thruster]
            if on_time_s > into_s and on_time_s >= thrusters.min_on_time_s[thruster]:
                torque = add(torque, scale(torque_about(thrusters, thruster, centre_m), strength))
                force = add(force, scale(vector_at(thrusters.forces_n[thruster], 0), strength))
                flow_kg_s += strength * thrusters.flow_kg_s[thruster]
                ends_s = min(ends_s, on_time_s)
        force, torque = transform(truth.actuation[row], 0, force), transform(truth.actuation[row], 0, torque)
        return Push(add(force, push.force_n), add(torque, push.torque_nm), flow_kg_s, ends_s)


class _Craft(Protocol):
    thrusters: Thrusters
    period_s: float
    commands: Blocks


class ThrusterPart(Part[_Craft]):
    def check(self) -> None:
        for number, entry in enumerate(self.stated, start=1):
            if entry.min_on_time > self.craft.period_s:
                raise UserError(
                    f"The min_on_time of {called('thruster', number, entry.name)} is {entry.min_on_time:g} s, longer "
                    f"than the control period of {self.craft.period_s:g} s. Shorten it, or lengthen control_period."
                )

    def commands(self) -> dict[str, Array]:
        return {ON_TIMES: np.full(len(self.stated), self.craft.period_s)}

    def equations(self, conditions: Conditions) -> Firing | None:
        return Firing(self.craft.thrusters, self.craft.commands.at(ON_TIMES)) if self.stated else None

    def facts(self) -> dict[str, str]:
        if not self.stated:
            return {}
        thrusters = self.craft.thrusters
        force_n, torque_nm = (span(np.linalg.norm(rows, axis=1)) for rows in (thrusters.forces_n, thrusters.torques_nm))
        pulses = f"with pulses of {each(thrusters.min_on_time_s)} s or more"
        return {"Thrusters": f"{len(self.stated)}, of {force_n} N and {torque_nm} N m, {pulses}"}

    def signals(self, truth: TrueState, commands: Array) -> dict[str, Array]:
        pulses = by_number("thruster_{}_on_s", commands[:, self.craft.commands[ON_TIMES]])
        return pulses | {"propellant_kg": truth.propellant_kg} if self.stated else {}

    def plots(self) -> list[Plot]:
        return [Plot("Thruster pulses", numbered("thruster_{}_on_s", len(self.stated)), pulses=True)]
