"""From the stated parts to a structure, and its modes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adr.dynamics.jit import Array
from adr.errors import UserError
from adr.spacecraft.body import ModeSettings
from adr.spacecraft.parts.grapple import GrappleSettings
from adr.spacecraft.structure.equations import equations_of, stated_variants
from adr.spacecraft.structure.links import MAX_DEFLECTIONS, NO_LINK, Joint, Link, Structure

LIGHTEST_HUB = 1e-9  # The hub must keep this share of the stack's inertia.


class PartModes(NamedTuple):
    """The modes of the stack with one debris, while the bus is kept from turning."""

    names: list[str]
    frequency_rad_s: Array
    damping: Array
    coupling: Array
    shift: Array


def assemble(
    chaser: Sequence[Link],
    debris: Sequence[Sequence[Link]],
    listed: Sequence[tuple[int, ModeSettings]],
    grapple: GrappleSettings | None,
) -> Structure:
    """Join the links into a structure.

    The chaser and each debris come as a body and then its parts. `listed` has each mode behind its owner.
    """
    joint = grapple.joint() if grapple else Joint()
    if grapple and not debris:
        raise UserError("grapple needs debris to hold. List it, or remove the grapple.")
    if len(joint.axes) and any(owner >= 0 for owner, _ in listed):
        raise UserError(
            "A debris's modes do not say how they act on a jointed grapple. "
            "State them as panels, or remove grapple.stiffness."
        )
    stacks = [
        (chaser[0], body._replace(joint=joint), *chaser[1:], *(part._replace(on_debris=True) for part in parts))
        for body, *parts in debris or [[NO_LINK]]
    ]
    structure = Structure(
        tuple(links + (NO_LINK,) * (max(map(len, stacks)) - len(links)) for links in stacks),
        np.array([owner for owner, _ in listed], dtype=np.int64),
        np.array([mode.frequency for _, mode in listed]),
        np.array([mode.damping for _, mode in listed]),
        np.array(grapple.position) if grapple else None,
    )
    if structure.modes > MAX_DEFLECTIONS:
        again = " The chaser's and the grapple's count again for each debris." if len(stacks) > 1 else ""
        raise UserError(
            f"The parts have {structure.modes} deflections, and the limit is {MAX_DEFLECTIONS}. A panel or a mode has "
            f"one, and a tank or a jointed grapple three.{again} Merge or remove some."
        )
    return structure


def part_modes(structure: Structure, debris: int) -> PartModes:
    """Return a stack's modes. Each is named after the deflection with most of its energy, as far as names go round."""
    from scipy.optimize import linear_sum_assignment

    unlisted, its_modes = np.zeros((1, len(structure.listed_owners), 3)), structure.modes_of(debris)
    with np.errstate(all="ignore"):
        found = equations_of(structure, debris, stated_variants(structure, debris, unlisted, np.ones(1)))
    rad_s, coupling = found.frequency_rad_s[0, its_modes], found.coupling[0, its_modes]
    hub = found.inertia[0] - coupling.T @ coupling
    if not (np.isfinite(hub).all() and np.linalg.eigvalsh(hub).min() > LIGHTEST_HUB * found.inertia.max()):
        raise UserError("The parts' masses or frequencies lie too far apart to simulate. Check their units.")
    joints = [link.joint for link in structure.stacks[debris]]
    names, stiffness = [name for joint in joints for name in joint.names], np.concatenate([j.stiffness for j in joints])
    energy = stiffness * (found.bends[0, its_modes, : len(names)] * structure.bend_ranges(debris) / rad_s[:, None]) ** 2
    chosen = linear_sum_assignment(energy, maximize=True)[1]
    return PartModes(
        [names[i] for i in chosen], rad_s, found.damping_ratio[0, its_modes], coupling, found.shift[0, its_modes]
    )
