"""A multiplicative extended Kalman filter for attitude, rate, modal states and gyro bias.

It knows the nominal model and the commanded torque, and nothing of the perturbations. Model error enters as torque
noise that grows with the command. The gyro's worth is learned from its residuals, so a faulty gyro fades out and the
rate comes from the attitude and the model.

The error state is (angles, ω, η, η̇, bias). Inputs start with q and ω. The output is the input with those two
estimated, followed by η, η̇ and the bias.
"""

from typing import Any, NamedTuple

import numpy as np

from adr.control.pipeline import Stage
from adr.dynamics.attitude import INVERSE, MODES, RATE, mode_count, rk4_step
from adr.dynamics.jit import Array, blas_helper, helper, matmul, select
from adr.dynamics.rotations import (
    Vector,
    conjugate,
    cross,
    dot,
    multiply,
    normalise,
    put,
    quaternion_at,
    shortest,
    subtract,
    transform,
    vector_at,
)
from adr.schema import Fraction, NonNegative, Positive, Settings
from adr.spacecraft.model import Spacecraft

STARTED, GYRO_VARIANCE, PREVIOUS_ACTION, STATE = 0, 1, 2, 5  # then the bias and the covariance


class KalmanSettings(Settings):
    name: str
    attitude_noise: Positive
    torque_noise: Positive
    torque_error: NonNegative
    mode_noise: NonNegative
    gyro_forgetting: Fraction
    bias_walk: NonNegative


class Tuning(NamedTuple):
    body: Array
    max_torque_nm: Array
    transition: Array
    torque_covariance: Array  # of one period of full-scale torque noise
    process_variance: Array
    initial_variance: Array
    period_s: float
    duty: float
    substeps: int
    attitude_variance: Array
    gyro_floor: Array
    torque_noise: float
    torque_error: float
    gyro_forgetting: float
    bias_walk: float


def kalman_stage(craft: Spacecraft, settings: KalmanSettings, input_size: int) -> Stage:
    from scipy.linalg import expm

    a, b = craft.linear_model
    moving, size = len(a), len(a) + 3
    driven = np.block([[a, b * craft.max_torque_nm], [np.zeros((3, size))]])
    transition, response = np.eye(size), np.zeros((size, 3))
    transition[:moving, :moving] = expm(a * craft.period_s)
    coast = expm(a * craft.period_s * (1 - craft.duty))
    response[:moving] = coast @ expm(driven * craft.period_s * craft.duty)[:moving, moving:]
    torque_covariance = response @ response.T
    process_variance = np.diag(torque_covariance) * (0.1 * settings.torque_noise) ** 2
    process_variance[6:moving] += np.diag(torque_covariance)[6:moving] * settings.mode_noise**2
    attitude_variance = (
        np.maximum(craft.sensors.attitude_noise_rad, settings.attitude_noise * craft.angle_limit_rad) ** 2
    )
    initial_variance = process_variance.copy()
    initial_variance[:3] = attitude_variance
    initial_variance[3:6] = (0.25 / craft.slew_time_s) ** 2
    initial_variance[moving:] = craft.slew_time_s**-2
    tuning = Tuning(
        craft.body,
        craft.max_torque_nm,
        transition,
        torque_covariance,
        process_variance,
        initial_variance,
        craft.period_s,
        craft.duty,
        craft.substeps(),
        attitude_variance,
        np.maximum(craft.sensors.gyro_noise_rad_s, 0.01 * craft.rate_limit_rad_s) ** 2,
        settings.torque_noise,
        settings.torque_error,
        settings.gyro_forgetting,
        settings.bias_walk,
    )
    memory_size = STATE + (size + 1) + size * size
    return Stage(_filter, tuning, input_size + size - 6, memory_size, work_shape=(4, size, size))


@helper
def linearise(tuning: Any, rate: Vector, momentum: Vector, transition: Array) -> None:
    """The transition at rest, plus the first-order terms in the rate. `tuning` gives it, the body and the period."""
    size = len(transition)
    for i in range(size):
        for j in range(size):
            transition[i, j] = tuning.transition[i, j]
    for j in range(3):
        axis = (1.0 * (j == 0), 1.0 * (j == 1), 1.0 * (j == 2))
        turning = cross(axis, rate)
        gyroscopic = subtract(cross(momentum, axis), cross(rate, transform(tuning.body, 0, axis)))
        acceleration = transform(tuning.body, INVERSE, gyroscopic)
        for i in range(3):
            transition[i, j] += tuning.period_s * turning[i]
            transition[3 + i, 3 + j] += tuning.period_s * acceleration[i]


