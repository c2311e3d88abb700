"""Rigid bodies, and the joints that hold them. Every vector is in the chaser's axes, from its bus's mass centre."""

from typing import NamedTuple

import numpy as np

from adr.dynamics.jit import Array

MAX_DEFLECTIONS = 24
LARGEST_TURN_RAD = np.radians(3.0)  # of a joint. Already at a third of this, the rates can be off by 3%
NO_AXES = np.zeros((0, 3))


class Joint(NamedTuple):
    """A spring for each axis. With none, it is rigid."""

    names: tuple[str, ...] = ()
    axes: Array = NO_AXES
    stiffness: Array = np.zeros(0)
    damping: float = 0.0  # a ratio, for each axis alone and with the bus held
    pivot_m: Array | None = None  # None: it slides along its axes
    tip_m: float = 0.0  # from the pivot, where a deflection of the tip is reported


class Link(NamedTuple):
    mass_kg: float
    position_m: Array  # of its mass centre
    inertia: Array  # about that
    joint: Joint = Joint()
    on_debris: bool = False  # a part that the debris carries

    def motion(self, position_m: Array) -> Array:
        """(6, axes): how far a unit of each deflection moves a body at this place, and how far it turns it."""
        axes, pivot_m = self.joint.axes, self.joint.pivot_m
        return np.hstack([axes, 0 * axes] if pivot_m is None else [np.cross(axes, position_m - pivot_m), axes]).T


NO_LINK = Link(0.0, np.zeros(3), np.zeros((3, 3)))
BUS, DEBRIS = 0, 1


class Structure(NamedTuple):
    """The modes of a spacecraft are its listed ones, and then those of the stack with each debris in turn."""

    stacks: tuple[tuple[Link, ...], ...]  # for each debris, equally many: the bus, the debris, and the parts
    listed_owners: Array  # of each listed mode: the debris's index, or -1 for the chaser
    listed_rad_s: Array
    listed_damping: Array
    grapple_m: Array | None

    def deflections(self, debris: int) -> int:
        return sum(len(link.joint.axes) for link in self.stacks[debris])

    def modes_of(self, debris: int) -> slice:
        first = len(self.listed_owners) + sum(map(self.deflections, range(debris)))
        return slice(first, first + self.deflections(debris))

    @property
    def modes(self) -> int:
        return self.modes_of(len(self.stacks) - 1).stop

    @property
    def widest(self) -> int:
        """The most deflections of one stack."""
        return max(map(self.deflections, range(len(self.stacks))))

    def bend_ranges(self, debris: int) -> Array:
        """How far the equations are good for each deflection. For a tank that is the stack's radius of gyration."""
        links = self.stacks[debris]
        mass_kg, places_m = np.array([own.mass_kg for own in links]), np.array([own.position_m for own in links])
        spread = mass_kg @ (places_m - mass_kg @ places_m / mass_kg.sum()) ** 2
        radius_m = np.sqrt((spread.sum() + 0.5 * sum(own.inertia.trace() for own in links)) / mass_kg.sum())
        ranges = [radius_m if own.joint.pivot_m is None else LARGEST_TURN_RAD for own in links]
        return np.repeat(ranges, [len(own.joint.axes) for own in links])

    @property
    def is_jointed(self) -> bool:
        """Whether the grapple is."""
        return len(self.stacks[0][DEBRIS].joint.axes) > 0

    @property
    def has_tips(self) -> bool:
        return any(link.joint.tip_m for links in self.stacks for link in links)
