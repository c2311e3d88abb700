"""Steps of a stack's simulation. The linear motion is exact, for a force and a torque that change linearly in a step.

So a stiff joint needs few steps, and a pulse that ends within one does not cut it. The velocity terms are small and
slow, and are extrapolated from the last two steps.
"""

from typing import Any

import numpy as np

from adr.dynamics.attitude import MODES, RATE
from adr.dynamics.jit import Array, helper, record_of
from adr.dynamics.matrices import add_combination, fill
from adr.dynamics.multibody import LINK_WIDTH, write_efforts
from adr.dynamics.rotations import (
    Vector,
    add,
    cross,
    dot,
    multiply,
    normalise,
    put,
    quaternion_at,
    scale,
    transform,
    vector_at,
)
from adr.spacecraft.structure.equations import Equations, responses_of
from adr.spacecraft.structure.links import Structure

# A step's inputs: the mean force and torque, their first moments in time, the modal forces, and then ω, η and η̇.
FORCE, TORQUE, MOMENTS, MODAL_FORCES = 0, 3, 6, 12
PEAKS = ("load_nm", "tip_m", "peak_load_nm", "peak_tip_m", "peak_bend")  # The first two are of the last period.


def _sizes(structure: Structure) -> tuple[int, int, int]:
    """Return the numbers of modes, efforts and deflections of one stack. A record has no field of size zero."""
    return structure.modes, 6 * len(structure.stacks[0]) + 6, max(structure.widest, 1)


def stack_layout(structure: Structure | None) -> np.dtype:
    """Return what the simulator keeps for each episode."""
    if structure is None:
        return record_of(unused=())
    modes, efforts, bends = _sizes(structure)
    return record_of(
        **dict.fromkeys((*PEAKS, "started"), ()),
        last_reactions=3 + modes,
        tips_m=bends,
        wrench_load=18,
        links=(len(structure.stacks[0]), LINK_WIDTH),
        motions=(max(modes, 1), efforts),
        reactions=(efforts, 6 + modes),  # The load comes last.
        outputs=(max(2 * modes, 1), 3 + bends),  # They map η and η̇ to the load and the bends.
        transition=(MODAL_FORCES + 3 + 3 * modes, 6 + 2 * modes),  # It gives the turn, ω, η and η̇.
    )


def work_layout(structure: Structure) -> np.dtype:
    modes, efforts, bends = _sizes(structure)
    vectors = {"reactions": 6 + modes, "outputs": 3 + bends, "moved": 6 + 2 * modes}
    return record_of(motions=efforts, efforts=efforts, inputs=MODAL_FORCES + 3 + 3 * modes, **vectors)


def _exponentials(matrices: Array) -> Array:
    """Margins and tuning fly each model many times in one batch, so equal matrices share their work."""
    from scipy.linalg import expm

    places: dict[bytes, int] = {}
    same = [places.setdefault(matrix.tobytes(), len(places)) for matrix in matrices]
    return expm(matrices[np.unique(same, return_index=True)[1]])[same]


def start_stacks(stacks: Array, rows: Array, equations: Equations, spin: Array, step_s: float) -> None:
    (count, modes), responses, new = (
        equations.frequency_rad_s.shape,
        responses_of(equations, spin),
        np.zeros(len(rows), stacks.dtype),
    )
    first = MODAL_FORCES + modes  # The turn, ω, η and η̇ start here.
    rates = np.r_[first + 3 : first + 6, first + 6 + modes : first + 6 + 2 * modes]
    # They map each value to what it changes.
    slopes = np.zeros((count, first + 6 + 2 * modes, first + 6 + 2 * modes))
    slopes[:, :MOMENTS, rates], slopes[:, MODAL_FORCES:first, rates] = responses.wrench, responses.forces[:, 3:]
    slopes[:, first + 6 :, rates] = responses.state
    slopes[:, rates, np.r_[first : first + 3, first + 6 : first + 6 + modes]] = 1.0
    slopes[:, MOMENTS:MODAL_FORCES, :MOMENTS] = np.eye(6) / step_s
    moved = _exponentials(slopes * step_s)[..., first:]
    moved[:, MOMENTS:MODAL_FORCES] = 12 * (moved[:, MOMENTS:MODAL_FORCES] - 0.5 * moved[:, :MOMENTS])
    new["transition"] = np.delete(moved, np.s_[first : first + 3], axis=1)
    new["links"], new["reactions"] = (
        equations.links,
        np.concatenate([equations.reactions, responses.effort_load], axis=2),
    )
    new["motions"][:, :modes], new["outputs"][:, : 2 * modes, :3] = equations.motions, responses.state_load
    bends = equations.tips_m.shape[1]
    new["outputs"][:, :modes, 3 : 3 + bends], new["tips_m"][:, :bends] = equations.bends, equations.tips_m
    new["wrench_load"] = responses.wrench_load.reshape(count, 2, 3, 3).swapaxes(2, 3).reshape(count, 18)
    stacks[rows] = new


