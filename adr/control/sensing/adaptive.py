"""`estimator=adaptive`: a multiplicative Kalman filter that trusts neither sensor, nor its model, wholly.

It runs on the gyro while the tracker has no fix, repeats itself or jumps. It discounts a gyro that the model and the
tracker contradict. It estimates the torque that the model lacks and up to a period of unknown delay, and predicts
over the whole delay.

The output is the measurements with q and ω estimated; then η, η̇, the bias, the unmodelled torque and the unknown
delay; then 1 once there has been a fix. Until then q is the target's, so that a controller only detumbles.
"""

import numpy as np

from adr.control.pipeline import Stage
from adr.control.sensing.adaptive_model import BIAS, DELAY, AdaptiveSettings, Model, Motion, Noise, motion_of, noise_of
from adr.control.sensing.kalman import linearise, transform_covariance
from adr.dynamics.attitude import FIRST_MODE, MODE_WIDTH, MODES, RATE, mode_count
from adr.dynamics.jit import Array, helper, select, subroutine
from adr.dynamics.rotations import (
    Quaternion,
    Scalar,
    Vector,
    add,
    choose,
    clip,
    conjugate,
    cross,
    dot,
    entrywise,
    from_rotation_vector,
    multiply,
    norm1,
    normalise,
    put,
    quaternion_at,
    scale,
    scale_quaternion,
    shortest,
    subtract,
    transform,
    vector_at,
)
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.sensors import is_fix
from adr.spacecraft.wheels import stored_momentum

# The memory. The commands' torques, newest first, then the state and its covariance, follow.
AGE, FIXED, TRACKED, REFUSED, GYRO_FAULT, ATTITUDE, LAST_FIX, STORED, TORQUES = 0, 1, 2, 3, 4, 5, 9, 13, 16
SETTLED_AGE = 3  # steps, before which the rate may be far off, and a wider jump is plausible
PATIENCE = 5  # fixes refused in a row, after which the filter believes the tracker over itself
FIX_SIGMAS, DRIFT_SIGMAS, GYRO_SIGMAS = 5.0, 3.0, 3.0
FAULT_FADING = 0.3
SANE = 1e30


def adaptive_stage(craft: Spacecraft, settings: AdaptiveSettings, measurements: int, allocated: bool) -> Stage:
    motion = motion_of(craft)
    model = Model(motion, noise_of(craft, settings, motion.response), measurements, allocated, not craft.ideal)
    size, commands = len(motion.transition), max(2, len(motion.ahead_responses))
    return Stage(_estimate, model, measurements + size - 5, TORQUES + 3 * commands + size + size**2, (3, size, size))


@helper
def _momentum(motion: Motion, state: Array, stored_nms: Vector) -> Vector:
    modes, momentum = mode_count(motion.body), add(transform(motion.body, 0, vector_at(state, 3)), stored_nms)
    for mode in range(modes):
        momentum = add(momentum, scale(vector_at(motion.body, FIRST_MODE + MODE_WIDTH * mode), state[6 + modes + mode]))
    return momentum


@subroutine
def _carry(transition: Array, state: Array, out: Array) -> None:
    """The angles start from zero, and come out as the turn."""
    for i in range(len(state)):
        total = 0.0
        for j in range(3, len(state)):
            total += transition[i, j] * state[j]
        out[i] = total


@helper
def _push(response: Array, torque: Vector, state: Array) -> None:
    for i in range(len(response)):
        state[i] += dot(vector_at(response[i], 0), torque)


