"""What a loop does from a small offset: how soon it answers, and how much gain and delay it stands without growing."""

from collections import deque
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from adr.control.policy import Policy
from adr.dynamics.attitude import MODES, RATE
from adr.dynamics.jit import Array
from adr.dynamics.rotations import from_rotation_vector
from adr.evaluation.verification.flown import DELAY, DOWN, FLOWN_MARGINS, UP
from adr.evaluation.verification.models import Models
from adr.parallel.forks import side_by_side
from adr.progress import advance

OFFSET = 0.2  # The loop starts from this share of the angle requirement.
GROWN, GROWING = 1.5, 1.02
# A loop chatters if it swings by this share of full torque, and this much of that is left two fifths of a flight later.
CHATTER, FADING = 0.1, 0.9
SLOWEST_ANSWER = 20_000  # A loop that has not answered after this many steps counts as dead.
COARSE, FINE = 12, 8  # The search has this many strides, and resolves this many parts of each.
LARGEST_DB, LONGEST_DELAY = 24.0, 6.0  # The delay is in the spacecraft's time units.
MOST_DELAY_STEPS = 100
USUAL_TRIALS = 16  # Each model takes about this many flights.
FLOWN_TOGETHER = 80  # One job has about this many flights.
ROUNDING = 1e-9
LONGEST_RECORD = 8192  # A frequency is taken from at most this many steps.


class OffsetFlight(NamedTuple):
    """One flight from the offset: a model, the column of a margin, and how much of that margin is taken away."""

    model: int
    margin: int
    value: float


class Brackets(NamedTuple):
    """What is known of each margin, as (model, margin): the dB up, the dB down and the seconds of delay."""

    stood: Array  # Every trial up to this value held. It is NaN for an unstable loop.
    failed: Array  # This is the least value that failed, or infinity.
    rad_s: Array  # That flight oscillated at this frequency.


def answer_steps(models: Models, policy: Policy) -> int | None:
    """Return the steps until the nominal loop has undone half of an offset on its slowest axis, or None."""
    angle_rad, turns = OFFSET * models.task.craft.angle_limit_rad, np.vstack([np.eye(3), -np.eye(3)])
    start = np.transpose(from_rotation_vector(angle_rad * turns.T))
    task, observation, policy = models.at_rest(models.nominal(), 6, {"quaternion": start}, policy)
    moved = np.zeros(6, dtype=bool)
    for step in range(1, SLOWEST_ANSWER):
        observation, _, lost, _ = task.step(policy(observation))
        task.state[lost, RATE:] = 0.0
        moved |= np.abs(((task.errors[:, :3] - start[:, :3]) * turns).sum(axis=1)) > 0.25 * angle_rad
        if (moved[:3] | moved[3:]).all():  # A network may rest off the target, near one of the two.
            return step
    return None


def strongest_rad_s(rates: Array, period_s: float) -> Array:
    """Return the strongest frequency in each episode's rates, which come as (time, episode, axis)."""
    power = (np.abs(np.fft.rfft(rates - rates.mean(axis=0), axis=0)) ** 2).sum(axis=2)
    return 2 * np.pi * np.fft.rfftfreq(len(rates), period_s)[power.argmax(axis=0)]


