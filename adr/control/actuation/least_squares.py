"""Allocation in flight, for actuators whose torques are known only by then."""

import numpy as np

from adr.control.pipeline import Memory
from adr.dynamics.jit import helper, select, subroutine
from adr.dynamics.matrices import add_outer3, fill, invert3
from adr.dynamics.rotations import Vector, add, choose, clip, dot, scale, subtract, transform, vector_at

ITERATIONS = 5
IDLE_WEIGHT = 1e-3  # An actuator at its bound keeps this weight, so that the others need not span all axes.


def work_fields(count: int) -> dict[str, int | tuple[int, ...]]:
    return {
        "torques": (count, 3),
        "low": count,
        "high": count,
        "setting": count,
        "weights": count,
        "gram": 9,
        "inverse": 9,
    }


@helper
def _moved(work: Memory, actuator: int, multiplier: Vector) -> float:
    setting, wish = work.setting[actuator], dot(vector_at(work.torques[actuator], 0), multiplier)
    return clip(wish, work.low[actuator] - setting, work.high[actuator] - setting)


@subroutine
def share_out(work: Memory, count: int, wanted: Vector) -> None:
    """Move each `work.setting` within its bounds, least in the squares, so that the `work.torques` give the wanted one.

    It is iteratively reweighted: an actuator that a bound holds back counts for as much less in the next pass.
    """
    for actuator in range(count):
        wanted = subtract(wanted, scale(vector_at(work.torques[actuator], 0), work.setting[actuator]))
        work.weights[actuator] = 0.5
    best, least = (0.0, 0.0, 0.0), dot(wanted, wanted)
    for _ in range(ITERATIONS):
        fill(work.gram, 0.0)
        work.gram[0] = work.gram[4] = work.gram[8] = 1e-6
        for actuator in range(count):
            add_outer3(work.gram, vector_at(work.torques[actuator], 0), work.weights[actuator])
        invert3(work.gram, work.inverse)
        multiplier, missing = transform(work.inverse, 0, wanted), scale(wanted, -1.0)
        for actuator in range(count):
            torque, moved = vector_at(work.torques[actuator], 0), _moved(work, actuator, multiplier)
            wish = dot(torque, multiplier)
            work.weights[actuator] = np.maximum(select(abs(wish) > 1e-30, moved / (wish + 1e-100), 0.5), IDLE_WEIGHT)
            missing = add(missing, scale(torque, moved))
        best, least = choose(dot(missing, missing) < least, multiplier, best), np.minimum(least, dot(missing, missing))
    for actuator in range(count):
        work.setting[actuator] += _moved(work, actuator, best)
