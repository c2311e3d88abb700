"""The uncertainty that a fit leaves, in the keys of a spacecraft file."""

from collections.abc import Callable, Iterator
from decimal import ROUND_CEILING, Context
from typing import NamedTuple

import numpy as np

from adr.dynamics.jit import Array
from adr.fitting.prediction import NUDGE, model_at, nudged_offsets
from adr.fitting.search import Solution
from adr.fitting.shapes import axis_turns_deg, moment_shares
from adr.fitting.unknowns import (
    DEBRIS_INERTIA,
    LEAST,
    Place,
    Unknowns,
    Values,
    as_file,
    entry_at,
    stated_frequency_bound,
    value_at,
    with_debris_errors,
)
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.uncertainty import WIDEST_SPREAD

WIDENING = 3.0  # A new bound is this many deviations.
Departure = Callable[[Array, Array], Array]  # It says how far the second value lies from the first.


def _share(value: Array, other: Array) -> Array:
    return (other - value) / np.maximum(value, 1e-12)


def _shift(value: Array, other: Array) -> Array:
    return other - value


def _logarithm(value: Array, other: Array) -> Array:
    return np.log(other / value)


def _frequency_share(stiffness: Array, other: Array) -> Array:
    return np.sqrt(other / stiffness) - 1


def _coupling_share(coupling: Array, other: Array) -> Array:
    return (other - coupling) @ coupling / max(coupling @ coupling, 1e-18)


# Each kind of unknown counts toward these keys of `uncertainty`.
DEPARTURES: dict[str, dict[str, Departure]] = {
    "inertia": {"inertia": moment_shares, "axes_deg": axis_turns_deg},
    "damping": {"damping": _share},
    "coupling": {"coupling": _coupling_share},
    "force": {"actuator": _share},
    "mass_centre": {"mass_centre": _shift},
    "debris_mass": {"debris_mass": _logarithm},
}
OF_SPRINGS: dict[str, Departure] = {"frequency": _share, "stiffness": _frequency_share}  # Each has its own bound.
OF_VECTORS = ("axes_deg", "mass_centre")  # These bound a length, and the others each entry.


class Spread(NamedTuple):
    """A quantity as stated, as the new file has it, and on each nudged model of the fit."""

    stated: Array
    written: Array
    nudged: Array  # The first is the fitted one.
    covariance: Array

    @property
    def fitted(self) -> Array:
        return self.nudged[0]

    def deviations(self, departure: Departure = _shift) -> Array:
        slopes = np.array([np.ravel(departure(self.fitted, other)) for other in self.nudged[1:]]) / NUDGE
        return np.sqrt(np.maximum((slopes * (self.covariance @ slopes)).sum(axis=0), 0.0))

    def reach(self, departure: Departure = _shift) -> Array:
        """Return how far from the written value the truth may lie, by the flight."""
        return np.abs(np.ravel(departure(self.written, self.fitted))) + WIDENING * self.deviations(departure)

    def moved(self, key: str, departure: Departure) -> Array:
        return _sizes(key, departure(self.written, self.stated))

    def bound(self, key: str, departure: Departure, before: float) -> float:
        """Where the flight taught little, the bound is the one before, and as much more as the value has moved."""
        return float(np.max(np.minimum(_sizes(key, self.reach(departure)), before + self.moved(key, departure))))


def _sizes(key: str, departures: Array) -> Array:
    sizes = np.abs(np.ravel(departures))
    return np.linalg.norm(sizes, axis=0, keepdims=True) if key in OF_VECTORS else sizes


def spreads_of(unknowns: Unknowns, solution: Solution, written: Array) -> dict[Place, Spread]:
    nudged, in_file = [unknowns.values(row) for row in nudged_offsets(solution.offsets)], unknowns.values(written)
    return {
        each.place: Spread(
            value_at(unknowns.start, each.place),
            value_at(in_file, each.place),
            np.array([value_at(values, each.place) for values in nudged]),
            solution.covariance,
        )
        for each in unknowns.each
    }


def new_file(unknowns: Unknowns, solution: Solution, written: Array) -> Values:
    """Return the file with these offsets, and with the uncertainty that is left around them."""
    craft, spreads = unknowns.craft, spreads_of(unknowns, solution, written)
    before = with_debris_errors(craft).model_dump(exclude={"debris", "springs"})
    if craft.uncertainty.debris and not craft.structure:
        before["mass_centre"] = craft.lumped_uncertainty.mass_centre
        before["inertia"] = craft.lumped_uncertainty.inertia
    before["debris_mass"] = np.log(max(before["debris_mass"], 1.0))
    bounds = dict.fromkeys(before, 0.0)
    for kind, spread in _counted(unknowns, solution, written, spreads):
        for key, departure in DEPARTURES.get(kind, {}).items():
            stated = getattr(craft.uncertainty, key) if kind == "inertia" and craft.structure else before[key]
            bounds[key] = max(bounds[key], spread.bound(key, departure, stated))
        if kind == "strength":
            bounds["actuator"] = max(bounds["actuator"], _unwritten(spread, before["actuator"]))
    bounds["actuator"] *= before["actuator"] > LEAST.actuator
    bounds["debris_mass"] = np.exp(bounds["debris_mass"]) if bounds["debris_mass"] else 0.0
    for key in ("inertia", "actuator", "damping", "coupling"):
        bounds[key] = min(bounds[key], WIDEST_SPREAD)
    delay_s, bounds["delay"] = _delay_range(spreads["delay",], craft.period_s)
    file, springs = as_file(unknowns.values(written)), _frequency_bounds(unknowns, spreads)
    bounds["frequency"] = max(springs.values(), default=0.0)
    for spring, bound in springs.items():
        entry_at(file, spring)["frequency_uncertainty"] = _rounded_up(bound) if bound < bounds["frequency"] else None
    for entry in file["debris"]:
        entry["uncertainty"] = _rounded(_of_debris(craft, spreads, before, bounds)) if craft.structure else {}
    return file | {"uncertainty": _rounded(bounds), "delay": delay_s}


