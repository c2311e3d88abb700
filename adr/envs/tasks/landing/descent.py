"""Powered descent: the reference velocity, the classical controllers that follow it, and the agents' features."""

import numpy as np

from adr.control.laws.pid import PID
from adr.control.pipeline import Pipeline, Stage, soften
from adr.control.policy import Policy
from adr.dynamics.jit import Array, helper, select
from adr.dynamics.lander import ANGLES, HEIGHT_M, RATE, VELOCITY, thruster_wrenches
from adr.dynamics.rotations import Scalar, Vector, from_euler, put, rotate_back, scale, subtract, vector_at

LATERAL_BRAKING_M_S2, VERTICAL_BRAKING_M_S2, TOUCHDOWN_M_S, STRAIGHT_BELOW_M = 0.3, 1.5, 0.5, 10.0


@helper
def _homing(offset_m: Scalar) -> Scalar:
    return select(offset_m < 0.0, 1.0, -1.0) * np.sqrt(2.0 * LATERAL_BRAKING_M_S2 * abs(offset_m))


@helper
def reference_velocity(position: Vector) -> Vector:
    high = select(position[2] < STRAIGHT_BELOW_M, 0.0, 1.0)
    sink = np.sqrt(abs(TOUCHDOWN_M_S**2 + 2.0 * VERTICAL_BRAKING_M_S2 * (position[2] - HEIGHT_M)))
    return high * _homing(position[0]), high * _homing(position[1]), -sink


class DescentPD(Policy):
    """The thesis's controller for direct forces and moments. Gains are for vx, vy, vz, roll and pitch."""

    def __init__(self, pipeline: Pipeline, proportional: list[float], derivative: list[float], period_s: float) -> None:
        super().__init__(pipeline)
        self._pid = PID(proportional, 0.0, derivative, period_s)

    def memories(self) -> list[Array]:
        return self._pid.memories()

    def act(self, features: Array, starting: Array) -> Array:
        state = features.T
        error = np.stack(
            [*subtract(reference_velocity(state), state[VELOCITY:]), -state[ANGLES], -state[ANGLES + 1]], 1
        )
        command = self._pid(error, starting).T
        force = rotate_back(from_euler(state[ANGLES:]), command)
        return np.stack([force[0], force[1], 2 * force[2] - 1, command[3], command[4]], 1)[
            :, : self.pipeline.action_size
        ]


class TiltPD(Policy):
    """Lean against the drift on five thrusters, and share what the moments leave as vertical thrust."""

    LEAN_RAD_PER_M_S, MAX_LEAN_RAD, STIFFNESS, DAMPING, SINK_GAIN = 0.06, 0.15, 6000.0, 14000.0, 2.0

    def __init__(self, pipeline: Pipeline, max_thrust_n: float) -> None:
        super().__init__(pipeline)
        self._per_moment = np.linalg.pinv(thruster_wrenches()[3:5]).T * 2 / max_thrust_n

    def act(self, features: Array, starting: Array) -> Array:
        state = features.T
        heading = from_euler((0.0, 0.0, state[ANGLES + 2]))
        drift = rotate_back(heading, state[VELOCITY:])
        lean = np.clip(
            self.LEAN_RAD_PER_M_S * np.stack([drift[1], -drift[0]], 1), -self.MAX_LEAN_RAD, self.MAX_LEAN_RAD
        )
        moment = (
            self.STIFFNESS * (lean - features[:, ANGLES : ANGLES + 2]) - self.DAMPING * features[:, RATE : RATE + 2]
        )
        turning = moment @ self._per_moment
        # Follow the reference from two metres lower, so that the last of the descent is slow.
        sink = np.minimum(reference_velocity((state[0], state[1], np.maximum(state[2] - 2.0, HEIGHT_M)))[2], -0.8)
        lift = 0.6 + self.SINK_GAIN * (sink - state[VELOCITY + 2])
        return turning + np.clip(lift, -1.0, 1 - turning.max(axis=1))[:, None]


@helper
def _features(state: Array, action: Array, memory: Array, unused: int, work: Array, out: Array) -> None:
    velocity, angles = vector_at(state, VELOCITY), vector_at(state, ANGLES)
    heading = (0.0, 0.0, np.sin(0.5 * angles[2]), np.cos(0.5 * angles[2]))
    offset, drift = rotate_back(heading, vector_at(state, 0)), rotate_back(heading, velocity)
    lag = rotate_back(heading, subtract(velocity, reference_velocity(state)))
    height = np.maximum(state[2] - HEIGHT_M, 0.0)
    for axis in range(2):
        at = 8 * axis
        put(out, at, (offset[axis] / 30.0, soften(offset[axis] / 3.0), drift[axis] / 4.0, soften(drift[axis])))
        put(out, at + 4, (soften(lag[axis] / 2.0), 3.0 * angles[axis], soften(angles[axis] / 0.07)))
        out[at + 7] = soften(state[RATE + axis] / 0.05)
    put(out, 16, scale(vector_at(state, RATE), 4.0))
    put(out, 19, (height / 300.0 - 1.0, soften(height / 40.0), soften(height / 4.0), velocity[2] / 20.0 + 1.0))
    braking = velocity[2] * velocity[2] / (2.0 * height + 1.0)  # the deceleration that would just stop in time
    put(out, 23, (soften(velocity[2] / 3.0), soften(lag[2] / 5.0), soften(lag[2]), soften(braking - 1.5)))


DESCENT_FEATURES = Stage(_features, 0, 27)
