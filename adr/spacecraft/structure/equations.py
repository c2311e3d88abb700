"""The equations of a stack of links, for a batch of models. ξ are the deflections, and η their modes.

A link moves by Tξ and turns by Sξ. With P = Σ mT, H = Σ m[r×]T + IS, N = Σ mTᵀT + SᵀIS and M = N − PᵀP/m:

    KΦ = MΦ·diag(ωₙ²), with ΦᵀMΦ = I        ξ = Φη        δ = ΦᵀHᵀ        λ = ΦᵀPᵀ/m
    J ω̇ + δᵀη̈ = τ + the velocity terms        η̈ + δω̇ + Cη̇ + ωₙ²η = −λF + the velocity terms

This is only a change of coordinates: C stays a full matrix, and no term is left out.
"""

from typing import Any, NamedTuple

import numpy as np

from adr.dynamics.jit import Array
from adr.dynamics.multibody import ARM, CARRIED, INERTIA, LINK_WIDTH, MASS, PLACE
from adr.spacecraft.structure.links import BUS, DEBRIS, Link, Structure


class Variants(NamedTuple):
    """How models depart from the stated one. Each has a row for each model."""

    mass: Array  # Each link has a factor.
    inertia: Array  # It has the bus's and the debris's, as (model, 2, 3, 3).
    frequency: Array  # Each mode has a factor. A part takes that of its first deflection.
    damping: Array
    listed_coupling: Array
    size: Array  # It multiplies every mass and stiffness, which leaves the frequencies as they are.
    debris_shift_m: Array  # The debris's mass centre moves by this.


class Equations(NamedTuple):
    """The equations of a batch of stacks. Each matrix has a row for what it takes, and a column for what it gives."""

    centre_m: Array
    inertia: Array
    coupling: Array  # This is δ.
    shift: Array  # This is λ.
    frequency_rad_s: Array
    damping: Array  # C
    links: Array  # These are the rows that `write_efforts` takes.
    motions: Array  # They follow from η̇.
    reactions: Array  # They map the efforts to the torque and the modal forces.
    bends: Array  # They map η to each deflection, over the most that these equations are good for.
    tips_m: Array  # A tip moves this far at each of those limits.
    spring_load: Array  # It maps η and η̇ to the load at a jointed grapple.
    inertial_load: Array  # It maps ω̇ and η̈ to the load at a rigid one.
    effort_load: Array
    wrench_load: Array  # It takes the force and the torque on the bus.

    @property
    def damping_ratio(self) -> Array:
        return np.diagonal(self.damping, axis1=1, axis2=2) / (2 * self.frequency_rad_s)


def stated_variants(structure: Structure, debris: int, listed_coupling: Array, mass_factor: Array) -> Variants:
    """Return the stated stack, with its debris heavier by a factor at the same density. Its panels do not change."""
    links, count = structure.stacks[debris], len(mass_factor)
    mass, inertia = np.ones((count, len(links))), np.tile([links[BUS].inertia, links[DEBRIS].inertia], (count, 1, 1, 1))
    mass[:, DEBRIS] = mass_factor
    inertia[:, DEBRIS] *= mass_factor[:, None, None] ** (5 / 3)
    frequency, damping = np.ones((2, count, structure.modes))
    return Variants(mass, inertia, frequency, damping, listed_coupling, np.ones(count), np.zeros((count, 3)))


def skew(vectors: Array) -> Array:
    return np.cross(np.eye(3), vectors[..., None, :])


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def deflection_motions(links: tuple[Link, ...]) -> Array:
    """Return how the deflections move the links, with T above S, as (link, 6, deflection)."""
    columns = []
    for index, jointed in enumerate(links):
        moved = [link is jointed or (index == DEBRIS and link.on_debris) for link in links]
        columns.append([moves * jointed.motion(link.position_m) for link, moves in zip(links, moved, strict=True)])
    return np.concatenate(columns, axis=2)


def _for_each_deflection(links: tuple[Link, ...], values: Any) -> Array:
    return np.repeat(values, [len(link.joint.axes) for link in links])


def _springs(links: tuple[Link, ...], held_mass: Array, variants: Variants, its_modes: slice) -> tuple[Array, Array]:
    """Return each deflection's stiffness and damping. `held_mass` is the diagonal of N."""
    firsts = _for_each_deflection(links, np.cumsum([0, *(len(link.joint.axes) for link in links[:-1])]))
    frequency, damping = (factors[:, its_modes][:, firsts] for factors in (variants.frequency, variants.damping))
    stiffness = np.concatenate([link.joint.stiffness for link in links]) * variants.size[:, None] * frequency**2
    ratio = _for_each_deflection(links, [link.joint.damping for link in links]) * damping
    return stiffness, 2 * ratio * np.sqrt(stiffness * held_mass)


