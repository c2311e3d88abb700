"""Solar panels: each is a uniform plate on one sprung hinge."""

from collections.abc import Sequence
from typing import Annotated, Protocol

import numpy as np

from adr.dynamics.jit import Array
from adr.errors import UserError
from adr.schema import Fraction, Settings
from adr.spacecraft.body import PartMass, called, direction
from adr.spacecraft.parts.base import Measure, Part, Plot
from adr.spacecraft.structure.links import Joint, Link, Structure
from adr.spacecraft.true_state import TrueState
from adr.spacecraft.uncertainty import OwnSpread
from adr.spacecraft.units import Size, Triple, Unit

TIP = Measure("tip_deflection_m", "Tip deflection (m)")
LEAST_SINE = 0.05  # The direction and the normal must lie at least this far apart.


class PanelSettings(Settings):
    may_stand_alone = True

    mass: PartMass  # It is spread evenly over the plate.
    length: Annotated[Size, Unit("m")]  # From the hinge to the tip.
    width: Annotated[Size, Unit("m")]  # Along the hinge.
    root: Annotated[Triple, Unit("m")]  # The middle of the hinge.
    direction: Triple  # From the root toward the tip.
    normal: Triple  # The plate's normal. The hinge lies along direction × normal.
    frequency: Annotated[Size, Unit("rad/s")]  # Its frequency f with the root held, so that its spring is m·L²/3·f².
    damping: Annotated[Fraction, Unit("", share=True)]  # Its damping ratio.
    name: str | None = None
    frequency_uncertainty: OwnSpread = None  # For this panel, it takes the place of uncertainty.frequency.


def _link(number: int, panel: PanelSettings) -> Link:
    entry = called("panel", number, panel.name)
    along = direction(panel.direction, f"The direction of {entry}")
    hinge = np.cross(along, direction(panel.normal, f"The normal of {entry}"))
    if np.linalg.norm(hinge) < LEAST_SINE:
        raise UserError(
            f"The direction of {entry} lies along its normal, so it has no hinge. "
            "Give the direction from its root to its tip, and the normal of its face."
        )
    hinge /= np.linalg.norm(hinge)
    spread = panel.mass / 12 * (panel.length**2 * np.outer(along, along) + panel.width**2 * np.outer(hinge, hinge))
    stiffness, root_m = panel.mass * panel.length**2 / 3 * panel.frequency**2, np.array(panel.root)
    names, stiffnesses = (panel.name or f"panel {number}",), np.array([stiffness])
    joint = Joint(names, hinge[None], stiffnesses, panel.damping, panel.frequency_uncertainty, root_m, panel.length)
    return Link(panel.mass, root_m + 0.5 * panel.length * along, spread.trace() * np.eye(3) - spread, joint)


class _Craft(Protocol):
    structure: Structure | None


class PanelPart(Part[_Craft]):
    """The chaser's panels. Its metrics cover the debris's panels too."""

    @staticmethod
    def links(stated: Sequence[PanelSettings]) -> list[Link]:
        return [_link(number, panel) for number, panel in enumerate(stated, start=1)]

    def measures(self) -> list[Measure]:
        return [TIP] if self.craft.structure and self.craft.structure.has_tips else []

    def measure(self, truth: TrueState) -> dict[str, Array]:
        return {measure.name: truth.stack["peak_tip_m"].copy() for measure in self.measures()}

    def signals(self, truth: TrueState, commands: Array) -> dict[str, Array]:
        return {measure.name: truth.stack["tip_m"] for measure in self.measures()}

    def plots(self) -> list[Plot]:
        return [Plot(measure.label, [measure.name]) for measure in self.measures()]
