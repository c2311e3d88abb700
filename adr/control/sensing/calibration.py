"""What the estimated parameters change in the adaptive filter's prediction, and in its derivatives.

The filter's matrices are those of the stated model. Each error of that model enters as the torque or the modal force
that has the same effect over one period. The error of the inertia depends on the acceleration that it changes, so it
is solved for. That holds even where the inertia is several times the model's.

Without a `Calibration`, each function here leaves the stated model as it is.
"""

from typing import Any

import numpy as np

from adr.control.pipeline import Memory
from adr.control.sensing.calibration_model import Calibration
from adr.control.sensing.covariance import gyroscopic_slope
from adr.dynamics.attitude import FIRST_MODE, INVERSE, MODE_WIDTH, mode_count
from adr.dynamics.jit import Array, helper, subroutine
from adr.dynamics.matrices import add_combination, add_multiple, add_outer3, add_three_rows, copy, fill, invert3
from adr.dynamics.rotations import (
    Scalar,
    Vector,
    add,
    clip,
    cross,
    dot,
    put,
    scale,
    subtract,
    transform,
    unit_axis,
    vector_at,
)

SOFTEST, STIFFEST = -0.7, 1.5  # relative errors of a mode's stiffness


def calibration_work(calibration: Calibration | None) -> dict[str, Any]:
    if calibration is None:
        return {}
    matrices = dict.fromkeys(("factor", "hub_inertia", "equations", "inverse", "inertia_torque"), 9)
    return matrices | {"slopes": 3, "torque_slopes": (calibration.at.bias - calibration.at.inertia, 3)}


@helper
def push(response: Array, torque: Vector, moved: Array) -> None:
    """Add the motion that this torque causes."""
    add_three_rows(moved, torque, response)


