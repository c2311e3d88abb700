"""Optimise a law for one spacecraft by the cross-entropy method: the agents' reward, with margins that verify."""

from functools import partial
from typing import NamedTuple

import numpy as np

from adr.control.laws.gain_tables import DETOUR_GAINS, Gains
from adr.dynamics.jit import Array
from adr.envs.problem import Problem
from adr.envs.task import make_task
from adr.envs.tasks.capture import PostCapture
from adr.evaluation.verification.stability import surveyed_models
from adr.progress import progress
from adr.tuning.aims import Aims
from adr.tuning.candidates import (
    EXTREME_MODELS,
    LATE_PEAK_PRICE,
    MANOEUVRES,
    PEAK_PRICE,
    PROBE,
    WORST_KEPT,
    Judge,
    hopeless,
)
from adr.tuning.flown_margins import expected_flown_steps, mend_flown_margins, needs_flown_margins
from adr.tuning.holding_loop import HOLDING_GAINS, REVISIONS, holding_loop
from adr.tuning.laws import PD_TUNED, Tunable
from adr.tuning.search import POPULATION, Search

GENERATIONS = 14
WARM_GENERATIONS, WARM_DEVIATION = 4, 0.3  # A search from known gains is this short, and this much narrower.
# A generation flies this many starts. The second is for a law that damps, whose settling times scatter more.
MOST_STARTS = 12, 36
SEARCH_EVERY = 5  # This many generations lie between searches for the worst models.
LATE_DEVIATION = 0.12
# This narrows a search that has not yet beaten its start. Weights that damp every mode lie on a narrow ridge.
NARROWING = 0.2
FAIR_TRY = 4  # A law that has held in no episode is given up after this many generations.
WORTH_MENDING = 0.5  # A law must hold in this share of the episodes, or its margins do not matter.
DESIGNED_DEVIATION = 0.25, 0.7  # These scale the deviation of the gains that come from the model, and of the rest.
MORE_GENERATIONS = 8  # At most this many are added while the margins are lacking.
# The first price is the holding loop's, and the second the search's.
BOLDER_GENERATIONS, BOLDER_DB_PRICE, BOLDER_PRICE = 6, 0.5, 0.03


class Tuned(NamedTuple):
    gains: Gains
    gave_up_margins: bool


def _step(gains: Search, judge: Judge, peak_db: float, price: float, surveys: bool = False) -> None:
    """Run one generation. With `surveys`, also search anew for the worst models when that is due."""
    if surveys and not judge.open_loop and (len(gains.tables) - 1) % SEARCH_EVERY == 2:
        judge.find_worst(gains.tables[-1])
    screen = partial(judge.screen, peak_db=peak_db) if judge.open_loop else None
    gains.step(partial(judge.cost, peak_db=peak_db, price=price), screen)


def _mend_margins(gains: Search, judge: Judge) -> None:
    """Go on in small steps while verification's sines find a peak too high."""
    peak_db = judge.aims.peak_db
    for remaining in reversed(range(0, MORE_GENERATIONS + 1, 2)):
        if not (lacking_db := judge.lacking_db(gains.tables[-1])) or not remaining:
            return
        peak_db -= min(lacking_db, 0.1)  # The search's few sines may have missed a peak.
        gains.deviation = np.minimum(gains.deviation, LATE_DEVIATION)
        _step(gains, judge, peak_db, LATE_PEAK_PRICE)
        _step(gains, judge, peak_db, LATE_PEAK_PRICE, surveys=True)


def _designs_holding_loop(judge: Judge) -> bool:
    return judge.law is PD_TUNED and not judge.task.craft.has_fast_modes


def _start_from_the_model(judge: Judge) -> tuple[Array, Array]:
    """Return the mean and the deviation to start from, with the holding gains designed on the measured loops."""
    task, (mean, deviation) = judge.task, judge.law.first_search(judge.task)
    judge.measure_open_loops()
    if judge.open_loop and _designs_holding_loop(judge):
        mean = holding_loop(judge, mean)
        deviation *= np.where(np.isin(range(len(mean)), HOLDING_GAINS), *DESIGNED_DEVIATION)[:, None]
    starts = judge.law.other_starts(task, mean)
    return judge.best_of(np.array(starts)) if starts else mean, deviation


def _start(judge: Judge, checked: bool, known: Gains | None) -> tuple[Array, Array]:
    if not known:
        return _start_from_the_model(judge) if checked else judge.law.first_search(judge.task)
    if checked:
        judge.measure_open_loops()
    return judge.law.table(known), WARM_DEVIATION * judge.law.first_search(judge.task)[1]


