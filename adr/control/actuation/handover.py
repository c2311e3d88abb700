"""With `slew_on: thrusters`, when the thrusters add to the wheels' torque, and when they leave the wheels alone.

The wheels always give what they can. The thrusters give the rest, from when the wheels have fallen behind the action
until they have kept up with it for a while. So the body feels the same torque just before and just after a handover,
and neither noise nor a fading vibration fires a thruster. It needs no attitude, and so serves every controller.
"""

from typing import NamedTuple

import numpy as np

from adr.control.pipeline import Memory
from adr.control.vehicle import INVERSE_INERTIA
from adr.dynamics.jit import Array, helper, select
from adr.dynamics.logic import Truth, either, flag, is_set
from adr.dynamics.rotations import Scalar, Vector, add, norm, put, scale, transform, vector_at
from adr.spacecraft.model import Spacecraft

# The lag is the rate that the wheels have lately failed to give. These are in rate requirements.
FALLEN_BEHIND, KEEPING_UP = 0.5, 0.1
LAG_MEMORY, PROOF = 5.0, 10.0  # These are in time units: how long a shortfall counts, and how long keeping up takes.


class Handover(NamedTuple):
    fallen_behind_rad_s: float
    keeping_up_rad_s: float
    period_s: float
    fading: float  # This share of the lag is left after a period.
    proof_steps: float


def handover_of(craft: Spacecraft) -> Handover | None:
    if not craft.hands_over:
        return None
    unit_steps = max(craft.time_unit_s / craft.period_s, 1.0)
    # However loose the requirement is, a full action calls the thrusters within one time unit.
    rate_rad_s = min(craft.rate_limit_rad_s, unit_steps * craft.period_s / craft.slew_time_s**2)
    return Handover(
        fallen_behind_rad_s=FALLEN_BEHIND * rate_rad_s,
        keeping_up_rad_s=KEEPING_UP * rate_rad_s,
        period_s=craft.period_s,
        fading=float(np.exp(-1 / (LAG_MEMORY * unit_steps))),
        proof_steps=PROOF * unit_steps,
    )


def handover_memory(handover: Handover | None) -> dict[str, int | tuple[int, ...]]:
    return {} if handover is None else {"wheel_lag_rad_s": 3, "thrusting_steps": ()}


@helper
def thrusting(handover: Handover | None, vehicle: Array, shortfall_nm: Vector, urgent: Truth, memory: Memory) -> Scalar:
    """Return 1 if the thrusters are to make up the wheels' shortfall in this period, and otherwise 0."""
    if handover is not None:
        missed_rad_s = scale(transform(vehicle, INVERSE_INERTIA, shortfall_nm), handover.period_s)
        lag = add(scale(vector_at(memory.wheel_lag_rad_s, 0), handover.fading), missed_rad_s)
        allowed_rad_s = select(is_set(memory.thrusting_steps), handover.keeping_up_rad_s, handover.fallen_behind_rad_s)
        steps_left = np.maximum(memory.thrusting_steps - 1.0, 0.0)
        memory.thrusting_steps = select(either(urgent, norm(lag) > allowed_rad_s), handover.proof_steps, steps_left)
        # The thrusters make good a larger lag, so it must not delay the handover.
        put(memory.wheel_lag_rad_s, 0, scale(lag, 1.0 / np.maximum(norm(lag) / handover.fallen_behind_rad_s, 1.0)))
        return flag(is_set(memory.thrusting_steps))
    return 0.0
