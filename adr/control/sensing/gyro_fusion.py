"""The adaptive filter's use of a gyro that may be noisy, biased or wrong."""

import numpy as np

from adr.control.pipeline import Memory
from adr.control.sensing.adaptive_model import BIAS, Noise
from adr.control.sensing.covariance import finish_axes, fuse_axis, project_axis
from adr.control.sensing.tracker_fusion import SETTLED_AGE
from adr.dynamics.attitude import RATE
from adr.dynamics.jit import Array, helper, select
from adr.dynamics.logic import Truth, both, either, flag, is_set
from adr.dynamics.rotations import Scalar, clip

GATE_SIGMAS, OUTLIER_SIGMAS = 3.0, 7.0  # on each axis; over all three
STAND_IN_DOUBT = 0.5  # of the rate's variance
FAULT_FADING = 0.3


@helper
def _innovation(noise: Noise, measured: Array, state: Array, axis: int) -> Scalar:
    """H = [0, I, 0, I, 0]: the gyro reads the rate plus its bias."""
    reading = clip(measured[RATE + axis], -noise.largest_rad_s, noise.largest_rad_s)
    return reading - state[3 + axis] - state[len(state) + BIAS + axis]


@helper
def _is_outlier(noise: Noise, measured: Array, memory: Memory) -> Truth:
    """Return whether this is a gross error of a gyro that was sound until now."""
    covariance, bias, surprise = memory.covariance, len(memory.state) + BIAS, 0.0
    for axis in range(3):
        variance = covariance[3 + axis, 3 + axis] + covariance[bias + axis, bias + axis] + noise.gyro_variance[axis]
        surprise += _innovation(noise, measured, memory.state, axis) ** 2 / variance
    was_sound = both(memory.age > SETTLED_AGE - 0.5, memory.gyro_fault_variance < noise.gyro_variance[0])
    return both(was_sound, surprise > OUTLIER_SIGMAS**2)


@helper
def fuse_gyro(noise: Noise, measured: Array, memory: Memory, work: Memory) -> None:
    """The gyro is judged before it is used, so that a fault adds to its variance on the step that it appears.

    One bad sample must not cost the gyro the filter's trust, so the model's rate stands in for an outlier.
    That leaves just enough doubt for a second in a row to count as a fault.
    """
    state, covariance = memory.state, memory.covariance
    bias, squared, expected = len(state) + BIAS, 0.0, 0.0
    for axis in range(3):
        squared += _innovation(noise, measured, state, axis) ** 2 / 3.0
        bias_variance = np.minimum(covariance[bias + axis, bias + axis], noise.initial_variance[bias + axis])
        expected += (covariance[3 + axis, 3 + axis] + bias_variance + noise.gyro_variance[axis]) / 3.0
    fault, outlier = memory.gyro_fault_variance, _is_outlier(noise, measured, memory)
    # Until the fixes have tested it, a wary filter takes all of the gyro's surprise for the gyro's own fault.
    unproven = both(memory.age < SETTLED_AGE - 0.5, is_set(noise.wary * memory.has_attitude))
    grown = fault + select(either(unproven, memory.age < 0.5), 1.0, noise.gyro_forgetting) * (squared - fault)
    fault = select(either(unproven, squared > GATE_SIGMAS**2 * expected), grown, (1.0 - FAULT_FADING) * fault)
    fault = memory.gyro_fault_variance = select(outlier, 1.2 * noise.gyro_variance[0], fault)
    for axis in range(3):
        # With no fix, a wandering bias could not be told from motion.
        covariance[bias + axis, bias + axis] += memory.tracked * noise.bias_walk * fault
        project_axis(covariance, axis, 3 + axis, bias + axis, 1.0, work)
        expected = work.columns[axis, 3 + axis] + work.columns[axis, bias + axis]
        variance = expected + fault + noise.gyro_variance[axis] + select(outlier, STAND_IN_DOUBT * expected, 0.0)
        from_model = memory.predicted_rate[axis] - state[3 + axis]
        innovation = select(outlier, from_model, _innovation(noise, measured, state, axis))
        # A reading beyond the gyro's range would pass for a steady rate.
        off_scale = noise.wary * flag(abs(measured[RATE + axis]) > noise.largest_rad_s)
        fuse_axis(state, axis, innovation, (1.0 - off_scale) / variance, work)
    finish_axes(covariance, work)
