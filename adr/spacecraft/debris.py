"""A chaser and the debris that it may hold, and the one body that they make."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from adr.dynamics.jit import Array
from adr.dynamics.rotations import from_euler, to_matrix
from adr.errors import UserError
from adr.schema import Settings
from adr.spacecraft.body import ModeSettings, checked_inertia
from adr.spacecraft.parts.grapple import GrappleSettings
from adr.spacecraft.parts.panels import PanelPart, PanelSettings
from adr.spacecraft.structure.assembly import assemble, part_modes
from adr.spacecraft.structure.equations import Equations, Variants, equations_of, stated_variants
from adr.spacecraft.structure.links import DEBRIS, Link, Structure
from adr.spacecraft.uncertainty import DebrisUncertainty, HeldDebris
from adr.spacecraft.units import Size, Triple, Unit

MAX_DEBRIS = 16


class DebrisSettings(Settings):
    may_stand_alone = True
    name: str | None = None
    mass: Annotated[Size, Unit("kg")]  # Its mass, without its panels.
    inertia: Annotated[Any, Unit("kg·m²")]  # Its inertia about its own mass centre.
    position: Annotated[Triple, Unit("m")]  # Its mass centre, from the chaser's.
    modes: list[ModeSettings] = []  # Its own modes, which couple about the stack's mass centre.
    # The yaw, pitch and roll (Z-Y-X) of the axes that its inertia is given in.
    attitude: Annotated[Triple | None, Unit("deg")] = None
    panels: list[PanelSettings] = []  # Its own panels, in the chaser's axes.
    # The errors of this debris alone. They act on top of the whole spacecraft's.
    uncertainty: DebrisUncertainty = Field(default_factory=DebrisUncertainty)


class Stacks(NamedTuple):
    """The mass properties of several stacks, with one row for each."""

    inertia: Array  # It is about the stack's mass centre.
    centre_m: Array  # It is measured from the chaser's.
    coupling: Array  # Every mode has a row, which is zero for those of other debris.


class Catalogue(NamedTuple):
    """The chaser and each debris that it may hold. Without debris, there is one entry of no mass."""

    chaser_mass_kg: float
    chaser_inertia: Array
    names: tuple[str, ...]
    mass_kg: Array
    inertia: Array
    position_m: Array
    coupling: Array  # The chaser's modes come first, then each debris's, and then those of any parts.
    owners: Array  # Each mode has its debris's index, or -1 for the chaser.
    mode_names: tuple[str | None, ...]
    frequency_rad_s: Array
    damping: Array
    shift: Array  # This is λ, by which a force moves each mode.
    # It is there with panels, tanks or a grapple, which the masses and inertias above leave out.
    structure: Structure | None = None

    @property
    def has_debris(self) -> bool:
        return bool(self.mass_kg.any())

    def stacks(self, chosen: Array | None = None, mass_factor: Any = 1.0) -> Stacks:
        """Return the stacks with the chosen debris. One that is heavier by a factor is larger at the same density."""
        return self.holding(HeldDebris.as_listed(np.arange(len(self.names)) if chosen is None else chosen, mass_factor))

    def holding(self, held: HeldDebris) -> Stacks:
        if self.structure:
            return self._stacks_of_parts(held)
        mass_kg, position_m = held.mass_factor * self.mass_kg[held.entry], self.position_m[held.entry] + held.shift_m
        share, growth = mass_kg / (self.chaser_mass_kg + mass_kg), held.mass_factor ** (5 / 3)
        arm_m2 = (position_m**2).sum(axis=1)[:, None, None] * np.eye(3) - position_m[:, :, None] * position_m[:, None]
        inertia = self.chaser_inertia + growth[:, None, None] * _stretched(self.inertia[held.entry], held.stretch)
        inertia += (self.chaser_mass_kg * share)[:, None, None] * arm_m2
        return Stacks(inertia, share[:, None] * position_m, self._listed_coupling(held))

    def _listed_coupling(self, held: HeldDebris) -> Array:
        owners = self.structure.listed_owners if self.structure else self.owners
        coupling, growth = self.coupling[: len(owners)], np.sqrt(held.mass_factor ** (5 / 3))
        flexing = growth[:, None] * (owners == held.entry[:, None])
        return np.where(owners[:, None] < 0, coupling, flexing[..., None] * (coupling @ held.stretch.swapaxes(1, 2)))

    def variants(self, held: HeldDebris) -> Variants:
        """Return how these stacks of parts depart from the stated one. All hold the same debris."""
        assert self.structure is not None
        stated = stated_variants(self.structure, held.entry[0], self._listed_coupling(held), held.mass_factor)
        stated.inertia[:, DEBRIS] = _stretched(stated.inertia[:, DEBRIS], held.stretch)
        return stated._replace(debris_shift_m=held.shift_m)

    def equations(self, debris: int, mass_factor: Array) -> Equations:
        assert self.structure is not None
        held = HeldDebris.as_listed(np.full(len(mass_factor), debris), mass_factor)
        return equations_of(self.structure, debris, self.variants(held))

    def _stacks_of_parts(self, held: HeldDebris) -> Stacks:
        assert self.structure is not None
        stacks = Stacks(*(np.zeros((len(held.entry), *shape)) for shape in ((3, 3), (3,), self.coupling.shape)))
        for debris in np.unique(held.entry):
            equations = equations_of(self.structure, debris, self.variants(held.rows(rows := held.entry == debris)))
            stacks.inertia[rows], stacks.centre_m[rows], stacks.coupling[rows] = (
                equations.inertia,
                equations.centre_m,
                equations.coupling,
            )
        return stacks

    @property
    def heaviest(self) -> int:
        return int(np.trace(self.stacks().inertia, axis1=1, axis2=2).argmax()) if len(self.names) > 1 else 0


def _stretched(inertia: Array, stretch: Array) -> Array:
    return stretch @ inertia @ stretch.swapaxes(1, 2)


def build_catalogue(
    mass_kg: float | None,
    inertia: Array,
    modes: Sequence[ModeSettings],
    debris: Sequence[DebrisSettings],
    parts: Sequence[Link] = (),
    grapple: GrappleSettings | None = None,
) -> Catalogue:
    """Build the catalogue from the stated chaser and debris. `parts` are the chaser's."""
    if (debris or parts) and mass_kg is None:
        raise UserError(f"{'debris' if debris else 'A panel or a tank'} needs the chaser's own mass. Give mass, in kg.")
    if len(debris) > MAX_DEBRIS:
        raise UserError(f"debris has {len(debris)} entries, and the limit is {MAX_DEBRIS}. Remove some.")
    names = tuple(entry.name or f"debris {number}" for number, entry in enumerate(debris, start=1))
    owned = [(-1, mode) for mode in modes] + [(i, mode) for i, entry in enumerate(debris) for mode in entry.modes]
    catalogue = Catalogue(
        chaser_mass_kg=mass_kg or 1.0,
        chaser_inertia=inertia,
        names=names or ("",),
        mass_kg=np.array([entry.mass for entry in debris] or [0.0]),
        inertia=np.array([*map(_debris_inertia, debris, names)] or [np.zeros((3, 3))]),
        position_m=np.array([entry.position for entry in debris] or [[0.0, 0.0, 0.0]]),
        coupling=np.array([mode.coupling for _, mode in owned]).reshape(-1, 3),
        owners=np.array([owner for owner, _ in owned], dtype=np.int64),
        mode_names=tuple(mode.name for _, mode in owned),
        frequency_rad_s=np.array([mode.frequency for _, mode in owned]),
        damping=np.array([mode.damping for _, mode in owned]),
        shift=np.zeros((len(owned), 3)),
    )
    if not (parts or grapple or any(entry.panels for entry in debris)):
        return catalogue
    held = [
        [Link(entry.mass, np.array(entry.position), debris_inertia), *PanelPart.links(entry.panels)]
        for entry, debris_inertia in zip(debris, catalogue.inertia, strict=False)
    ]
    bus = Link(catalogue.chaser_mass_kg, np.zeros(3), inertia)
    return _with_parts(catalogue, assemble([bus, *parts], held, owned, grapple))


def _with_parts(catalogue: Catalogue, structure: Structure) -> Catalogue:
    for debris, name in enumerate(catalogue.names):
        modes, whose = part_modes(structure, debris), f", with {name}" if len(catalogue.names) > 1 else ""
        catalogue = catalogue._replace(
            owners=np.r_[catalogue.owners, np.full(len(modes.names), debris if catalogue.has_debris else -1)],
            mode_names=(*catalogue.mode_names, *(mode + whose for mode in modes.names)),
            frequency_rad_s=np.r_[catalogue.frequency_rad_s, modes.frequency_rad_s],
            damping=np.r_[catalogue.damping, modes.damping],
            coupling=np.r_[catalogue.coupling, modes.coupling],
            shift=np.r_[catalogue.shift, modes.shift],
        )
    return catalogue._replace(structure=structure)


def _debris_inertia(entry: DebrisSettings, name: str) -> Array:
    try:
        inertia = checked_inertia(entry.inertia, strict=True)
    except UserError as error:
        raise UserError(f"In debris '{name:.40}': {error}") from None
    if entry.attitude is None:
        return inertia
    turn = np.reshape(to_matrix(from_euler(np.radians(entry.attitude[::-1]))), (3, 3))
    return turn @ inertia @ turn.T
