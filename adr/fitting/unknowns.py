"""The values of a spacecraft file that a fit may move, and how far the file says that each may be off."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import reduce
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from adr.dynamics.jit import Array
from adr.errors import UserError
from adr.fitting.shapes import inertia_spreads, varied_inertia
from adr.spacecraft.body import checked_inertia
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.settings import SpacecraftSettings
from adr.spacecraft.uncertainty import WIDEST_SPREAD, Uncertainty, UncertaintySettings

Place = tuple[str | int, ...]
Values = dict[str, Any]
DEBRIS_INERTIA: Place = "debris", 0, "inertia"
# No file is more exact than this. The actuators and the mass centre are believed, since they set the scale of the rest.
LEAST = UncertaintySettings(
    inertia=0.1, axes_deg=3, frequency=0.1, damping=0.5, coupling=0.1, debris_mass=1.1, actuator=1e-4
)
LEAST_DELAY_PERIODS, LEAST_POSITION_SHARE, LEAST_DAMPING = 0.1, 0.02, 1e-3
BALL = 0.6**0.5  # One coordinate of a draw in a ball varies as an even draw within this share of its radius.
AXIS_SPREAD = 0.05  # The frequency of each axis of a grapple may err by this share beyond the error of all three.
FRICTION_SPREAD, FRICTION_OF_TORQUE = 0.5, 0.005
ACTUATOR_SCATTER, FRICTION_SCATTER = 0.01, 0.1  # Real ones differ by this share from one period to the next.
# Offsets are in deviations of an even draw within the file's range, and the range ends at this many.
RANGE = 3**0.5
FARTHEST = 8 * RANGE  # A value that lies this far from the stated one belongs to another spacecraft.


def _scaled(value: Array, offsets: Array) -> Array:
    return value * np.exp(offsets)


def _stiffened(stiffness: Array, offsets: Array) -> Array:
    """The offsets are of the frequencies: one for all axes, as the file's uncertainty has it, then each axis's."""
    return stiffness * np.exp(2 * (offsets[0] + offsets[1:]))


def _damped(ratio: Array, offsets: Array) -> Array:
    return np.minimum(np.maximum(ratio, LEAST_DAMPING) * np.exp(offsets), 1.0)


class Unknown(NamedTuple):
    label: str
    kind: str
    place: Place
    spreads: Any  # Each offset may lie this far to either side.
    varied: Callable[[Array, Array], Array] = _scaled
    unit: str = ""
    scatter: float = 0.0


def entry_at(values: Values, place: Place) -> Any:
    return reduce(getitem, place, values)  # type: ignore[arg-type]


def value_at(values: Values, place: Place) -> Array:
    return np.array(entry_at(values, place), dtype=float)


def set_at(values: Values, place: Place, value: Any) -> None:
    entry_at(values, place[:-1])[place[-1]] = np.asarray(value).tolist()


class Unknowns:
    """Maps a vector of offsets, each in units of its deviation, to the values of a file.

    Beside a file's keys, those have `strength`, `mass_centre` and `debris_mass`, which `settings` works in.
    """

    def __init__(self, stated: SpacecraftSettings) -> None:
        if len(stated.debris) > 1:
            raise UserError(
                f"The file lists {len(stated.debris)} debris, and telemetry is of one. Keep the one that is held."
            )
        self.stated = stated
        self.craft = craft = stated.build()
        self.start = _starting_values(stated, craft)
        self.each = [each._replace(spreads=np.atleast_1d(each.spreads)) for each in _unknowns(self.start, craft)]
        ends = np.cumsum([len(each.spreads) for each in self.each])
        self.slices = [slice(end - len(each.spreads), end) for each, end in zip(self.each, ends, strict=True)]
        self.size = int(ends[-1])
        self.scatter = RANGE * np.concatenate([each.scatter / each.spreads for each in self.each])
        self.lowest = np.concatenate([self._lowest(each) for each in self.each])

    def _lowest(self, unknown: Unknown) -> Array:
        if unknown.kind in ("delay", "friction"):
            return np.maximum(-RANGE * value_at(self.start, unknown.place) / unknown.spreads, -FARTHEST)
        return np.full(len(unknown.spreads), -FARTHEST)

    def springs(self) -> dict[int, list[int]]:
        """Return the index of each spring's frequency, with the indices of all that stays if the spring is faint."""
        found = {}
        for each, part in zip(self.each, self.slices, strict=True):
            if each.kind == "frequency":
                found[part.start] = [part.start, part.stop]
            elif each.kind == "stiffness":
                found[part.start] = [*range(part.start, part.stop)]
        return found

    def values(self, offsets: Array) -> Values:
        values = deepcopy(self.start)
        for unknown, part in zip(self.each, self.slices, strict=True):
            stated, change = value_at(self.start, unknown.place), offsets[part] * unknown.spreads / RANGE
            set_at(values, unknown.place, unknown.varied(stated, change).reshape(stated.shape))
        return values


