"""Sloshing propellant: a point mass on three equal springs."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from adr.schema import Fraction, Settings
from adr.spacecraft.body import PartMass
from adr.spacecraft.parts.base import Part
from adr.spacecraft.structure.links import Joint, Link
from adr.spacecraft.uncertainty import OwnSpread
from adr.spacecraft.units import Size, Triple, Unit


class TankSettings(Settings):
    may_stand_alone = True

    mass: PartMass  # Only the part that sloshes counts.
    position: Annotated[Triple, Unit("m")]  # Where that mass rests.
    frequency: Annotated[Size, Unit("rad/s")]  # Its frequency f with the tank held, so that each spring is m·f².
    damping: Annotated[Fraction, Unit("", share=True)]  # Its damping ratio.
    name: str | None = None
    frequency_uncertainty: OwnSpread = None  # For this tank, it takes the place of uncertainty.frequency.


def _link(number: int, tank: TankSettings) -> Link:
    names = tuple(f"{tank.name or f'tank {number}'} {axis}" for axis in "xyz")
    joint = Joint(names, np.eye(3), np.full(3, tank.mass * tank.frequency**2), tank.damping, tank.frequency_uncertainty)
    return Link(tank.mass, np.array(tank.position), np.zeros((3, 3)), joint)


class TankPart(Part[object]):
    @staticmethod
    def links(stated: Sequence[TankSettings]) -> list[Link]:
        return [_link(number, tank) for number, tank in enumerate(stated, start=1)]