def _held_modes(mass: Array, stiffness: Array) -> tuple[Array, Array]:
    """Return the frequencies and Φ of the modes with the bus held, the slowest first."""
    softness = stiffness**-0.5
    slowness, vectors = np.linalg.eigh(softness[:, :, None] * mass * softness[:, None])
    rad_s, vectors = slowness[:, ::-1] ** -0.5, vectors[..., ::-1]
    if vectors.size:  # This gives a mode one sign in all models.
        vectors = vectors * np.sign(np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1)[:, None], axis=1))
    return rad_s, softness[:, :, None] * vectors * rad_s[:, None]


def _link_rows(links: tuple[Link, ...], mass_kg: Array, places_m: Array, inertia: Array, shift_m: Array) -> Array:
    rows = np.zeros((*mass_kg.shape, LINK_WIDTH))
    rows[..., MASS], rows[..., PLACE:ARM], rows[..., INERTIA:] = mass_kg, places_m, inertia.reshape(*mass_kg.shape, 9)
    rows[..., ARM:CARRIED] = [
        link.position_m - (link.position_m if link.joint.pivot_m is None else link.joint.pivot_m) for link in links
    ]
    if links[DEBRIS].joint.pivot_m is not None:
        rows[:, DEBRIS, ARM:CARRIED] += shift_m
    rows[..., CARRIED] = [link.on_debris for link in links]
    return rows


def _chaser_moments(links: tuple[Link, ...], arms_m: Array) -> Array:
    """Return the maps from each chaser-side link's force and torque to their moment, as (model, link, 6, 3)."""
    on_chaser = np.array([index != DEBRIS and not link.on_debris for index, link in enumerate(links)])
    moments = np.concatenate([-skew(arms_m), np.broadcast_to(np.eye(3), (*arms_m.shape, 3))], axis=2)
    return on_chaser[:, None, None] * moments


