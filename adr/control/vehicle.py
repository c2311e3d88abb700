"""What the laws and the guards know of the body, as one row: the model's, or what an estimator has identified."""

import numpy as np

from adr.dynamics.blocks import Blocks
from adr.dynamics.jit import Array
from adr.spacecraft.model import Spacecraft

VEHICLE = Blocks(full_torque=3, acceleration=3, agility=3, hub_inertia=9, inverse_inertia=9, slew_time=1, time_unit=1)
FULL_TORQUE, ACCELERATION, AGILITY, HUB_INERTIA, INVERSE_INERTIA, SLEW_TIME, TIME_UNIT = map(VEHICLE.at, VEHICLE.widths)
BODY = VEHICLE.size  # A body row follows, as the dynamics take it.
ENVISAT_AGILITY = 7.6  # Its light axis accelerates this many times faster than its heavy one.


def vehicle_row(craft: Spacecraft) -> Array:
    """Return the model's row. An axis's agility runs from 0, for the slowest, to 1."""
    agility = np.minimum(np.log(craft.acceleration_rad_s2 * craft.slew_time_s**2) / np.log(ENVISAT_AGILITY), 1.0)
    matrices = np.r_[craft.hub_inertia.ravel(), np.linalg.inv(craft.inertia).ravel()]
    times_s = craft.slew_time_s, max(craft.time_unit_s, craft.period_s)
    return np.r_[craft.duty * craft.max_torque_nm, craft.acceleration_rad_s2, agility, matrices, times_s, craft.body]
