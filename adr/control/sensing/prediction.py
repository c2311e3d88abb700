"""The adaptive filter's model at work: one period on from the last estimate, and on again over the command's delay.

The angles of the state are an error from `memory.attitude`, and so are zero between two steps.
"""

import numpy as np

from adr.control.pipeline import Memory
from adr.control.sensing.adaptive_model import DELAY, TORQUE, Model, Motion
from adr.control.sensing.calibration import (
    SOFTEST,
    STIFFEST,
    acting_torque,
    add_rate_terms,
    correct_motion,
    differentiate,
    estimate_body,
    felt_torque,
    note_action,
    push,
)
from adr.control.sensing.calibration_covariance import propagate_calibrated, weigh_evidence
from adr.control.sensing.calibration_model import Calibration
from adr.control.sensing.covariance import linearise, linearise_kinematics, propagate
from adr.control.sensing.pulse_timing import hasten, hasten_ahead
from adr.control.sensing.stack_terms import StackTerms, stack_forces
from adr.dynamics.attitude import FIRST_MODE, MODE_WIDTH, mode_count
from adr.dynamics.jit import Array, helper
from adr.dynamics.matrices import add_combination, add_multiple, copy, fill
from adr.dynamics.rotations import (
    Quaternion,
    Scalar,
    Vector,
    add,
    clip,
    cross,
    from_rotation_vector,
    multiply,
    put,
    quaternion_at,
    scale,
    subtract,
    transform,
    vector_at,
)


@helper
def _momentum(body: Array, state: Array, stored_nms: Vector) -> Vector:
    """H = Jω + δᵀη̇ + h"""
    modes, momentum = mode_count(body), add(transform(body, 0, vector_at(state, 3)), stored_nms)
    for mode in range(modes):
        momentum = add(momentum, scale(vector_at(body, FIRST_MODE + MODE_WIDTH * mode), state[6 + modes + mode]))
    return momentum


@helper
def _coast(transposed: Array, state: Array, moved: Array) -> None:
    """Move the state on under the unmodelled torque alone. The angles start from zero, and come out as the turn."""
    fill(moved, 0.0)
    add_combination(moved, state[3 : len(moved)], transposed[3 : len(moved)])
    push(transposed[len(transposed) + TORQUE :], vector_at(state, len(state) + TORQUE), moved)


@helper
def _stiffen(motion: Motion, state: Array, moved: Array, transposed: Array) -> None:
    """Add the forces of the estimated errors of stiffness, and their derivatives."""
    modes, first = motion.stiffnesses, len(moved)
    for mode in range(modes):
        state[first + mode] = clip(state[first + mode], SOFTEST, STIFFEST)
        stiffness = motion.body[FIRST_MODE + MODE_WIDTH * mode + 3]
        mean, added = 0.5 * (state[6 + mode] + moved[6 + mode]), stiffness * state[first + mode]
        response = motion.modal_response[mode]
        add_multiple(moved, -added * mean, response)
        add_multiple(transposed[first + mode], -stiffness * mean, response)
        add_multiple(transposed[6 + mode], -added, response)
        add_multiple(transposed[6 + modes + mode], -0.5 * motion.period_s * added, response)


@helper
def _move_parts(motion: Motion, stack: StackTerms | None, commanded_n: Vector, memory: Memory, work: Memory) -> None:
    """Add what the force and the velocity terms do to any parts. The force is as late as the torque."""
    if stack is not None:
        state, forces, modes = memory.state, memory.forces_n, len(stack.shift)
        _remember(forces, commanded_n)
        newer, older = vector_at(forces[len(forces) - 2], 0), vector_at(forces[len(forces) - 1], 0)
        force_n = add(newer, scale(subtract(older, newer), motion.late_share + state[DELAY]))
        copy(work.mode_rates, state[6 + modes : 6 + 2 * modes])
        push(motion.response, stack_forces(stack, vector_at(state, 3), force_n, work), work.moved)
        add_combination(work.moved, work.stack_forces[3:], motion.modal_response)


