"""Optimise `pd_tuned` for one spacecraft by the cross-entropy method: the agents' reward, with margins that verify."""

import hashlib
import json
import sys
from contextlib import suppress
from functools import partial

import numpy as np

from adr.control.laws.braking import (
    BRAKING,
    DETOUR_GAINS,
    FIRST_GUESS,
    GAIN_NAMES,
    RATE_GAIN,
    SLOPE,
    STIFFNESS,
    TOP_RATE,
    Gains,
    gain_table,
)
from adr.dynamics.jit import Array
from adr.dynamics.kernel_cache import cache_folder, source_digest
from adr.envs.problem import Problem, load_option, published_problem
from adr.envs.task import make_task
from adr.envs.tasks.capture import PostCapture
from adr.errors import UserError
from adr.files import write_text
from adr.parallel.forks import side_by_side
from adr.progress import progress
from adr.tuning.candidates import (
    ACCEPTED_DB,
    LATE_PEAK_PRICE,
    MANOEUVRES,
    PEAK_DB,
    PROBE,
    VERIFIED_DB,
    WORST_KEPT,
    Judge,
    hopeless,
)
from adr.tuning.known_gains import known_gains
from adr.tuning.search import LOGARITHMIC, POPULATION, Search

GENERATIONS = 14
BUDGET_US = 26e6  # by an estimate from the spacecraft, so that the result does not depend on the machine
SLEW_ONLY = np.isin(GAIN_NAMES, ("braking", "top_rate", "decoupling", "turning", *DETOUR_GAINS))[:, None]
PEAK_PRICE = 0.15  # manoeuvres for each dB, until the margins are mended
SEARCH_EVERY = 5  # generations between searches for the worst models
LATE_DEVIATION = 0.12
MORE_GENERATIONS = 8  # at most, while the margins are lacking


def _first_search(task: PostCapture) -> tuple[Array, Array]:
    """The mean and the deviation to start from. A gain with nothing to act on stays at zero."""
    craft, signals, table = task.real_craft(), task.estimate()[1], gain_table(FIRST_GUESS)
    unit_s = max(craft.time_unit_s, craft.period_s)
    unseen_s = (craft.uncertainty.delay + craft.delay_s) * (0.3 if signals.torque_at else 1.0)
    table[[SLOPE, RATE_GAIN]] *= min(2.0, unit_s / (craft.period_s + unseen_s)) ** np.array([[0.5], [1.0]])
    if craft.thruster_count and not craft.wheel_count:  # propellant pays for a gentler slew
        table[[BRAKING, TOP_RATE]] *= 0.6
    deviation = np.where(LOGARITHMIC, 0.35, 0.3) * np.ones_like(table)
    absent = ["mode_stiffness", "mode_damping"] * (not (craft.modes and signals.modes_at))
    absent += ["disturbance"] * (not signals.torque_at)
    table[np.isin(GAIN_NAMES, absent)] = deviation[np.isin(GAIN_NAMES, absent)] = 0.0
    return table, deviation


def _step(gains: Search, judge: Judge, peak_db: float, price: float, surveys: bool = False) -> None:
    """One generation. If it `surveys`, it searches anew for the worst models when that is due."""
    if surveys and (len(gains.tables) - 1) % SEARCH_EVERY == 2:
        judge.find_worst(gains.tables[-1])
    gains.step(partial(judge.cost, peak_db=peak_db, price=price))


def _mend_margins(gains: Search, judge: Judge) -> None:
    """Go on in small steps while verification's own sines find a peak too high."""
    peak_db = PEAK_DB
    for remaining in reversed(range(0, MORE_GENERATIONS + 1, 2)):
        if not (lacking_db := judge.lacking_db(gains.tables[-1])) or not remaining:
            return
        peak_db -= min(lacking_db, 0.1)  # the search's few sines may have missed a peak
        gains.deviation = np.minimum(gains.deviation, LATE_DEVIATION)
        _step(gains, judge, peak_db, LATE_PEAK_PRICE)
        _step(gains, judge, peak_db, LATE_PEAK_PRICE, surveys=True)


def _refine(judge: Judge, known: Array, deviation: Array, generations: int) -> Array:
    """Search near gains that are known to suit slow modes, and keep them unless it finds margins as good."""
    allowed_db, known_lacks_db = VERIFIED_DB - ACCEPTED_DB, judge.lacking_db(known)
    if known_lacks_db <= allowed_db:  # they pass verification, so leave the loop that holds the target alone
        deviation, peak_price = 0.7 * deviation * SLEW_ONLY, 0.0
    else:
        deviation, peak_price, generations = 0.4 * deviation, 2 * PEAK_PRICE, generations // 2
        deviation[STIFFNESS] = 0.0  # to cancel more of a mode's force opens a peak too narrow for the probe
    gains = Search(known, deviation, judge.task.craft.cone_count > 0)
    for _ in range(generations):
        _step(gains, judge, PEAK_DB, peak_price)
    table = judge.most_reliable(gains.tables, BUDGET_US)
    return table if judge.lacking_db(table) <= max(known_lacks_db, allowed_db) else known


