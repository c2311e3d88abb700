"""The post-capture reward, as the sum of `TERMS`. A term is a function here, and its keys in configs/reward/."""

from collections import namedtuple
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from pydantic import create_model

from adr.dynamics.jit import Array, helper
from adr.schema import NonNegative, Settings
from adr.spacecraft.model import Spacecraft

PROPELLANT_PRICE_S, EFFORT_PRICE_S = 0.08, 0.04  # of a second of full torque about one axis
DEADLINE_PRICE_S = 0.5  # It takes their place with a deadline, where spending is nearly all that a slew costs.
# Time is free until this share of a deadline. Its price then rises evenly, to this many times the usual one at the end.
FREE_SHARE, LATE_PRICE = 0.7, 4.0
Base = Literal["exponential", "symmetric", "quadratic", "linear", "none"]
EXPONENTIAL, SYMMETRIC, QUADRATIC, LINEAR, NO_BASE = range(5)


class Limits(NamedTuple):
    angle_rad: float
    rate_rad_s: float
    swing_rad: float  # infinite where any will do
    deadline_s: float  # infinite without one
    abort_rad_s: float
    energy_j: float
    period_s: float
    manoeuvre_s: float
    unit_s: float
    max_torque_nm: Array
    max_speed_rad_s: Array
    burn_kg: float  # in a period of full torque about one axis. Zero without thrusters
    shortest: bool  # the error angle is at most half a turn. The thesis's goes on to a whole one


def limits_of(craft: Spacecraft) -> Limits:
    torques, flow_kg_s = craft.thrusters.torques_nm, craft.thrusters.flow_kg_s
    burn_kg = 0.0
    if craft.thruster_count:
        burn_kg = (
            float((craft.max_torque_nm / np.abs(torques / flow_kg_s[:, None]).max(axis=0)).mean()) * craft.period_s
        )
    return Limits(
        angle_rad=craft.angle_limit_rad,
        rate_rad_s=craft.rate_limit_rad_s,
        swing_rad=craft.swing_limit_rad,
        deadline_s=craft.deadline_s,
        abort_rad_s=craft.abort_rad_s,
        energy_j=float(craft.max_torque_nm.min()) * craft.angle_limit_rad,
        period_s=craft.period_s,
        manoeuvre_s=craft.manoeuvre_s,
        unit_s=max(craft.time_unit_s, craft.period_s),
        max_torque_nm=craft.max_torque_nm,
        max_speed_rad_s=craft.wheels.max_speed_rad_s,
        burn_kg=burn_kg,
        shortest=craft.takes_shorter_rotation,
    )


class Outcome(NamedTuple):
    """What one episode's step has led to, as the reward terms see it."""

    error_rad: float
    rate_rad_s: float
    effort: float
    axis_effort: float
    change: float
    energy_j: float
    burn: float
    progressed: bool
    within: bool
    relapsed: bool
    steps_lost: float  # to the settling time: this one, and those inside that a relapse takes back. See `charged_steps`
    urgency: float  # what this step alone is charged as
    variation: float
    swing_rad: float


@helper
def charged_steps(limits: Limits, steps: float) -> float:
    """Return what an episode's first steps count as. Without a deadline, each counts as one.

    Their price rises before the deadline, so that the slowest of a few trial slews leaves room for rarer ones.
    """
    if limits.deadline_s == np.inf:
        return steps
    due = limits.deadline_s / limits.period_s
    ramp = (1.0 - FREE_SHARE) * due
    rising = min(max(steps - FREE_SHARE * due, 0.0), ramp)
    return LATE_PRICE * (0.5 * rising * rising / ramp + max(steps - due, 0.0))


@helper
def base_reward(kind: int, error_rad: float) -> float:
    if kind == NO_BASE:
        return 0.0
    if kind == QUADRATIC:
        return -(error_rad**2)
    if kind == LINEAR:
        return -error_rad / np.pi
    if kind == SYMMETRIC:
        error_rad = np.pi - abs(error_rad - np.pi)
    return np.exp(-error_rad / (0.14 * 2.0 * np.pi))


def _effort(weights: Any, limits: Limits, step: Outcome) -> float:
    return -weights.effort * (step.effort**2 if weights.base == QUADRATIC else step.effort)


def _bonus(weights: Any, limits: Limits, step: Outcome) -> float:
    return weights.bonus * (np.degrees(step.error_rad) <= weights.bonus_angle_deg)


def _precision(weights: Any, limits: Limits, step: Outcome) -> float:
    off = step.error_rad / limits.angle_rad
    return weights.precision * (0.5 / (1.0 + off) + 0.5 / (1.0 + 0.1 * off))


