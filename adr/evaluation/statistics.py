"""95% confidence intervals.

`scipy.stats` is imported where it is used, since its half a second would delay the refusal of bad input.
"""

from typing import Any

import numpy as np

from adr.dynamics.jit import Array


def _exact_bounds(successes: Array, trials: int) -> tuple[Array, Array]:
    """`scipy.stats.binomtest` gives the same bounds, but only for one whole number of successes."""
    from scipy import stats

    low = np.where(successes > 0, stats.beta.ppf(0.025, successes, trials - successes + 1), 0.0)
    high = np.where(successes < trials, stats.beta.ppf(0.975, successes + 1, trials - successes), 1.0)
    return low, high


def binomial_interval(successes: float, trials: int) -> tuple[float, float]:
    """Return Clopper and Pearson's exact interval. Where runs share the trials, give their mean of successes."""
    low, high = _exact_bounds(np.asarray(successes), trials)
    return float(low), float(high)


def _half_width(deviation: Any, count: int) -> Any:
    """Return half the width of Student's interval for a mean of `count` samples."""
    from scipy import stats

    return stats.t.ppf(0.975, count - 1) * deviation / np.sqrt(count)


def mean_interval(values: Array) -> tuple[float, float]:
    """Return Student's interval for the mean of independent episodes."""
    count = len(values)
    half_width = _half_width(values.std(ddof=1), count) if count > 1 else 0.0
    return float(values.mean() - half_width), float(values.mean() + half_width)


def _half_width_over_runs(values: Array) -> Any:
    """The first axis holds the runs. A single one says nothing of how another seed would do."""
    return (
        _half_width(values.std(axis=0, ddof=1), len(values)) if len(values) > 1 else np.full(values.shape[1:], np.nan)
    )


def runs_interval(values: Array, episode_deviation: float = 0.0, starts: int = 1) -> tuple[Any, Any]:
    """Return Student's interval for the mean over runs.

    Runs that flew the same `starts` share the luck of that draw, which their spread cannot show. So it is added.
    """
    half_width = np.hypot(_half_width_over_runs(values), _half_width(episode_deviation, starts) if starts > 1 else 0.0)
    return values.mean(axis=0) - half_width, values.mean(axis=0) + half_width


def _with_binomial_half_width(rate: Any, below: Any, above: Any, starts: int) -> tuple[Any, Any]:
    low, high = _exact_bounds(rate * starts, starts)
    return np.maximum(rate - np.hypot(below, rate - low), 0), np.minimum(rate + np.hypot(above, high - rate), 1)


def rate_interval(rates: Array, starts: int) -> tuple[Any, Any]:
    """Return the interval for a share of episodes, as a mean over runs. `starts` counts the distinct episodes."""
    half_width = _half_width_over_runs(rates)
    return _with_binomial_half_width(rates.mean(axis=0), half_width, half_width, starts)


def improvement_interval(wins: Array) -> tuple[float, float]:
    """Return the interval for the mean of `wins`, whose axes are one agent's runs, the other's, and the episodes.

    A pair in which one run wins every episode hides how far apart the two are. So the more one-sided the pairs,
    the nearer the interval comes to that of one coin toss for each run.
    """
    pairs, runs = wins.mean(axis=2), min(wins.shape[:2])
    rate, one_sided = pairs.mean(), np.mean((2 * pairs - 1) ** 2)
    half_width = np.hypot(_half_width_over_runs(pairs.mean(axis=1)), _half_width_over_runs(pairs.mean(axis=0)))
    low, high = binomial_interval(rate * runs, runs)
    below, above = np.maximum(half_width, one_sided * (rate - low)), np.maximum(half_width, one_sided * (high - rate))
    low, high = _with_binomial_half_width(rate, below, above, wins.shape[2])
    return float(low), float(high)
