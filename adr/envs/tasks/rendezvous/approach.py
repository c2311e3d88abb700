"""Approach to a rotating target: what follows from the measurements, a classical controller, and the features.

The target's spin is not measured. Both the controller and the features take it from successive attitudes.
"""

from typing import Any, NamedTuple

import numpy as np

from adr.control.pipeline import Pipeline, Stage, soften
from adr.control.policy import Policy
from adr.dynamics.jit import Array, helper, select
from adr.dynamics.rotations import (
    Quaternion,
    conjugate,
    cross,
    dot,
    multiply,
    norm,
    put,
    quaternion_at,
    rotate,
    rotate_back,
    scale,
    shortest,
    subtract,
    vector_at,
)

CAPTURE_DISTANCE_M, CORRIDOR_RAD = 2.0, np.radians(30)
CORRIDOR_AXIS, BORESIGHT = (0.0, -1.0, 0.0), (0.0, 1.0, 0.0)  # in the target's frame, and in the chaser's
SPEED_SCALE_M_S, RATE_SCALE_RAD_S = 5.0, np.radians(10)
# The situation, in the chaser's frame.
POSITION, VELOCITY, RATE, AXIS, SPIN, REACH, COLLIDED, SITUATION_SIZE = 0, 3, 6, 9, 12, 15, 16, 17


class Geometry(NamedTuple):
    range_m: float  # the observation's scale, and the first bound on the distance
    keep_out_m: float
    shrink_m_s: float
    floor_m: float
    period_s: float
    kick_m_s: float  # what a full action adds in one step
    kick_rad_s: float


@helper
def reach_m(geometry: Geometry, time_s: Any) -> Any:
    return np.maximum(geometry.floor_m, geometry.range_m - geometry.shrink_m_s * time_s)


@helper
def _scalar_last(observation: Array, start: int) -> Quaternion:
    return observation[start + 1], observation[start + 2], observation[start + 3], observation[start]


@helper
def _situation(observation: Array, action: Array, memory: Array, geometry: Geometry, work: Array, out: Array) -> None:
    """The memory holds the target's last attitude, the time, and whether the chaser has collided."""
    chaser, target = _scalar_last(observation, 6), _scalar_last(observation, 13)
    position = rotate_back(chaser, scale(vector_at(observation, 0), geometry.range_m))
    axis = rotate_back(chaser, rotate(target, CORRIDOR_AXIS))
    turn = shortest(multiply(target, conjugate(quaternion_at(memory, 0))))  # zero on the first step
    put(out, POSITION, position)
    put(out, VELOCITY, rotate_back(chaser, scale(vector_at(observation, 3), SPEED_SCALE_M_S)))
    put(out, RATE, scale(vector_at(observation, 10), RATE_SCALE_RAD_S))
    put(out, AXIS, axis)
    put(out, SPIN, rotate_back(chaser, scale(turn, 2.0 / geometry.period_s)))
    outside = select(dot(position, axis) < np.cos(CORRIDOR_RAD) * norm(position), 1.0, memory[5])
    memory[5] = select(norm(position) < geometry.keep_out_m, outside, memory[5])
    out[REACH], out[COLLIDED] = reach_m(geometry, memory[4]), memory[5]
    put(memory, 0, target)
    memory[4] += geometry.period_s


@helper
def _features(inputs: Array, action: Array, memory: Array, geometry: Geometry, work: Array, out: Array) -> None:
    position, velocity, rate = vector_at(inputs, POSITION), vector_at(inputs, VELOCITY), vector_at(inputs, RATE)
    axis, spin, distance = vector_at(inputs, AXIS), vector_at(inputs, SPIN), norm(position) + 1e-6
    outward, berth = scale(position, 1.0 / distance), scale(axis, CAPTURE_DISTANCE_M)
    offset, slip = subtract(position, berth), subtract(velocity, cross(spin, position))
    sight_rate, sweep = scale(cross(outward, velocity), 1.0 / distance), cross(spin, axis)
    for i in range(3):
        put(out, 10 * i, (offset[i] / 5.0, soften(offset[i] / 0.7), velocity[i] / 0.4, soften(slip[i] / 0.15)))
        put(out, 10 * i + 4, (soften((outward[i] + BORESIGHT[i]) / 0.15), 1.5 * (axis[i] - outward[i])))
        put(out, 10 * i + 6, (soften((rate[i] - spin[i]) / 0.02), soften((rate[i] - sight_rate[i]) / 0.03)))
        put(out, 10 * i + 8, (spin[i] / 0.03, sweep[i] / 0.03))
    clearance = inputs[REACH] - distance
    put(out, 30, (soften(distance - geometry.keep_out_m), soften(clearance / 2.0), inputs[REACH] / 8.0 - 1.0))
    put(out, 33, (soften(8.0 * (dot(outward, axis) - np.cos(CORRIDOR_RAD))), dot(outward, velocity) / 0.3))
    out[35] = inputs[COLLIDED]


def situation_stage(geometry: Geometry) -> Stage:
    return Stage(_situation, geometry, SITUATION_SIZE, memory_size=6)


def feature_stages(geometry: Geometry) -> list[Stage]:
    return [situation_stage(geometry), Stage(_features, geometry, 36)]


class CorridorPD(Policy):
    """Circle the keep-out zone toward the corridor, descend it once inside, and keep the boresight on the target."""

    STANDOFF_M, ENTRY_RAD, BRAKING, SLEW_PER_S = 0.7, np.radians(26), 0.5, 0.35

    def __init__(self, pipeline: Pipeline, geometry: Geometry) -> None:
        super().__init__(pipeline)
        self._geometry = geometry

    def _closing_speed(self, gap_m: Array) -> Array:
        braking = self.BRAKING * self._geometry.kick_m_s / self._geometry.period_s
        return np.sign(gap_m) * (np.sqrt(2 * braking * np.abs(gap_m) + 0.05**2) - 0.05)

    def act(self, features: Array, starting: Array) -> Array:
        position, velocity, rate, axis, spin = np.hsplit(features[:, :REACH], 5)
        distance = np.linalg.norm(position, axis=1, keepdims=True)
        outward = position / distance
        alignment = (outward * axis).sum(axis=1, keepdims=True)
        toward, off_axis_rad = axis - alignment * outward, np.arccos(alignment.clip(-1, 1))
        toward /= np.linalg.norm(toward, axis=1, keepdims=True) + 1e-9
        entered = (off_axis_rad < self.ENTRY_RAD) | (distance < self._geometry.keep_out_m)
        radius = np.where(entered, CAPTURE_DISTANCE_M, self._geometry.keep_out_m + self.STANDOFF_M)
        # Circling takes acceleration too, which bounds the sideways speed.
        limit = np.sqrt(0.8 * self._geometry.kick_m_s / self._geometry.period_s * distance)
        sideways = np.cross(spin, position) + toward * self._closing_speed(off_axis_rad * distance)
        sideways *= limit / np.maximum(limit, np.linalg.norm(sideways, axis=1, keepdims=True))
        force = (sideways + outward * self._closing_speed(radius - distance) - velocity) / self._geometry.kick_m_s
        roll = outward * (spin * outward).sum(axis=1, keepdims=True)
        wanted = np.cross(outward, velocity) / distance + roll + self.SLEW_PER_S * np.cross(BORESIGHT, -outward)
        return np.hstack([force, 0.7 * (wanted - rate) / self._geometry.kick_rad_s])
