"""What a stack's parts add to the modal equations, for the filters: the thrusters' force, and the velocity terms."""

from typing import NamedTuple

import numpy as np

from adr.control.pipeline import Memory
from adr.dynamics.jit import Array, subroutine
from adr.dynamics.matrices import add_combination, fill
from adr.dynamics.multibody import write_efforts
from adr.dynamics.rotations import Vector, add, cross, dot, scale, transform, vector_at
from adr.spacecraft.model import Spacecraft


class StackTerms(NamedTuple):
    """With several debris, the velocity terms are those of the heaviest stack."""

    links: Array
    motions: Array
    reactions: Array
    inertia: Array
    coupling: Array
    shift: Array


def stack_terms_of(craft: Spacecraft) -> StackTerms | None:
    if not (craft.has_jointed_parts and craft.modes):
        return None
    stack = craft.catalogue.equations(craft.catalogue.heaviest, np.ones(1))
    matrices = stack.links[0], stack.motions[0], stack.reactions[0], stack.inertia.ravel(), stack.coupling[0]
    return StackTerms(*map(np.ascontiguousarray, (*matrices, craft.catalogue.shift)))


def stack_work(terms: StackTerms | None) -> dict[str, int]:
    if terms is None:
        return {}
    modes, efforts = terms.motions.shape
    return {"mode_rates": modes, "motions": efforts, "efforts": efforts, "stack_forces": 3 + modes}


@subroutine
def stack_forces(terms: StackTerms, rate: Vector, force_n: Vector, work: Memory) -> Vector:
    """Return the torque that the parts add to −ω × H. It reads `work.mode_rates`, and writes the modal forces.

    Those are `work.stack_forces`, from its fourth value on.
    """
    momentum = transform(terms.inertia, 0, rate)
    fill(work.motions, 0.0)
    fill(work.stack_forces, 0.0)
    add_combination(work.motions, work.mode_rates, terms.motions)
    write_efforts(terms.links, rate, (0.0, 0.0, 0.0), work.motions, work.efforts)
    add_combination(work.stack_forces, work.efforts, terms.reactions)
    for mode in range(len(terms.shift)):
        work.stack_forces[3 + mode] -= dot(vector_at(terms.shift[mode], 0), force_n)
        momentum = add(momentum, scale(vector_at(terms.coupling[mode], 0), work.mode_rates[mode]))
    return add(vector_at(work.stack_forces, 0), cross(rate, momentum))
