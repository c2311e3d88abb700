"""Each wheel's strength, from its own speed: inertia · (dΩ/dt + axis · dω/dt) = strength · command − friction.

Where a wheel's sensor fails, its speed follows from the balance of momentum: what the body did not get, the wheel has.
"""

import numpy as np

from adr.control.pipeline import Memory
from adr.control.sensing.identification.balance import residual_of
from adr.control.sensing.identification.model import Identifier
from adr.dynamics.jit import Array, helper, select
from adr.dynamics.logic import Truth, both, either, flag, is_set, maybe
from adr.dynamics.rotations import Scalar, Vector, clip, dot, vector_at
from adr.spacecraft.parts.wheels import stored_momentum

STEP = 0.2  # toward what one period shows. One bad sample can then not condemn a wheel
FLOOR = 0.003  # of full torque: a smaller command shows nothing
FRICTION_ERROR = 2.0  # times the stated friction, which changes with heat and age
TELLING = 10.0  # times that error: beside such a command, it hardly counts
MAY_BE_FULL = 0.1  # of the top speed. An inferred speed can be off by all that the wheel had when its sensor died
STOPPING = 4.0  # times the torque on a wheel: no error of the model stops it sooner


@helper
def _command(model: Identifier, memory: Memory, wheel: int) -> Scalar:
    newer, older = memory.commands[model.late_periods, wheel], memory.commands[model.late_periods + 1, wheel]
    return newer + model.late_s / model.period_s * (older - newer)


@helper
def _friction_nm(model: Identifier, wheel: int, speed: Scalar) -> Scalar:
    return select(speed < 0.0, -model.wheels.friction_nm[wheel], model.wheels.friction_nm[wheel])


@helper
def _tolerance_nm(model: Identifier, wheel: int) -> Scalar:
    return FRICTION_ERROR * model.wheels.friction_nm[wheel] + FLOOR * model.wheels.max_torque_nm[wheel]


@helper
def _fell_to_zero(model: Identifier, wheel: int, reading: Scalar, memory: Memory) -> Truth:
    """Return whether the reading is exactly zero sooner than the recent commands could have stopped the wheel.

    A small wheel can change its speed so fast that the screening, which knows no commands, believes such a reading.
    """
    torque_nm = _tolerance_nm(model, wheel)
    for age in range(len(memory.commands)):
        torque_nm += abs(memory.commands[age, wheel])
    reach_rad_s = STOPPING * torque_nm * model.period_s / model.wheels.inertia[wheel]
    return both(abs(reading) < 1e-300, abs(memory.last_readings[wheel]) > reach_rad_s)


@helper
def note_dead_sensors(model: Identifier, readings: Array, memory: Memory) -> Scalar:
    """Mark each wheel whose reading was refused, fell to zero, or stands still under a command.

    Returns how many are back.
    """
    back = 0.0
    for wheel in range(len(model.wheels.axes)):
        was_dead, repeats = (
            is_set(memory.dead_sensor[wheel]),
            abs(readings[wheel] - memory.last_readings[wheel]) < 1e-300,
        )
        driven = abs(_command(model, memory, wheel)) > _tolerance_nm(model, wheel)
        dead = either(is_set(memory.wheel_refusals[wheel]), both(repeats, either(was_dead, driven)))
        dead = either(dead, _fell_to_zero(model, wheel, readings[wheel], memory))
        memory.came_back[wheel] = flag(was_dead) * (1.0 - flag(dead))
        memory.dead_sensor[wheel], memory.last_readings[wheel] = flag(dead), readings[wheel]
        back += memory.came_back[wheel]
    return back


@helper
def infer_speeds(model: Identifier, rate: Vector, sighted: Scalar, speeds: Array, memory: Memory) -> None:
    """Replace the speeds of dead sensors. Unless the gyro is `sighted`, only the commands are left to go by."""
    wheels = model.wheels
    for wheel in range(len(wheels.axes)):
        last = memory.last_speeds[wheel]
        torque = (1.0 - memory.wheel_loss[wheel]) * _command(model, memory, wheel) - _friction_nm(model, wheel, last)
        coasted = last + torque * model.period_s / wheels.inertia[wheel]
        speeds[wheel] = select(is_set(memory.dead_sensor[wheel]), coasted, speeds[wheel])
    for wheel in range(len(wheels.axes)):
        if maybe(is_set(memory.dead_sensor[wheel])):
            residual = residual_of(model, memory.state, rate, stored_momentum(wheels, speeds, 0))
            excess = sighted * dot(residual, vector_at(wheels.axes[wheel], 0)) / wheels.inertia[wheel]
            inferred = clip(speeds[wheel] - excess, -wheels.max_speed_rad_s[wheel], wheels.max_speed_rad_s[wheel])
            speeds[wheel] = select(is_set(memory.dead_sensor[wheel]), inferred, speeds[wheel])


