"""A Kalman filter on the balance of momentum, in which the inertia and the mass centre are linear.

    dH/dt = −ω × H + Σ strength · (position − c) × force        H = J ω + Σ flex · δ ψ + the wheels' momentum

The gyro's ω is the input of both, and the second is the measurement. J is the hub's inertia.
"""

import numpy as np

from adr.control.pipeline import Memory
from adr.control.sensing.covariance import propagate
from adr.control.sensing.identification.model import Identifier
from adr.control.sensing.stack_terms import StackTerms, stack_forces
from adr.dynamics.jit import Array, helper, select
from adr.dynamics.logic import is_set
from adr.dynamics.matrices import clear, fill
from adr.dynamics.rotations import Scalar, Vector, add, clip, cross, dot, put, scale, subtract, vector_at
from adr.spacecraft.parts.thrusters import torque_about

PERSISTENCE = 10.0  # an error that lasts counts as this many times its variance in each period
TORQUE_ERROR = 0.01  # of an impulse, beyond its thruster's strength
FLOOR = 0.1  # of the gyro's noise: the least unexplained change of rate in a period
NOISE_SIGMAS, BACKLASH_SIGMAS = 5.0, 2.0
FADING = 0.02  # of the inertia, for each radian turned
SWING_ERROR, FREQUENCY_DRIFT = 0.1, 0.003  # shares, in each period. A mode that is tracked wrongly looks like a failure


@helper
def centre_of(model: Identifier, state: Array) -> Vector:
    return vector_at(state, model.at.centre) if model.at.centre else (0.0, 0.0, 0.0)


@helper
def burn_torque(model: Identifier, centre_m: Vector) -> Vector:
    return add(vector_at(model.burn_torque_nm, 0), cross(vector_at(model.burn_force_n, 0), centre_m))


@helper
def inertia_term(row: int, column: int) -> int:
    """Return this entry's place among xx, yy, zz, xy, xz, yz."""
    return row if row == column else 2 + row + column


@helper
def _turned(vector: Vector, turn: Vector) -> Vector:
    """Return an inertial vector in the axes of a body that has turned a little."""
    once = cross(vector, turn)
    twice = cross(once, turn)
    return add(add(vector, scale(once, 1.0 - dot(turn, turn) / 6.0)), scale(twice, 0.5))


@helper
def _fire(model: Identifier, memory: Memory, work: Memory) -> Vector:
    """Return the thrusters' last impulse, and write its derivatives. A late pulse spills into the next period."""
    at, state, period_s, first = model.at, memory.state, model.period_s, len(model.wheels.axes)
    newer, older = memory.commands[model.late_periods], memory.commands[model.late_periods + 1]
    left_s, centre_m = period_s - clip(model.late_s + state[at.delay], 0.0, period_s), centre_of(model, state)
    impulse, pushed, sooner, learning = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 1.0 - memory.paused
    for thruster in range(len(model.thrusters.flow_kg_s)):
        new_s, old_s, stuck = newer[first + thruster], older[first + thruster], is_set(memory.stuck[thruster])
        on_s = select(stuck, period_s, np.minimum(new_s, left_s) + np.maximum(old_s - left_s, 0.0))
        spills = select(stuck, 0.0, select(old_s > left_s, 1.0, 0.0) - select(new_s > left_s, 1.0, 0.0))
        torque, strength = torque_about(model.thrusters, thruster, centre_m), state[at.strength + thruster]
        impulse, sooner = add(impulse, scale(torque, strength * on_s)), add(sooner, scale(torque, strength * spills))
        pushed = add(pushed, scale(vector_at(model.thrusters.forces_n[thruster], 0), strength * on_s))
        put(work.transposed[at.strength + thruster], 0, scale(torque, on_s * learning))
        work.on_s[thruster] = on_s
    put(work.transposed[at.delay], 0, scale(sooner, learning))
    put(work.pushed_ns, 0, pushed)
    if len(model.ideal_torque_nm):
        for axis in range(3):
            work.column[axis] = model.ideal_torque_nm[axis] * (newer[axis] * left_s + older[axis] * (period_s - left_s))
            work.transposed[at.delay, axis] = learning * model.ideal_torque_nm[axis] * (older[axis] - newer[axis])
        impulse = vector_at(work.column, 0)
    return impulse