def equations_of(structure: Structure, debris: int, variants: Variants, spin: Any = 0.0) -> Equations:
    """Return the equations of the stack with one debris.

    The modes of other debris are there, and nothing moves them. `spin` is the inertia of the wheels' rotors.
    """
    links, its_modes, modes, listed = (
        structure.stacks[debris],
        structure.modes_of(debris),
        structure.modes,
        len(structure.listed_owners),
    )
    count, widest = len(variants.mass), structure.widest
    mass_kg, inertia = (
        variants.mass * [link.mass_kg for link in links],
        np.tile([link.inertia for link in links], (count, 1, 1, 1)),
    )
    inertia[:, : DEBRIS + 1] = variants.inertia
    mass_kg, inertia = mass_kg * variants.size[:, None], inertia * variants.size[:, None, None, None]
    shares, positions_m = mass_kg / mass_kg.sum(axis=1, keepdims=True), np.array([link.position_m for link in links])
    shift_m = variants.debris_shift_m
    centre_m = shares @ positions_m + shares[:, DEBRIS, None] * shift_m
    positions_m = positions_m + np.eye(len(links))[DEBRIS, :, None] * shift_m[:, None]
    places_m = positions_m - centre_m[:, None]
    masses = np.zeros((count, len(links), 6, 6))
    masses[..., :3, :3], masses[..., 3:, 3:] = mass_kg[..., None, None] * np.eye(3), inertia

    # Seen from the mass centre, which no deflection moves, each link goes by T − P/m.
    moves = np.tile(deflection_motions(links), (count, 1, 1, 1))
    moves[:, DEBRIS, :3] -= skew(shift_m) @ moves[:, DEBRIS, 3:]
    drift = (shares[..., None, None] * moves[:, :, :3]).sum(axis=1)
    centred = moves - np.concatenate([drift, 0 * drift], axis=1)[:, None]
    held_mass = (moves * (masses @ moves)).sum(axis=(1, 2))
    stiffness, damper = _springs(links, held_mass, variants, its_modes)
    rad_s, held_shapes = _held_modes((_transposed(centred) @ masses @ centred).sum(axis=1), stiffness)
    shapes, frequency_rad_s = np.zeros((count, moves.shape[3], modes)), np.ones((count, modes))
    shapes[..., its_modes], frequency_rad_s[:, its_modes] = held_shapes, rad_s
    frequency_rad_s[:, :listed] = structure.listed_rad_s * variants.frequency[:, :listed]
    damping = _transposed(shapes) @ (damper[..., None] * shapes)
    ratio = structure.listed_damping * variants.damping[:, :listed]
    damping[:, range(listed), range(listed)] = 2 * ratio * frequency_rad_s[:, :listed]

    turning = np.concatenate([-skew(places_m), np.broadcast_to(np.eye(3), (count, len(links), 3, 3))], axis=2)
    jacobians = np.concatenate([turning, centred @ shapes[:, None]], axis=3)  # They take ω and η̇.
    momenta = masses @ jacobians
    whole = (_transposed(turning) @ momenta).sum(axis=1)
    held = np.zeros((count, modes, 6))  # This is the momentum of the listed modes, by their owner.
    for side, owned in enumerate((structure.listed_owners < 0, structure.listed_owners >= 0)):
        held[:, :listed, 3 * side : 3 * side + 3] = owned[:, None] * variants.listed_coupling
    flat = (count, 6 * len(links), -1)
    holding = np.tile(np.eye(3, 3 + modes), (count, 2, 1))

    spring_load, inertial_load = np.zeros((count, 2 * modes, 3)), np.zeros((count, 3 + modes, 3))
    effort_load, wrench_load = np.zeros((count, 6 * len(links) + 6, 3)), np.zeros((count, 6, 3))
    if structure.is_jointed:
        spring_load = _transposed(
            np.concatenate([factors[:, :3, None] * shapes[:, :3] for factors in (stiffness, damper)], axis=2)
        )
    elif structure.grapple_m is not None:
        moments = _chaser_moments(links, positions_m - structure.grapple_m)
        # This is the moment of a force that accelerates the whole.
        pushed = (shares[..., None, None] * moments[:, :, :3]).sum(axis=1)
        inertial_load = (_transposed(momenta) @ moments).sum(axis=1)
        inertial_load[:, :3] -= spin
        inertial_load[:, 3:] += held[..., :3]
        moments[:, :, :3] -= pushed[:, None]
        effort_load[:, :-6], effort_load[:, -6:-3] = moments.reshape(count, -1, 3), np.eye(3)
        wrench_load[:, :3], wrench_load[:, 3:] = pushed + skew(centre_m - structure.grapple_m), -np.eye(3)

    ranges, bends, tips_m = structure.bend_ranges(debris), np.zeros((count, modes, widest)), np.zeros((count, widest))
    bends[..., : len(ranges)] = _transposed(shapes) / ranges
    tips_m[:, : len(ranges)] = ranges * _for_each_deflection(links, [link.joint.tip_m for link in links])
    return Equations(
        centre_m=centre_m,
        inertia=whole[..., :3],
        coupling=_transposed(whole[..., 3:]) + held[..., :3] + held[..., 3:],
        shift=_transposed(drift @ shapes),
        frequency_rad_s=frequency_rad_s,
        damping=damping,
        links=_link_rows(links, mass_kg, places_m, inertia, shift_m),
        motions=np.concatenate([_transposed((moves @ shapes[:, None]).reshape(*flat[:2], modes)), held], axis=2),
        reactions=-np.concatenate([jacobians.reshape(flat), holding], axis=1),
        bends=bends,
        tips_m=tips_m,
        spring_load=spring_load,
        inertial_load=inertial_load,
        effort_load=effort_load,
        wrench_load=wrench_load,
    )


class Responses(NamedTuple):
    """The matrices that give ω̇ and η̈, and the grapple's load. Each takes what its name says, as in `Equations`."""

    state: Array  # It takes η and η̇.
    forces: Array  # It takes the torque and the modal forces.
    wrench: Array
    state_load: Array
    effort_load: Array
    wrench_load: Array


def responses_of(equations: Equations, spin: Any = 0.0) -> Responses:
    count, modes = equations.frequency_rad_s.shape
    mass = np.tile(np.eye(3 + modes), (count, 1, 1))
    mass[:, :3, :3], mass[:, 3:, :3], mass[:, :3, 3:] = (
        equations.inertia - spin,
        equations.coupling,
        _transposed(equations.coupling),
    )
    forces = np.linalg.inv(mass)
    springs = np.concatenate([equations.frequency_rad_s[..., None] ** 2 * np.eye(modes), equations.damping], axis=1)
    state, wrench = (
        -springs @ forces[:, 3:],
        np.concatenate([-_transposed(equations.shift) @ forces[:, 3:], forces[:, :3]], axis=1),
    )
    return Responses(
        state,
        forces,
        wrench,
        state_load=equations.spring_load + state @ equations.inertial_load,
        effort_load=equations.effort_load + equations.reactions @ forces @ equations.inertial_load,
        wrench_load=equations.wrench_load + wrench @ equations.inertial_load,
    )
