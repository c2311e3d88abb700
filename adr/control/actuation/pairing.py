"""Impulses below a thruster's shortest pulse: it fires together with its opposite, and a little longer.

That wastes two shortest pulses. So it is done only near rest, and only where one would jolt the bus.
"""

from typing import NamedTuple

import numpy as np

from adr.dynamics.jit import Array, helper, select
from adr.dynamics.logic import both
from adr.dynamics.rotations import Vector, norm
from adr.spacecraft.model import Spacecraft

JOLTING, GENTLE = 0.4, 0.2  # of the rate requirement: what one pulse does to the bus, and what a pair may do
FINEST, PER_ERROR = 0.1, 4.0  # of a shortest pulse: at least, and for each share by which a thruster's force may be off
CALM = 3.0  # rate requirements
SURELY = 1.001  # so that no rounding leaves a pulse too short


class Pairing(NamedTuple):
    """Times are shares of a period."""

    pairs: Array  # a thruster, and its opposite
    finest: Array
    shortest: Array
    calm_rad_s: float


NO_PAIRING = Pairing(np.zeros((0, 2), dtype=np.int64), np.zeros(0), np.zeros(0), 0.0)


def pairing_of(craft: Spacecraft) -> Pairing:
    """With wheels, the thrusters do not point."""
    thrusters, opposite = craft.thrusters, craft.thrusters.opposites()
    shortest = SURELY * np.maximum(thrusters.min_on_time_s, thrusters.min_on_time_s[opposite]) / craft.period_s
    steps_rad_s = np.linalg.solve(craft.hub_inertia, thrusters.torques_nm.T) * thrusters.min_on_time_s
    jolts = np.linalg.norm(steps_rad_s, axis=0) / craft.rate_limit_rad_s
    paired = np.flatnonzero((jolts > JOLTING) & (opposite != np.arange(len(jolts))) & (shortest < 0.5))
    if craft.wheel_count or not len(paired):
        return NO_PAIRING
    share = np.maximum(GENTLE / jolts[paired], max(FINEST, PER_ERROR * craft.uncertainty.actuator))
    calm_rad_s = CALM * craft.rate_limit_rad_s + craft.has_target * craft.orbit_rad_s
    return Pairing(np.stack([paired, opposite[paired]], axis=1), share * shortest[paired], shortest[paired], calm_rad_s)


@helper
def pair_pulses(pairing: Pairing, rate: Vector, shares: Array) -> None:
    for pair in range(len(pairing.pairs)):
        one, other = pairing.pairs[pair, 0], pairing.pairs[pair, 1]
        is_fine = both(shares[one] > pairing.finest[pair], shares[one] < pairing.shortest[pair] / SURELY)
        added = select(both(is_fine, norm(rate) < pairing.calm_rad_s), pairing.shortest[pair], 0.0)
        shares[one] += added
        shares[other] += added