@helper
def begin_step(stack: Any, state: Array, stored_nms: Vector, work: Any) -> Vector:
    """Write the step's inputs but for the actuators', and note the deflections. Return the load without those."""
    modes, inputs = len(stack.last_reactions) - 3, work.inputs
    fill(work.motions, 0.0)
    fill(work.reactions, 0.0)
    fill(work.outputs, 0.0)
    add_combination(work.motions, state[MODES + modes :], stack.motions[:modes])
    add_combination(work.outputs, state[MODES:], stack.outputs[: 2 * modes])
    write_efforts(stack.links, vector_at(state, RATE), stored_nms, work.motions, work.efforts)
    add_combination(work.reactions, work.efforts, stack.reactions)
    fill(inputs[:MODAL_FORCES], 0.0)
    for i in range(3 + modes):
        mean = work.reactions[i] + 0.5 * stack.started * (work.reactions[i] - stack.last_reactions[i])
        inputs[TORQUE + i if i < 3 else MODAL_FORCES + i - 3], stack.last_reactions[i] = mean, work.reactions[i]
    for i in range(3 + 2 * modes):
        inputs[MODAL_FORCES + modes + i] = state[RATE + i]
    bend, tip_m = stack.peak_bend, stack.tip_m
    for i in range(len(stack.tips_m)):
        bend, tip_m = max(bend, abs(work.outputs[3 + i])), max(tip_m, abs(work.outputs[3 + i]) * stack.tips_m[i])
    stack.peak_bend, stack.tip_m, stack.started = bend, tip_m, 1.0
    return add(vector_at(work.outputs, 0), vector_at(work.reactions, 3 + modes))


@helper
def push_stack(stack: Any, force_n: Vector, torque_nm: Vector, share: float, lateness: float, work: Any) -> Vector:
    """Add a push that acts for this share of the step, and return its direct load.

    Its middle lies `lateness` of a step after the step's.
    """
    for axis in range(3):
        work.inputs[FORCE + axis] += share * force_n[axis]
        work.inputs[TORQUE + axis] += share * torque_nm[axis]
        work.inputs[MOMENTS + FORCE + axis] += share * lateness * force_n[axis]
        work.inputs[MOMENTS + TORQUE + axis] += share * lateness * torque_nm[axis]
    return add(transform(stack.wrench_load, 0, force_n), transform(stack.wrench_load, 9, torque_nm))


@helper
def end_step(stack: Any, state: Array, step_s: float, work: Any) -> None:
    moved, before = work.moved, vector_at(state, RATE)
    fill(moved, 0.0)
    add_combination(moved, work.inputs, stack.transition)
    for i in range(3, len(moved)):
        state[RATE + i - 3] = moved[i]
    turn = add(vector_at(moved, 0), scale(cross(before, vector_at(moved, 3)), step_s**2 / 12.0))
    tangent = scale(turn, 0.5 + dot(turn, turn) / 24.0)  # This is the tangent of half the angle.
    put(state, 0, normalise(multiply(quaternion_at(state, 0), (tangent[0], tangent[1], tangent[2], 1.0))))
