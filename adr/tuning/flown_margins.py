"""Margins in whole flights. The peaks do not show a slew that rings on with more torque, or is late with less."""

from functools import partial
from typing import NamedTuple

import numpy as np

from adr.dynamics.jit import Array
from adr.envs.task import Options, make_task
from adr.evaluation.episodes import TUNING
from adr.evaluation.verification.checks import DELAY_MARGIN_PERIODS
from adr.tuning.candidates import LATE_PEAK_PRICE, Judge
from adr.tuning.laws import PD_TUNED
from adr.tuning.search import POPULATION, SEED, Search

# Too few episodes are flown to count the 2% that may fail. So the spread of their settling times stands in.
SPREADS = 5.0  # The hold window must lie this many deviations after their mean. A ringing stack gives a long tail.
GENERATIONS = 8
STARTS = 8  # They are shared evenly by the margins that are lacking, and by the spacecraft as it is.
HARDEST_SHARE = 0.2  # A margin's starts come from this share of its episodes, which came nearest to failing.
# Episodes are cut to this share, so that a candidate with no time to spare counts as not holding.
EPISODE_SHARE = 0.8
# With the first share of the episodes late at a margin, verification may fail it. With the second, it is sure to.
DOUBTFUL, OUT_OF_REACH = 0.01, 0.06
DEVIATIONS = 0.7, 0.5  # Each attempt starts with this share of the deviation of a search from nothing.


class Margin(NamedTuple):
    gain_db: float = 0.0
    delay_s: float = 0.0


def _margins(judge: Judge) -> list[Margin]:
    delay_s = judge.aims.delay_margin_s
    delay_s = DELAY_MARGIN_PERIODS * judge.task.period_s if delay_s is None else delay_s
    return [*map(Margin, judge.aims.gain_margins_db), *[Margin(delay_s=delay_s)] * bool(delay_s)]


class Survey:
    """How one table of gains flies whole episodes at each margin."""

    def __init__(self, judge: Judge, table: Array, draw: int) -> None:
        (count, steps), margins = judge.whole_episodes, _margins(judge)
        gains_db, delays_s = np.transpose(margins * -(-count // len(margins)))
        self._episodes = make_task(judge.problem, len(gains_db), (SEED, TUNING, draw)).draw(len(gains_db))
        self._episodes |= {"torque_factor": 10 ** (gains_db / 20), "added_delay_s": delays_s}
        flown = judge.with_episodes(self._episodes, steps).flights(table)
        self._rows = {margin: np.arange(first, len(gains_db), len(margins)) for first, margin in enumerate(margins)}
        self._nearness, self._rng = flown["nearness"], np.random.default_rng([SEED, draw])
        # Each episode's settling time, over the time from which the target must be held.
        shares = flown["settling_time_s"] / (judge.task.settled_by_step * judge.task.period_s)
        self.shares = {margin: shares[rows] for margin, rows in self._rows.items()}

    @property
    def lacking(self) -> list[Margin]:
        return [margin for margin, each in self.shares.items() if each.mean() + SPREADS * each.std() > 1]

    def count_late(self, late_share: float) -> int:
        """Return the number of margins at which more than this share of the episodes is late."""
        return sum((each > 1).mean() > late_share for each in self.shares.values())

    def _hardest(self, margin: Margin) -> Array:
        rows = self._rows[margin]
        order = np.argsort(-np.maximum(self.shares[margin], self._nearness[rows]), kind="stable")
        return rows[order[: max(1, round(HARDEST_SHARE * len(rows)))]]

    def starts(self) -> Options:
        """Draw one generation's episodes: hard ones at each margin that is lacking, and then any with no change."""
        each = round(STARTS / (len(self.lacking) + 1))
        pools = [*map(self._hardest, self.lacking), np.arange(len(self._nearness))]
        rows = np.concatenate([self._rng.choice(pool, each, replace=len(pool) < each) for pool in pools])
        chosen = {name: values[rows] for name, values in self._episodes.items()}
        chosen["torque_factor"][-each:], chosen["added_delay_s"][-each:] = 1.0, 0.0
        return chosen


def needs_flown_margins(judge: Judge) -> bool:
    """Return whether the search must fly the margins.

    It never does for `lqr`, which has them on `tug` unasked. Where `lqr` lacked them, this search did not find them.
    """
    is_aided = judge.problem.estimator["name"] != "none"  # No agent builds on a law without an estimator.
    return judge.law is PD_TUNED and is_aided and bool(_margins(judge))


def expected_flown_steps(judge: Judge) -> int:
    """Return the steps that the flown margins take if one of them is lacking."""
    checked, steps = judge.whole_episodes
    return needs_flown_margins(judge) * round(checked + GENERATIONS * POPULATION * STARTS * EPISODE_SHARE) * steps


def mend_flown_margins(gains: Search, judge: Judge) -> None:
    """Go on with the search, and fly each margin that is lacking in some of its episodes.

    If every margin that was out of reach stays so, as with weak hardware, the search returns to its quicker gains.
    """
    screen = partial(judge.screen, peak_db=judge.aims.peak_db) if judge.open_loop else None
    deviation, searched, steps = gains.deviation, len(gains.tables), round(EPISODE_SHARE * judge.whole_episodes[1])
    before = survey = Survey(judge, gains.tables[-1], searched)
    for attempt, width in enumerate(DEVIATIONS):
        if not survey.lacking or (attempt and not survey.count_late(DOUBTFUL)):
            break
        gains.deviation = width * judge.law.first_search(judge.task)[1]
        for _ in range(GENERATIONS):
            flying = judge.with_episodes(survey.starts(), steps)
            gains.step(partial(flying.cost, peak_db=judge.aims.peak_db, price=LATE_PEAK_PRICE), screen)
        survey = Survey(judge, gains.tables[-1], len(gains.tables))
    if survey.count_late(OUT_OF_REACH) >= max(1, before.count_late(OUT_OF_REACH)):
        gains.rewind(searched, deviation)
