"""What holds the debris: a ball joint on three springs, or a rigid one. It may have a limit on its load."""

from typing import Annotated

import numpy as np
from pydantic import Field

from adr.dynamics.jit import Array
from adr.errors import UserError
from adr.schema import Fraction, Settings
from adr.spacecraft.parts.base import Measure, Part, Plot
from adr.spacecraft.structure.links import Joint
from adr.spacecraft.true_state import TrueState
from adr.spacecraft.uncertainty import OwnSpread
from adr.spacecraft.units import Size, Triple, Unit
from adr.spacecraft.wording import each, listed

LOAD = Measure("grapple_torque_nm", "Grapple torque (N·m)")
STIFFNESS = Unit("N·m/rad", diagonal=True, words_for_none=("rigid",))


class GrappleSettings(Settings):
    position: Annotated[Triple, Unit("m")]  # Where the joint is.
    # About the chaser's axes, as one value, three or a diagonal matrix. Without it, or with the word rigid, the joint
    # is rigid.
    stiffness: Annotated[Size | Annotated[list[Size], Field(min_length=3, max_length=3)] | None, STIFFNESS] = None
    damping: Annotated[Fraction, Unit("", share=True)] = 0.0  # Its damping ratio, with the bus held.
    # The load guard keeps the load below this. The word none says that there is no limit.
    max_torque: Annotated[Size | None, Unit("N·m", bound=True, words_for_none=("none", "unlimited"))] = None
    frequency_uncertainty: OwnSpread = None  # For this joint, it takes the place of uncertainty.frequency.

    def joint(self) -> Joint:
        if self.stiffness is None:
            if self.damping or self.frequency_uncertainty:
                key = "damping" if self.damping else "frequency_uncertainty"
                raise UserError(f"grapple.{key} needs grapple.stiffness. Give it, or remove the {key} of a rigid one.")
            return Joint()
        names = tuple(f"grapple {axis}" for axis in "xyz")
        stiffness = np.ones(3) * self.stiffness
        return Joint(names, np.eye(3), stiffness, self.damping, self.frequency_uncertainty, np.array(self.position))


class GrapplePart(Part[object]):
    def facts(self) -> dict[str, str]:
        if not (grapple := self.stated):
            return {}
        joint = (
            f"{each(np.ravel(grapple.stiffness))} N m/rad with damping {grapple.damping:g}"
            if grapple.stiffness
            else "rigid"
        )
        limit = f"for up to {grapple.max_torque:g} N m" if grapple.max_torque else "with no limit and so no load guard"
        return {"Grapple": f"at {listed(grapple.position)} m, {joint}, {limit}"}

    def measures(self) -> list[Measure]:
        return [LOAD] if self.stated else []

    def measure(self, truth: TrueState) -> dict[str, Array]:
        return {measure.name: truth.stack["peak_load_nm"].copy() for measure in self.measures()}

    def signals(self, truth: TrueState, commands: Array) -> dict[str, Array]:
        return {measure.name: truth.stack["load_nm"] for measure in self.measures()}

    def plots(self) -> list[Plot]:
        return [Plot(measure.label, [measure.name], limit=self.stated.max_torque) for measure in self.measures()]
