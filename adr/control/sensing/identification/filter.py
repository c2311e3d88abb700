"""One step of the identifier: predict, weigh the evidence for each failure, and correct."""

import numpy as np

from adr.control.pipeline import Memory
from adr.control.sensing.covariance import fuse, work_layout
from adr.control.sensing.identification.balance import (
    follow_rate,
    innovation,
    loosen,
    measurement_row,
    predict,
    residual_of,
)
from adr.control.sensing.identification.doubt import cannot_be_true, gyro_is_stuck, note_calm, skip_to, start_over
from adr.control.sensing.identification.model import Identifier
from adr.control.sensing.identification.thruster_faults import carry_signatures, judge, retest, weigh
from adr.control.sensing.identification.wheel_faults import identify_wheels, infer_speeds, note_dead_sensors
from adr.control.sensing.stack_terms import stack_work
from adr.control.vehicle import BODY, FULL_TORQUE
from adr.dynamics.attitude import INVERSE, RATE
from adr.dynamics.jit import Array, helper, select, subroutine
from adr.dynamics.logic import Truth, both, either, flag, is_set, maybe, unless
from adr.dynamics.matrices import add_combination, add_scaled, fill
from adr.dynamics.rotations import Scalar, Vector, add, cross, dot, norm, put, scale, subtract, transform, vector_at
from adr.spacecraft.parts.wheels import stored_momentum

GATE = 16.0  # of the squared innovation over its variance. A sample beyond it counts for no more than one at it
SIGNATURE_ERROR = 0.05
LEAP_DOUBT = 0.25  # of the inertia's change in one step
PATIENCE = 3.5  # steps beyond the gate, after which the filter doubts itself and the gyro
BLIND_STEPS = 2.0  # after a gap, until the commands on their way are known again

Fields = dict[str, int | tuple[int, ...]]


def memory_fields(model: Identifier) -> Fields:
    size, wheels, thrusters = model.at.size, len(model.wheels.axes), len(model.thrusters.flow_kg_s)
    hypotheses = max(2 * thrusters, 1)
    return {
        **dict.fromkeys(("started", "frozen", "refused_steps", "gyro_fault_variance", "confirming", "first_stuck"), ()),
        **dict.fromkeys(("last_rate", "regressor"), 3),
        "commands": (model.late_periods + 2, wheels + thrusters or 3),  # the newest first
        "state": size,
        "covariance": (size, size),
        "signatures": (size, hypotheses),
        **dict.fromkeys(("correlation", "information", "evidence", "steps"), hypotheses),
        **dict.fromkeys(("stuck", "longest_probe", "named"), max(thrusters, 1)),
        **dict.fromkeys(("wheel_loss", "last_speeds", "last_shown"), max(wheels, 1)),
        **dict.fromkeys(("missed_steps", "blind_steps", "calm_steps", "paused", "restarts"), ()),
        **dict.fromkeys(("troubled_steps", "wary_steps", "excused", "was_lost", "opinions"), ()),
        **dict.fromkeys(("last_reading", "stuck_axes", "calm_rate"), 3),
        **dict.fromkeys(("doubted_steps", "next_retest"), max(thrusters, 1)),
        **dict.fromkeys(("last_readings", "dead_sensor", "came_back"), max(wheels, 1)),
        "disabled": max(wheels + thrusters, 1),
    }


def work_of(model: Identifier, further: Fields) -> np.dtype:
    size, moving, hypotheses = model.at.size, model.at.inertia, max(2 * len(model.thrusters.flow_kg_s), 1)
    vectors: Fields = {"row": size, "noise": moving, "unexplained_nms2": 3, "on_s": hypotheses}
    vectors |= dict.fromkeys(("pushed_ns", "pushed_n", "parts_nm"), 3) | {"modal_forces": max(len(model.coupling), 1)}
    vectors |= stack_work(model.stack)
    faults: Fields = {"expected": hypotheses, "evidence": hypotheses, "sizes": (hypotheses, 1), "shift": (size, 1)}
    return work_layout(size, moving, moved=(moving, hypotheses), **vectors, **faults, **further)