@helper
def _start_transition(
    motion: Motion, calibration: Calibration | None, state: Array, stored_nms: Vector, work: Memory
) -> None:
    """Write Fᵀ as far as it depends on the rate."""
    rate, momentum = vector_at(state, 3), _momentum(work.body, state, stored_nms)
    if calibration is None:
        linearise(motion, rate, momentum, work.transposed)
    else:
        linearise_kinematics(motion, rate, work.transposed)
        add_rate_terms(motion, rate, momentum, work)


@helper
def _propagate_covariance(calibration: Calibration | None, covariance: Array, work: Memory) -> None:
    if calibration is None:
        propagate(covariance, work)
    else:
        propagate_calibrated(covariance, work)


@helper
def _calibrate(motion: Motion, calibration: Calibration | None, change: Vector, memory: Memory, work: Memory) -> None:
    """Correct the period's motion and its derivatives for the estimated model, and for when the torque changes."""
    if calibration is not None:
        late = np.minimum(motion.late_share + memory.state[DELAY], 1.0)
        correct_motion(
            calibration, motion, motion.response, motion.modal_response, motion.period_s, memory.state, work.moved, work
        )
        differentiate(calibration, motion, late, memory, work)
        change = scale(felt_torque(calibration, motion.response, change, work), 4.0)
        push(calibration.late_response, scale(change, late * (1.0 - late)), work.moved)
        push(calibration.late_response, scale(change, 1.0 - 2.0 * late), work.transposed[DELAY])


@helper
def _advance(
    motion: Motion, torque: Vector, change: Vector, force: Vector, stored_nms: Vector, memory: Memory, work: Memory
) -> Vector:
    """Move the state and the attitude on by a period, with Heun's rule for the gyroscopic torque. Return that."""
    state, rate, moved = memory.state, vector_at(memory.state, 3), work.moved
    before = cross(_momentum(work.body, state, vector_at(memory.stored_nms, 0)), rate)
    _coast(motion.transposed, state, moved)
    push(motion.response, add(torque, before), moved)
    _move_parts(motion, motion.stack, force, memory, work)
    hasten(motion.pulses, memory.torques_nm, moved)
    _stiffen(motion, state, moved, work.transposed)
    _calibrate(motion, motion.calibration, change, memory, work)
    after = cross(_momentum(work.body, moved, stored_nms), vector_at(moved, 3))
    rest = felt_torque(motion.calibration, motion.response, scale(subtract(after, before), 0.5), work)
    push(motion.response, rest, moved)
    coning = scale(cross(rate, vector_at(moved, 3)), motion.period_s**2 / 12.0)
    turn = add(vector_at(moved, 0), coning)
    put(memory.attitude, 0, multiply(quaternion_at(memory.attitude, 0), from_rotation_vector(turn)))
    put(memory.stored_nms, 0, stored_nms)
    _remember(memory.turns, turn)
    copy(state[: len(moved)], moved)
    fill(state[:3], 0.0)
    return after


@helper
def _remember(history: Array, newest: Vector) -> None:
    for age in range(len(history) - 1, 0, -1):
        copy(history[age], history[age - 1])
    put(history[0], 0, newest)


@helper
def _squared_share(torque: Vector, full: Array) -> Scalar:
    return (torque[0] / full[0]) ** 2 + (torque[1] / full[1]) ** 2 + (torque[2] / full[2]) ** 2


@helper
def _add_process_noise(
    model: Model, load: Scalar, early: Scalar, running: Scalar, memory: Memory, work: Memory
) -> None:
    """P ← P + Q, which grows with the torque and with the vibration. On the first step, P₀ takes its place."""
    noise, body, state, covariance = model.noise, model.motion.body, memory.state, memory.covariance
    modes, moving, energy_j = mode_count(body), len(work.moved), 0.0
    for mode in range(modes):
        stiffness = body[FIRST_MODE + MODE_WIDTH * mode + 3]
        energy_j += 0.5 * (stiffness * state[6 + mode] ** 2 + state[6 + modes + mode] ** 2)
    torque_variance = running * ((noise.torque_noise + early) ** 2 + noise.torque_error**2 * load)
    for i in range(moving):
        add_multiple(covariance[i][:moving], torque_variance, noise.torque_covariance[i])
        add_multiple(covariance[i][:moving], energy_j, noise.mode_covariance[i])
    for i in range(len(noise.jolt_covariance)):
        add_multiple(covariance[i][:moving], running * load, noise.jolt_covariance[i])
    for i in range(len(covariance)):
        covariance[i, i] += noise.process_variance[i] + (1.0 - running) * noise.initial_variance[i]


