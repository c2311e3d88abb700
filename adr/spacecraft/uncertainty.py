"""How far the real spacecraft may lie from its model. It is drawn each episode, and no controller sees it."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from adr.dynamics.jit import Array
from adr.dynamics.noise import uniform, unit
from adr.dynamics.rotations import rotation_matrices
from adr.schema import Settings
from adr.spacecraft.units import ANGLE_BOUND, SHARE, Amount, Unit

Spread = Annotated[float, Field(ge=0, lt=1), SHARE]
WIDEST_SPREAD = 0.95
MODAL = ("damping", "coupling")


class UncertaintySettings(Settings):
    inertia: Spread = 0.0
    axes_deg: Annotated[float, Field(ge=0, le=180), ANGLE_BOUND] = 0.0
    frequency: Spread = 0.0
    actuator: Spread = 0.0
    delay: Annotated[Amount, Unit("s", bound=True)] = 0.0
    debris_mass: Annotated[float, Field(ge=0, le=1000)] = 0.0  # It is a factor either way, and 0 and 1 mean none.
    mass_centre: Annotated[Amount, Unit("m", bound=True)] = 0.0
    damping: Spread = 0.0
    coupling: Spread = 0.0

    def at_least(self, other: "UncertaintySettings") -> "UncertaintySettings":
        return UncertaintySettings(**{key: max(value, getattr(other, key)) for key, value in self})

    def scaled(self, size: float) -> "UncertaintySettings":
        """Return every range at a multiple of its width, as far as it can go."""
        widest = {"axes_deg": 180.0, "delay": np.inf, "mass_centre": np.inf}
        sizes = {key: min(size * value, max(value, widest.get(key, WIDEST_SPREAD))) for key, value in self}
        return self.model_copy(update=sizes | {"debris_mass": self.debris_mass**size})


def modal_factors(uncertainty: UncertaintySettings, draws: Mapping[str, Array], name: str) -> Array:
    """Return the drawn factor on each mode's damping or coupling."""
    spread = getattr(uncertainty, name)
    return uniform(draws[name], 1 - spread, 1 + spread) if name in draws else np.ones(1)


def drawn_debris(
    uncertainty: UncertaintySettings, listed: int, draws: Mapping[str, Array], count: int
) -> tuple[Array, Array]:
    """Return each episode's index in the catalogue, and the factor on that debris's mass."""
    if "debris" not in draws:
        return np.zeros(count, dtype=np.int64), np.ones(count)
    chosen = np.minimum(uniform(draws["debris"][:, 0], 0, listed), listed - 1).astype(np.int64)
    return chosen, max(uncertainty.debris_mass, 1.0) ** uniform(draws["debris_mass"][:, 0], -1, 1)


def changed_inertia(inertia: Array, stretch: Array, changes: Mapping[str, Array], factor: Any = 1.0) -> Array:
    """Return the inertia with the perturbations' `moments` and `turn`, and then the uncertainty's stretch."""
    moments, axes = np.linalg.eigh(inertia)
    moments = factor * moments * changes.get("moments", 1.0)
    axes = stretch @ changes.get("turn", np.eye(3)) @ axes
    return (axes * moments[:, None]) @ axes.swapaxes(-1, -2)


class Deviation(NamedTuple):
    """How the drawn spacecraft depart from the model, with one row for each episode."""

    stretch: Array  # T: the inertia is T J Tᵀ and the coupling δTᵀ, so that J − δᵀδ stays positive definite
    frequency: Array  # These two are factors.
    strength: Array
    delay_s: Array


def draw_widths(modes: int, actuators: int) -> dict[str, int]:
    return {"inertia": 3, "axes": 4, "frequency": modes, "actuator": actuators, "unknown_delay": 1}


def deviate(uncertainty: UncertaintySettings, inertia: Array, draws: Mapping[str, Array]) -> Deviation:
    """Turn draws into deviations. `inertia` is one for all episodes, or one for each."""

    def factors(name: str) -> Array:
        return uniform(draws[name], 1 - getattr(uncertainty, name), 1 + getattr(uncertainty, name))

    moments, axes = np.linalg.eigh(inertia)
    # Second moments of mass may vary freely, and still make a real body.
    second = 0.5 * moments.sum(axis=-1, keepdims=True) - moments
    second = np.maximum(second, 0.0) * factors("inertia") + np.minimum(second, 0.0)
    drawn = np.maximum(second.sum(axis=1, keepdims=True) - second, (1 - uncertainty.inertia) * moments)
    turns = unit(draws["axes"][:, :3]) * uniform(draws["axes"][:, 3:], 0.0, np.radians(uncertainty.axes_deg))
    stretch = rotation_matrices(turns) @ (axes * np.sqrt(drawn / moments)[:, None]) @ axes.swapaxes(-1, -2)
    delay_s = uniform(draws["unknown_delay"][:, 0], 0.0, uncertainty.delay)
    return Deviation(stretch, factors("frequency"), factors("actuator"), delay_s)
