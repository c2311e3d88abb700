"""The rows that pass between the stages, and where compiled code finds what it needs in them."""

from typing import NamedTuple

from adr.control.vehicle import HUB_INERTIA
from adr.dynamics.blocks import Blocks
from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import Vector, transform, vector_at
from adr.spacecraft.model import Spacecraft

VERDICTS = Blocks(new_fix=1, checked_rate=3)  # The screening writes these after the sample.


def sensed_blocks(craft: Spacecraft, sees_modes: bool = False) -> Blocks:
    """Return the measurements, but for the mission's values at their end."""
    modes = 2 * craft.modes * sees_modes
    return Blocks(attitude=4, rate=3, true_modes=modes, previous_w=1, wheel_speeds=craft.wheel_count)


def action_blocks(craft: Spacecraft, with_commands: bool = False) -> Blocks:
    """Return the blocks that an intake gives for the last action. A filter that calibrates needs the commands too."""
    has_force = craft.has_jointed_parts or (with_commands and craft.thruster_count > 0)
    return Blocks(commands=craft.hardware_count if with_commands else 0, force=3 * has_force, torque=3)


class Intake(NamedTuple):
    """Places in what the first stage makes of a sample, for the estimator, the guards and the allocation."""

    wheel_speeds: int
    new_fix: int  # The sample ends here.
    checked_rate: int
    commands: int  # These three tell of the last action.
    force: int  # It is there only where parts feel it.
    torque: int
    target: int  # The mission's values start here.
    centres: int
    burning: int


class Signals(NamedTuple):
    """Places in a law's inputs, which start with the error quaternion and the rate. Zero marks what is not there."""

    size: int
    wheels_at: int = 0
    modes_at: int = 0  # The block has η, then η̇.
    torque_at: int = 0  # This is the unmodelled torque.
    delay_at: int = 0  # This is the unknown delay.
    has_fix_at: int = 0
    vehicle_at: int = 0  # With an identified vehicle's row, the unmodelled torque is an acceleration.
    target_at: int = 0  # With the target's rate in body axes, the leading rate is relative.
    centres_at: int = 0  # Each cone's centre is in body axes.
    stiffness_at: int = 0  # Each mode has an estimated error of stiffness.
    command_matrix_at: int = 0  # The estimated matrix maps the real torque to the one to command.
    coupling_at: int = 0  # This is the estimated coupling of the axes.

    @classmethod
    def of(cls, blocks: Blocks) -> "Signals":
        modes_at = blocks.at("true_modes") or blocks.at("modes") or blocks.at("identified_modes")
        later = ["unmodelled_torque", "delay", "has_fix", "vehicle", "target_rate", "centres", "stiffness"]
        later += ["command_matrix", "axis_coupling"]
        return cls(blocks.size, blocks.at("wheel_speeds"), modes_at, *map(blocks.at, later))


@helper
def unmodelled_torque(signals: Signals, inputs: Array) -> Vector:
    if not signals.torque_at:
        return 0.0, 0.0, 0.0
    if signals.vehicle_at:
        return transform(inputs, signals.vehicle_at + HUB_INERTIA, vector_at(inputs, signals.torque_at))
    return vector_at(inputs, signals.torque_at)


@helper
def target_rate(signals: Signals, inputs: Array) -> Vector:
    return vector_at(inputs, signals.target_at) if signals.target_at else (0.0, 0.0, 0.0)