@helper
def _proves_nothing(model: Identifier, wheel: int, speed: Scalar, variance: Scalar, memory: Memory) -> Truth:
    """Return whether this period must not count against a wheel that seemed good, and whose speed is only inferred.

    A wheel at its top speed ignores a command to go faster, as a failed one does. And a command that is smaller than
    the gyro's noise was caused by that noise, so comparing the two shows the control loop and not the wheel.
    """
    command, top_rad_s = _command(model, memory, wheel), model.wheels.max_speed_rad_s[wheel]
    may_be_full = both(command * speed > 0.0, abs(speed) > MAY_BE_FULL * top_rad_s)
    seemed_good = memory.wheel_loss[wheel] < 1.0 - model.weak_below
    return both(both(is_set(memory.dead_sensor[wheel]), seemed_good), either(may_be_full, command * command < variance))


@helper
def identify_wheels(model: Identifier, speeds: Array, change: Vector, sighted: Scalar, memory: Memory) -> None:
    """Update each wheel's estimates from its speed. `change` is that of the body's rate."""
    wheels = model.wheels
    for wheel in range(len(wheels.axes)):
        command, speed, axis = _command(model, memory, wheel), speeds[wheel], vector_at(wheels.axes[wheel], 0)
        step_nm = memory.commands[model.late_periods + 1, wheel] - memory.commands[model.late_periods, wheel]
        per_rad_s = wheels.inertia[wheel] / model.period_s
        torque = per_rad_s * (speed - memory.last_speeds[wheel] + dot(axis, change)) + _friction_nm(model, wheel, speed)
        variance = (FLOOR * wheels.max_torque_nm[wheel]) ** 2 + (3.0 * wheels.friction_nm[wheel]) ** 2
        variance += (3.0 * model.delay_error * step_nm) ** 2 + 20.0 * per_rad_s**2 * model.gyro_variance[0]
        body_per_rad_s = memory.dead_sensor[wheel] * dot(vector_at(memory.state, model.at.inertia), _squares(axis))
        variance += 20.0 * (body_per_rad_s / model.period_s) ** 2 * model.gyro_variance[0]
        error, tolerance_nm = torque - (1.0 - memory.wheel_loss[wheel]) * command, _tolerance_nm(model, wheel)
        may_be_friction = both(abs(error) < tolerance_nm, abs(command) < TELLING * tolerance_nm)
        error = clip(select(may_be_friction, 0.0, error), -1.2 * abs(command), 1.2 * abs(command))
        # Two bad samples in a row are rare, so a large error counts only after another of its sign.
        shown = command * error / (command * command + variance)
        agreed = clip(
            shown,
            np.minimum(memory.last_shown[wheel], 0.0) * 3.0 - 0.1,
            np.maximum(memory.last_shown[wheel], 0.0) * 3.0 + 0.1,
        )
        usable = sighted * (1.0 - memory.came_back[wheel]) * (1.0 - memory.frozen)
        usable *= 1.0 - flag(_proves_nothing(model, wheel, speed, variance, memory))
        loss = clip(memory.wheel_loss[wheel] - STEP * usable * agreed, -1.0, 3.0)
        obeys = abs(torque - command) + tolerance_nm + np.sqrt(variance) < usable * (1.0 - model.weak_below) * abs(
            command
        )
        memory.wheel_loss[wheel] = select(both(obeys, loss > 1.0 - model.weak_below), 0.0, loss)
        memory.last_speeds[wheel], memory.last_shown[wheel] = speed, usable * shown


@helper
def _squares(vector: Vector) -> Vector:
    return vector[0] ** 2, vector[1] ** 2, vector[2] ** 2
