"""Rigid bodies, and the joints that hold them. Every vector is in the chaser's axes, from its bus's mass centre."""

from typing import NamedTuple

import numpy as np

from adr.dynamics.jit import Array

MAX_DEFLECTIONS = 24
LARGEST_TURN_RAD = np.radians(3.0)  # A joint may turn this far. Already at a third of it, the rates can be off by 3%.
NO_AXES = np.zeros((0, 3))


class Joint(NamedTuple):
    """A joint with a spring for each axis. With none, it is rigid."""

    names: tuple[str, ...] = ()
    axes: Array = NO_AXES
    stiffness: Array = np.zeros(0)
    damping: float = 0.0  # It is a ratio, for each axis alone and with the bus held.
    frequency_uncertainty: float | None = None  # None: that of the whole spacecraft
    pivot_m: Array | None = None  # None: it slides along its axes
    tip_m: float = 0.0  # A tip whose deflection is reported lies this far from the pivot.


class Link(NamedTuple):
    mass_kg: float
    position_m: Array  # This is its mass centre.
    inertia: Array  # It is about that centre.
    joint: Joint = Joint()
    on_debris: bool = False  # It marks a part that the debris carries.

    def motion(self, position_m: Array) -> Array:
        """Return how far a unit of each deflection moves and turns a body at this place, as (6, axes)."""
        axes, pivot_m = self.joint.axes, self.joint.pivot_m
        return np.hstack([axes, 0 * axes] if pivot_m is None else [np.cross(axes, position_m - pivot_m), axes]).T


NO_LINK = Link(0.0, np.zeros(3), np.zeros((3, 3)))
BUS, DEBRIS = 0, 1


class Structure(NamedTuple):
    """The links of each stack. A spacecraft's listed modes come first, and then those of each stack in turn."""

    stacks: tuple[tuple[Link, ...], ...]  # Each debris has equally many links: the bus, the debris, and the parts.
    listed_owners: Array  # Each listed mode has its debris's index, or -1 for the chaser.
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

    @property
    def frequency_uncertainties(self) -> list[float | None]:
        """What each deflection of each stack states."""
        return [link.joint.frequency_uncertainty for links in self.stacks for link in links for _ in link.joint.axes]

    def bend_ranges(self, debris: int) -> Array:
        """Return how far the equations hold for each deflection. For a tank that is the stack's radius of gyration."""
        links = self.stacks[debris]
        mass_kg, places_m = np.array([link.mass_kg for link in links]), np.array([link.position_m for link in links])
        spread = mass_kg @ (places_m - mass_kg @ places_m / mass_kg.sum()) ** 2
        radius_m = np.sqrt((spread.sum() + 0.5 * sum(link.inertia.trace() for link in links)) / mass_kg.sum())
        ranges = [radius_m if link.joint.pivot_m is None else LARGEST_TURN_RAD for link in links]
        return np.repeat(ranges, [len(link.joint.axes) for link in links])

    @property
    def is_jointed(self) -> bool:
        """Whether the grapple has springs."""
        return len(self.stacks[0][DEBRIS].joint.axes) > 0

    @property
    def has_tips(self) -> bool:
        return any(link.joint.tip_m for links in self.stacks for link in links)
