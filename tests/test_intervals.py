"""Simulations in which the truth is known. An interval must hold it in 95% of them, and still be of use."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from adr.evaluation.statistics import improvement_interval, rate_interval, runs_interval

STUDIES, STARTS = 600, 200
LEAST_COVERAGE = 0.93  # 95%, less the simulation's own noise


def episodes(rng, runs, seed_deviation, start_deviation, starts=None):
    """Scores with a mean of zero. Each is the sum of its seed's luck, its shared start's, and noise of deviation 1."""
    starts = rng.normal(size=STARTS) if starts is None else starts
    return seed_deviation * rng.normal(size=(runs, 1)) + start_deviation * starts + rng.normal(size=(runs, STARTS))


def coverage(intervals, truth):
    return np.mean([low <= truth <= high for low, high in intervals])


@pytest.mark.parametrize("runs", [2, 3, 10])
@pytest.mark.parametrize(("seed_deviation", "start_deviation"), [(1, 0), (0, 5), (0.3, 5)])
def test_the_interval_of_a_mean_covers(runs, seed_deviation, start_deviation):
    rng = np.random.default_rng(0)
    studies = (episodes(rng, runs, seed_deviation, start_deviation) for _ in range(STUDIES))
    intervals = [runs_interval(scores.mean(axis=1), scores.std(axis=1).mean(), STARTS) for scores in studies]
    assert LEAST_COVERAGE <= coverage(intervals, 0) < 0.999


@pytest.mark.parametrize("rate", [0.5, 0.9, 0.99])
@pytest.mark.parametrize(("seed_deviation", "start_deviation"), [(0.3, 0), (0, 20), (0.5, 3)])
def test_the_interval_of_a_rate_covers(rate, seed_deviation, start_deviation):
    rng, bar = np.random.default_rng(0), ndtri(rate) * np.sqrt(1 + seed_deviation**2 + start_deviation**2)
    studies = (episodes(rng, 3, seed_deviation, start_deviation) < bar for _ in range(STUDIES))
    assert coverage([rate_interval(held.mean(axis=1), STARTS) for held in studies], rate) >= LEAST_COVERAGE


def test_three_seeds_on_the_same_starts_show_no_more_than_those_starts_can():
    assert rate_interval(np.ones(3), 200) == pytest.approx((0.025 ** (1 / 200), 1))
    assert np.isnan(rate_interval(np.ones(1), 200)).all()


def improvements(lead, runs, seed_deviation, studies):
    rng = np.random.default_rng(0)
    for _ in range(studies):
        ours, theirs = (episodes(rng, runs, seed_deviation, 0) for _ in range(2))
        yield improvement_interval((ours[:, None] + lead > theirs).astype(float))


@pytest.mark.parametrize("lead", [0, 1])
@pytest.mark.parametrize("seed_deviation", [0.1, 1, 3, 30])
def test_the_interval_of_a_probability_of_improvement_covers(lead, seed_deviation):
    intervals = improvements(lead * np.sqrt(2 + 2 * seed_deviation**2), 3, seed_deviation, STUDIES)
    assert coverage(intervals, ndtr(lead)) >= LEAST_COVERAGE


def test_a_steady_lead_shows_with_three_seeds():
    assert np.mean([low > 0.5 for low, _ in improvements(1, 3, 0.1, 100)]) > 0.9