@subroutine
def _advance(motion: Motion, torque: Vector, stored_nms: Vector, memory: Array, state: Array, moved: Array) -> Vector:
    """One period of the state and the attitude, by Heun's rule for the gyroscopic torque, which is returned."""
    rate = vector_at(state, 3)
    before = cross(_momentum(motion, state, vector_at(memory, STORED)), rate)
    _carry(motion.transition, state, moved)
    _push(motion.response, add(torque, before), moved)
    after = cross(_momentum(motion, moved, stored_nms), vector_at(moved, 3))
    _push(motion.response, scale(subtract(after, before), 0.5), moved)
    turn = add(vector_at(moved, 0), scale(cross(rate, vector_at(moved, 3)), motion.period_s**2 / 12.0))
    put(memory, ATTITUDE, multiply(quaternion_at(memory, ATTITUDE), from_rotation_vector(turn)))
    put(memory, STORED, stored_nms)
    for i in range(len(state)):
        state[i] = moved[i] if i >= 3 else 0.0
    return after


@helper
def _squared_share(torque: Vector, full: Array) -> Scalar:
    return (torque[0] / full[0]) ** 2 + (torque[1] / full[1]) ** 2 + (torque[2] / full[2]) ** 2


@subroutine
def _spread(model: Model, load: Scalar, running: Scalar, state: Array, covariance: Array) -> None:
    """Add a period's doubt to the lower triangle, which alone is kept up to date until the step's end."""
    noise, body, energy_j = model.noise, model.motion.body, 0.0
    modes = mode_count(body)
    for mode in range(modes):
        energy_j += 0.5 * (
            body[FIRST_MODE + MODE_WIDTH * mode + 3] * state[6 + mode] ** 2 + state[6 + modes + mode] ** 2
        )
    doubt = running * (noise.torque_noise**2 + noise.torque_error**2 * load)
    for i in range(len(state)):
        for j in range(i + 1 if i < len(state) + BIAS else 0):
            covariance[i, j] += doubt * noise.torque_covariance[i, j] + energy_j * noise.mode_covariance[i, j]
        covariance[i, i] += noise.process_variance[i] + (1.0 - running) * noise.initial_variance[i]


@subroutine
def _absorb(state: Array, covariance: Array, column: Array, residual: Scalar, weight: Scalar) -> None:
    """One scalar measurement, given P·Hᵀ. `weight` is one over the residual's variance, or zero to ignore it."""
    for i in range(len(state)):
        gain, line = column[i] * weight, covariance[i]
        state[i] += gain * residual
        for j in range(i + 1):
            line[j] -= gain * column[j]


@helper
def _entry(covariance: Array, i: int, j: int) -> Scalar:
    return covariance[max(i, j), min(i, j)]


@subroutine
def _use_tracker(
    noise: Noise, measured: Array, memory: Array, state: Array, covariance: Array, column: Array
) -> Scalar:
    """Returns 1 if it took the fix."""
    change = 0.0
    for i in range(4):
        change, memory[LAST_FIX + i] = change + abs(measured[i] - memory[LAST_FIX + i]), measured[i]
    fresh = select(is_fix(measured), select(change > 0.0, 1.0, 0.0), 0.0)
    fix = normalise((measured[0], measured[1], measured[2], measured[3] + select(is_fix(measured), 0.0, 2.0)))
    attitude = quaternion_at(memory, ATTITUDE)
    offset = shortest(multiply(conjugate(attitude), fix))
    doubt = covariance[0, 0] + covariance[1, 1] + covariance[2, 2] + norm1(noise.attitude_variance)
    plausible_rad = noise.plausible_rad * select(memory[AGE] < SETTLED_AGE - 0.5, 4.0, 1.0)
    near = select(4.0 * dot(offset, offset) < FIX_SIGMAS**2 * doubt + plausible_rad**2, 1.0, 0.0)
    lost = fresh * (1.0 - near) * select(memory[REFUSED] > PATIENCE - 1.5, 1.0, 0.0)
    anew = np.maximum(fresh * (1.0 - memory[FIXED]), lost)
    taken = fresh * near * (1.0 - anew)
    restarted = scale_quaternion(multiply(attitude, offset), memory[FIXED])
    first = scale_quaternion(shortest(fix), 1.0 - memory[FIXED])
    for i in range(4):
        memory[ATTITUDE + i] = select(anew > 0.5, restarted[i] + first[i], attitude[i])
    for axis in range(3):
        for i in range(axis, len(state)):
            covariance[i, axis] *= 1.0 - anew
        covariance[axis, axis] += anew * noise.attitude_variance[axis]
    memory[REFUSED] = (memory[REFUSED] + fresh) * (1.0 - taken - anew)
    memory[FIXED] = np.maximum(memory[FIXED], anew)
    # Between two fixes, a drift beyond all doubt says that the gyro's bias is not what the filter thinks.
    drift = taken * memory[TRACKED] * np.maximum(4.0 * dot(offset, offset) - DRIFT_SIGMAS**2 * doubt, 0.0) / 3.0
    memory[TRACKED] = taken
    misled = lost * noise.initial_variance[3] + drift * noise.drift_per_s2
    for axis in range(3):  # a wrong bias has made the rate as wrong, the other way
        covariance[axis, axis] += drift
        covariance[3 + axis, 3 + axis] += misled
        covariance[BIAS + axis, BIAS + axis] += misled
        covariance[BIAS + axis, 3 + axis] -= misled
    for axis in range(3):
        for i in range(len(state)):
            column[i] = _entry(covariance, i, axis)
        _absorb(
            state,
            covariance,
            column,
            2.0 * offset[axis] - state[axis],
            taken / (column[axis] + noise.attitude_variance[axis]),
        )
    return taken