def _rate(weights: Any, limits: Limits, step: Outcome) -> float:
    """It acts only near the target. Further out, a price on rate makes standing still a local optimum."""
    off, moving = step.error_rad / limits.angle_rad, step.rate_rad_s / limits.rate_rad_s
    return -weights.rate * moving / ((2.0 + moving) * (1.0 + off * off))


def _time(weights: Any, limits: Limits, step: Outcome) -> float:
    return -weights.time * limits.period_s * step.steps_lost / limits.manoeuvre_s


@helper
def _of_time(weights: Any) -> float:
    """Return what a manoeuvre's worth of delay costs. Far from the target, `distance` costs about two in each."""
    return weights.time + 2.0 * weights.distance


def _price(weights: Any, limits: Limits, step: Outcome) -> float:
    spent = step.burn if limits.burn_kg else 3.0 * step.axis_effort
    return -_of_time(weights) * limits.period_s * weights.price_s * spent / limits.manoeuvre_s


def _chatter(weights: Any, limits: Limits, step: Outcome) -> float:
    return -_of_time(weights) * weights.chatter * limits.unit_s * step.variation / limits.manoeuvre_s


def _vibration(weights: Any, limits: Limits, step: Outcome) -> float:
    return -weights.vibration * np.sqrt(step.energy_j / limits.energy_j) if weights.vibration else 0.0


def _distance(weights: Any, limits: Limits, step: Outcome) -> float:
    """This is a smooth stand-in for the time, which also tells far from near."""
    if not weights.distance:
        return 0.0
    squared = (step.error_rad / limits.angle_rad) ** 2 + (step.rate_rad_s / limits.rate_rad_s) ** 2
    squared += (step.swing_rad / limits.swing_rad) ** 2
    cost = squared / (squared + 4.0) + 0.1 * np.log1p(squared)
    return -weights.distance * cost * step.urgency * limits.period_s / limits.manoeuvre_s


Term = Callable[[Any, Limits, Outcome], float]
TERMS: dict[tuple[str, ...], Term] = {  # by the keys that each brings, the first of which names it
    ("base",): lambda weights, limits, step: base_reward(weights.base, step.error_rad),
    ("effort",): _effort,
    ("bonus", "bonus_angle_deg"): _bonus,
    ("progress",): lambda weights, limits, step: -weights.progress * (not step.progressed),
    ("requirement",): lambda weights, limits, step: weights.requirement * step.within,
    ("precision",): _precision,
    ("rate",): _rate,
    ("relapse",): lambda weights, limits, step: -weights.relapse * step.relapsed,
    ("time",): _time,
    ("price_s",): _price,
    ("chatter",): _chatter,
    ("vibration",): _vibration,
    ("smoothness",): lambda weights, limits, step: -weights.smoothness * step.change,
    ("propellant",): lambda weights, limits, step: -weights.propellant * step.burn,
    ("axis_effort",): lambda weights, limits, step: -weights.axis_effort * step.axis_effort,
    ("distance",): _distance,
}
NAMES = (*(keys[0] for keys in TERMS), "failure")  # of the sums that training shows
KEYS = ("failure", *(key for keys in TERMS for key in keys))
Weights = namedtuple("Weights", KEYS)  # type: ignore[misc]


def _plus(earlier: Any, numbered: tuple[int, Term]) -> Any:
    index, term = numbered

    def total(weights: Any, limits: Limits, step: Outcome, sums: Array) -> float:
        value = term(weights, limits, step)
        sums[index] += value
        return earlier(weights, limits, step, sums) + value

    return helper(total)


# reward(weights, limits, step, sums) also adds each term to its place in `sums`.
reward = reduce(_plus, enumerate(map(helper, TERMS.values())), helper(lambda weights, limits, step, sums: 0.0))
_fields: Any = dict.fromkeys(KEYS, (NonNegative, 0.0)) | {
    "name": str,
    "base": Base,
    "price_s": (NonNegative | None, 0.0),
    "surcharge_s": (NonNegative, 0.0),
}
RewardSettings = create_model("RewardSettings", __base__=Settings, **_fields)


def weights_of(values: Mapping[str, Any], craft: Spacecraft) -> Any:
    stated = RewardSettings.parse(values, "reward").model_dump(exclude={"name"})
    surcharge_s, on_thrusters = stated.pop("surcharge_s"), craft.slews_on_thrusters
    if stated["price_s"] is None and craft.has_deadline:
        stated["price_s"] = DEADLINE_PRICE_S
    elif stated["price_s"] is None:
        stated["price_s"] = PROPELLANT_PRICE_S if on_thrusters else EFFORT_PRICE_S
    if on_thrusters:
        stated["price_s"] += surcharge_s
    return Weights(**stated | {"base": get_args(Base).index(stated["base"])})
