"""What a kind of physical part declares. The plant, the tasks and the printout know nothing more of it."""

from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from adr.dynamics.jit import Array
from adr.dynamics.rotations import Vector
from adr.spacecraft.structure.links import Link
from adr.spacecraft.true_state import TrueState

# The model is made of parts, so none of them can import it. Each names what it reads of the model in a protocol.
Craft = TypeVar("Craft")


class Conditions(Protocol):
    """What a part reads of the conditions that all episodes meet."""

    disturbance_nm: float


class Variation(Protocol):
    """What a part reads of the perturbations of new episodes."""

    gain: Array
    misalignment: Array


class Push(NamedTuple):
    """What the actuators do from now on."""

    force_n: Vector
    torque_nm: Vector
    flow_kg_s: float
    ends_s: float  # The push next changes this long after the start of its command.


class Plot(NamedTuple):
    label: str
    signals: Sequence[str]
    pulses: bool = False
    names: Sequence[str | None] = ()  # The user gave the signals these names.
    limit: float | None = None


class Measure(NamedTuple):
    """A metric of which less is better."""

    name: str
    label: str


class Part(Generic[Craft]):
    """A kind of physical part. Every spacecraft has one of each, and one whose key was left out declares nothing."""

    def __init__(self, stated: Any, craft: Craft) -> None:
        self.stated, self.craft = stated, craft

    @staticmethod
    def links(stated: Any) -> list[Link]:
        """Return the bodies that it joins to the bus.

        They make the spacecraft's inertia and modes, so they come first.
        """
        return []

    def check(self) -> None:
        """Refuse, or warn of, what does not suit the rest of the spacecraft."""

    def states(self) -> dict[str, int]:
        """Return its blocks of the integrated state, with their widths."""
        return {}

    def commands(self) -> dict[str, Array]:
        """Return its blocks of the commands, each as its full scales, under the words that describe it in an export."""
        return {}

    def draws(self) -> dict[str, int]:
        """Return its blocks of an episode's standard normal draws."""
        return {}

    def draw(self, truth: TrueState, rows: Array, draws: dict[str, Array], variation: Variation) -> None:
        """Start new episodes in these rows."""

    def equations(self, conditions: Conditions) -> Any:
        """Return a named tuple for the plant's kernel, or None. Its helpers each take a value and return it changed.

        - `over_period(push, truth, row, step)`: the `Push` that lasts for the whole control period.
        - `when_commanded(push, truth, row, command, into_s)`: the `Push`, this long into a command.
        - `at_instant(torque, truth, row, time_s, step_s)`: the outside torque in one step of the integrator.
        """

    def facts(self) -> dict[str, str]:
        """Return its lines of the printout, in ASCII."""
        return {}

    def measures(self) -> list[Measure]:
        return []

    def measure(self, truth: TrueState) -> dict[str, Array]:
        return {}

    def signals(self, truth: TrueState, commands: Array) -> dict[str, Array]:
        return {}

    def plots(self) -> list[Plot]:
        return []


def numbered(name: str, count: int) -> list[str]:
    return [name.format(number + 1) for number in range(count)]


def by_number(name: str, values: Array) -> dict[str, Array]:
    """Return a signal for each column."""
    return dict(zip(numbered(name, values.shape[1]), values.T, strict=True))
