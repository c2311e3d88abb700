"""95% intervals."""

from typing import Any

import numpy as np
from scipy.special import betaincinv, stdtrit

from adr.dynamics.jit import Array


def _exact_bounds(successes: Array, trials: int) -> tuple[Array, Array]:
    low = np.where(successes > 0, betaincinv(successes, trials - successes + 1, 0.025), 0.0)
    high = np.where(successes < trials, betaincinv(successes + 1, trials - successes, 0.975), 1.0)
    return low, high


def binomial_interval(successes: float, trials: int) -> tuple[float, float]:
    """Clopper and Pearson's exact interval. Where several runs share the trials, give their mean of successes."""
    low, high = _exact_bounds(np.asarray(successes), trials)
    return float(low), float(high)


def _reach(deviation: Any, count: int) -> Any:
    """Half of Student's interval for a mean of `count` samples."""
    return stdtrit(count - 1, 0.975) * deviation / np.sqrt(count)


def mean_interval(values: Array) -> tuple[float, float]:
    """Student's interval for the mean of independent episodes."""
    count = len(values)
    reach = _reach(values.std(ddof=1), count) if count > 1 else 0.0
    return float(values.mean() - reach), float(values.mean() + reach)


def _reach_over_runs(values: Array) -> Any:
    """The first axis holds the runs. A single one says nothing of how another seed would do."""
    return _reach(values.std(axis=0, ddof=1), len(values)) if len(values) > 1 else np.full(values.shape[1:], np.nan)


def runs_interval(values: Array, episode_deviation: float = 0.0, starts: int = 1) -> tuple[Any, Any]:
    """Student's interval for the mean over runs.

    Runs that flew the same `starts` share the luck of that draw, which their spread cannot show. So it is added.
    """
    reach = np.hypot(_reach_over_runs(values), _reach(episode_deviation, starts) if starts > 1 else 0.0)
    return values.mean(axis=0) - reach, values.mean(axis=0) + reach


def _with_binomial_reach(rate: Any, below: Any, above: Any, starts: int) -> tuple[Any, Any]:
    low, high = _exact_bounds(rate * starts, starts)
    return np.maximum(rate - np.hypot(below, rate - low), 0), np.minimum(rate + np.hypot(above, high - rate), 1)


def rate_interval(rates: Array, starts: int) -> tuple[Any, Any]:
    """As `runs_interval`, for a share of episodes. `starts` counts those that differ."""
    reach = _reach_over_runs(rates)
    return _with_binomial_reach(rates.mean(axis=0), reach, reach, starts)


def improvement_interval(wins: Array) -> tuple[float, float]:
    """For the mean of `wins`, whose axes are a run of one agent, a run of the other, and their shared episodes.

    A pair in which one run wins every episode hides how far apart the two are. So the more one-sided the pairs,
    the nearer the interval comes to that of one coin toss for each run.
    """
    pairs, runs = wins.mean(axis=2), min(wins.shape[:2])
    rate, one_sided = pairs.mean(), np.mean((2 * pairs - 1) ** 2)
    reach = np.hypot(_reach_over_runs(pairs.mean(axis=1)), _reach_over_runs(pairs.mean(axis=0)))
    low, high = binomial_interval(rate * runs, runs)
    below, above = np.maximum(reach, one_sided * (rate - low)), np.maximum(reach, one_sided * (high - rate))
    low, high = _with_binomial_reach(rate, below, above, wins.shape[2])
    return float(low), float(high)
