"""From an inertial attitude and a moving target to the error that every law and feature works on."""

from typing import NamedTuple

from adr.control.layouts import Signals
from adr.control.pipeline import Stage
from adr.dynamics.attitude import RATE
from adr.dynamics.blocks import Blocks
from adr.dynamics.jit import Array, helper, select
from adr.dynamics.logic import is_set
from adr.dynamics.matrices import copy
from adr.dynamics.rotations import conjugate, multiply, put, quaternion_at, rotate_back, subtract, vector_at
from adr.spacecraft.model import Spacecraft


class Frame(NamedTuple):
    target_at: int
    cones: int
    signals: Signals


def target_stage(craft: Spacecraft, inputs: Blocks) -> Stage:
    return Stage(_relate_to_target, Frame(inputs.at("target"), craft.cone_count, Signals.of(inputs)), inputs.size)


@helper
def _relate_to_target(inputs: Array, action: Array, memory: Array, frame: Frame, work: Array, out: Array) -> None:
    """Make q and ω relative to the target, and turn its rate and the cones' centres into body axes."""
    signals, attitude = frame.signals, quaternion_at(inputs, 0)
    error = multiply(conjugate(quaternion_at(inputs, frame.target_at)), attitude)
    has_fix = inputs[signals.has_fix_at] if signals.has_fix_at else 1.0  # until then, a controller only detumbles
    copy(out, inputs)
    for i in range(4):
        out[i] = select(is_set(has_fix), error[i], 1.0 * (i == 3))
    carried_rate = rotate_back(quaternion_at(out, 0), vector_at(inputs, signals.target_at))
    put(out, RATE, subtract(vector_at(inputs, RATE), carried_rate))
    put(out, signals.target_at, carried_rate)
    for cone in range(frame.cones):
        centre = rotate_back(attitude, vector_at(inputs, signals.centres_at + 3 * cone))
        for i in range(3):
            out[signals.centres_at + 3 * cone + i] = has_fix * centre[i]
