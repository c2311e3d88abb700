"""The model that `estimator=calibrating` has found, as the laws, the features and the health report take it."""

from typing import Any, NamedTuple

import numpy as np

from adr.control.pipeline import Memory
from adr.control.sensing.calibration_model import Calibration
from adr.control.vehicle import ACCELERATION, AGILITY, BODY, ENVISAT_AGILITY, FULL_TORQUE, HUB_INERTIA, INVERSE_INERTIA
from adr.dynamics.attitude import FIRST_MODE, INVERSE, MODE_WIDTH, mode_count
from adr.dynamics.blocks import Blocks
from adr.dynamics.jit import Array, helper
from adr.dynamics.matrices import add_combination, copy, invert3
from adr.dynamics.rotations import clip, put, transform, vector_at

LEAST_EFFECT = 0.25  # of the stated one. An axis is never believed to answer its own action less than this


class Estimates(NamedTuple):
    """Places in the filter's output."""

    unmodelled_torque: int
    vehicle: int
    command_matrix: int
    axis_coupling: int


class Health(NamedTuple):
    """Places in the estimates that the filter keeps."""

    inertia: int
    mass_centre: int
    strength: int
    torque_matrix: int
    frequencies: int
    delay_s: int


def model_blocks(calibration: Calibration | None) -> Blocks:
    return Blocks(vehicle=len(calibration.vehicle), command_matrix=9, axis_coupling=9) if calibration else Blocks()


def health_blocks(calibration: Calibration | None, modes: int) -> Blocks:
    """Lay out the estimates that flight software may read, in SI units. An ideal torque has no strengths."""
    if calibration is None:
        return Blocks()
    actuators = calibration.actuators
    return Blocks(inertia=9, mass_centre=3, strength=actuators, torque_matrix=9, frequencies=modes, delay_s=1)


@helper
def _write_coupling(vehicle: Array, command: Array, coupling: Array) -> None:
    """Entry (i, j) is the action about axis i that goes with a full one about j, if only j is to accelerate.

    On the diagonal is the action that accelerates an axis as a full one would if the torque were as commanded.
    """
    for j in range(3):
        torque, moment = transform(command, 0, vector_at(vehicle, HUB_INERTIA + 3 * j)), vehicle[HUB_INERTIA + 4 * j]
        direct = np.maximum(torque[j], LEAST_EFFECT * moment)
        for i in range(3):
            coupling[3 * i + j] = torque[i] / direct * vehicle[FULL_TORQUE + j] / vehicle[FULL_TORQUE + i]
        coupling[4 * j] = direct / moment


@helper
def report_model(
    calibration: Calibration | None, at: Estimates, health: Health, memory: Memory, work: Memory, out: Array
) -> None:
    """Write the estimated model. Beside a vehicle's row, the unmodelled torque is given as an acceleration."""
    if calibration is not None:
        actuation = memory.state[calibration.at.actuation : calibration.at.bias]
        vehicle, command = out[at.vehicle : at.command_matrix], out[at.command_matrix : at.axis_coupling]
        matrix, stated = memory.health[health.torque_matrix : health.frequencies], calibration.vehicle
        for i in range(9):
            matrix[i] = 1.0 * (i % 4 == 0)
        add_combination(matrix, actuation, calibration.matrix_effects)
        copy(vehicle[:BODY], stated[:BODY])
        copy(vehicle[BODY:], work.body)
        if calibration.finds_hub:
            copy(vehicle[HUB_INERTIA:INVERSE_INERTIA], work.hub_inertia)
        else:
            copy(vehicle[BODY + INVERSE : BODY + FIRST_MODE], stated[BODY + INVERSE : BODY + FIRST_MODE])
        invert3(work.body, vehicle[INVERSE_INERTIA:])
        for axis in range(3):
            torque_nm = np.maximum(matrix[4 * axis], LEAST_EFFECT) * stated[FULL_TORQUE + axis]
            vehicle[ACCELERATION + axis] = torque_nm / work.body[4 * axis]
            quicker = np.log(vehicle[ACCELERATION + axis] / stated[ACCELERATION + axis]) / np.log(ENVISAT_AGILITY)
            vehicle[AGILITY + axis] = clip(stated[AGILITY + axis] + quicker, 0.0, 1.0)
        invert3(matrix, work.inverse)
        for i in range(9):
            command[i] = work.inverse[3 * (i % 3) + i // 3]
        _write_coupling(vehicle, command, out[at.axis_coupling :])
        put(out, at.unmodelled_torque, transform(vehicle, BODY + INVERSE, vector_at(out, at.unmodelled_torque)))


@helper
def report_health(calibration: Calibration | None, at: Health, motion: Any, memory: Memory, work: Memory) -> None:
    """Keep the rest of the estimates for flight software to read."""
    if calibration is not None:
        health, actuation = memory.health, memory.state[calibration.at.actuation : calibration.at.bias]
        copy(health[at.inertia : at.mass_centre], work.body[:INVERSE])
        copy(health[at.mass_centre : at.strength], calibration.centre_m)
        for i in range(calibration.actuators):
            health[at.strength + i] = 1.0 + actuation[0] + actuation[1 + i]
        for axis in range(len(actuation) - 1 - calibration.actuators if calibration.actuators else 0):
            health[at.mass_centre + axis] += actuation[1 + calibration.actuators + axis]
        for mode in range(mode_count(work.body)):
            health[at.frequencies + mode] = np.sqrt(work.body[FIRST_MODE + MODE_WIDTH * mode + 3])
        health[at.delay_s] = motion.delay_s + motion.period_s * memory.state[len(memory.state) - 1]
