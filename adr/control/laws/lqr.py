"""`lqr`: linear state feedback, on an angle error that saturates in a large slew.

The angle's part of the feedback is written as the rate that it asks for. That rate is what saturates, and what the
wheels, the rate guard and the cones limit. Near the target none of them acts.
"""

from typing import NamedTuple

import numpy as np

from adr.control.actuation.keep_out_guard import KeepOutGuard, keep_out_guard_of
from adr.control.laws.commanding import write_action
from adr.control.laws.detour import detour, within_guard
from adr.control.laws.gain_tables import Gains, gain
from adr.control.laws.lqr_design import RICCATI_NAMES, SHAPING_NAMES, state_feedback, weight_table
from adr.control.laws.momentum import RateLimits, attainable, rate_limits
from adr.control.layouts import Signals, target_rate, unmodelled_torque
from adr.control.pipeline import Stage
from adr.control.vehicle import ACCELERATION, BODY, HUB_INERTIA, SLEW_TIME, vehicle_row
from adr.dynamics.attitude import FIRST_MODE, INVERSE, MODE_WIDTH, RATE, mode_count
from adr.dynamics.jit import Array, helper
from adr.dynamics.matrices import copy
from adr.dynamics.rotations import (
    Vector,
    add,
    cross,
    norm,
    quaternion_at,
    scale,
    shortest,
    subtract,
    to_rotation_vector,
    transform,
    vector_at,
)
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.wheels import stored_momentum

BRAKING, TOP_RATE, DECOUPLING, DISTURBANCE, TURNING, DETOUR = range(6)
SHAPING_SIZE = 2 * len(SHAPING_NAMES)
# The feedback is two 3×3 matrices, and then a torque for each modal state.
RATE_PER_ANGLE, ACCELERATION_PER_RATE, MODAL_TORQUES = 0, 9, 18


class Regulator(NamedTuple):
    shaping: Array  # Each name has two. If it is empty, each episode's shaping and feedback follow its inputs.
    feedback: Array
    signals: Signals
    vehicle: Array
    limits: RateLimits
    keep_out: KeepOutGuard
    shortest: bool
    follows_model: bool  # The modal feedback is carried over to a calibrated model.


def lqr_row(craft: Spacecraft, table: Array, signals: Signals) -> Array:
    """Return the shaping gains, then the feedback. That is an acceleration, so it also suits an identified inertia."""
    angle, rate, modal = np.hsplit(state_feedback(craft, table, bool(signals.modes_at)), [3, 6])
    matrices = np.linalg.solve(rate, angle), np.linalg.solve(craft.hub_inertia, rate), modal.T
    return np.concatenate([values.ravel() for values in (table[len(RICCATI_NAMES) :], *matrices)])


def lqr_stage(craft: Spacecraft, weights: Gains | None, signals: Signals) -> Stage:
    """Return the law as a stage. Its output is the action, followed by its inputs."""
    row = np.empty(0) if weights is None else lqr_row(craft, weight_table(weights), signals)
    limits = rate_limits(craft), keep_out_guard_of(craft)
    slow_modes = craft.modes and not (craft.has_fast_modes or craft.has_jointed_parts)
    follows_model = bool(signals.command_matrix_at and slow_modes)
    law = Regulator(
        row[:SHAPING_SIZE],
        row[SHAPING_SIZE:],
        signals,
        vehicle_row(craft),
        *limits,
        craft.takes_shorter_rotation,
        follows_model,
    )
    return Stage(_regulate, law, 3 + signals.size, is_law=True)


@helper
def _saturated_rate(shaping: Array, feedback: Array, vehicle: Array, error: Vector) -> Vector:
    """Return the wanted rate, no faster than the top rate, nor than a share of full torque can stop on target."""
    wanted, load = transform(feedback, RATE_PER_ANGLE, error), 0.0
    for axis in range(3):
        stoppable = 2.0 * gain(shaping, BRAKING, vehicle, axis) * vehicle[ACCELERATION + axis] * norm(error)
        top_rad_s = gain(shaping, TOP_RATE, vehicle, axis) / vehicle[SLEW_TIME]
        load += wanted[axis] ** 2 / np.maximum(np.minimum(stoppable, top_rad_s**2), 1e-300)
    return scale(wanted, -1.0 / np.sqrt(np.maximum(load, 1.0)))


