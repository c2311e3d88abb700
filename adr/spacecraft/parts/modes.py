"""Flexible modes. Their equations are in the integrator, because they exchange momentum with the body."""

from typing import Protocol

import numpy as np

from adr.dynamics.blocks import Blocks
from adr.dynamics.jit import Array
from adr.dynamics.swing import free_modes
from adr.errors import UserError
from adr.spacecraft.debris import Catalogue
from adr.spacecraft.parts.base import Part, Plot, by_number, numbered
from adr.spacecraft.true_state import TrueState
from adr.spacecraft.wording import each, listed


class _Craft(Protocol):
    modes: int
    inertia: Array
    coupling: Array
    frequency_rad_s: Array
    damping: Array
    catalogue: Catalogue
    has_jointed_parts: bool
    limits_swing: bool
    state: Blocks


def _when_free(craft: _Craft) -> tuple[Array, Array]:
    """Return the frequency of the free mode that is most like each mode, and each mode's share δJ⁻¹δᵀ."""
    from scipy.optimize import linear_sum_assignment

    stacks, owners, (free_rad_s, shares) = craft.catalogue.stacks(), craft.catalogue.owners, np.zeros((2, craft.modes))
    for debris, (inertia, coupling) in enumerate(zip(stacks.inertia, stacks.coupling, strict=True)):
        in_stack = (owners == debris) | ((owners < 0) & (debris == craft.catalogue.heaviest))
        free = free_modes(inertia, coupling, craft.frequency_rad_s)
        likeness = np.abs(free.shapes * free.from_held.T)
        free_rad_s[in_stack] = free.frequency_rad_s[linear_sum_assignment(likeness, maximize=True)[1]][in_stack]
        shares[in_stack] = (coupling @ np.linalg.inv(inertia) * coupling).sum(axis=1)[in_stack]
    return free_rad_s, shares


class ModePart(Part[_Craft]):
    def check(self) -> None:
        if self.craft.limits_swing and not self.craft.modes:
            raise UserError("requirement.swing_deg needs modes, and this spacecraft is rigid. List them, or remove it.")
        if np.linalg.eigvalsh(self.craft.inertia - self.craft.coupling.T @ self.craft.coupling).min() <= 0:
            raise UserError(
                "The modes' coupling makes the main body's inertia (J − δᵀδ) indefinite. "
                "Give coupling in √kg·m, and the inertia of the whole spacecraft."
            )

    def states(self) -> dict[str, int]:
        return {"modes": self.craft.modes, "mode_rates": self.craft.modes}

    def facts(self) -> dict[str, str]:
        """Return a line for each mode. Its share is of the inertia about the axis that it acts on most."""
        craft, names = self.craft, self.craft.catalogue.mode_names
        if not craft.modes:
            return {}
        if not (craft.has_jointed_parts or any(names)):
            return {"Modes": f"{listed(craft.frequency_rad_s)} rad/s, with damping {each(craft.damping)}"}
        (free_rad_s, shares), facts = _when_free(craft), {}
        for mode, name in enumerate(names):
            held_hz, free_hz = craft.frequency_rad_s[mode] / (2 * np.pi), free_rad_s[mode] / (2 * np.pi)
            label = f"{name}: " if name else ""
            facts[f"Mode {mode + 1}"] = (
                f"{label}{held_hz:.4g} Hz held, {free_hz:.4g} Hz free, "
                f"damping {craft.damping[mode]:.2g}, {shares[mode]:.1%} of the inertia"
            )
        return facts

    def signals(self, truth: TrueState, commands: Array) -> dict[str, Array]:
        state = self.craft.state.split(truth.state)
        return by_number("mode_{}", state["modes"]) | by_number("mode_{}_rate", state["mode_rates"])

    def plots(self) -> list[Plot]:
        return [
            Plot(
                "Modal displacement (√kg·m)",
                numbered("mode_{}", self.craft.modes),
                names=self.craft.catalogue.mode_names,
            )
        ]
