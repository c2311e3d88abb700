"""Swing: how far the main body would oscillate if the torque stopped.

M = I − δJ⁻¹δᵀ        KΦ = MΦ·diag(Ω²), with ΦᵀMΦ = I        y = Φ⁻¹η
swing² = Σₖ ‖J⁻¹δᵀΦₖ‖² (yₖ² + ẏₖ²/Ωₖ²)
"""

from typing import NamedTuple

import numpy as np

from adr.dynamics.attitude import FIRST_MODE, INVERSE, MODE_WIDTH
from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import Scalar


class FreeModes(NamedTuple):
    """The modes of a body that nothing holds, the slowest first. Each array may lead with a batch."""

    frequency_rad_s: Array
    shapes: Array  # This is Φ.
    from_held: Array  # This is Φ⁻¹.
    turns: Array  # A unit of each mode turns the body back by its row, J⁻¹δᵀΦₖ.

    @property
    def swing_map(self) -> Array:
        """A row for each mode's swing in rad from η, and then a row for each from η̇."""
        displaced = np.linalg.norm(self.turns, axis=-1, keepdims=True) * self.from_held
        return np.concatenate([displaced, displaced / self.frequency_rad_s[..., None]], axis=-2)


def free_modes(inertia: Array, coupling: Array, held_rad_s: Array) -> FreeModes:
    turning = coupling @ np.linalg.inv(inertia)
    mass = np.eye(coupling.shape[-2]) - turning @ coupling.swapaxes(-1, -2)
    slowness, vectors = np.linalg.eigh(mass / (held_rad_s[..., None] * held_rad_s[..., None, :]))
    free_rad_s, vectors = slowness[..., ::-1] ** -0.5, vectors[..., ::-1]
    stretch = free_rad_s[..., None, :] / held_rad_s[..., None]
    shapes = vectors * stretch
    return FreeModes(free_rad_s, shapes, (vectors / stretch).swapaxes(-1, -2), shapes.swapaxes(-1, -2) @ turning)


def swing_maps(bodies: Array) -> Array:
    """Return the swing map of each body row."""
    modes = bodies[:, FIRST_MODE:].reshape(len(bodies), -1, MODE_WIDTH)
    return free_modes(bodies[:, :INVERSE].reshape(-1, 3, 3), modes[..., :3], np.sqrt(modes[..., 3])).swing_map


@helper
def swing_component(swing_map: Array, row: int, modal: Array) -> Scalar:
    """Return one row of the swing map times the modal state. `modal` starts with η and η̇."""
    modes, total = swing_map.shape[1], 0.0
    first = 0 if row < modes else modes
    for mode in range(modes):
        total += swing_map[row, mode] * modal[first + mode]
    return total


@helper
def squared_swing(swing_map: Array, modal: Array) -> Scalar:
    total = 0.0
    for row in range(len(swing_map)):
        total += swing_component(swing_map, row, modal) ** 2
    return total
