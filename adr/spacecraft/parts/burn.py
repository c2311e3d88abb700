"""A main engine's burn. It changes neither the orbit nor the mass, and listed modes do not feel its force."""

from typing import Annotated, NamedTuple, Protocol

import numpy as np

from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import add, cross, vector_at
from adr.errors import UserError
from adr.schema import Settings
from adr.spacecraft.body import direction
from adr.spacecraft.debris import Catalogue
from adr.spacecraft.envelope import reach
from adr.spacecraft.parts.base import Conditions, Part, Push
from adr.spacecraft.parts.thrusters import Thrusters
from adr.spacecraft.parts.wheels import Wheels
from adr.spacecraft.true_state import TrueState
from adr.spacecraft.uncertainty import UncertaintySettings
from adr.spacecraft.units import Amount, Size, Triple, Unit
from adr.spacecraft.wording import listed


class BurnSettings(Settings):
    force: Annotated[Size, Unit("N")]  # The engine's force.
    position: Annotated[Triple, Unit("m")]  # Where it acts.
    direction: Triple  # The direction of its force on the body.
    start: Annotated[Amount, Unit("s")]  # When it begins.
    duration: Annotated[Size, Unit("s")]  # It is flown in whole periods, with the force that gives the stated impulse.


class Burn(NamedTuple):
    """A burn of whole periods, with the force that gives the stated impulse. Without one, everything is zero."""

    force_n: Array
    torque_nm: Array  # It is about the nominal mass centre.
    from_step: int
    until_step: int

    @helper
    def over_period(self, push: Push, truth: TrueState, row: int, step: int) -> Push:
        if not self.from_step < step <= self.until_step:
            return push
        off_centre = cross(vector_at(self.force_n, 0), vector_at(truth.centre_m[row], 0))
        torque = add(push.torque_nm, add(vector_at(self.torque_nm, 0), off_centre))
        return Push(add(push.force_n, vector_at(self.force_n, 0)), torque, push.flow_kg_s, push.ends_s)


NO_BURN = Burn(np.zeros(3), np.zeros(3), 0, 0)


def build_burn(stated: BurnSettings | None, centre_m: Array, period_s: float) -> Burn:
    if stated is None:
        return NO_BURN
    force_n, first = stated.force * direction(stated.direction, "burn.direction"), round(stated.start / period_s)
    last = max(first + 1, round((stated.start + stated.duration) / period_s))
    force_n = force_n * round(stated.duration / ((last - first) * period_s), 12)
    return Burn(force_n, np.cross(stated.position - centre_m, force_n), min(first, 2**62), min(last, 2**62))


class _Craft(Protocol):
    burn: Burn
    has_burn: bool
    period_s: float
    catalogue: Catalogue
    centre_m: Array
    lumped_uncertainty: UncertaintySettings
    max_torque_nm: Array
    torque_cap_nm: Array
    thrusters: Thrusters
    thruster_count: int
    wheels: Wheels
    wheel_count: int


class BurnPart(Part[_Craft]):
    def check(self) -> None:
        if self.craft.has_burn:
            _check_balance(self.craft)

    def equations(self, conditions: Conditions) -> Burn:
        return self.craft.burn

    def facts(self) -> dict[str, str]:
        burn, period_s = self.craft.burn, self.craft.period_s
        times = f"from {burn.from_step * period_s:g} to {burn.until_step * period_s:g} s"
        text = f"{listed(burn.force_n)} N {times}, with a nominal torque of {listed(burn.torque_nm.round(9))} N m"
        return {"Burn": text} if self.stated else {}


def _check_balance(craft: _Craft) -> None:
    """Refuse a burn whose torque the actuators cannot balance with any debris, wherever the mass centre lies."""
    burn, uncertainty = craft.burn, craft.lumped_uncertainty
    factor, spread_nm = max(uncertainty.debris_mass, 1.0), uncertainty.mass_centre * np.cross(np.eye(3), burn.force_n)
    for centre_m in np.vstack([craft.catalogue.stacks(None, extreme).centre_m for extreme in (factor, 1 / factor)]):
        shift_m = centre_m - craft.centre_m
        worst_nm = np.abs(burn.torque_nm - np.cross(shift_m, burn.force_n)) + np.linalg.norm(spread_nm, axis=1)
        kind, most_nm = "wheels" if craft.wheel_count else "max_torque", craft.max_torque_nm
        if craft.thruster_count:
            kind = "thrusters"
            most_nm = np.minimum(reach(craft.thrusters.about(shift_m).torques_nm, 0.0), craft.torque_cap_nm)
        elif craft.wheel_count:
            most_nm = np.minimum(
                most_nm, craft.wheels.holdable_nms() / ((burn.until_step - burn.from_step) * craft.period_s)
            )
        most_nm = most_nm * (1 - uncertainty.actuator)
        if (worst_nm > most_nm)[axis := (worst_nm / most_nm).argmax()]:
            raise UserError(
                f"The burn's torque about {'xyz'[axis]} can reach {worst_nm[axis]:.3g} N·m, "
                f"and the {kind} can balance only {most_nm[axis]:.3g}. "
                "Aim the burn through the mass centre, or lower its force or uncertainty.mass_centre."
            )