@subroutine
def _use_gyro(
    noise: Noise, measured: Array, tracked: Scalar, memory: Array, state: Array, covariance: Array, column: Array
) -> None:
    """The gyro is judged before it is used, so that a fault is discounted on the step that it appears."""
    bias, surprise, expected, top = len(state) + BIAS, 0.0, 0.0, noise.largest_rad_s
    for axis in range(3):
        surprise += (clip(measured[RATE + axis], -top, top) - state[3 + axis] - state[bias + axis]) ** 2 / 3.0
        offset = np.minimum(covariance[bias + axis, bias + axis], noise.initial_variance[bias + axis])
        expected += (covariance[3 + axis, 3 + axis] + offset + noise.gyro_variance[axis]) / 3.0
    admitted = select(memory[AGE] < 0.5, 1.0, noise.gyro_forgetting)
    worse = memory[GYRO_FAULT] + admitted * (surprise - memory[GYRO_FAULT])
    memory[GYRO_FAULT] = select(surprise > GYRO_SIGMAS**2 * expected, worse, (1.0 - FAULT_FADING) * memory[GYRO_FAULT])
    for axis in range(3):
        # With no fix, a wandering bias could not be told from motion.
        covariance[bias + axis, bias + axis] += tracked * noise.bias_walk * memory[GYRO_FAULT]
        for i in range(len(state)):
            column[i] = _entry(covariance, i, 3 + axis) + _entry(covariance, i, bias + axis)
        variance = column[3 + axis] + column[bias + axis] + memory[GYRO_FAULT] + noise.gyro_variance[axis]
        residual = clip(measured[RATE + axis], -top, top) - state[3 + axis] - state[bias + axis]
        _absorb(state, covariance, column, residual, 1.0 / variance)


@subroutine
def _look_ahead(motion: Motion, memory: Array, state: Array, ahead: Array, further: Array) -> Quaternion:
    """The state when the next command will begin to act: over the known delay, then a share of one more period."""
    responses = motion.ahead_responses
    gyroscopic = cross(_momentum(motion, state, vector_at(memory, STORED)), vector_at(state, 3))
    if len(responses):
        _carry(motion.ahead, state, ahead)
        for age in range(len(responses) - 1):
            _push(responses[age], vector_at(memory, TORQUES + 3 * age), ahead)
        _push(responses[len(responses) - 1], gyroscopic, ahead)
    else:
        for i in range(len(state)):
            ahead[i] = state[i] if i >= 3 else 0.0
    _carry(motion.transition, ahead, further)
    _push(motion.response, add(vector_at(memory, TORQUES), gyroscopic), further)
    for i in range(len(motion.response)):
        ahead[i] += state[DELAY] * (further[i] - ahead[i] if i >= 3 else further[i])
    return multiply(quaternion_at(memory, ATTITUDE), from_rotation_vector(vector_at(ahead, 0)))


