"""Agents compared in pairs, episode by episode: the probability of improvement (Agarwal et al., 2021)."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from adr.dynamics.jit import Array
from adr.envs.task import Task
from adr.evaluation.episodes import Row, rank
from adr.evaluation.statistics import improvement_interval
from adr.reporting.run_records import Run
from adr.reporting.variants import Variant


def _wins(one: Any, other: Any, task: Task) -> Array:
    """Return for each episode 1 if the first outranks the second, 0 if the second does, and a half for a tie."""
    outcome = np.zeros(len(one))
    for ours, theirs in zip(*(rank(side, task.ranking, task.all_metrics) for side in (one, other)), strict=True):
        outcome = np.where(outcome, outcome, np.sign(np.asarray(ours) - np.asarray(theirs)))
    return 0.5 + 0.5 * outcome


def _starts(run: Run) -> tuple[int, int]:
    return run.settings.closing_seed, len(run.episodes)


def _compare(one: Variant, other: Variant, policy: str, task: Task) -> Row | None:
    """Compare two variants on the starts that most of their runs share."""
    flown = [[run for run in side.runs if policy == "best" or run.final_episodes is not None] for side in (one, other)]
    shared = {*map(_starts, flown[0])} & {*map(_starts, flown[1])}
    if not shared:
        return None
    starts = max(sorted(shared), key=[*map(_starts, flown[0] + flown[1])].count)
    ours, theirs = (
        [run.episodes if policy == "best" else run.final_episodes for run in runs if _starts(run) == starts]
        for runs in flown
    )
    wins = np.array([[_wins(first, second, task) for second in theirs] for first in ours])
    names = [f"probability_of_improvement{suffix}" for suffix in ("", "_low", "_high")]
    counts = {"runs": f"{len(ours)} and {len(theirs)}", "episodes": starts[1]}
    named = {"controller": one.label, "over": other.label, "policy": policy}
    return named | counts | dict(zip(names, (float(wins.mean()), *improvement_interval(wins)), strict=True))


def pairs(variants: Sequence[Variant], task: Task, choices: Sequence[str]) -> list[Row]:
    """Compare each two variants that differ only in their agent."""
    alike = defaultdict(list)
    for variant in variants:
        varied = [*(key for key in choices if key != "agent"), *variant.changed]
        alike[tuple((key, variant.keys.get(key)) for key in varied)].append(variant)
    couples = [couple for group in alike.values() for couple in combinations(group, 2)]
    rows = (_compare(*couple, policy, task) for couple in couples for policy in ("best", "final"))
    return [row for row in rows if row]