def as_file(values: Values) -> Values:
    """Return the keys of a file. They have no place for the strength of a wheel or of an ideal torque."""
    file = deepcopy(values)
    centre_m, mass_factor, _ = (file.pop(key) for key in ("mass_centre", "debris_mass", "strength"))
    for pushing in filter(None, [*file["thrusters"], file["burn"]]):
        pushing["position"] = np.subtract(pushing["position"], centre_m).tolist()
    for debris in file["debris"]:
        debris["mass"] *= mass_factor
        debris["inertia"] = (np.array(debris["inertia"]) * mass_factor ** (5 / 3)).tolist()
    return file


def _starting_values(stated: SpacecraftSettings, craft: Spacecraft) -> Values:
    values = stated.model_dump()
    for body in (values, *values["debris"]):
        body["inertia"] = checked_inertia(body["inertia"]).tolist()
    if stated.grapple and stated.grapple.stiffness:
        values["grapple"]["stiffness"] = (np.ones(3) * stated.grapple.stiffness).tolist()
    strength = [1.0] * (craft.wheel_count if craft.hardware_count else 3)
    values["delay"] = craft.delay_s + 0.5 * craft.uncertainty.delay
    return values | {"strength": strength, "mass_centre": [0.0] * 3, "debris_mass": 1.0}


def with_debris_errors(craft: Spacecraft) -> Uncertainty:
    """Return the uncertainty of the one debris, whose own errors act on top of the whole spacecraft's."""
    stated = craft.uncertainty
    added = {key: getattr(stated, key) + float(stated.of_debris(key)[0]) for key in ("inertia", "axes_deg")}
    added["inertia"] = min(added["inertia"], WIDEST_SPREAD)
    return stated.model_copy(update=added | {"debris_mass": float(stated.mass_factors[0]), "debris": ()})


def _unknowns(values: Values, craft: Spacecraft) -> Iterator[Unknown]:
    spread = craft.uncertainty.at_least(LEAST)
    yield _inertia("Inertia", ("inertia",), values, spread)
    yield from _springs(values, (), spread)
    if values["debris"]:
        yield from _debris(values, craft)
    if values["grapple"] and values["grapple"]["stiffness"]:
        spreads = [_frequency_spread(values, ("grapple",)), *[AXIS_SPREAD] * 3]
        yield Unknown("Grapple's stiffness", "stiffness", ("grapple", "stiffness"), spreads, _stiffened, "N·m/rad")
        yield Unknown("Grapple's damping", "damping", ("grapple", "damping"), spread.damping, _damped)
    yield from _actuators(values, spread)
    if values["thrusters"] and spread.mass_centre:
        yield Unknown(
            "Mass centre's shift", "mass_centre", ("mass_centre",), [BALL * spread.mass_centre] * 3, np.add, "m"
        )
    yield Unknown("Delay", "delay", ("delay",), max(spread.delay, LEAST_DELAY_PERIODS * craft.period_s), np.add, "s")


