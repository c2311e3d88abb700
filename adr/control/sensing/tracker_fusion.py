"""The adaptive filter's use of a star tracker that may be slow, late, frozen or wrong."""

import numpy as np

from adr.control.pipeline import Memory
from adr.control.sensing.adaptive_model import BIAS, Model
from adr.control.sensing.calibration_covariance import note_surprise
from adr.control.sensing.covariance import finish_axes, fuse_axis, project_axis, variance_at_axis
from adr.dynamics.jit import Array, helper, select
from adr.dynamics.logic import Truth, both, either, flag, is_set, maybe, unless
from adr.dynamics.rotations import (
    Quaternion,
    Scalar,
    conjugate,
    dot,
    from_rotation_vector,
    multiply,
    norm1,
    normalise,
    quaternion_at,
    scale,
    shortest,
    vector_at,
)

SETTLED_AGE = 3  # steps, before which the rate may be far off, and a wider jump is plausible
PATIENCE = 5  # fixes refused in a row, after which the filter believes the tracker over itself
GATE_SIGMAS, DRIFT_SIGMAS = 5.0, 3.0


@helper
def _brought_up_to_date(model: Model, fix: Quaternion, memory: Memory) -> Quaternion:
    """Turn a late fix on by what the body has turned since."""
    if model.motion.tracker_lag > 0.0:
        for age in range(len(memory.turns) - 1, -1, -1):
            share = min(model.motion.tracker_lag - age, 1.0)
            fix = multiply(fix, from_rotation_vector(scale(vector_at(memory.turns[age], 0), share)))
    return fix


@helper
def _start_from(model: Model, fix: Quaternion, offset: Quaternion, starts: Truth, memory: Memory) -> None:
    """Take the fix as it is, and forget how the attitude's error went with the other states'."""
    covariance, attitude = memory.covariance, quaternion_at(memory.attitude, 0)
    continued, first = multiply(attitude, offset), shortest(fix)  # q keeps its sign, once it has one
    for i in range(4):
        memory.attitude[i] = select(starts, select(is_set(memory.has_attitude), continued[i], first[i]), attitude[i])
    kept = 1.0 - flag(starts)
    for axis in range(3):
        for i in range(len(covariance)):
            covariance[axis, i] = covariance[i, axis] = kept * covariance[axis, i]
        covariance[axis, axis] += flag(starts) * model.noise.attitude_variance[axis]
    memory.has_attitude = np.maximum(memory.has_attitude, flag(starts))


@helper
def _widen_bias(covariance: Array, variance: Scalar) -> None:
    """A wrong bias has made the rate as wrong, the other way."""
    for axis in range(3):
        covariance[3 + axis, 3 + axis] += variance
        covariance[BIAS + axis, BIAS + axis] += variance
        covariance[BIAS + axis, 3 + axis] -= variance
        covariance[3 + axis, BIAS + axis] -= variance


@helper
def _fuse_offset(model: Model, offset: Quaternion, memory: Memory, work: Memory) -> None:
    """H = [I, −lag·I], because the turn that brought the fix up to date is as wrong as the rate."""
    state, covariance, lag = memory.state, memory.covariance, model.motion.tracker_lag
    lag_s = lag * model.motion.period_s
    for axis in range(3):
        project_axis(covariance, axis, axis, 3 + axis, -lag_s, work)
        variance = work.columns[axis, axis] - lag_s * work.columns[axis, 3 + axis] + model.noise.attitude_variance[axis]
        variance += lag * variance_at_axis(covariance, axis, axis, work)  # Each of those turns was an estimate.
        innovation = 2.0 * offset[axis] - state[axis] + lag_s * (state[3 + axis] - memory.predicted_rate[axis])
        fuse_axis(state, axis, innovation, memory.tracked / variance, work)
    finish_axes(covariance, work)


@helper
def fuse_tracker(model: Model, measured: Array, is_new: Truth, memory: Memory, work: Memory) -> None:
    """Gate the fix by its innovation, and use it, refuse it, or start again from it."""
    noise, covariance = model.noise, memory.covariance
    fix = (
        select(is_new, measured[0], 0.0),
        select(is_new, measured[1], 0.0),
        select(is_new, measured[2], 0.0),
        select(is_new, measured[3], 1.0),
    )
    fix = _brought_up_to_date(model, normalise(fix), memory)
    offset = shortest(multiply(conjugate(quaternion_at(memory.attitude, 0)), fix))
    squared_innovation = 4.0 * dot(offset, offset)
    expected = covariance[0, 0] + covariance[1, 1] + covariance[2, 2] + norm1(noise.attitude_variance)
    plausible_rad = noise.plausible_rad * select(memory.age < SETTLED_AGE - 0.5, 4.0, 1.0)
    within_gate = squared_innovation < GATE_SIGMAS**2 * expected + plausible_rad**2
    overruled = both(unless(is_new, within_gate), memory.refusals > PATIENCE - 1.5)
    starts = either(unless(is_new, is_set(memory.has_attitude)), overruled)
    used = unless(both(is_new, within_gate), starts)
    if maybe(starts):
        _start_from(model, fix, offset, starts, memory)
    memory.refusals = select(either(used, starts), 0.0, memory.refusals + flag(is_new))

    # Between two fixes, a drift far beyond what was expected says that the gyro's bias is not what the filter thinks.
    drift = select(
        both(used, is_set(memory.tracked + noise.wary)),
        np.maximum(squared_innovation - DRIFT_SIGMAS**2 * expected, 0.0) / 3.0,
        0.0,
    )
    for axis in range(3):
        covariance[axis, axis] += drift
    _widen_bias(covariance, flag(overruled) * noise.initial_variance[3] + drift * noise.drift_per_s2)
    memory.tracked = flag(used)
    note_surprise(model.motion.calibration, scale(offset, 2.0 * memory.tracked), expected, memory)

    if maybe(used):
        _fuse_offset(model, offset, memory, work)
