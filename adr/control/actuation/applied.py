"""What really acted in the last period, where flight software has said that it was not what was commanded."""

import numpy as np

from adr.dynamics.jit import Array
from adr.spacecraft.model import Spacecraft


def applied_fields(craft: Spacecraft) -> dict[str, int | tuple[int, ...]]:
    """Return the fields of an intake's memory that hold what was really applied. `was_told` holds for one step."""
    return {"was_told": (), "applied": craft.hardware_count or 3}


def force_per_command(craft: Spacecraft) -> Array:
    """Return the mean force, for one unit of each command."""
    return np.vstack(
        [np.zeros((craft.wheel_count if craft.hardware_count else 3, 3)), craft.thrusters.forces_n / craft.period_s]
    )


def torque_per_command(craft: Spacecraft) -> Array:
    """Return the mean body torque of the model, for one unit of each command."""
    if not craft.hardware_count:
        return np.diag(craft.max_torque_nm)
    return np.vstack([-craft.wheels.axes, craft.thrusters.torques_nm / craft.period_s])