def _inertia(label: str, place: Place, values: Values, spread: UncertaintySettings) -> Unknown:
    spreads = inertia_spreads(value_at(values, place), spread.inertia, np.radians(spread.axes_deg) / 3**0.5)
    return Unknown(label, "inertia", place, spreads, varied_inertia, "kg·m²")


def _debris(values: Values, craft: Spacecraft) -> Iterator[Unknown]:
    debris, spread = values["debris"][0], with_debris_errors(craft).at_least(LEAST)
    stated_m = craft.uncertainty.of_debris("position")[0]
    yield Unknown("Factor on the debris's mass", "debris_mass", ("debris_mass",), np.log(spread.debris_mass))
    yield _inertia("Debris's inertia", DEBRIS_INERTIA, values, spread)
    position_m = max(LEAST_POSITION_SHARE * float(np.linalg.norm(debris["position"])), BALL * stated_m, 1e-3)
    yield Unknown("Debris's position", "position", ("debris", 0, "position"), [position_m] * 3, np.add, "m")
    yield from _springs(values, ("debris", 0), spread)


def _called(entry: Values, key: str, index: int, of_debris: bool = False) -> str:
    return entry["name"] or ("the debris's " if of_debris else "") + f"{key.removesuffix('s')} {index + 1}"


def stated_frequency_bound(values: Values, spring: Place) -> float:
    own = entry_at(values, spring)["frequency_uncertainty"]
    return float(values["uncertainty"]["frequency"] if own is None else own)


def _frequency_spread(values: Values, spring: Place) -> float:
    return max(stated_frequency_bound(values, spring), LEAST.frequency)


def _springs(values: Values, at: Place, spread: UncertaintySettings) -> Iterator[Unknown]:
    for key in ("modes", "panels", "tanks"):
        for index, entry in enumerate(entry_at(values, at).get(key, ())):
            name, place = _called(entry, key, index, bool(at)), (*at, key, index)
            frequency = (*place, "frequency"), _frequency_spread(values, place)
            yield Unknown(f"Frequency of {name}", "frequency", *frequency, unit="rad/s")
            yield Unknown(f"Damping of {name}", "damping", (*place, "damping"), spread.damping, _damped)
            if key == "modes":  # A drawn inertia stretches the coupling with it.
                share = np.hypot(spread.coupling, 0.5 * spread.inertia)
                spreads = [share * max(float(np.linalg.norm(entry["coupling"])), 1e-9)] * 3
                yield Unknown(f"Coupling of {name}", "coupling", (*place, "coupling"), spreads, np.add, "√kg·m")


def _actuators(values: Values, spread: UncertaintySettings) -> Iterator[Unknown]:
    wheels = [_called(wheel, "wheels", index) for index, wheel in enumerate(values["wheels"])]
    for index in range(len(values["strength"])):
        name = wheels[index] if wheels else f"the torque about {'xyz'[index]}"
        yield Unknown(f"Strength of {name}", "strength", ("strength", index), spread.actuator, scatter=ACTUATOR_SCATTER)
    for index, (name, wheel) in enumerate(zip(wheels, values["wheels"], strict=True)):
        size_nm = FRICTION_SPREAD * wheel["friction"] + FRICTION_OF_TORQUE * wheel["max_torque"]
        place = ("wheels", index, "friction")
        yield Unknown(f"Friction of {name}", "friction", place, size_nm, np.add, "N·m", FRICTION_SCATTER * size_nm)
    for index, thruster in enumerate(values["thrusters"]):
        label, place = f"Force of {_called(thruster, 'thrusters', index)}", ("thrusters", index, "force")
        yield Unknown(label, "force", place, spread.actuator, unit="N", scatter=ACTUATOR_SCATTER)
