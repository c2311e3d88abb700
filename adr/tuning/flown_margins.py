"""Gain margins in whole flights. The peaks do not show a slew that rings on with more torque, or is late with less."""

from functools import partial

import numpy as np

from adr.dynamics.jit import Array
from adr.tuning.candidates import LATE_PEAK_PRICE, Judge
from adr.tuning.laws import PD_TUNED
from adr.tuning.search import POPULATION, Search

# Too few episodes are flown to count the 2% that may fail. So the spread of their settling times stands in.
SPREADS = 5.0  # The hold window must lie this many deviations after their mean. A ringing stack gives a long tail.
GENERATIONS = 8
# Of a generation's starts, this many fly each margin. The rest keep their torque, so that the law stays quick.
STARTS, STARTS_OF_A_MARGIN = 6, 2
# Episodes are cut to this share, so that a candidate with no time to spare counts as not holding.
EPISODE_SHARE = 0.8
OUT_OF_REACH = 0.06  # With this share of the episodes late at a margin, verification is sure to fail it.
DEVIATION = 0.5  # It is a share of the search's first deviation.


def needs_flown_margins(judge: Judge) -> bool:
    """Return whether the search must fly the gain margins.

    It never does for `lqr`, which has them on `tug` unasked. Where `lqr` lacked them, this search did not find them.
    """
    is_aided = judge.problem.estimator["name"] != "none"  # No agent builds on a law without an estimator.
    return judge.law is PD_TUNED and is_aided and bool(judge.aims.gain_margins_db)


def expected_flown_steps(judge: Judge) -> int:
    """Return the steps that the flown margins take if one of them is lacking."""
    checked, steps = judge.whole_episodes
    return needs_flown_margins(judge) * round(checked + GENERATIONS * POPULATION * STARTS * EPISODE_SHARE) * steps


def _settling_shares(judge: Judge, table: Array, draw: int) -> dict[float, Array]:
    """Return the settling times at each margin, over the time at which the hold begins."""
    (count, steps), hold_from_s = judge.whole_episodes, judge.task.hold_from_step * judge.task.period_s
    gains_db = np.resize(judge.aims.gain_margins_db, count)
    settling_s = judge.with_torques(gains_db, steps).settling_times_s(table, draw)
    return {db: settling_s[gains_db == db] / hold_from_s for db in judge.aims.gain_margins_db}


def lacking_margins_db(judge: Judge, table: Array, draw: int) -> list[float]:
    each = _settling_shares(judge, table, draw)
    return [db for db, shares in each.items() if shares.mean() + SPREADS * shares.std() > 1]


def mend_flown_margins(gains: Search, judge: Judge, first_deviation: Array) -> None:
    """Go on with the search, and fly each margin that is lacking in some of its episodes.

    If a margin stays out of reach, as where the hardware is too weak, the search returns to its quicker gains.
    """
    if not (lacking_db := lacking_margins_db(judge, gains.tables[-1], len(gains.tables))):
        return
    altered_db = np.repeat(lacking_db, STARTS_OF_A_MARGIN)
    gains_db, steps = np.pad(altered_db, (0, STARTS - len(altered_db))), round(EPISODE_SHARE * judge.whole_episodes[1])
    cost = partial(judge.with_torques(gains_db, steps).cost, peak_db=judge.aims.peak_db, price=LATE_PEAK_PRICE)
    deviation, gains.deviation = gains.deviation, DEVIATION * first_deviation
    for _ in range(GENERATIONS):
        gains.step(cost, partial(judge.screen, peak_db=judge.aims.peak_db) if judge.open_loop else None)
    late = [(shares > 1).mean() for shares in _settling_shares(judge, gains.tables[-1], len(gains.tables)).values()]
    if max(late) > OUT_OF_REACH:
        gains.undo(GENERATIONS, deviation)