@helper
def _estimate(inputs: Array, action: Array, memory: Array, model: Model, work: Array, out: Array) -> None:
    motion, size, count = model.motion, len(model.motion.transition), model.measurements
    first = len(memory) - size - size * size
    state, covariance = memory[first : first + size], memory[first + size :].reshape(size, size)
    transition, product, column = work[0], work[1], work[2, 0]

    for i in range(first - 1, TORQUES + 2, -1):
        memory[i] = memory[i - 3]
    put(
        memory,
        TORQUES,
        vector_at(inputs, count)
        if model.allocated
        else entrywise(vector_at(action, 0), vector_at(motion.max_torque_nm, 0)),
    )
    newer, older = vector_at(memory, first - 6), vector_at(memory, first - 3)
    change = subtract(older, newer)
    torque = add(newer, scale(change, motion.late_share + state[DELAY]))
    running = np.minimum(memory[AGE], 1.0)
    memory[ATTITUDE + 3] += 1.0 - running
    stored_nms = stored_momentum(motion.wheels, inputs, count - len(motion.wheels.axes))
    linearise(motion, vector_at(state, 3), _momentum(motion, state, stored_nms), transition)
    for i in range(len(motion.response)):
        transition[i, DELAY] = dot(vector_at(motion.response[i], 0), change)
    gyroscopic = _advance(motion, torque, stored_nms, memory, state, column)
    transform_covariance(transition, covariance, product)
    full = motion.max_torque_nm
    load = _squared_share(torque, full) + _squared_share(change, full) + _squared_share(gyroscopic, full)
    _spread(model, load, running, state, covariance)

    tracked = _use_tracker(model.noise, inputs, memory, state, covariance, column)
    _use_gyro(model.noise, inputs, tracked, memory, state, covariance, column)
    turn = (0.5 * state[0], 0.5 * state[1], 0.5 * state[2], 1.0)
    put(memory, ATTITUDE, normalise(multiply(quaternion_at(memory, ATTITUDE), turn)))
    state[DELAY] = clip(state[DELAY], -motion.late_share, 1.0)
    memory[AGE] = np.minimum(memory[AGE] + 1.0, SETTLED_AGE)
    _report(model, inputs, memory, state, covariance, work[2], out)


@subroutine
def _report(
    model: Model, inputs: Array, memory: Array, state: Array, covariance: Array, work: Array, out: Array
) -> None:
    """Write the output and complete the covariance. If anything has overflowed, the filter starts over instead."""
    ahead, count, total = work[0], model.measurements, 0.0
    attitude = _look_ahead(model.motion, memory, state, ahead, work[1])
    attitude = shortest(attitude) if model.shortest else attitude
    for i in range(len(state)):
        total += abs(ahead[i]) + abs(covariance[i, i])
    fast = dot(vector_at(state, 3), vector_at(state, 3)) > (3.0 * model.noise.largest_rad_s) ** 2
    sane = select(fast, SANE, total + abs(attitude[3])) < SANE
    for i in range(len(state)):
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = select(sane, covariance[i, j], 0.0)
    for i in range(len(memory) - covariance.size):
        memory[i] = select(sane, memory[i], 0.0)
    known = memory[FIXED] > 0.5
    put(out, 0, choose(known, (attitude[0], attitude[1], attitude[2]), (0.0, 0.0, 0.0)))
    out[3] = select(known, attitude[3], 1.0)
    for i in range(MODES, count):
        out[i] = inputs[i]
    for i in range(3, len(state)):
        out[i + 1 if i < 6 else count + i - 6] = select(sane, ahead[i], 0.0)
    out[len(out) - 1] = memory[FIXED]
