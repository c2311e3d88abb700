"""A main engine's burn. Only its torque is modelled: not the orbit, the mass, or the modes' response to the force."""

from typing import Annotated, NamedTuple

import numpy as np

from adr.dynamics.jit import Array
from adr.schema import Settings
from adr.spacecraft.body import direction
from adr.spacecraft.units import Amount, Size, Triple, Unit


class BurnSettings(Settings):
    force: Annotated[Size, Unit("N")]
    position: Annotated[Triple, Unit("m")]
    direction: Triple
    start: Annotated[Amount, Unit("s")]
    duration: Annotated[Size, Unit("s")]


class Burn(NamedTuple):
    """It lasts whole periods. Without one, everything is zero."""

    force_n: Array
    torque_nm: Array  # about the nominal mass centre
    from_step: int
    until_step: int


NO_BURN = Burn(np.zeros(3), np.zeros(3), 0, 0)


def build_burn(stated: BurnSettings | None, centre_m: Array, period_s: float) -> Burn:
    if stated is None:
        return NO_BURN
    force_n, first = stated.force * direction(stated.direction, "burn.direction"), round(stated.start / period_s)
    last = max(first + 1, round((stated.start + stated.duration) / period_s))
    return Burn(force_n, np.cross(stated.position - centre_m, force_n), min(first, 2**62), min(last, 2**62))