def _bolder(judge: Judge, mean: Array, deviation: Array) -> Array:
    """Return gains that give up margins in order to hold, for where those with margins are too slow."""
    start = holding_loop(judge, mean, BOLDER_DB_PRICE, revisions=1) if _designs_holding_loop(judge) else mean
    gains = Search(start, deviation, judge.task.craft.cone_count > 0, judge.law)
    for _ in range(BOLDER_GENERATIONS):
        gains.step(partial(judge.cost, peak_db=judge.aims.peak_db, price=BOLDER_PRICE))
    return gains.tables[-1]


def _best_table(judge: Judge, generations: int, known: Gains | None) -> tuple[Array, bool]:
    """Return the best gains, and whether they miss the stability margins in order to hold."""
    task, checked = judge.task, generations > 1 and not hopeless(judge.task)
    mean, deviation = _start(judge, checked, known)
    gains = Search(mean, deviation, task.craft.cone_count > 0, judge.law)
    for generation in range(1, generations + 1):
        _step(gains, judge, judge.aims.peak_db, LATE_PEAK_PRICE if judge.open_loop else PEAK_PRICE, surveys=checked)
        if generation == FAIR_TRY and not (judge.most_held or task.craft.limits_swing):
            return gains.tables[-1], False
        if judge.damps and generation == generations // 3 and judge.prefers(mean, gains.tables[-1]):
            gains = Search(mean, NARROWING * deviation, task.craft.cone_count > 0, judge.law)
    if checked and judge.most_held > WORTH_MENDING:
        if needs_flown_margins(judge):
            mend_flown_margins(gains, judge)
        _mend_margins(gains, judge)
    draw = len(gains.tables)
    # Where the swing decides, a slew ends half a cycle sooner or later, and the search's episodes rank too roughly.
    if not judge.damps and judge.is_reliable(gains.tables[-1], draw):
        return gains.tables[-1], False
    table = judge.most_reliable(gains.tables)
    if checked and judge.open_loop and judge.holds_more(bolder := _bolder(judge, mean, deviation), table, draw + 2):
        return bolder, True
    return table, False


def _prepare(
    problem: Problem, law: Tunable, budget_us: float, effort: float, aims: Aims, known: Gains | None
) -> tuple[Judge, int]:
    """Return the judge, and the generations that the budget pays for."""
    task = make_task(problem)
    assert isinstance(task, PostCapture)
    craft = task.craft
    into_the_burn = craft.has_burn * (craft.burn.from_step + round(task.manoeuvre_steps))
    steps = min(task.max_steps, max(150, round(MANOEUVRES * task.manoeuvre_steps), into_the_burn))
    affordable = effort * budget_us / (craft.step_cost_us * POPULATION)
    probing = WORST_KEPT * PROBE.cost if task.states_uncertainty else PROBE.cost
    generations = int(np.clip(affordable / (4 * steps + probing), 1, GENERATIONS * effort**0.5))
    starts = int(np.clip((affordable / generations - probing) / steps, 2, MOST_STARTS[law.damps(craft)] * effort))
    generations = min(generations, WARM_GENERATIONS) if known else generations
    return Judge(problem, task, law, steps, starts, budget_us, aims), generations


def _expected_steps(judge: Judge, generations: int) -> float:
    """Return the steps of a search whose peaks need no mending."""
    models, varied = judge.models, judge.models.varied.any()
    survey = varied * (surveyed_models(models) + len(models.corners())) * judge.probe.cost
    flights = (generations + 1) * POPULATION * judge.starts * judge.steps
    flights += (1 + 4 * judge.damps) * int(np.prod(judge.whole_episodes))
    flights += expected_flown_steps(judge)
    if not judge.needs_open_loops:
        probes = generations * POPULATION * (judge.kept if varied else 1) * judge.probe.cost
        return float(flights + probes + (1 + generations // SEARCH_EVERY) * survey + judge.kept * judge.sines.cost)
    open_loops = 2 * (1 + varied * (len(models.corners()) + EXTREME_MODELS)) * judge.sines.cost / judge.sines.groups
    surveys = REVISIONS if _designs_holding_loop(judge) else 1
    return float(flights + open_loops + surveys * survey + judge.kept * judge.sines.cost)


def expected_steps(problem: Problem, law: Tunable, budget_us: float, aims: Aims, known: Gains | None) -> float:
    return _expected_steps(*_prepare(problem, law, budget_us, 1.0, aims, known))


def optimise(
    problem: Problem, law: Tunable, budget_us: float, effort: float, aims: Aims, known: Gains | None = None
) -> Tuned:
    """`known` are the gains of a similar problem, which the search then only refines."""
    judge, generations = _prepare(problem, law, budget_us, effort, aims, known)
    with progress(f"Tuning {law.name}", _expected_steps(judge, generations)):
        table, gave_up_margins = _best_table(judge, generations, known)
    gains: Gains = {
        name: [float(f"{gain:.3g}") for gain in pair]
        for name, pair in zip(law.gains, table, strict=True)
        if judge.task.craft.cone_count or name not in DETOUR_GAINS
    }
    return Tuned(gains, gave_up_margins)
