"""The velocity terms of rigid bodies that are joined to one bus, and deflect a little.

    f = m (ω × (ω × r) + 2ω × v + Ω₁ × v + Ω × (Ω₂ × arm))        h = I (ω × Ω + Ω₁ × Ω₂) + (ω + Ω) × I (ω + Ω)

A link moves at v and turns at Ω against the bus. Ω₁ is the turn of the debris that carries it, and Ω₂ the rest.
`motions` has v and Ω for each link, the bus first and the debris second. Then come the momenta that the chaser and the
debris hold in their listed modes. `efforts` has f and h for each link, and then ω × each of those momenta.
"""

from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import Vector, add, cross, put, scale, subtract, transform, vector_at

MASS, PLACE, ARM, CARRIED, INERTIA, LINK_WIDTH = 0, 1, 4, 7, 8, 17  # These are places in a link's row.
DEBRIS_TURN = 9


@helper
def write_efforts(links: Array, rate: Vector, stored_nms: Vector, motions: Array, efforts: Array) -> None:
    """Write what each link needs to follow its motion, where nothing accelerates. `stored_nms` is the wheels'."""
    last = 6 * len(links)
    for index in range(len(links)):
        link, velocity, turn = links[index], vector_at(motions, 6 * index), vector_at(motions, 6 * index + 3)
        carrier = scale(vector_at(motions, DEBRIS_TURN), link[CARRIED])
        relative, whole = subtract(turn, carrier), add(rate, turn)
        rotating = cross(rate, add(cross(rate, vector_at(link, PLACE)), scale(velocity, 2.0)))
        swinging = add(cross(carrier, velocity), cross(turn, cross(relative, vector_at(link, ARM))))
        put(efforts, 6 * index, scale(add(rotating, swinging), link[MASS]))
        tilting = transform(link, INERTIA, add(cross(rate, turn), cross(carrier, relative)))
        put(efforts, 6 * index + 3, add(tilting, cross(whole, transform(link, INERTIA, whole))))
    put(efforts, last, cross(rate, add(vector_at(motions, last), stored_nms)))
    put(efforts, last + 3, cross(rate, vector_at(motions, last + 3)))
