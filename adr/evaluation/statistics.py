"""95% intervals."""

import numpy as np
from scipy.special import betaincinv, stdtrit

from adr.dynamics.jit import Array

BOOTSTRAP_SAMPLES = 2000


def binomial_interval(successes: int, trials: int) -> tuple[float, float]:
    """Clopper and Pearson's exact interval."""
    low = betaincinv(successes, trials - successes + 1, 0.025) if successes else 0.0
    high = betaincinv(successes + 1, trials - successes, 0.975) if successes < trials else 1.0
    return float(low), float(high)


def mean_interval(values: Array) -> tuple[float, float]:
    """Student's interval for the mean of independent episodes."""
    count = len(values)
    reach = stdtrit(count - 1, 0.975) * values.std(ddof=1) / np.sqrt(count) if count > 1 else 0.0
    return float(values.mean() - reach), float(values.mean() + reach)


def bootstrap_interval(values: Array, seed: int = 0) -> Array:
    """The percentile interval for the mean over the first axis, which holds runs."""
    count = len(values)
    weights = np.random.default_rng(seed).multinomial(count, np.full(count, 1 / count), BOOTSTRAP_SAMPLES) / count
    return np.percentile(weights @ values, [2.5, 97.5], axis=0)