def _best_table(judge: Judge, generations: int) -> Array:
    task, (mean, deviation) = judge.task, _first_search(judge.task)
    checked = generations > 1 and not hopeless(task)
    known, gains = gain_table(known_gains(task)), Search(mean, deviation, task.craft.cone_count > 0)
    if checked and deviation[STIFFNESS].any() and judge.prefers(known, gains.tables[0]):
        return _refine(judge, known, deviation, generations)
    for _ in range(generations):
        _step(gains, judge, PEAK_DB, PEAK_PRICE, surveys=checked)
    if checked:
        _mend_margins(gains, judge)
    return judge.most_reliable(gains.tables, BUDGET_US)


def optimise(problem: Problem, effort: float = 1.0) -> Gains:
    """`effort` multiplies the budget of episodes."""
    task = make_task(problem)
    assert isinstance(task, PostCapture)
    craft = task.craft
    steps = min(task.max_steps, max(150, round(MANOEUVRES * craft.manoeuvre_s / craft.period_s)))
    affordable = effort * BUDGET_US / (craft.step_cost_us * POPULATION)
    probing = WORST_KEPT * PROBE.cost if task.states_uncertainty else PROBE.cost
    generations = int(np.clip(affordable / (4 * steps + probing), 1, GENERATIONS * effort**0.5))
    starts = int(np.clip((affordable / generations - probing) / steps, 2, 12 * effort))
    judge = Judge(problem, task, steps, starts)
    with progress("Tuning pd_tuned", 1.3 * generations * POPULATION * (starts * steps + probing)):
        table = _best_table(judge, generations)
    return {
        name: [float(f"{gain:.3g}") for gain in pair]
        for name, pair in zip(GAIN_NAMES, table, strict=True)
        if craft.cone_count or name not in DETOUR_GAINS
    }


def _remembered(problem: Problem) -> Gains:
    """The search is seeded, so its result can be kept beside the compiled kernels."""
    values = json.loads(problem.model_dump_json(), parse_int=float)  # one command may give 1 where another gives 1.0
    described = json.dumps([values, BUDGET_US], sort_keys=True) + source_digest(__name__)
    path = cache_folder() / "gains" / f"{hashlib.sha256(described.encode()).hexdigest()[:24]}.json"
    with suppress(OSError, ValueError, TypeError, AttributeError):
        gains: Gains = json.loads(path.read_text("utf-8"))
        if gain_table(gains).shape == (len(GAIN_NAMES), 2):
            return gains
    print(
        f"Tuning pd_tuned for this spacecraft, with estimator={problem.estimator['name']}.", file=sys.stderr, flush=True
    )
    gains = optimise(problem)
    with suppress(UserError):
        write_text(path, json.dumps(gains))
    return gains


def with_tuned_gains(problem: Problem) -> Problem:
    """The problem with `pd_tuned`'s gains for its estimator, if it is a spacecraft file's and has none yet."""
    name, known = problem.estimator["name"], problem.env.get("pd_tuned") or {}
    if not problem.env.get("retune") or name in known:
        return problem
    # The thesis's reward has no term for the rate requirement, so in its place stands the one that agents train on.
    built_in = problem.without_own_parts().reward  # the cache could not tell when an own term was edited
    judges_rate = problem.reward.get("requirement") or problem.reward.get("time")
    reward = built_in | {"name": ""} if judges_rate else load_option("reward", "arrival") | {"name": ""}
    observation = {"name": "full" if problem.observation.name == "full" else "quaternion", "history": 0, "actions": 0}
    estimator = {key: problem.estimator[key] for key in load_option("estimator", name) if key in problem.estimator}
    bare = published_problem("rigid").replace(reward=reward, observation=observation, estimator=estimator)
    stated, ordinary = problem.env["spacecraft"]["uncertainty"], (bare.env | problem.env)["ordinary_errors"]
    reserve = {key: size for key, size in ordinary.items() if not stated.get(key)}
    gains = _remembered(
        bare.with_env(spacecraft=problem.env["spacecraft"], substeps=problem.env["substeps"], reserve=reserve)
    )
    return problem.with_env(pd_tuned={**known, name: gains})


def with_rivals_tuned(problem: Problem) -> Problem:
    """With the gains for its estimator and for none, as a run compares itself with both."""
    known = problem.env.get("pd_tuned") or {}
    aids = [aid for aid in dict.fromkeys([problem.estimator["name"], "none"]) if aid not in known]
    if not (problem.env.get("retune") and aids):
        return problem
    variants = (problem.replace(estimator=problem.estimator | {"name": aid}) for aid in aids)
    for tuned in side_by_side([partial(with_tuned_gains, own) for own in variants]):
        known = known | tuned.env["pd_tuned"]
    return problem.with_env(pd_tuned=known)
