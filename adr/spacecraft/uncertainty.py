"""How far the real spacecraft may lie from its model. It is drawn each episode, and no controller sees it."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from adr.dynamics.jit import Array
from adr.dynamics.noise import uniform, unit
from adr.dynamics.rotations import rotation_matrices
from adr.schema import Settings
from adr.spacecraft.units import ANGLE_BOUND, SHARE, Amount, Unit

Spread = Annotated[float, Field(ge=0, lt=1), SHARE]
OwnSpread = Annotated[Annotated[float, Field(ge=0, lt=1)] | None, SHARE]
Turn = Annotated[float, Field(ge=0, le=180), ANGLE_BOUND]
MassFactor = Annotated[float, Field(ge=0, le=1000)]  # It is a factor either way, and 0 and 1 mean none.
Offset = Annotated[Amount, Unit("m", bound=True)]
WIDEST_SPREAD = 0.95
MODAL = ("damping", "coupling")
DEBRIS_DRAWS = {"debris_inertia": ("inertia", 3), "debris_axes": ("axes_deg", 4), "debris_position": ("position", 4)}


class DebrisUncertainty(Settings):
    """The errors of one debris alone. They act on top of the whole spacecraft's."""

    inertia: Spread = 0.0  # As for the spacecraft, about the debris's own mass centre.
    axes_deg: Turn = 0.0  # As for the spacecraft.
    mass: MassFactor = 0.0  # As debris_mass. If both are given, their product is the range.
    position: Offset = 0.0  # Its mass centre moves evenly within a ball of this radius. Its panels stay.


class UncertaintySettings(Settings):
    # Each principal second moment of mass errs evenly by up to this share, so the body stays physical.
    inertia: Spread = 0.0
    axes_deg: Turn = 0.0  # The principal axes turn about any axis, by up to this angle.
    frequency: Spread = 0.0  # Each mode's frequency errs evenly by up to this share.
    actuator: Spread = 0.0  # So does the strength of each wheel or thruster, or each axis of an ideal torque.
    delay: Annotated[Amount, Unit("s", bound=True)] = 0.0  # A further, unknown delay is even up to this.
    # The debris's mass is multiplied by s, log-uniform from 1/k to k, and its inertia by s^(5/3).
    debris_mass: MassFactor = 0.0
    mass_centre: Offset = 0.0  # The mass centre moves evenly within a ball of this radius.
    damping: Spread = 0.0  # Each mode's damping errs evenly by up to this share.
    coupling: Spread = 0.0  # So does each mode's coupling.


class Uncertainty(UncertaintySettings):
    """All that is uncertain about a spacecraft."""

    debris: tuple[DebrisUncertainty, ...] = ()  # It has one for each debris, or is empty if none states any.
    # It bounds the frequency of each listed mode and each deflection, or is empty if `frequency` bounds them all.
    springs: tuple[float, ...] = ()

    @classmethod
    def of(
        cls, whole: UncertaintySettings, debris: Sequence[DebrisUncertainty], springs: Sequence[float | None] = ()
    ) -> "Uncertainty":
        """Where springs state their own bounds, `frequency` becomes the widest."""
        values, is_stated = dict(whole), any(value for errors in debris for _, value in errors)
        if any(spread is not None for spread in springs):
            values["springs"] = tuple(whole.frequency if spread is None else spread for spread in springs)
            values["frequency"] = max(values["springs"])
        if not values["frequency"]:
            values["springs"] = ()
        return cls(**values, debris=tuple(debris) if is_stated else ())

    def at_least(self, other: UncertaintySettings) -> "Uncertainty":
        wider = {key: max(getattr(self, key), getattr(other, key)) for key in UncertaintySettings.model_fields}
        return self.model_copy(update=wider | {"springs": tuple(max(each, other.frequency) for each in self.springs)})

    def scaled(self, size: float) -> "Uncertainty":
        """Return every range at a multiple of its width, as far as it can go."""
        debris = tuple(errors.model_copy(update=_scaled(errors, size)) for errors in self.debris)
        springs = tuple(_widened(spread, size, WIDEST_SPREAD) for spread in self.springs)
        return self.model_copy(update=_scaled(self, size) | {"debris": debris, "springs": springs})

    def of_debris(self, key: str) -> Array:
        """Return that key of each debris's uncertainty. If none states any, it is a single zero."""
        return np.array([getattr(errors, key) for errors in self.debris] or [0.0])

    @property
    def mass_factors(self) -> Array:
        """The largest factor on each debris's mass, or one for them all."""
        return max(self.debris_mass, 1.0) * np.maximum(self.of_debris("mass"), 1.0)

    @property
    def debris_draws(self) -> dict[str, int]:
        """The draws that the debris's uncertainty adds, with their widths. Its mass takes that of `debris_mass`."""
        return {name: width for name, (key, width) in DEBRIS_DRAWS.items() if self.of_debris(key).any()}


