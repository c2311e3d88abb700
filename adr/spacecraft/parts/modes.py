"""Flexible modes. Their equations are the integrator's own, because they exchange momentum with the body."""

from typing import Any

import numpy as np

from adr.dynamics.jit import Array
from adr.errors import UserError
from adr.spacecraft.parts.base import Part, Plot, by_number, numbered
from adr.spacecraft.wording import each, listed


class ModePart(Part):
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
        craft = self.craft
        return (
            {"Modes": f"{listed(craft.frequency_rad_s)} rad/s, with damping {each(craft.damping)}"}
            if craft.modes
            else {}
        )

    def signals(self, truth: Any, commands: Array) -> dict[str, Array]:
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