@helper
def _move_parts(model: Identifier, stack: StackTerms | None, pushed_ns: Vector, memory: Memory, work: Memory) -> Vector:
    """Write the forces on the modes of any parts, and what those do to the hub. Returns the parts' own impulse."""
    if stack is None:
        return 0.0, 0.0, 0.0
    modes, rate, force_n = len(model.coupling), vector_at(memory.last_rate, 0), scale(pushed_ns, 1.0 / model.period_s)
    for mode in range(modes):
        velocity = memory.state[3 + modes + mode] - dot(vector_at(model.coupling[mode], 0), rate)
        work.mode_rates[mode] = memory.state[model.flex_of[mode]] * velocity
    torque = stack_forces(stack, rate, force_n, work)
    on_hub = torque
    for mode in range(modes):
        work.modal_forces[mode] = work.stack_forces[3 + mode]
        flexed = memory.state[model.flex_of[mode]] * work.modal_forces[mode]
        on_hub = subtract(on_hub, scale(vector_at(model.coupling[mode], 0), flexed))
    put(work.pushed_n, 0, force_n)
    put(work.parts_nm, 0, on_hub)
    return scale(torque, model.period_s)


@helper
def _ring(model: Identifier, before: Vector, rate: Vector, memory: Memory, work: Memory) -> None:
    """Move each mode over a period of constant acceleration. `work.noise` takes what a wrong coupling would add."""
    at, state, modes, change = model.at, memory.state, len(model.coupling), subtract(rate, before)
    for mode in range(modes):
        x, psi, coupling = 3 + mode, 3 + modes + mode, vector_at(model.coupling[mode], 0)
        nominal_rad = model.frequency_rad_s[mode] * model.period_s
        phase_rad = nominal_rad * clip(state[at.frequency + mode], 0.5, 1.5)
        decay = 1.0 / (1.0 + model.damping[mode] * phase_rad)
        cos, sin, sag = decay * np.cos(phase_rad), decay * np.sin(phase_rad), dot(coupling, change) / phase_rad
        if model.has_parts:
            sag -= work.modal_forces[mode] * model.period_s / phase_rad
        offset, velocity = state[x] + sag, state[psi] - dot(coupling, before)
        state[x], velocity = cos * offset + sin * velocity - sag, cos * velocity - sin * offset
        state[psi] = velocity + dot(coupling, rate)
        work.transposed[x, x], work.transposed[x, psi] = cos, -sin
        work.transposed[psi, x], work.transposed[psi, psi] = sin, cos
        work.transposed[at.frequency + mode, x] = (1.0 - memory.paused) * nominal_rad * velocity
        work.transposed[at.frequency + mode, psi] = (memory.paused - 1.0) * nominal_rad * state[x]
        mistaken, flex = model.coupling_error**2 * dot(coupling, coupling), state[model.flex_of[mode]]
        swing = (state[x] ** 2 + velocity**2) * np.minimum(phase_rad, 1.0) ** 2
        work.noise[x] = SWING_ERROR**2 * swing
        work.noise[psi] = (
            work.noise[x] + mistaken * dot(change, change) + dot(coupling, coupling) * 0.01 * model.gyro_variance[0]
        )
        for axis in range(3):
            work.noise[axis] += flex * flex * mistaken * swing


@helper
def predict(model: Identifier, rate: Vector, burning: Scalar, memory: Memory, work: Memory) -> None:
    """x ← f(x, ω, commands) and P ← F P Fᵀ + Q"""
    at, state, covariance, before = model.at, memory.state, memory.covariance, vector_at(memory.last_rate, 0)
    turn, burn_s = scale(add(before, rate), 0.5 * model.period_s), burning * model.period_s
    clear(work.transposed)
    fill(work.noise, 0.0)
    impulse = add(_fire(model, memory, work), scale(burn_torque(model, centre_of(model, state)), burn_s))
    pushed_ns = add(vector_at(work.pushed_ns, 0), scale(vector_at(model.burn_force_n, 0), burn_s))
    if model.has_parts:
        impulse = add(impulse, _move_parts(model, model.stack, pushed_ns, memory, work))
    momentum = add(_turned(vector_at(state, 0), turn), _turned(impulse, scale(turn, 0.5)))
    put(state, 0, momentum)
    _ring(model, before, rate, memory, work)
    rate_variance = model.gyro_bias_variance + model.gyro_variance[0] + memory.gyro_fault_variance
    largest = np.maximum(np.maximum(state[at.inertia], state[at.inertia + 1]), state[at.inertia + 2])
    lasting = (
        rate_variance * (dot(momentum, momentum) + largest**2 * dot(rate, rate))
        + (model.gradient_per_s2 * largest) ** 2
    )
    for axis in range(3):
        unit, moment = (1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)), state[at.inertia + axis]
        put(work.transposed[axis], 0, _turned(unit, turn))
        if at.centre:
            put(work.transposed[at.centre + axis], 0, scale(cross(pushed_ns, unit), 1.0 - memory.paused))
        work.noise[axis] += PERSISTENCE * lasting * model.period_s**2 + TORQUE_ERROR**2 * dot(impulse, impulse)
        work.noise[axis] += FLOOR**2 * moment**2 * model.gyro_variance[axis]
    propagate(covariance, work)
    for i in range(at.inertia):
        covariance[i, i] += work.noise[i]
    drifting = (1.0 - memory.frozen) * (1.0 - memory.paused)
    for mode in range(len(model.coupling)):
        covariance[at.frequency + mode, at.frequency + mode] += drifting * FREQUENCY_DRIFT**2
    for axis in range(3):
        fading = drifting * FADING**2 * np.sqrt(dot(turn, turn))
        covariance[at.inertia + axis, at.inertia + axis] += fading * state[at.inertia + axis] ** 2