def _widened(bound: float, size: float, widest: float) -> float:
    return min(size * bound, max(bound, widest))


def _scaled(ranges: Settings, size: float) -> dict[str, float]:
    widest = {"axes_deg": 180.0, "delay": np.inf, "mass_centre": np.inf, "position": np.inf}
    return {
        key: value**size if key.endswith("mass") else _widened(value, size, widest.get(key, WIDEST_SPREAD))
        for key, value in ranges
        if key not in ("debris", "springs")
    }


def modal_factors(uncertainty: UncertaintySettings, draws: Mapping[str, Array], name: str) -> Array:
    """Return the drawn factor on each mode's damping or coupling."""
    spread = getattr(uncertainty, name)
    return uniform(draws[name], 1 - spread, 1 + spread) if name in draws else np.ones(1)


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


def deviate(uncertainty: Uncertainty, inertia: Array, draws: Mapping[str, Array]) -> Deviation:
    """Turn draws into deviations. `inertia` is one for all episodes, or one for each."""

    def factors(name: str, spread: Any) -> Array:
        return uniform(draws[name], 1 - spread, 1 + spread)

    stretch = _stretch(inertia, uncertainty.inertia, uncertainty.axes_deg, draws["inertia"], draws["axes"])
    frequency = factors("frequency", np.array(uncertainty.springs) if uncertainty.springs else uncertainty.frequency)
    delay_s = uniform(draws["unknown_delay"][:, 0], 0.0, uncertainty.delay)
    return Deviation(stretch, frequency, factors("actuator", uncertainty.actuator), delay_s)


def _stretch(inertia: Array, spread: Any, turn_deg: Any, moment_draws: Array, turn_draws: Array) -> Array:
    moments, axes = np.linalg.eigh(inertia)
    # Second moments of mass may vary freely, and still make a real body.
    second = 0.5 * moments.sum(axis=-1, keepdims=True) - moments
    second = np.maximum(second, 0.0) * uniform(moment_draws, 1 - spread, 1 + spread) + np.minimum(second, 0.0)
    drawn = np.maximum(second.sum(axis=1, keepdims=True) - second, (1 - spread) * moments)
    turns = unit(turn_draws[:, :3]) * uniform(turn_draws[:, 3:], 0.0, np.radians(turn_deg))
    return rotation_matrices(turns) @ (axes * np.sqrt(drawn / moments)[:, None]) @ axes.swapaxes(-1, -2)


def in_ball(draws: Array, radius_m: Any) -> Array:
    """Turn rows of four draws into vectors that fill a ball evenly."""
    return unit(draws[:, :3]) * radius_m * np.cbrt(uniform(draws[:, 3:], 0, 1))


class HeldDebris(NamedTuple):
    """The debris that each of several stacks holds, and how it departs from its entry in the catalogue."""

    entry: Array
    mass_factor: Array  # One that is heavier by a factor is larger at the same density.
    stretch: Array  # It is as in `Deviation`.
    shift_m: Array  # Its mass centre moves by this, and its panels stay where they are.

    @classmethod
    def as_listed(cls, index: Array, mass_factor: Any = 1.0) -> "HeldDebris":
        count = len(index)
        return cls(index, mass_factor * np.ones(count), np.tile(np.eye(3), (count, 1, 1)), np.zeros((count, 3)))

    def rows(self, chosen: Array) -> "HeldDebris":
        return HeldDebris._make(values[chosen] for values in self)


def drawn_debris(
    uncertainty: Uncertainty, inertia: Array, draws: Mapping[str, Array], count: int, index: Array | None = None
) -> HeldDebris:
    """Return each episode's debris. `inertia` has that of each listed one, and `index` takes the place of its draw."""
    if "debris_mass" not in draws:
        return HeldDebris.as_listed(np.zeros(count, dtype=np.int64))
    if index is None:
        index = np.minimum(uniform(draws["debris"][:, 0], 0, len(inertia)), len(inertia) - 1).astype(np.int64)

    def stated(values: Array) -> Array:
        return np.broadcast_to(values, len(inertia))[index, None]

    held = HeldDebris.as_listed(index, (stated(uncertainty.mass_factors) ** uniform(draws["debris_mass"], -1, 1))[:, 0])
    if not uncertainty.debris_draws:
        return held
    spread, turn_deg, radius_m = (stated(uncertainty.of_debris(key)) for key, _ in DEBRIS_DRAWS.values())
    moments, turns, ball = (draws.get(name, np.ones((count, width))) for name, (_, width) in DEBRIS_DRAWS.items())
    stretch = _stretch(inertia[index], spread, turn_deg, moments, turns)
    return held._replace(stretch=stretch, shift_m=in_ball(ball, radius_m))
