"""Whether two policies that flew the same episodes differ by more than chance."""

from collections.abc import Sequence

import numpy as np

from adr.dynamics.jit import Array
from adr.envs.task import Metric
from adr.evaluation.episodes import Row

SIGNIFICANCE = 0.05


def p_value(ours: Array, theirs: Array, is_rate: bool) -> float:
    """Return the chance of so large a difference between equal policies, by McNemar's exact or the paired t-test."""
    from scipy import stats  # It is slow to import, and bad input must be refused at once.

    differences = np.where(np.isclose(ours, theirs, rtol=1e-9, atol=0), 0.0, ours - theirs)
    if len(differences) < 2 or not differences.any():
        return 1.0
    if is_rate:
        return float(stats.binomtest(int((differences > 0).sum()), np.count_nonzero(differences)).pvalue)
    if np.allclose(differences, differences[0], rtol=1e-12, atol=0):  # The t-test needs some spread.
        return 0.0
    return float(stats.ttest_1samp(differences, 0.0).pvalue)


def p_values(best: Sequence[Row], other: Sequence[Row], perturbation: str, metrics: Sequence[Metric]) -> Row:
    """Return the columns of comparison.csv that test a policy against the best one, under one perturbation."""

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
