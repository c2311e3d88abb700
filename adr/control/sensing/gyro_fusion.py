"""The adaptive filter's use of a gyro that may be noisy, biased or wrong."""

import numpy as np

from adr.control.pipeline import Memory
from adr.control.sensing.adaptive_model import Noise
from adr.control.sensing.covariance import fuse
from adr.dynamics.attitude import RATE
from adr.dynamics.jit import Array, helper, select
from adr.dynamics.rotations import Scalar, clip

GATE_SIGMAS = 3.0
FAULT_FADING = 0.3


@helper
def _innovation(noise: Noise, measured: Array, state: Array, axis: int) -> Scalar:
    """H = [0, I, 0, I, 0]: the gyro reads the rate plus its bias."""
    reading = clip(measured[RATE + axis], -noise.largest_rad_s, noise.largest_rad_s)
    return reading - state[3 + axis] - state[len(state) - 7 + axis]


@helper
def fuse_gyro(noise: Noise, measured: Array, memory: Memory, column: Array) -> None:
    """The gyro is judged before it is used, so that a fault adds to its variance on the step that it appears."""
    state, covariance = memory.state, memory.covariance
    bias, squared, expected = len(state) - 7, 0.0, 0.0
    for axis in range(3):
        squared += _innovation(noise, measured, state, axis) ** 2 / 3.0
        bias_variance = np.minimum(covariance[bias + axis, bias + axis], noise.initial_variance[bias + axis])
        expected += (covariance[3 + axis, 3 + axis] + bias_variance + noise.gyro_variance[axis]) / 3.0
    fault = memory.gyro_fault_variance
    grown = fault + select(memory.age < 0.5, 1.0, noise.gyro_forgetting) * (squared - fault)
    fault = memory.gyro_fault_variance = select(
        squared > GATE_SIGMAS**2 * expected, grown, (1.0 - FAULT_FADING) * fault
    )
    for axis in range(3):
        # With no fix, a wandering bias could not be told from motion.
        covariance[bias + axis, bias + axis] += memory.tracked * noise.bias_walk * fault
        for i in range(len(covariance)):
            column[i] = covariance[3 + axis, i] + covariance[bias + axis, i]
        variance = column[3 + axis] + column[bias + axis] + fault + noise.gyro_variance[axis]
        fuse(state, covariance, column, _innovation(noise, measured, state, axis), 1.0 / variance)