@helper
def loosen(model: Identifier, share: Scalar, memory: Memory) -> None:
    """The constants were fitted to something that the model lacked, so be less sure of them by this share."""
    at, state, covariance = model.at, memory.state, memory.covariance
    for axis in range(3):
        moment = np.maximum(state[at.inertia + axis], model.least_inertia[axis])
        covariance[at.inertia + axis, at.inertia + axis] += (share * moment) ** 2
        covariance[at.inertia + 3 + axis, at.inertia + 3 + axis] += (0.3 * share) ** 2 * state[at.inertia] ** 2
        if at.centre:
            covariance[at.centre + axis, at.centre + axis] += (
                0.02 * share**2 * model.prior_covariance[at.centre + axis, at.centre + axis]
            )
    for mode in range(len(model.coupling)):
        covariance[at.frequency + mode, at.frequency + mode] += (0.3 * share) ** 2


@helper
def follow_rate(model: Identifier, rate: Vector, excess: Vector, memory: Memory) -> None:
    """Regressing on the gyro's noise would shrink the inertia. So the regressor is the predicted rate, where the gyro
    exceeds that by no more than noise, and it has backlash, so that it stands still at rest.
    """
    for axis in range(3):
        sigma = np.sqrt(model.gyro_variance[axis] + memory.gyro_fault_variance)
        predicted = rate[axis] - clip(excess[axis], -NOISE_SIGMAS * sigma, NOISE_SIGMAS * sigma)
        memory.regressor[axis] = clip(
            memory.regressor[axis], predicted - BACKLASH_SIGMAS * sigma, predicted + BACKLASH_SIGMAS * sigma
        )


@helper
def innovation(model: Identifier, state: Array, rate: Vector, stored_nms: Vector, axis: int) -> Scalar:
    """Return the momentum that the gyro and the wheels show, less the predicted one."""
    modes, shown = len(model.coupling), stored_nms[axis]
    for other in range(3):
        shown += state[model.at.inertia + inertia_term(axis, other)] * rate[other]
    for mode in range(modes):
        shown += state[model.flex_of[mode]] * model.coupling[mode, axis] * state[3 + modes + mode]
    return shown - state[axis]


@helper
def residual_of(model: Identifier, state: Array, rate: Vector, stored_nms: Vector) -> Vector:
    return (
        innovation(model, state, rate, stored_nms, 0),
        innovation(model, state, rate, stored_nms, 1),
        innovation(model, state, rate, stored_nms, 2),
    )


@helper
def measurement_row(model: Identifier, memory: Memory, axis: int, row: Array) -> Scalar:
    """Write H for one axis, and return R."""
    state, modes, variance = memory.state, len(model.coupling), 0.0
    fill(row, 0.0)
    row[axis] = 1.0
    for other in range(3):
        term = model.at.inertia + inertia_term(axis, other)
        row[term] = (memory.paused - 1.0) * memory.regressor[other]
        squared = np.maximum(state[term] ** 2, (axis == other) * model.least_inertia[axis] ** 2)
        variance += (squared + NOISE_SIGMAS**2 * memory.covariance[term, term]) * (
            model.gyro_variance[other] + memory.gyro_fault_variance
        )
    for mode in range(modes):
        row[3 + modes + mode] = -state[model.flex_of[mode]] * model.coupling[mode, axis]
        row[model.flex_of[mode]] -= (1.0 - memory.paused) * model.coupling[mode, axis] * state[3 + modes + mode]
    return variance