@helper
def _modes_torque(body: Array, modal: Array) -> Vector:
    """Return the torque of the modes' springs and dampers on the main body."""
    torque, modes = (0.0, 0.0, 0.0), mode_count(body)
    for mode in range(modes):
        at = FIRST_MODE + MODE_WIDTH * mode
        torque = add(
            torque, scale(vector_at(body, at), body[at + 3] * modal[mode] + body[at + 4] * modal[modes + mode])
        )
    return torque


@helper
def _carried_over(stated: Array, found: Array, feedback_nm: Vector, modal: Array) -> Vector:
    """Return the torque that accelerates the estimated body as the modal feedback would the stated one."""
    acceleration = transform(stated, BODY + INVERSE, add(feedback_nm, _modes_torque(stated[BODY:], modal)))
    return subtract(transform(found, HUB_INERTIA, acceleration), _modes_torque(found[BODY:], modal))


@helper
def _regulate(inputs: Array, action: Array, memory: Array, law: Regulator, work: Array, out: Array) -> None:
    """The linear-quadratic regulator, with a saturated angle error and the gyroscopic torque fed forward."""
    signals, rate = law.signals, vector_at(inputs, RATE)
    shaping = law.shaping if len(law.shaping) else inputs[signals.size :]
    feedback = law.feedback if len(law.shaping) else inputs[signals.size + SHAPING_SIZE :]
    vehicle = inputs[signals.vehicle_at : signals.vehicle_at + len(law.vehicle)] if signals.vehicle_at else law.vehicle
    whole_rate = add(rate, target_rate(signals, inputs))
    error = shortest(quaternion_at(inputs, 0)) if law.shortest else quaternion_at(inputs, 0)
    body_nms = transform(vehicle, BODY, whole_rate)
    stored_nms = stored_momentum(law.limits.wheels, inputs, signals.wheels_at)
    wanted = _saturated_rate(shaping, feedback, vehicle, to_rotation_vector(error))
    wanted = attainable(law.limits, vehicle, wanted, add(body_nms, stored_nms), gain(shaping, TURNING, vehicle, 2))
    if len(law.keep_out.cones.axes):
        centres = inputs[signals.centres_at :]
        wanted = detour(law.keep_out, wanted, error, centres, shaping[2 * DETOUR :])
        wanted = within_guard(law.keep_out, vehicle, wanted, centres)
    acceleration = transform(feedback, ACCELERATION_PER_RATE, subtract(wanted, rate))
    torque = add(transform(vehicle, HUB_INERTIA, acceleration), cross(whole_rate, stored_nms))
    modes, rigid_nm = mode_count(vehicle[BODY:]) if signals.modes_at else 0, torque
    for mode in range(modes):
        displacement, velocity = inputs[signals.modes_at + mode], inputs[signals.modes_at + modes + mode]
        torque = subtract(torque, scale(vector_at(feedback, MODAL_TORQUES + 3 * mode), displacement))
        torque = subtract(torque, scale(vector_at(feedback, MODAL_TORQUES + 3 * (modes + mode)), velocity))
        body_nms = add(body_nms, scale(vector_at(vehicle, BODY + FIRST_MODE + MODE_WIDTH * mode), velocity))
    if law.follows_model:
        modal = inputs[signals.modes_at :]
        torque = add(rigid_nm, _carried_over(law.vehicle, vehicle, subtract(torque, rigid_nm), modal))
    gyroscopic, unmodelled = cross(whole_rate, body_nms), unmodelled_torque(signals, inputs)
    for axis in range(3):
        total = torque[axis] + gain(shaping, DECOUPLING, vehicle, axis) * gyroscopic[axis]
        total -= gain(shaping, DISTURBANCE, vehicle, axis) * unmodelled[axis]
        out[axis] = total
    write_action(signals, inputs, vehicle, 1.0, out)
    copy(out[3:], inputs[: signals.size])