@helper
def predict(model: Model, intake: Array, stored_nms: Vector, memory: Memory, work: Memory) -> None:
    """x ← f(x, u) and P ← F P Fᵀ + Q. The delay blends the two oldest of the remembered torques."""
    motion, state, torques = model.motion, memory.state, memory.torques_nm
    running = np.minimum(memory.age, 1.0)
    _remember(torques, vector_at(intake, model.at.torque))
    note_action(motion.calibration, intake[model.at.commands : model.at.torque + 3], memory)
    estimate_body(motion.calibration, motion.body, state, work)
    newer = acting_torque(motion.calibration, memory, len(torques) - 2)
    change = subtract(acting_torque(motion.calibration, memory, len(torques) - 1), newer)
    torque = add(newer, scale(change, motion.late_share + state[DELAY]))
    memory.attitude[3] += 1.0 - running
    _start_transition(motion, motion.calibration, state, stored_nms, work)
    push(motion.response, change, work.transposed[DELAY])
    gyroscopic = _advance(motion, torque, change, vector_at(intake, model.at.force), stored_nms, memory, work)
    full = motion.max_torque_nm
    load = _squared_share(torque, full) + _squared_share(change, full) + _squared_share(gyroscopic, full)
    early = weigh_evidence(motion.calibration, model.noise.initial_variance, load, memory, work)
    _propagate_covariance(motion.calibration, memory.covariance, work)
    _add_process_noise(model, load, early, running, memory, work)


@helper
def _correct_ahead(
    motion: Motion,
    calibration: Calibration | None,
    response: Array,
    modal_response: Array,
    duration_s: float,
    start: Array,
    moved: Array,
    work: Memory,
) -> None:
    """Correct a motion of this duration for the estimated model."""
    if calibration is not None:
        for mode in range(len(modal_response)):
            stiffness = FIRST_MODE + MODE_WIDTH * mode + 3
            force = (work.body[stiffness] - motion.body[stiffness]) * 0.5 * (start[6 + mode] + moved[6 + mode])
            add_multiple(moved, -force, modal_response[mode])
        correct_motion(calibration, motion, response, modal_response, duration_s, start, moved, work)


@helper
def look_ahead(motion: Motion, memory: Memory, ahead: Array, work: Memory) -> Quaternion:
    """Predict the state when the next command will begin to act: after the known delay, and a share of a period."""
    state, responses, further, moving = memory.state, motion.ahead_responses, work.moved, len(work.moved)
    calibration = motion.calibration
    estimate_body(calibration, motion.body, state, work)
    gyroscopic = cross(_momentum(work.body, state, vector_at(memory.stored_nms, 0)), vector_at(state, 3))
    copy(ahead, state)
    fill(ahead[:3], 0.0)
    if len(responses):
        _coast(motion.ahead, state, ahead[:moving])
        for age in range(len(responses) - 1):
            push(responses[age], acting_torque(calibration, memory, age), ahead[:moving])
        steady = responses[len(responses) - 1]
        push(steady, gyroscopic, ahead[:moving])
        hasten_ahead(motion.pulses, memory.torques_nm, ahead[:moving])
        _correct_ahead(motion, calibration, steady, motion.modal_ahead, motion.delay_s, state, ahead[:moving], work)
    _coast(motion.transposed, ahead, further)
    push(motion.response, add(acting_torque(calibration, memory, 0), gyroscopic), further)
    _correct_ahead(motion, calibration, motion.response, motion.modal_response, motion.period_s, ahead, further, work)
    for i in range(moving):
        ahead[i] += state[DELAY] * (further[i] - ahead[i] if i >= 3 else further[i])
    return multiply(quaternion_at(memory.attitude, 0), from_rotation_vector(vector_at(ahead, 0)))