def fly_offsets(models: Models, points: Array, policy: Policy, steps: int, flights: list[OffsetFlight]) -> Array:
    """Return each flight's largest error in its last fifth, in units of the requirements, and its frequency.

    The error is infinite for a loop that grows, or that chatters on. The flights must be in the order of their models.
    """
    craft, (model, margin, value) = models.task.craft, map(np.array, zip(*flights, strict=True))
    up_db, down_db, delay_s = (value * (margin == FLOWN_MARGINS.index(check)) for check in (UP, DOWN, DELAY))
    start = {"quaternion": from_rotation_vector(np.full(3, OFFSET * craft.angle_limit_rad / np.sqrt(3)))}
    start |= {"torque_factor": 10 ** ((up_db - down_db) / 20), "added_delay_s": delay_s}
    flying, each = np.unique(model, return_counts=True)
    task, observation, policy = models.at_rest(points[flying], each, start, policy)
    error, lost = np.zeros((5, task.count)), np.zeros(task.count, dtype=bool)
    most, least = np.full((5, task.count, 3), -1.0), np.full((5, task.count, 3), 1.0)
    rates: deque[Array] = deque(maxlen=min(steps // 2, LONGEST_RECORD))
    for step in range(steps):
        observation, _, ended, _ = task.step(policy(observation))
        advance(task.count)
        if ended.any():
            lost[ended], task.state[ended, RATE:] = True, 0.0  # It must not fly on until it overflows.
        rates.append(task.errors[:, RATE:MODES].astype(np.float32))
        if (fifth := 5 * step // steps) in (2, 4):
            angle = 2 * np.linalg.norm(task.errors[:, :3], axis=1) / craft.angle_limit_rad
            rate = np.linalg.norm(task.errors[:, RATE:MODES], axis=1) / craft.rate_limit_rad_s
            error[fifth] = np.maximum(error[fifth], np.maximum(angle, rate))
            most[fifth], least[fifth] = np.maximum(most[fifth], task.action), np.minimum(least[fifth], task.action)
    swing = 0.5 * ((most - least) * craft.max_torque_nm / craft.holding_torque_nm).max(axis=2)
    chatters = (swing[4] > CHATTER) & (swing[4] > FADING * swing[2])
    grows = (error[4] > OFFSET) & (error[4] > GROWING * error[2])
    late_error = np.where(lost | chatters | grows, np.inf, error[4])
    return np.column_stack([late_error, strongest_rad_s(np.array(rates), craft.period_s)])


def longest_delay_s(models: Models) -> float:
    craft = models.task.craft
    return min(LONGEST_DELAY * max(craft.time_unit_s, craft.period_s), MOST_DELAY_STEPS * craft.period_s)


def search_ends(models: Models) -> Array:
    return np.array([longest_delay_s(models) if check == DELAY else LARGEST_DB for check in FLOWN_MARGINS])


def _in_groups(models: Models, points: Array, policy: Policy, steps: int, flights: list[OffsetFlight]) -> Array:
    """Fly in groups that do not depend on the cores, since a network rounds by its batch's size."""
    size = -(-len(flights) // -(-len(flights) // FLOWN_TOGETHER))
    groups = [flights[first : first + size] for first in range(0, len(flights), size)]
    return np.concatenate(side_by_side([partial(fly_offsets, models, points, policy, steps, each) for each in groups]))


def _between(low: float, high: float, stride: float) -> Array:
    """Return the multiples of `stride` that lie strictly between two values."""
    return stride * np.arange(np.floor(low / stride + ROUNDING) + 1, np.ceil(high / stride - ROUNDING))


def _next_values(known: Brackets, model: int, margin: int, end: float) -> Array:
    """Return the values that a model flies next, or none if it is done.

    Only the first model's margin and the least of all are wanted. So each other model stops below the least failure.
    """
    stood, failed, stride = known.stood[model, margin], known.failed[:, margin], end / COARSE
    ceiling = failed[0] if model == 0 else failed.min()
    if not stood < end or not len(open_values := _between(stood, min(ceiling, end + stride / FINE), stride / FINE)):
        return np.zeros(0)
    if failed[model] < np.inf:  # The fewer models have failed, the more values each may try at once.
        count = FINE if model == 0 else max(1, FINE // (failed == ceiling).sum())
        return np.unique(open_values[len(open_values) * np.arange(1, count + 1) // (count + 1)])
    if model == 0:
        return _between(stood, end + stride, stride)[: COARSE // 3]
    return np.array([min(max(2 * stood, stride), open_values[-1])])


def gain_and_delay_margins(
    models: Models, points: Array, policy: Policy, steps: int, limits: Mapping[str, float | None], at_limits: bool
) -> Brackets:
    """Find the margins of the first model, and the least of all models.

    Every model flies each stride up to the limits, so only values beyond them rest on a bisection. With `at_limits`,
    the limits themselves are all that is flown.
    """
    ends, tried = search_ends(models), [(0, 0.0)]
    for margin, check in enumerate(FLOWN_MARGINS):
        if limit := min(limits.get(check) or 0.0, ends[margin]):
            strides = np.zeros(0) if at_limits else _between(0.0, limit, ends[margin] / COARSE)
            tried += [(margin, value) for value in (*strides, limit)]
    flights = [OffsetFlight(model, *trial) for model in range(len(points)) for trial in tried]
    results = _in_groups(models, points, policy, steps, flights)
    unaltered, unaltered_rad_s = results[:: len(tried)].T
    bound = np.clip(2 * unaltered, GROWN * OFFSET, 1.0)  # A controller may rest off the target, so that counts too.
    shape = len(points), len(FLOWN_MARGINS)
    known = Brackets(np.zeros(shape), np.full(shape, np.inf), unaltered_rad_s[:, None] * np.ones(shape))
    known.stood[unaltered > 1], known.failed[unaltered > 1] = np.nan, 0.0
    while True:
        for (model, margin, value), (error, rad_s) in zip(flights, results, strict=True):
            if value >= known.failed[model, margin]:
                continue
            if error <= bound[model]:
                known.stood[model, margin] = value
            else:
                known.failed[model, margin], known.rad_s[model, margin] = value, rad_s
        flights = [
            OffsetFlight(model, margin, value)
            for model, margin in np.ndindex(known.stood.shape)
            for value in _next_values(known, model, margin, ends[margin])
        ]
        if at_limits or not flights:
            return known
        results = _in_groups(models, points, policy, steps, flights)
