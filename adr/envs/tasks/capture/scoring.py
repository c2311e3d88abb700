"""The post-capture rewards, and the running sums behind the metrics."""

from typing import Any, Literal, NamedTuple

import numpy as np

from adr.dynamics.attitude import FIRST_MODE, MODE_WIDTH, MODES, RATE, vibration_energy_j
from adr.dynamics.jit import Array, helper, kernel
from adr.dynamics.rotations import angle, dot, entrywise, norm, norm1, quaternion_at, shortest, subtract, vector_at
from adr.schema import NonNegative, Settings
from adr.spacecraft.model import Spacecraft

PROPELLANT_PRICE_S, EFFORT_PRICE_S = 0.08, 0.04  # of a second of full torque about one axis
HOLDING_SHARE = 0.4  # the mean of a sine's size, and its decay over an episode
BASES = ("exponential", "symmetric", "quadratic", "linear", "none")
# Checkpoints hold these columns by position, so new ones go last.
TALLY = np.dtype(
    [
        (name, "f8")
        for name in (
            *(
                "angle_rad",
                "best_angle_rad",
                "settled_step",
                "scalar_part",
                "base_sum",
                "effort_nms",
                "axis_effort_nms",
            ),
            *("hold_effort_nms", "peak_rate_rad_s", "peak_wheel_share", "propellant_kg"),
            *("torque_variation", "torque_x", "torque_y", "torque_z"),  # the last three in full scales
        )
    ]
)


class RewardSettings(Settings):
    name: str
    base: Literal["exponential", "symmetric", "quadratic", "linear", "none"]
    effort: NonNegative
    progress: NonNegative
    bonus: NonNegative
    bonus_angle_deg: NonNegative
    failure: NonNegative
    requirement: NonNegative
    precision: NonNegative
    rate: NonNegative
    smoothness: NonNegative
    vibration: NonNegative
    propellant: NonNegative = 0.0
    axis_effort: NonNegative = 0.0
    relapse: NonNegative = 0.0
    time: NonNegative = 0.0
    price_s: NonNegative | None = 0.0
    chatter: NonNegative = 0.0

    def weights(self, craft: Spacecraft) -> "Weights":
        usual_s = PROPELLANT_PRICE_S if craft.thruster_count and not craft.wheel_count else EFFORT_PRICE_S
        chosen: Any = {"base": BASES.index(self.base), "price_s": usual_s if self.price_s is None else self.price_s}
        return Weights(**self.model_dump(exclude={"name"}) | chosen)


class Weights(NamedTuple):
    base: int
    effort: float
    progress: float
    bonus: float
    bonus_angle_deg: float
    failure: float
    requirement: float
    precision: float
    rate: float
    smoothness: float
    vibration: float
    propellant: float
    axis_effort: float
    relapse: float
    time: float
    price_s: float
    chatter: float


class Limits(NamedTuple):
    angle_rad: float
    rate_rad_s: float
    abort_rad_s: float
    energy_j: float
    period_s: float
    manoeuvre_s: float
    unit_s: float
    max_torque_nm: Array
    max_speed_rad_s: Array
    burn_kg: float  # in a period of full torque about one axis. Zero without thrusters
    shortest: bool  # the error angle is at most half a turn. The thesis's goes on to a whole one


class Step(NamedTuple):
    """Of a batch."""

    states: Array
    bodies: Array
    actions: Array
    previous_actions: Array
    delivered: Array  # the allocated torque, in full scales
    propellant_kg: Array
    steps: Array
    hold_from_step: int


class Outcome(NamedTuple):
    """Of one episode's step."""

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
    steps_lost: float  # to the settling time: this one, and those inside that a relapse takes back
    variation: float


@helper
def _base(kind: int, error_rad: float) -> float:
    if kind == 4:
        return 0.0
    if kind == 2:
        return -(error_rad**2)
    if kind == 3:
        return -error_rad / np.pi
    if kind == 1:
        error_rad = np.pi - abs(error_rad - np.pi)
    return np.exp(-error_rad / (0.14 * 2.0 * np.pi))