@helper
def _start(model: Identifier, first: Truth, rate: Vector, memory: Memory) -> None:
    """A frozen filter keeps the constants that it was given, and is sure of them."""
    state, modes, fresh = memory.state, len(model.coupling), flag(unless(first, is_set(memory.frozen)))
    add_scaled(memory.covariance, model.prior_covariance, fresh)
    for i in range(len(state)):
        state[i] += fresh * model.prior[i]
    for axis in range(3):
        memory.covariance[axis, axis] += flag(first) * memory.frozen * model.prior_covariance[axis, axis]
        memory.last_rate[axis] = select(first, rate[axis], memory.last_rate[axis])
    for mode in range(modes):
        state[3 + modes + mode] += flag(first) * dot(vector_at(model.coupling[mode], 0), rate)
    memory.started = 1.0


@helper
def _recover(model: Identifier, lost: Truth, residual: Vector, memory: Memory) -> None:
    """No failure explains the residual, so the momentum, the inertia or the gyro is not what the filter thinks."""
    state, covariance, squared_rad_s = memory.state, memory.covariance, 0.0
    for axis in range(3):
        term = model.at.inertia + axis
        moment = np.maximum(state[term], model.least_inertia[axis])
        covariance[axis, axis] += flag(lost) * residual[axis] ** 2
        squared_rad_s += (residual[axis] / moment) ** 2 / 3.0
    memory.gyro_fault_variance += flag(lost) * 0.3 * squared_rad_s


@helper
def _doubt_a_leap(model: Identifier, moments_before: Vector, memory: Memory) -> None:
    """What the filter learned, it learned about the former inertia. If it stayed as sure, it would blame a thruster."""
    leap = norm(subtract(vector_at(memory.state, model.at.inertia), moments_before))
    share = leap / np.maximum(norm(moments_before), norm(vector_at(model.least_inertia, 0)))
    loosen(model, LEAP_DOUBT * np.minimum(share, 0.5), memory)


@helper
def _plausible(model: Identifier, vehicle: Array, rate: Vector, memory: Memory) -> Vector:
    """Limit the rate to what the body can have reached. An outlier must not turn the momentum or ring the modes."""
    last, reach_rad_s = vector_at(memory.last_rate, 0), 0.0
    for axis in range(3):
        reach_rad_s += model.period_s * vehicle[BODY + INVERSE + 4 * axis] * vehicle[FULL_TORQUE + axis]
    reach_rad_s += model.period_s * norm(transform(vehicle, BODY + INVERSE, cross(last, vector_at(memory.state, 0))))
    reach_rad_s += (
        8.0 * np.sqrt(model.gyro_variance[0] + memory.gyro_fault_variance) + memory.refused_steps * reach_rad_s
    )
    change = subtract(rate, last)
    return add(last, scale(change, np.minimum(1.0, reach_rad_s / np.maximum(norm(change), 1e-30))))


@helper
def _correct(
    model: Identifier, rate: Vector, stored_nms: Vector, trusted: Scalar, memory: Memory, work: Memory
) -> Scalar:
    """Fuse each axis in turn. Returns the largest squared innovation over its variance."""
    state, covariance, worst = memory.state, memory.covariance, 0.0
    residual = residual_of(model, state, rate, stored_nms)
    for axis in range(3):
        variance, predicted = measurement_row(model, memory, axis, work.row), 0.0
        fill(work.column, 0.0)
        add_combination(work.column, work.row, covariance)
        for i in range(len(state)):
            predicted += work.row[i] * work.column[i]
        variance, error = variance + abs(predicted), innovation(model, state, rate, stored_nms, axis)
        weight = trusted / np.maximum(variance, error * error / GATE)
        worst = np.maximum(worst, error * error / variance)
        if len(model.thrusters.flow_kg_s):
            weigh(memory, work, trusted * error, variance + SIGNATURE_ERROR**2 * dot(residual, residual), weight)
        fuse(state, covariance, work.column, error, weight)
        work.unexplained_nms2[axis] = np.minimum(error * error, abs(predicted))
    return worst


