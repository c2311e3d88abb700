"""From an inertial attitude and a moving target to the error that every law and feature works on."""

from typing import NamedTuple

from adr.control.pipeline import Stage
from adr.control.signals import Signals
from adr.dynamics.attitude import RATE
from adr.dynamics.jit import Array, helper, select
from adr.dynamics.logic import is_set
from adr.dynamics.matrices import copy
from adr.dynamics.rotations import conjugate, multiply, put, quaternion_at, rotate_back, subtract, vector_at
from adr.spacecraft.model import Spacecraft

TARGET_RATE, CONES = 4, 7  # among the mission's values, which start with the target's quaternion


class Frame(NamedTuple):
    mission_at: int
    cones: int
    has_fix_at: int  # zero if the estimator does not say


def target_stage(craft: Spacecraft, signals: Signals) -> tuple[Stage, Signals]:
    mission_at = signals.size - craft.mission_size
    frame = Frame(mission_at, craft.cone_count, signals.torque_at and signals.torque_at + 4)
    return Stage(_relate_to_target, frame, signals.size), signals._replace(target_at=mission_at + TARGET_RATE)


@helper
def _relate_to_target(inputs: Array, action: Array, memory: Array, frame: Frame, work: Array, out: Array) -> None:
    """Make q and ω relative to the target, and turn its rate and the cones' centres into body axes."""
    mission, attitude = frame.mission_at, quaternion_at(inputs, 0)
    error = multiply(conjugate(quaternion_at(inputs, mission)), attitude)
    has_fix = inputs[frame.has_fix_at] if frame.has_fix_at else 1.0  # until then, a controller only detumbles
    copy(out, inputs)
    for i in range(4):
        out[i] = select(is_set(has_fix), error[i], 1.0 * (i == 3))
    carried_rate = rotate_back(quaternion_at(out, 0), vector_at(inputs, mission + TARGET_RATE))
    put(out, RATE, subtract(vector_at(inputs, RATE), carried_rate))
    put(out, mission + TARGET_RATE, carried_rate)
    for cone in range(frame.cones):
        centre = rotate_back(attitude, vector_at(inputs, mission + CONES + 3 * cone))
        for i in range(3):
            out[mission + CONES + 3 * cone + i] = has_fix * centre[i]
