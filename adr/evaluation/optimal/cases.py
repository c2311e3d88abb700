"""One episode as the optimiser sees it: the true start, the drawn body and hardware, and the sky."""

from typing import NamedTuple

import numpy as np

from adr.dynamics.attitude import FIRST_MODE, INVERSE, MODE_WIDTH
from adr.dynamics.jit import Array
from adr.dynamics.swing import free_modes
from adr.envs.tasks.capture import PostCapture
from adr.spacecraft.target import sky_at, target_at

INTERVALS, MOST_SUBSTEPS = 30, 12  # A plan has this many intervals, and at most this many integration steps in each.
FASTEST_RAD = 1.5  # A mode may turn this far in one integration step. The integration diverges from 2.8 on.


class Case(NamedTuple):
    state: Array
    body: Array
    torques_nm: Array  # Each thruster, or each axis of an ideal torque, has a row with its full torque.
    flow_kg_s: Array
    wheel_axes: Array
    motors_nm: Array
    sky: Array  # The rows are the nadir now, the nadir a quarter of an orbit on, and the Sun.
    target: Array  # This is its attitude and its rate, one manoeuvre on.
    swing_map: Array  # It is empty where any swing will do.


def _without_fast_modes(body: Array, step_s: float) -> Array:
    """Return the body with its fast modes made rigid. They swing many times while one torque is held."""
    body = body.copy()
    inverse, modes = body[INVERSE:FIRST_MODE].reshape(3, 3), body[FIRST_MODE:].reshape(-1, MODE_WIDTH)
    coupled_rad_s = np.sqrt(modes[:, 3] * (1 + ((modes[:, :3] @ inverse) * modes[:, :3]).sum(axis=1)))
    if (fast := coupled_rad_s * step_s > FASTEST_RAD).any():
        inverse[:] = np.linalg.inv(np.linalg.inv(inverse) + modes[fast, :3].T @ modes[fast, :3])
        modes[fast] = 0.0
    return body


def _swing_map(body: Array) -> Array:
    """Return the map from the modal state to the swing, for the modes that the plan keeps."""
    modes = body[FIRST_MODE:].reshape(-1, MODE_WIDTH)
    # A mode that was dropped has no coupling, so any frequency serves.
    held_rad_s = np.where(modes[:, 3] > 0, np.sqrt(modes[:, 3]), 1.0)
    return free_modes(body[:INVERSE].reshape(3, 3), modes[:, :3], held_rad_s).swing_map


def cases_of(task: PostCapture) -> list[Case]:
    """Return a case for each of the task's episodes, which must have just begun."""
    craft, truth, wheels, cases = task.craft, task.plant.truth, task.craft.wheel_count, []
    for row in range(task.count):
        actuation, strength = truth.actuation[row].reshape(3, 3), truth.strength[row]
        torques_nm = craft.thrusters.about(truth.centre_m[row]).torques_nm * strength[wheels:, None] @ actuation.T
        sky, target = np.eye(3), np.array([0.0, 0, 0, 1, 0, 0, 0])
        if task.mission:
            sky = np.array([task.mission.record[name][row] for name in ("nadir", "later_nadir", "sun")])
            target = np.concatenate(
                target_at(craft.target, sky_at(sky[0], sky[1], sky[2], craft.orbit_rad_s, craft.manoeuvre_s))
            )
        body = _without_fast_modes(truth.bodies[row], craft.manoeuvre_s / INTERVALS / MOST_SUBSTEPS)
        cases.append(
            Case(
                truth.state[row].copy(),
                body,
                torques_nm if craft.hardware_count else actuation.T.copy(),
                craft.thrusters.flow_kg_s * strength[wheels:],
                truth.wheel_axes[row].copy(),
                craft.wheels.max_torque_nm * strength[:wheels],
                sky,
                target,
                _swing_map(body) if craft.limits_swing else np.empty((0, 0)),
            )
        )
    return cases