@helper
def _blame(model: Identifier, worst: Scalar, residual: Vector, sighted: Scalar, memory: Memory, work: Memory) -> None:
    """Lay a large residual on a thruster, or else on the filter itself."""
    named = 0.0
    if len(model.thrusters.flow_kg_s):
        named = flag(judge(model, sighted, memory, work))
        memory.calm_steps *= flag(named + retest(model, memory) < 0.5)
    for axis in range(3):
        work.unexplained_nms2[axis] += named * residual[axis] ** 2
    memory.refused_steps = select(worst > GATE, (1.0 - named) * (memory.refused_steps + 1.0), 0.0)
    memory.gyro_fault_variance *= select(worst < 1.0, 0.8, 1.0)
    loosen(model, 0.1 * flag(memory.refused_steps > PATIENCE) * (1.0 - memory.frozen), memory)
    _recover(model, memory.refused_steps > PATIENCE, residual, memory)
    memory.was_lost = np.maximum(memory.was_lost, flag(memory.refused_steps > PATIENCE))
    wrong = unless(cannot_be_true(model, memory), is_set(memory.frozen))
    if maybe(wrong):
        start_over(model, flag(wrong), memory, work)


@subroutine
def identify(
    model: Identifier, measured: Array, speeds: Array, burning: Scalar, vehicle: Array, memory: Memory, work: Memory
) -> None:
    """Identify the inertia, the mass centre and the actuators' strengths, from gyro, wheels and commands.

    `speeds` are the screened ones of the wheels. Where a sensor is dead, an estimate replaces them.
    """
    state, rate, first = memory.state, vector_at(memory.gyro_rate, 0), memory.started < 0.5
    if maybe(first):
        _start(model, first, rate, memory)
    wheels_back = note_dead_sensors(model, measured[len(measured) - len(speeds) :], memory)
    repeats = norm(subtract(vector_at(measured, RATE), vector_at(memory.last_reading, 0))) < 1e-300
    gap = either(memory.missed_steps + wheels_back > 0.5, both(repeats, memory.gyro_refusals > 1.5))
    memory.blind_steps, memory.missed_steps = select(gap, model.late_periods + BLIND_STEPS, memory.blind_steps), 0.0
    skip_to(model, flag(is_set(memory.blind_steps)), rate, memory)
    steady, dead_sensors = _plausible(model, vehicle, rate, memory), 0.0
    for wheel in range(len(speeds)):
        dead_sensors += memory.dead_sensor[wheel]
    memory.paused = flag(either(note_calm(model, steady, burning > 0.5, memory), is_set(dead_sensors)))
    predict(model, steady, burning, memory, work)
    if len(model.thrusters.flow_kg_s):
        carry_signatures(model, memory, work)
    jumped = both(norm(subtract(rate, steady)) > 1e-12, memory.refused_steps < 0.5)
    trusted = flag(unless(memory.gyro_refusals < 0.5, jumped))
    infer_speeds(model, rate, trusted * flag(memory.blind_steps < 0.5), speeds, memory)
    stored_nms = stored_momentum(model.wheels, speeds, 0)
    residual = residual_of(model, state, rate, stored_nms)
    excess = transform(vehicle, BODY + INVERSE, residual)
    stuck = gyro_is_stuck(model, vector_at(measured, RATE), excess, memory)
    memory.blind_steps = select(stuck, model.late_periods + BLIND_STEPS, memory.blind_steps)
    sighted = flag(memory.blind_steps < 0.5)
    memory.blind_steps = np.maximum(memory.blind_steps - 1.0, 0.0)
    identify_wheels(model, speeds, subtract(steady, vector_at(memory.last_rate, 0)), sighted, memory)
    follow_rate(model, steady, scale(excess, sighted), memory)
    for axis in range(3):  # blind, the momentum takes up the whole residual
        memory.covariance[axis, axis] += (1.0 - sighted) * (model.prior_covariance[axis, axis] + residual[axis] ** 2)
    moments = vector_at(state, model.at.inertia)
    worst = _correct(model, rate, stored_nms, np.maximum(trusted, 1.0 - sighted), memory, work)
    _doubt_a_leap(model, moments, memory)
    put(memory.last_rate, 0, steady)
    _blame(model, np.maximum(worst, 2.0 * GATE * flag(jumped)), residual, sighted, memory, work)
