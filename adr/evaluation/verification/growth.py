"""What a loop does from a small offset: how soon it answers, and how much gain and delay it stands without growing."""

import numpy as np

from adr.control.policy import Policy
from adr.dynamics.attitude import MODES, RATE
from adr.dynamics.jit import Array
from adr.dynamics.rotations import from_rotation_vector
from adr.evaluation.verification.models import Models
from adr.progress import advance

OFFSET = 0.2  # The loop starts from this share of the angle requirement.
GROWN, GROWING = 1.5, 1.02
# A loop chatters if it swings by this share of full torque, and this much of that is left two fifths of a flight later.
CHATTER, FADING = 0.1, 0.9
SLOWEST_ANSWER = 20_000  # A loop that has not answered after this many steps counts as dead.
COARSE, FINE = 12, 8  # The two passes of the search try this many points.
LARGEST_DB, LONGEST_DELAY = 24.0, 6.0  # The delay is in the spacecraft's time units.
MOST_DELAY_STEPS = 100
TRIALS = 3 * (COARSE + 1 + FINE)  # Each model takes this many flights.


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


def _late_error(models: Models, points: Array, policy: Policy, steps: int, gain_db: Array, delay_s: Array) -> Array:
    """Return the largest error of the last fifth of a flight, in units of the requirements.

    It is infinite for a loop that grows, or that chatters on.
    """
    craft = models.task.craft
    start = {"quaternion": from_rotation_vector(np.full(3, OFFSET * craft.angle_limit_rad / np.sqrt(3)))}
    start |= {"torque_factor": 10 ** (gain_db.ravel() / 20), "added_delay_s": delay_s.ravel()}
    task, observation, policy = models.at_rest(points, gain_db[0].size, start, policy)
    error, lost = np.zeros((5, task.count)), np.zeros(task.count, dtype=bool)
    most, least = np.full((5, task.count, 3), -1.0), np.full((5, task.count, 3), 1.0)
    for step in range(steps):
        observation, _, ended, _ = task.step(policy(observation))
        advance(task.count)
        if ended.any():
            lost[ended], task.state[ended, RATE:] = True, 0.0  # It must not fly on until it overflows.
        if (fifth := 5 * step // steps) in (2, 4):
            angle = 2 * np.linalg.norm(task.errors[:, :3], axis=1) / craft.angle_limit_rad
            rate = np.linalg.norm(task.errors[:, RATE:MODES], axis=1) / craft.rate_limit_rad_s
            error[fifth] = np.maximum(error[fifth], np.maximum(angle, rate))
            most[fifth], least[fifth] = np.maximum(most[fifth], task.action), np.minimum(least[fifth], task.action)
    swing = 0.5 * ((most - least) * craft.max_torque_nm / craft.holding_torque_nm).max(axis=2)
    chatters = (swing[4] > CHATTER) & (swing[4] > FADING * swing[2])
    grows = (error[4] > OFFSET) & (error[4] > GROWING * error[2])
    return np.where(lost | chatters | grows, np.inf, error[4]).reshape(gain_db.shape)


def longest_delay_s(models: Models) -> float:
    craft = models.task.craft
    return min(LONGEST_DELAY * max(craft.time_unit_s, craft.period_s), MOST_DELAY_STEPS * craft.period_s)


def gain_and_delay_margins(models: Models, points: Array, policy: Policy, steps: int) -> Array:
    """Return the dB up, the dB down and the seconds of delay that each model stands, or NaN for an unstable loop."""
    stride = np.array([LARGEST_DB, LARGEST_DB, longest_delay_s(models)])[:, None] / COARSE
    stood, limit, bound = np.zeros((len(points), 3, 1)), COARSE * stride, None
    for shares in (np.arange(COARSE + 1), np.arange(FINE) / FINE):
        tried = stood + stride * shares
        error = _late_error(models, points, policy, steps, tried * [[1], [-1], [0]], tried * [[0], [0], [1]])
        if bound is None:  # A controller may rest off the target, so growth is judged against that too.
            bound, stable = np.clip(2 * error[..., :1], GROWN * OFFSET, 1.0), error[:, :1, 0] <= 1
        holds = np.cumprod(error <= bound, axis=-1)
        stood = np.minimum(np.maximum((tried * holds).max(axis=-1, keepdims=True), stood), limit)
    return np.where(stable, stood[..., 0], np.nan)
