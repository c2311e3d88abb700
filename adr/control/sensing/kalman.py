"""A multiplicative extended Kalman filter for attitude, rate, modal states and gyro bias.

It knows the nominal model and the commanded torque, and nothing of the perturbations. Model error enters as torque
noise that grows with the command. The gyro's worth is learned from its residuals, so a faulty gyro fades out and the
rate comes from the attitude and the model.

The error state is (angles, ω, η, η̇, bias). Inputs start with q and ω. The output is the input with those two
estimated, followed by η, η̇ and the bias.
"""

from typing import NamedTuple

import numpy as np

from adr.control.pipeline import Memory, Stage
from adr.control.sensing.covariance import fuse, linearise, propagate, work_layout
from adr.dynamics.attitude import MODES, RATE, WORK_ROWS, rk4_step
from adr.dynamics.blocks import Blocks
from adr.dynamics.jit import Array, helper, record_of, select
from adr.dynamics.logic import is_set
from adr.dynamics.matrices import copy, fill
from adr.dynamics.rotations import (
    Scalar,
    conjugate,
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


class KalmanSettings(Settings):
    name: str
    attitude_noise: Positive
    torque_noise: Positive
    torque_error: NonNegative
    mode_noise: NonNegative
    gyro_forgetting: Fraction
    bias_walk: NonNegative


class FilterConstants(NamedTuple):
    body: Array
    max_torque_nm: Array
    transposed: Array  # the transition at rest, of the states that move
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


def kalman_blocks(craft: Spacecraft) -> Blocks:
    """Return the blocks that the filter adds to its input."""
    return Blocks(modes=2 * craft.modes, bias=3)


def kalman_stage(craft: Spacecraft, settings: KalmanSettings, input_size: int, needs_fix: bool) -> Stage:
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
    constants = FilterConstants(
        craft.body,
        craft.max_torque_nm,
        transition[:moving].T.copy(),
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
    layout = record_of(started=(), gyro_variance=(), previous_action=3, state=size + 1, covariance=(size, size))
    work = work_layout(size, moving, error=size, integration=(WORK_ROWS, moving + 1))
    outputs = input_size + kalman_blocks(craft).size
    return Stage(_filter, constants, outputs, needs_fix=needs_fix, layout=layout, work_layout=work)


@helper
def _integrate(constants: FilterConstants, action: Array, state: Array, work: Array) -> None:
    limit, burn_s = constants.max_torque_nm, constants.period_s * constants.duty
    torque = (action[0] * limit[0], action[1] * limit[1], action[2] * limit[2])
    for _ in range(constants.substeps):
        rk4_step(state, torque, constants.body, None, burn_s / constants.substeps, work)
    if constants.duty < 1.0:
        coast_s = constants.period_s - burn_s
        for _ in range(constants.substeps):
            rk4_step(state, (0.0, 0.0, 0.0), constants.body, None, coast_s / constants.substeps, work)


@helper
def _predict(constants: FilterConstants, action: Array, memory: Memory, work: Memory) -> None:
    """On an episode's first step the action and the state are zero, so only the covariance needs a choice."""
    covariance, rate, command = memory.covariance, vector_at(memory.state, RATE), vector_at(action, 0)
    size = len(covariance)
    linearise(constants, rate, transform(constants.body, 0, rate), work.transposed)
    propagate(covariance, work)
    _integrate(constants, action, memory.state, work.integration)
    change = subtract(command, vector_at(memory.previous_action, 0))
    load = dot(command, command) + dot(change, change)
    torque_variance = (constants.torque_noise**2 + constants.torque_error**2 * load) * memory.started
    for i in range(size):
        for j in range(size):
            covariance[i, j] += torque_variance * constants.torque_covariance[i, j]
        covariance[i, i] += select(is_set(memory.started), constants.process_variance[i], constants.initial_variance[i])
    put(memory.previous_action, 0, command)


@helper
def _gyro_innovation(measured: Array, axis: int, state: Array, error: Array) -> Scalar:
    bias = len(error) - 3
    expected = state[RATE + axis] + error[3 + axis] + state[bias + 1 + axis] + error[bias + axis]
    return measured[RATE + axis] - expected


@helper
def _fuse_gyro(constants: FilterConstants, measured: Array, memory: Memory, error: Array, column: Array) -> None:
    """The gyro is judged before it is used, so that a sudden fault is discounted on the step that it appears."""
    covariance, bias, squared = memory.covariance, len(error) - 3, 0.0
    for axis in range(3):
        squared += _gyro_innovation(measured, axis, memory.state, error) ** 2 / 3.0
    earlier = select(is_set(memory.started), memory.gyro_variance, constants.initial_variance[bias])
    memory.gyro_variance = earlier + constants.gyro_forgetting * (squared - earlier)
    for axis in range(3):
        covariance[bias + axis, bias + axis] += constants.bias_walk * memory.gyro_variance
        for i in range(len(covariance)):
            column[i] = covariance[3 + axis, i] + covariance[bias + axis, i]
        variance = column[3 + axis] + column[bias + axis] + 0.5 * memory.gyro_variance + constants.gyro_floor[axis]
        fuse(error, covariance, column, _gyro_innovation(measured, axis, memory.state, error), 1.0 / variance)


@helper
def _filter(
    measured: Array, action: Array, memory: Memory, constants: FilterConstants, work: Memory, out: Array
) -> None:
    """Estimate the attitude, the rate, the modes and the gyro's bias."""
    state, covariance = memory.state, memory.covariance  # entry i ≥ 3 of the error corrects entry i + 1 of the state
    size, fix = len(covariance), shortest(normalise(quaternion_at(measured, 0)))
    for i in range(4):
        state[i] = select(is_set(memory.started), state[i], fix[i])
    _predict(constants, action, memory, work)

    error, column = work.error, work.column
    fill(error, 0.0)
    offset = shortest(multiply(conjugate(quaternion_at(state, 0)), fix))
    for axis in range(3):
        copy(column, covariance[axis])
        innovation = 2.0 * offset[axis] - error[axis]
        fuse(error, covariance, column, innovation, 1.0 / (column[axis] + constants.attitude_variance[axis]))
    _fuse_gyro(constants, measured, memory, error, column)

    turn = (0.5 * error[0], 0.5 * error[1], 0.5 * error[2], 1.0)
    put(state, 0, normalise(multiply(quaternion_at(state, 0), turn)))
    for i in range(3, size):
        state[i + 1] += error[i]
    memory.started = 1.0
    copy(out[: len(measured)], measured)
    copy(out[:MODES], state)
    copy(out[len(measured) :], state[MODES:])