def _frequency_bounds(unknowns: Unknowns, spreads: dict[Place, Spread]) -> dict[Place, float]:
    """Return the bound of each spring.

    One that stays as it was stated keeps its bound. Its deviation is no guide, since it may be taken for its twin.
    """
    sprung = [each for each in unknowns.each if each.kind in OF_SPRINGS]
    springs = {each.place[:-1]: (spreads[each.place], OF_SPRINGS[each.kind]) for each in sprung}
    stated, wrong_by = {spring: stated_frequency_bound(unknowns.start, spring) for spring in springs}, 0.0
    # A file that was wrong about one frequency is no surer of those that the flight did not show.
    for spring, (spread, departure) in springs.items():
        off = np.abs(departure(spread.stated, spread.fitted)) - WIDENING * spread.deviations(departure)
        wrong_by = float(spread.moved("frequency", departure).max(initial=wrong_by, where=off > stated[spring]))
    bounds = {}
    for spring, (spread, departure) in springs.items():
        before, stays = max(stated[spring], wrong_by), np.array_equal(spread.written, spread.stated)
        bounds[spring] = min(before if stays else spread.bound("frequency", departure, before), WIDEST_SPREAD)
    return bounds


def _of_debris(
    craft: Spacecraft, spreads: dict[Place, Spread], before: dict[str, float], bounds: dict[str, float]
) -> dict[str, float]:
    """Return what the debris needs on top of the whole spacecraft's bounds."""
    inertia = spreads[DEBRIS_INERTIA]
    share, turn_deg = (inertia.bound(key, DEPARTURES["inertia"][key], before[key]) for key in ("inertia", "axes_deg"))
    further = {"inertia": (min(share, WIDEST_SPREAD) - bounds["inertia"]) / (1 - bounds["inertia"])}
    further["axes_deg"] = turn_deg - bounds["axes_deg"]
    if before_m := float(craft.uncertainty.of_debris("position")[0]):
        further["position"] = spreads["debris", 0, "position"].bound("mass_centre", _shift, before_m)
    return {key: size for key, size in further.items() if size > 0}


def _rounded(bounds: dict[str, float]) -> dict[str, float]:
    return {key: _rounded_up(size) for key, size in bounds.items()}


def _rounded_up(size: float) -> float:
    return float(Context(prec=3, rounding=ROUND_CEILING).create_decimal(f"{size:.6g}"))


def _counted(
    unknowns: Unknowns, solution: Solution, written: Array, spreads: dict[Place, Spread]
) -> Iterator[tuple[str, Spread]]:
    """Yield what the whole spacecraft's uncertainty must cover.

    A debris that is joined rigidly and has no parts acts only through the stack's inertia and mass centre. A flight
    finds those well and cannot tell the bodies apart, so only those are left uncertain.
    """
    craft, models = unknowns.craft, solution.prediction.models
    is_one_body = craft.debris_count and not craft.structure
    for each in unknowns.each:
        if each.place != DEBRIS_INERTIA and not (
            is_one_body and each.kind in ("inertia", "debris_mass", "mass_centre")
        ):
            yield each.kind, spreads[each.place]
    if is_one_body:
        model = model_at(unknowns, written)
        yield "inertia", Spread(craft.inertia, model.inertia, models.inertia, solution.covariance)
        if craft.thruster_count:
            shift = spreads.get(("mass_centre",))
            written_m, nudged_m = (shift.written, shift.nudged) if shift else (0.0, 0.0)
            centres_m = model.centre_m + written_m, models.centre_m + nudged_m
            yield "mass_centre", Spread(craft.centre_m, *centres_m, solution.covariance)


def _unwritten(strength: Spread, before: float) -> float:
    """The file cannot state this strength, so its bound must reach from one to the fitted value and beyond."""
    moved = abs(float(strength.fitted) - 1)
    reach = moved + WIDENING * float(strength.deviations()[0])
    return reach if moved > before else min(reach, before)


def _delay_range(delay: Spread, period_s: float) -> tuple[float, float]:
    """Return the known delay and the further one. A file with no delay gains one only if the flight shows it."""
    middle_s, half_s = float(delay.fitted), WIDENING * float(delay.deviations()[0])
    if not delay.stated and middle_s < max(half_s, 0.01 * period_s):
        return 0.0, 0.0
    half_s = max(half_s, 0.01 * period_s)
    return max(middle_s - half_s, 0.0), middle_s + half_s - max(middle_s - half_s, 0.0)
