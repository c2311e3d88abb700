"""The monitor: it hands control from the network to the law once the slew has stopped making progress.

A network has only met the gains and delays that it trained on. Beyond them it may circle the target for good, where its
law would still arrive. The handover lasts until a reset, or until flight software sets the mode anew.
"""

from typing import NamedTuple

import numpy as np

from adr.control.layouts import Signals
from adr.control.pipeline import Memory, Stage
from adr.dynamics.attitude import RATE
from adr.dynamics.jit import Array, helper, record_of, select
from adr.dynamics.logic import both, either, flag
from adr.dynamics.matrices import copy
from adr.dynamics.rotations import norm, quaternion_at, shortest, vector_at
from adr.dynamics.swing import squared_swing
from adr.spacecraft.model import Spacecraft

PROGRESS = 0.7  # The distance that is left must fall to this share of its least so far.
PATIENCE = 0.8  # It has this many manoeuvres to do so.
# Each step within the requirements undoes this much of a step's stall, so that a swing through them cannot clear it.
CALMING = 0.25
LAYOUT = record_of(handed_over=(), stalled_steps=(), held_steps=(), nearest_rad=(), last_angle_rad=())


class Watch(NamedTuple):
    angle_rad: float
    rate_rad_s: float
    slew_time_s: float
    period_s: float
    patience_steps: float
    shortest: bool
    modes_at: int
    swing_map: Array  # In requirements. Empty where any swing will do.


def monitor_stage(craft: Spacecraft, signals: Signals) -> Stage:
    """Return the stage, which passes on a law's action and its inputs, and keeps `handed_over` in its memory."""
    patience_steps = max(PATIENCE * craft.manoeuvre_s / craft.period_s, 10.0)
    limits = craft.angle_limit_rad, craft.rate_limit_rad_s
    swings = craft.limits_swing and signals.modes_at
    modal = signals.modes_at, craft.free_modes.swing_map / craft.swing_limit_rad if swings else np.empty((0, 0))
    watch = Watch(*limits, craft.slew_time_s, craft.period_s, patience_steps, craft.takes_shorter_rotation, *modal)
    return Stage(_monitor, watch, 3 + signals.size, layout=LAYOUT)


@helper
def _monitor(given: Array, action: Array, memory: Memory, watch: Watch, work: Array, out: Array) -> None:
    """Hand over to the law when the slew has stopped making progress."""
    error = shortest(quaternion_at(given, 3)) if watch.shortest else quaternion_at(given, 3)
    angle, rate = 2.0 * np.arctan2(norm(error), error[3]), norm(vector_at(given, 3 + RATE))
    distance = angle + 0.5 * (rate * watch.slew_time_s) ** 2 + rate * watch.angle_rad / watch.rate_rad_s
    within = both(angle < watch.angle_rad, rate < watch.rate_rad_s)
    if len(watch.swing_map):
        swing = np.sqrt(squared_swing(watch.swing_map, given[3 + watch.modes_at :]))
        distance, within = distance + swing * watch.angle_rad, both(within, swing < 1.0)
    memory.held_steps = select(within, np.minimum(memory.held_steps + 1.0, 2.0 * watch.patience_steps), 0.0)
    new_target = angle - memory.last_angle_rad > 3.0 * rate * watch.period_s + 5.0 * watch.angle_rad
    new_slew = either(new_target, either(memory.held_steps > watch.patience_steps, memory.nearest_rad < 1e-300))
    nearer = either(new_slew, distance < PROGRESS * memory.nearest_rad)
    # From the target, any new slew first leads away.
    memory.nearest_rad = select(
        memory.held_steps > watch.patience_steps, 1e3, select(nearer, distance, memory.nearest_rad)
    )
    memory.last_angle_rad = angle
    stalled_steps = np.maximum(memory.stalled_steps + select(within, -CALMING, 1.0), 0.0)
    memory.stalled_steps = select(nearer, 0.0, np.minimum(stalled_steps, 2.0 * watch.patience_steps))
    memory.handed_over = np.maximum(memory.handed_over, flag(memory.stalled_steps > watch.patience_steps))
    copy(out, given)
