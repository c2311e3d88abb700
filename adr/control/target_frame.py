"""From an inertial attitude and a moving target to the error that every law and feature works on."""

from typing import NamedTuple

from adr.control.layouts import Signals
from adr.control.pipeline import Memory, Stage
from adr.control.sensing.directions import hold_centres, is_direction, is_orientation
from adr.dynamics.attitude import RATE
from adr.dynamics.blocks import Blocks
from adr.dynamics.jit import Array, helper, record_of, select
from adr.dynamics.logic import Truth, both, flag, is_set
from adr.dynamics.matrices import copy
from adr.dynamics.rotations import (
    conjugate,
    from_rotation_vector,
    multiply,
    put,
    quaternion_at,
    rotate_back,
    scale,
    subtract,
    vector_at,
)
from adr.spacecraft.model import Spacecraft


class Frame(NamedTuple):
    target_at: int
    cones: int
    period_s: float
    signals: Signals


def target_stage(craft: Spacecraft, inputs: Blocks) -> Stage:
    frame = Frame(inputs.at("target"), craft.cone_count, craft.period_s, Signals.of(inputs))
    layout = record_of(target=4, target_rate=3, centres=max(3 * craft.cone_count, 1))
    return Stage(_relate_to_target, frame, inputs.size, layout=layout)


@helper
def _remember_directions(inputs: Array, frame: Frame, memory: Memory) -> Truth:
    """Keep the target and the cones' centres, and return whether all have been given, now or before.

    A lost target turns on at its last rate.
    """
    given, at = is_orientation(inputs[frame.target_at :]), frame.signals.centres_at
    turn = from_rotation_vector(scale(vector_at(memory.target_rate, 0), frame.period_s))
    coasted = multiply(quaternion_at(memory.target, 0), turn)
    for i in range(4):
        memory.target[i] = select(given, inputs[frame.target_at + i], coasted[i])
    for i in range(3):
        memory.target_rate[i] = select(given, inputs[frame.signals.target_at + i], memory.target_rate[i])
    hold_centres(inputs[at : at + 3 * frame.cones], 0, frame.cones, memory.centres, memory.centres)
    known = is_orientation(memory.target)
    for cone in range(frame.cones):
        known = both(known, is_direction(memory.centres[3 * cone :]))
    return known


@helper
def _relate_to_target(inputs: Array, action: Array, memory: Memory, frame: Frame, work: Array, out: Array) -> None:
    """Make q and ω relative to the target, and turn its rate and the cones' centres into body axes."""
    signals, attitude = frame.signals, quaternion_at(inputs, 0)
    known = flag(_remember_directions(inputs, frame, memory))
    error = multiply(conjugate(quaternion_at(memory.target, 0)), attitude)
    has_fix = known * inputs[signals.has_fix_at] if signals.has_fix_at else known  # Until then, it only detumbles.
    copy(out, inputs)
    for i in range(4):
        out[i] = select(is_set(has_fix), error[i], 1.0 * (i == 3))
    carried_rate = rotate_back(quaternion_at(out, 0), scale(vector_at(memory.target_rate, 0), known))
    put(out, RATE, subtract(vector_at(inputs, RATE), carried_rate))
    put(out, signals.target_at, carried_rate)
    for cone in range(frame.cones):
        centre = rotate_back(attitude, vector_at(memory.centres, 3 * cone))
        for i in range(3):
            out[signals.centres_at + 3 * cone + i] = has_fix * centre[i]