@subroutine
def _estimate_body(calibration: Calibration, stated: Array, state: Array, work: Memory) -> None:
    at, body, hub, factor = calibration.at, work.body, work.hub_inertia, work.factor
    for i in range(len(calibration.limit)):
        state[at.coupling + i] = clip(state[at.coupling + i], -calibration.limit[i], calibration.limit[i])
    fill(factor, 0.0)
    fill(hub, 0.0)
    for row in range(3):
        for column in range(row + 1):
            entry = state[at.inertia + row * (row + 1) // 2 + column]
            if row == column:  # x + √(1 + x²) is positive, and like eˣ near zero
                root = np.sqrt(1.0 + entry * entry)
                entry += root
                work.slopes[row] = entry / root
            for axis in range(3):
                factor[3 * column + axis] += entry * calibration.root[3 * row + axis]
    for column in range(3):
        add_outer3(hub, vector_at(factor, 3 * column), 1.0)
    for i in range(9):
        body[i] += hub[i] - calibration.hub_inertia[i]
    invert3(hub, body[INVERSE:])
    for mode in range(mode_count(body)):
        first = FIRST_MODE + MODE_WIDTH * mode
        body[first + 3] *= 1.0 + clip(state[at.stiffness + mode], SOFTEST, STIFFEST)
        if at.inertia > at.coupling:
            put(body, first, add(vector_at(stated, first), vector_at(state, at.coupling + 3 * mode)))
            add_outer3(body, vector_at(body, first), 1.0)
            add_outer3(body, vector_at(stated, first), -1.0)


@helper
def estimate_body(calibration: Calibration | None, stated: Array, state: Array, work: Memory) -> None:
    """Write the body's row that the state stands for to `work.body`."""
    copy(work.body, stated)
    if calibration is not None:
        _estimate_body(calibration, stated, state, work)


@helper
def note_action(calibration: Calibration | None, action: Array, memory: Memory) -> None:
    """Remember the torque that a unit of each parameter would add to this action."""
    if calibration is not None:
        effects = memory.torque_effects
        for age in range(len(effects) - 1, 0, -1):
            copy(effects[age], effects[age - 1])
        fill(effects[0], 0.0)
        add_combination(effects[0], action, calibration.torque_effects)


@helper
def acting_torque(calibration: Calibration | None, memory: Memory, age: int) -> Vector:
    """Return the torque that the command of this many periods ago gives."""
    torque = vector_at(memory.torques_nm[age], 0)
    if calibration is not None:
        for i in range(len(calibration.matrix_effects)):
            effect = vector_at(memory.torque_effects[age], 3 * i)
            torque = add(torque, scale(effect, memory.state[calibration.at.actuation + i]))
    return torque


@subroutine
def _solve_inertia_torque(calibration: Calibration, response: Array, duration_s: float, work: Memory) -> None:
    """Find G, for which G·Δω is the torque that turns the stated model's change of rate Δω into the estimated one's.

    With the response R of the rate, that torque is −ΔJ(Δω + R·G·Δω)/T. So G = −(T + ΔJ·R)⁻¹ΔJ.
    """
    for row in range(3):
        change = subtract(vector_at(work.hub_inertia, 3 * row), vector_at(calibration.hub_inertia, 3 * row))
        for column in range(3):  # transposed, for invert3
            work.equations[3 * column + row] = dot(change, vector_at(response[column], 3)) + duration_s * (
                row == column
            )
    invert3(work.equations, work.inverse)
    for column in range(3):
        change = subtract(vector_at(calibration.hub_inertia, 3 * column), vector_at(work.hub_inertia, 3 * column))
        solved = transform(work.inverse, 0, change)
        for row in range(3):
            work.inertia_torque[3 * row + column] = solved[row]


@helper
def felt_torque(calibration: Calibration | None, response: Array, torque: Vector, work: Memory) -> Vector:
    """Return the torque that moves the stated body as this torque moves the estimated one."""
    if calibration is not None:
        turned = scale(vector_at(response[0], 3), torque[0])
        turned = add(
            turned, add(scale(vector_at(response[1], 3), torque[1]), scale(vector_at(response[2], 3), torque[2]))
        )
        torque = add(torque, transform(work.inertia_torque, 0, turned))
    return torque


@helper
def _mean_force(body: Array, mode: int, start: Array, moved: Array) -> Scalar:
    """Return the mean force of a mode's spring and damper."""
    first, velocity = FIRST_MODE + MODE_WIDTH * mode, 6 + mode_count(body) + mode
    spring = body[first + 3] * (start[6 + mode] + moved[6 + mode])
    return 0.5 * (spring + body[first + 4] * (start[velocity] + moved[velocity]))


@helper
def _accelerate_mode(motion: Any, response: Array, modal_response: Array, mode: int, by: Scalar, moved: Array) -> None:
    """Apply a force to the mode alone, by taking its reaction on the body out again."""
    push(response, scale(vector_at(motion.body, FIRST_MODE + MODE_WIDTH * mode), by), moved)
    add_multiple(moved, by, modal_response[mode])


@subroutine
def correct_motion(
    calibration: Calibration,
    motion: Any,
    response: Array,
    modal_response: Array,
    duration_s: float,
    start: Array,
    moved: Array,
    work: Memory,
) -> None:
    """Turn the stated model's motion from `start` into the estimated one's, for the inertia and the couplings.

    The responses are those to a torque and to a force on each mode, held for this long.
    """
    at, couplings = calibration.at, (calibration.at.inertia - calibration.at.coupling) // 3
    for mode in range(couplings):
        push(
            response, scale(vector_at(start, at.coupling + 3 * mode), _mean_force(work.body, mode, start, moved)), moved
        )
    _solve_inertia_torque(calibration, response, duration_s, work)
    push(response, transform(work.inertia_torque, 0, subtract(vector_at(moved, 3), vector_at(start, 3))), moved)
    acceleration = scale(subtract(vector_at(moved, 3), vector_at(start, 3)), 1.0 / duration_s)
    for mode in range(couplings):
        by = -dot(vector_at(start, at.coupling + 3 * mode), acceleration)
        _accelerate_mode(motion, response, modal_response, mode, by, moved)


@helper
def _inertia_change(first: Vector, second: Vector, vector: Vector) -> Vector:
    """(uvᵀ + vuᵀ)·vector"""
    return add(scale(first, dot(second, vector)), scale(second, dot(first, vector)))


@helper
def add_rate_terms(motion: Any, rate: Vector, momentum: Vector, work: Memory) -> None:
    """Add the gyroscopic torque to Fᵀ, with its effect on the angles and the modes, which calibration needs too."""
    transposed, modes = work.transposed, mode_count(work.body)
    for j in range(3):
        turning = scale(cross(unit_axis(j), rate), 0.5 * motion.period_s**2)
        put(transposed[3 + j], 0, add(vector_at(transposed[3 + j], 0), turning))
        push(motion.response, gyroscopic_slope(work.body, rate, momentum, j), transposed[3 + j])
    for mode in range(modes):
        gyroscopic = cross(vector_at(work.body, FIRST_MODE + MODE_WIDTH * mode), rate)
        push(motion.response, gyroscopic, transposed[6 + modes + mode])


@subroutine
def differentiate(calibration: Calibration, motion: Any, late_share: Scalar, memory: Memory, work: Memory) -> None:
    """Find the derivatives by the parameters, and then carry all of Fᵀ over to the estimated inertia.

    A coupling's go into Fᵀ. The inertia and the actuation act only as torques, which go into `work.torque_slopes`.
    """
    at, state, moved, transposed = calibration.at, memory.state, work.moved, work.transposed
    rate = scale(add(vector_at(state, 3), vector_at(moved, 3)), 0.5)
    acceleration = scale(subtract(vector_at(moved, 3), vector_at(state, 3)), 1.0 / motion.period_s)
    for mode in range((at.inertia - at.coupling) // 3):
        for axis in range(3):
            row = transposed[at.coupling + 3 * mode + axis]
            add_multiple(row, _mean_force(work.body, mode, state, moved), motion.response[axis])
            _accelerate_mode(motion, motion.response, motion.modal_response, mode, -acceleration[axis], row)
    for i in range(3):
        for j in range(i + 1):
            first = scale(vector_at(calibration.root, 3 * i), work.slopes[i] if i == j else 1.0)
            second = vector_at(work.factor, 3 * j)
            gyroscopic = cross(_inertia_change(first, second, rate), rate)
            torque = subtract(gyroscopic, _inertia_change(first, second, acceleration))
            put(work.torque_slopes[i * (i + 1) // 2 + j], 0, torque)
    effects = memory.torque_effects
    for i in range(at.bias - at.actuation):
        newer, older = vector_at(effects[len(effects) - 2], 3 * i), vector_at(effects[len(effects) - 1], 3 * i)
        put(work.torque_slopes[at.actuation - at.inertia + i], 0, add(newer, scale(subtract(older, newer), late_share)))
    for i in range(3, len(transposed)):
        turned = subtract(vector_at(transposed[i], 3), unit_axis(i - 3))
        push(motion.response, transform(work.inertia_torque, 0, turned), transposed[i])
