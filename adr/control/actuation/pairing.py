"""Impulses below a thruster's shortest pulse: it fires together with its opposite, and a little longer.

That wastes two shortest pulses. So it is done only near rest, and only where one would jolt the bus.
"""

from typing import NamedTuple

import numpy as np

from adr.dynamics.jit import Array, helper, select
from adr.dynamics.logic import both
from adr.dynamics.rotations import Vector, norm
from adr.spacecraft.model import Spacecraft

# In rate requirements, one pulse jolts the bus above the first, and a pair may do the second.
JOLTING, GENTLE = 0.4, 0.2
# A pair gives at least this share of a shortest pulse, or this many times the error of a thruster's force.
FINEST, PER_ERROR = 0.1, 4.0
CALM = 3.0  # The body is near rest within this many rate requirements.
SURELY = 1.001  # This keeps rounding from leaving a pulse too short.


class Pairing(NamedTuple):
    """The thrusters that may fire in pairs, with their times as shares of a period."""

    pairs: Array  # Each row has a thruster and its opposite.
    finest: Array
    shortest: Array
    calm_rad_s: float


NO_PAIRING = Pairing(np.zeros((0, 2), dtype=np.int64), np.zeros(0), np.zeros(0), 0.0)


def pairing_of(craft: Spacecraft) -> Pairing:
    """Return the pairs of thrusters whose pulses would jolt the bus. With wheels there are none, as those point."""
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
