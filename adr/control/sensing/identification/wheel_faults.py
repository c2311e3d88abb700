"""Each wheel's strength, from its own speed: inertia · (dΩ/dt + axis · dω/dt) = strength · command − friction."""

import numpy as np

from adr.control.pipeline import Memory
from adr.control.sensing.identification.model import Identifier
from adr.dynamics.jit import Array, helper, select
from adr.dynamics.logic import flag
from adr.dynamics.rotations import Vector, clip, dot, subtract, vector_at

STEP = 0.2  # toward what one period shows. One bad sample can then not condemn a wheel
FLOOR = 0.003  # of full torque: a smaller command shows nothing


@helper
def identify_wheels(model: Identifier, speeds: Array, rate: Vector, memory: Memory) -> None:
    wheels, late = model.wheels, model.late_s / model.period_s
    change = subtract(rate, vector_at(memory.last_rate, 0))
    for wheel in range(len(wheels.axes)):
        newer, older = memory.commands[model.late_periods, wheel], memory.commands[model.late_periods + 1, wheel]
        command = newer + late * (older - newer)
        speed = speeds[wheel]
        per_rad_s = wheels.inertia[wheel] / model.period_s
        torque = per_rad_s * (speed - memory.last_speeds[wheel] + dot(vector_at(wheels.axes[wheel], 0), change))
        torque += select(speed < 0.0, -wheels.friction_nm[wheel], wheels.friction_nm[wheel])
        variance = (FLOOR * wheels.max_torque_nm[wheel]) ** 2 + (3.0 * wheels.friction_nm[wheel]) ** 2
        variance += (3.0 * model.delay_error * (older - newer)) ** 2 + 20.0 * per_rad_s**2 * model.gyro_variance[0]
        error = clip(torque - (1.0 - memory.wheel_loss[wheel]) * command, -1.2 * abs(command), 1.2 * abs(command))
        # Two bad samples in a row are rare, so a large error counts only after another of its sign.
        shown = command * error / (command * command + variance)
        agreed = clip(
            shown,
            np.minimum(memory.last_shown[wheel], 0.0) * 3.0 - 0.1,
            np.maximum(memory.last_shown[wheel], 0.0) * 3.0 + 0.1,
        )
        usable = flag(memory.wheel_refusals[wheel] < 0.5) * (1.0 - memory.frozen)
        memory.wheel_loss[wheel] = clip(memory.wheel_loss[wheel] - STEP * usable * agreed, -1.0, 3.0)
        memory.last_speeds[wheel], memory.last_shown[wheel] = speed, usable * shown
