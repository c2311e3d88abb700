"""A chaser and the debris that it may hold, and the one body that they make."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from adr.dynamics.jit import Array
from adr.errors import UserError
from adr.schema import Settings
from adr.spacecraft.body import ModeSettings, checked_inertia
from adr.spacecraft.units import Size, Triple, Unit

MAX_DEBRIS = 16


class DebrisSettings(Settings):
    may_stand_alone = True

    name: str | None = None
    mass: Annotated[Size, Unit("kg")]
    inertia: Annotated[Any, Unit("kg·m²")]
    position: Annotated[Triple, Unit("m")]
    modes: list[ModeSettings] = []


class Stacks(NamedTuple):
    """One row for each stack."""

    inertia: Array  # about its mass centre
    centre_m: Array  # from the chaser's
    coupling: Array  # of every mode, and zero for those of other debris


class Catalogue(NamedTuple):
    """Without debris, it has one entry of no mass."""

    chaser_mass_kg: float
    chaser_inertia: Array
    names: tuple[str, ...]
    mass_kg: Array
    inertia: Array
    position_m: Array
    coupling: Array  # of the chaser's modes, and then of each debris's
    owners: Array  # of each mode: the debris's index, or -1 for the chaser
    mode_names: tuple[str | None, ...] = ()

    @property
    def has_debris(self) -> bool:
        return bool(self.mass_kg.any())

    def stacks(self, chosen: Array | None = None, mass_factor: Any = 1.0) -> Stacks:
        """A debris that is heavier by a factor is larger at the same density."""
        chosen = np.arange(len(self.names)) if chosen is None else chosen
        factor = mass_factor * np.ones(len(chosen))
        mass_kg, position_m, growth = factor * self.mass_kg[chosen], self.position_m[chosen], factor ** (5 / 3)
        share = mass_kg / (self.chaser_mass_kg + mass_kg)
        arm_m2 = (position_m**2).sum(axis=1)[:, None, None] * np.eye(3) - position_m[:, :, None] * position_m[:, None]
        inertia = self.chaser_inertia + growth[:, None, None] * self.inertia[chosen]
        inertia += (self.chaser_mass_kg * share)[:, None, None] * arm_m2
        flexing = np.where(self.owners < 0, 1.0, np.sqrt(growth)[:, None] * (self.owners == chosen[:, None]))
        return Stacks(inertia, share[:, None] * position_m, flexing[..., None] * self.coupling)

    @property
    def heaviest(self) -> int:
        return int(np.trace(self.stacks().inertia, axis1=1, axis2=2).argmax())


def build_catalogue(
    mass_kg: float | None, inertia: Array, modes: Sequence[ModeSettings], debris: Sequence[DebrisSettings]
) -> Catalogue:
    if debris and mass_kg is None:
        raise UserError("debris needs the chaser's own mass. Give mass, in kg.")
    if len(debris) > MAX_DEBRIS:
        raise UserError(f"debris has {len(debris)} entries, and the limit is {MAX_DEBRIS}. Remove some.")
    names = tuple(entry.name or f"debris {number}" for number, entry in enumerate(debris, start=1))
    owned = [(-1, mode) for mode in modes] + [(i, mode) for i, entry in enumerate(debris) for mode in entry.modes]
    return Catalogue(
        chaser_mass_kg=mass_kg or 1.0,
        chaser_inertia=inertia,
        names=names or ("",),
        mass_kg=np.array([entry.mass for entry in debris] or [0.0]),
        inertia=np.array([*map(_own_inertia, debris, names)] or [np.zeros((3, 3))]),
        position_m=np.array([entry.position for entry in debris] or [[0.0, 0.0, 0.0]]),
        coupling=np.array([mode.coupling for _, mode in owned]).reshape(-1, 3),
        owners=np.array([owner for owner, _ in owned], dtype=np.int64),
        mode_names=tuple(mode.name for _, mode in owned),
    )


def _own_inertia(entry: DebrisSettings, name: str) -> Array:
    try:
        return checked_inertia(entry.inertia, strict=True)
    except UserError as error:
        raise UserError(f"In debris '{name:.40}': {error}") from None