@helper
def _reward(weights: Weights, limits: Limits, step: Outcome) -> float:
    reward = _base(weights.base, step.error_rad) - weights.effort * (
        step.effort**2 if weights.base == 2 else step.effort
    )
    reward += weights.bonus * (np.degrees(step.error_rad) <= weights.bonus_angle_deg) - weights.progress * (
        not step.progressed
    )
    off, moving = step.error_rad / limits.angle_rad, step.rate_rad_s / limits.rate_rad_s
    reward += weights.requirement * step.within + weights.precision * (0.5 / (1.0 + off) + 0.5 / (1.0 + 0.1 * off))
    # Only near the target: further out, a price on rate makes standing still a local optimum.
    reward -= weights.rate * moving / ((2.0 + moving) * (1.0 + off * off))
    reward -= weights.relapse * step.relapsed
    if weights.time != 0.0:
        spent = step.burn if limits.burn_kg else 3.0 * step.axis_effort
        cost_s = limits.period_s * (step.steps_lost + weights.price_s * spent)
        reward -= weights.time * (cost_s + weights.chatter * limits.unit_s * step.variation) / limits.manoeuvre_s
    if weights.vibration != 0.0:
        reward -= weights.vibration * np.sqrt(step.energy_j / limits.energy_j)
    return (
        reward
        - weights.smoothness * step.change
        - weights.propellant * step.burn
        - weights.axis_effort * step.axis_effort
    )


@helper
def _watch(tally: Any, state: Array, step: Any, limits: Limits) -> tuple[float, bool]:
    """Note the state. Returns the rate, and whether both requirements hold."""
    attitude, rate_rad_s = quaternion_at(state, 0), norm(vector_at(state, RATE))
    attitude = shortest(attitude) if limits.shortest else attitude
    tally.angle_rad, tally.scalar_part = angle(attitude), attitude[3]
    tally.best_angle_rad = min(tally.angle_rad, tally.best_angle_rad) if step else tally.angle_rad
    tally.peak_rate_rad_s = max(rate_rad_s, tally.peak_rate_rad_s)
    for back in range(1, len(limits.max_speed_rad_s) + 1):
        tally.peak_wheel_share = max(abs(state[-back]) / limits.max_speed_rad_s[-back], tally.peak_wheel_share)
    within = tally.angle_rad <= limits.angle_rad and rate_rad_s <= limits.rate_rad_s
    if not within:
        tally.settled_step = step + 1
    return rate_rad_s, within


@kernel
def open_tallies(rows: Array, states: Array, limits: Limits, tallies: Array) -> None:
    for row in rows:
        _watch(tallies[row], states[row], np.int64(0), limits)


@kernel
def score(
    step: Step, limits: Limits, weights: tuple[Weights, Weights], tallies: Array, rewards: Array, ended: Array
) -> None:
    for row in range(len(tallies)):
        tally, state, delivered = tallies[row], step.states[row], vector_at(step.delivered[row], 0)
        scalar_before, change = (
            tally.scalar_part,
            subtract(vector_at(step.actions[row], 0), vector_at(step.previous_actions[row], 0)),
        )
        settled_before = tally.settled_step
        variation = norm1(subtract(delivered, (tally.torque_x, tally.torque_y, tally.torque_z))) / 3.0
        rate_rad_s, within = _watch(tally, state, step.steps[row], limits)
        outcome = Outcome(
            tally.angle_rad,
            rate_rad_s,
            norm(delivered),
            norm1(delivered) / 3.0,
            dot(change, change),
            vibration_energy_j(state, step.bodies[row]),
            (step.propellant_kg[row] - tally.propellant_kg) / limits.burn_kg if limits.burn_kg else 0.0,
            tally.scalar_part > scalar_before,
            within,
            settled_before < step.steps[row] and not within,
            tally.settled_step - settled_before,
            variation,
        )
        ended[row] = not rate_rad_s <= limits.abort_rad_s
        for column in range(2):
            rewards[row, column] = -weights[column].failure if ended[row] else _reward(weights[column], limits, outcome)
        torque = entrywise(delivered, vector_at(limits.max_torque_nm, 0))
        tally.base_sum += _base(0, tally.angle_rad)
        tally.effort_nms += norm(torque) * limits.period_s
        tally.axis_effort_nms += norm1(torque) / 3.0 * limits.period_s
        tally.hold_effort_nms += norm1(torque) / 3.0 * limits.period_s * (step.steps[row] >= step.hold_from_step)
        tally.propellant_kg = step.propellant_kg[row]
        tally.torque_variation += variation
        tally.torque_x, tally.torque_y, tally.torque_z = delivered


def cost_of_holding_s(craft: Spacecraft, states: Array, bodies: Array, duration_s: Array) -> Array:
    """Roughly the seconds of full torque that it takes to hold the body still against the vibration that is left."""
    modes = bodies[:, FIRST_MODE:].reshape(len(bodies), craft.modes, MODE_WIDTH)
    displacement, velocity = np.hsplit(states[:, MODES : MODES + 2 * craft.modes], 2)
    squared_force = modes[..., 3] * (modes[..., 3] * displacement**2 + velocity**2)
    amplitude_nm = np.sqrt(np.einsum("em,ema->ea", squared_force, modes[..., :3] ** 2))
    return HOLDING_SHARE * duration_s * (amplitude_nm / craft.max_torque_nm).sum(axis=1)
