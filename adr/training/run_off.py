"""Further episodes for a policy that has lost one or two more of the selection episodes than its law.

Both lose a rare episode, and seldom the same one. So a single loss is no reason to give up a faster policy.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from adr.control.policy import Policy
from adr.evaluation.trials import Trial
from adr.parallel.forks import side_by_side

CLOSE_SHARE = 0.01  # of the episodes. A policy that is further behind its law gets no run-off
FURTHER_EPISODES, ROUNDS = 256, 8


def episodes_to_catch_up(behind: int, episodes: int, lead_in_round: Callable[[int], int]) -> int | None:
    """Return after how many episodes in all the policy has succeeded as often as its law, or None if it has not."""
    if behind > CLOSE_SHARE * episodes:
        return None
    for number in range(1, ROUNDS + 1):
        behind -= lead_in_round(number)
        episodes += FURTHER_EPISODES
        if behind <= 0:
            return episodes
        if behind > CLOSE_SHARE * episodes:
            break
    return None


def lead_over_law(trial: Trial, policy: Policy, law: Policy, success: str, number: int) -> int:
    """Return how many more of this round's fresh episodes the policy succeeds in."""
    fresh = replace(trial, episodes=FURTHER_EPISODES, seed=(*trial.seed, number))
    ours, theirs = side_by_side([partial(fresh.fly, flown) for flown in (policy, law)])
    return round(ours[success].sum() - theirs[success].sum())