@helper
def _propagate(state: Array, action: Array, tuning: Tuning, work: Array) -> None:
    limit = tuning.max_torque_nm
    torque = (action[0] * limit[0], action[1] * limit[1], action[2] * limit[2])
    for _ in range(tuning.substeps):
        rk4_step(state, torque, tuning.body, None, tuning.period_s * tuning.duty / tuning.substeps, work)
    if tuning.duty < 1.0:
        for _ in range(tuning.substeps):
            rk4_step(
                state, (0.0, 0.0, 0.0), tuning.body, None, tuning.period_s * (1 - tuning.duty) / tuning.substeps, work
            )


@helper
def _absorb(covariance: Array, error: Array, column: Array, residual: float, variance: float) -> None:
    """One scalar measurement, given P·Hᵀ, its residual and the residual's variance."""
    for i in range(len(error)):
        gain = column[i] / variance
        error[i] += gain * residual
        for j in range(i + 1):
            covariance[i, j] -= gain * column[j]
            covariance[j, i] = covariance[i, j]


@blas_helper
def transform_covariance(transition: Array, covariance: Array, product: Array) -> None:
    """Apart from its callers, which would otherwise pay for the runtime's reference counts on every array."""
    matmul(transition, covariance, product)
    matmul(product, transition.T, covariance)


@helper
def _filter(measured: Array, action: Array, memory: Array, tuning: Tuning, work: Array, out: Array) -> None:
    size = len(tuning.transition)
    bias, stored = size - 3, STATE + size + 1
    state = memory[STATE:stored]  # entry i ≥ 3 of the error state corrects entry i + 1 of this
    transition, covariance, product = work[0], work[1], work[2]
    running = memory[STARTED] > 0.5
    attitude = shortest(normalise(quaternion_at(measured, 0)))
    for i in range(4):
        state[i] = select(running, state[i], attitude[i])

    # Predict. On an episode's first step the action and the state are zero, so only the covariance needs a choice.
    rate = vector_at(state, RATE)
    linearise(tuning, rate, transform(tuning.body, 0, rate), transition)
    _propagate(state, action, tuning, work[3].reshape(-1)[: 3 * (size - 2)].reshape(3, size - 2))
    for i in range(size):
        for j in range(size):
            covariance[i, j] = memory[stored + i * size + j]
    transform_covariance(transition, covariance, product)
    command = vector_at(action, 0)
    change = subtract(command, vector_at(memory, PREVIOUS_ACTION))
    doubt = tuning.torque_noise**2 + tuning.torque_error**2 * (dot(command, command) + dot(change, change))
    for i in range(size):
        for j in range(i):
            covariance[i, j] = (covariance[i, j] + doubt * tuning.torque_covariance[i, j]) * memory[STARTED]
            covariance[j, i] = covariance[i, j]
        grown = covariance[i, i] + doubt * tuning.torque_covariance[i, i] + tuning.process_variance[i]
        covariance[i, i] = select(running, grown, tuning.initial_variance[i])

    # Correct with the attitude.
    error, column = product[0], product[1]
    for i in range(size):
        error[i] = 0.0
    offset = shortest(multiply(conjugate(quaternion_at(state, 0)), attitude))
    for axis in range(3):
        for i in range(size):
            column[i] = covariance[axis, i]
        _absorb(
            covariance, error, column, 2.0 * offset[axis] - error[axis], column[axis] + tuning.attitude_variance[axis]
        )

    # Judge the gyro before using it, so that a sudden fault is discounted on the step it appears.
    surprise = 0.0
    for axis in range(3):
        expected = state[RATE + axis] + error[3 + axis] + state[bias + 1 + axis] + error[bias + axis]
        surprise += (measured[RATE + axis] - expected) ** 2 / 3.0
    earlier = select(running, memory[GYRO_VARIANCE], tuning.initial_variance[bias])
    memory[GYRO_VARIANCE] = earlier + tuning.gyro_forgetting * (surprise - earlier)
    for axis in range(3):
        covariance[bias + axis, bias + axis] += tuning.bias_walk * memory[GYRO_VARIANCE]
        for i in range(size):
            column[i] = covariance[3 + axis, i] + covariance[bias + axis, i]
        expected = state[RATE + axis] + error[3 + axis] + state[bias + 1 + axis] + error[bias + axis]
        variance = column[3 + axis] + column[bias + axis] + 0.5 * memory[GYRO_VARIANCE] + tuning.gyro_floor[axis]
        _absorb(covariance, error, column, measured[RATE + axis] - expected, variance)

    turn = (0.5 * error[0], 0.5 * error[1], 0.5 * error[2], 1.0)
    put(state, 0, normalise(multiply(quaternion_at(state, 0), turn)))
    for i in range(3, size):
        state[i + 1] += error[i]
    for i in range(size):
        for j in range(size):
            memory[stored + i * size + j] = covariance[i, j]
    put(memory, PREVIOUS_ACTION, command)
    memory[STARTED] = 1.0
    for i in range(len(measured)):
        out[i] = state[i] if i < MODES else measured[i]
    for i in range(2 * mode_count(tuning.body) + 3):
        out[len(measured) + i] = state[MODES + i]
