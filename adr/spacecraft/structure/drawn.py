"""Stacks that are drawn around the stated one. An error of inertia applies to the bus and to the debris."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from adr.dynamics.jit import Array
from adr.spacecraft.debris import Catalogue
from adr.spacecraft.structure.equations import Equations, equations_of
from adr.spacecraft.structure.links import BUS, DEBRIS
from adr.spacecraft.uncertainty import MODAL, Uncertainty, changed_inertia, deviate, drawn_debris, modal_factors


def drawn_equations(
    catalogue: Catalogue,
    uncertainty: Uncertainty,
    draws: Mapping[str, Array],
    changes: Mapping[str, Array],
    spin: Array,
    size: Any = 1.0,
) -> Equations:
    """Return the equations of the drawn stacks.

    `changes` are the perturbations', `spin` the wheels' for each model, and `size` a factor on every mass.
    """
    structure, count = catalogue.structure, len(spin)
    assert structure is not None
    held = drawn_debris(uncertainty, catalogue.inertia, draws, count)
    chosen = held.entry
    found: list[Equations] = []
    for debris in np.unique(chosen):
        rows = chosen == debris
        drawn, changed = ({name: values[rows] for name, values in each.items()} for each in (draws, changes))
        stated, factor = catalogue.variants(held.rows(rows)), (size * np.ones(count))[rows]
        listed = stated.listed_coupling
        for body in (BUS, DEBRIS)[: 1 + catalogue.has_debris]:
            deviation = deviate(uncertainty, stated.inertia[:, body], drawn)
            stated.inertia[:, body] = changed_inertia(stated.inertia[:, body], deviation.stretch, changed)
            owned = (structure.listed_owners >= 0) == (body == DEBRIS)
            listed[:, owned] = listed[:, owned] @ deviation.stretch.swapaxes(1, 2)
        damping, coupling = (modal_factors(uncertainty, drawn, name) * stated.damping for name in MODAL)
        variants = stated._replace(
            frequency=deviation.frequency * changed.get("frequencies", 1.0),
            damping=damping,
            listed_coupling=listed * coupling[:, : listed.shape[1], None],
            size=factor,
        )
        found.append(equations_of(structure, debris, variants, spin[rows]))
    order = np.argsort(np.argsort(chosen, kind="stable"))
    return Equations._make(np.concatenate(parts)[order] for parts in zip(*found, strict=True))
