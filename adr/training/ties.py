"""Whether two policies that flew the same episodes differ by more than chance."""

from collections.abc import Sequence

import numpy as np
from scipy.special import bdtr, stdtr

from adr.dynamics.jit import Array
from adr.envs.task import Metric
from adr.evaluation.episodes import Row

SIGNIFICANCE = 0.05


def p_value(ours: Array, theirs: Array, is_rate: bool) -> float:
    """The chance of so large a difference between equal policies: McNemar's exact test, or the paired t-test."""
    differences = np.where(np.isclose(ours, theirs, rtol=1e-9, atol=0), 0.0, ours - theirs)
    count = len(differences)
    if count < 2 or not differences.any():
        return 1.0
    if is_rate:
        wins, losses = int((differences > 0).sum()), int((differences < 0).sum())
        return min(1.0, 2 * float(bdtr(min(wins, losses), wins + losses, 0.5)))
    error = differences.std(ddof=1) / np.sqrt(count)
    return 2 * float(stdtr(count - 1, -abs(differences.mean()) / error)) if error else 0.0


def p_values(best: Sequence[Row], other: Sequence[Row], perturbation: str, metrics: Sequence[Metric]) -> Row:
    """The columns of comparison.csv that set a policy's episodes under one perturbation against the best policy's."""

    def column(episodes: Sequence[Row], name: str) -> Array:
        return np.array([row[name] for row in episodes if row["perturbation"] == perturbation])

    return {
        f"{metric.name}_p_value": p_value(column(best, metric.name), column(other, metric.name), metric.is_rate)
        for metric in metrics
    }


def differs(best: Row, other: Row, name: str) -> bool:
    """For two rows of comparison.csv. One that an earlier release wrote has only the best policy's own interval."""
    if f"{name}_p_value" in other:
        return other[f"{name}_p_value"] < SIGNIFICANCE
    return not best.get(f"{name}_low", best[name]) <= other[name] <= best.get(f"{name}_high", best[name])
