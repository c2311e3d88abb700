"""Optimise `pd_tuned` for one spacecraft by the cross-entropy method: the agents' reward, with margins that verify."""

import hashlib
import json
import sys
from contextlib import suppress
from dataclasses import replace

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
    braking_stage,
    gain_table,
)
from adr.control.pipeline import Pipeline
from adr.control.policy import Policy
from adr.dynamics.jit import Array
from adr.dynamics.kernel_cache import cache_folder, source_digest
from adr.envs.problem import Problem, load_option, published_problem
from adr.envs.task import make_task
from adr.envs.tasks.capture import PostCapture
from adr.errors import UserError
from adr.evaluation.episodes import TUNING, Table, fly
from adr.evaluation.known_gains import known_gains
from adr.evaluation.verification.models import Models
from adr.evaluation.verification.sines import Sines
from adr.evaluation.verification.stability import Pace, peaks_db, search
from adr.files import write_text
from adr.progress import progress

SEED = 2024
POPULATION, ELITE, GENERATIONS = 24, 6, 14
RANK_WEIGHTS = np.log(ELITE + 0.5) - np.log(np.arange(1, ELITE + 1))
BUDGET_US = 26e6  # by an estimate from the spacecraft, so that the result does not depend on the machine
LOGARITHMIC = np.isin(GAIN_NAMES, ("braking", "slope", "top_rate", "rate_gain", "turning", *DETOUR_GAINS))[:, None]
SLEW_ONLY = np.isin(GAIN_NAMES, ("braking", "top_rate", "decoupling", "turning", *DETOUR_GAINS))[:, None]
MANOEUVRES = 3.5  # the length of a tuning episode
RELIABLE = 0.995
PEAK_DB, ACCEPTED_DB, VERIFIED_DB = 5.2, 5.6, 6.0  # on the worst model. Verification's 30° need 5.7
PEAK_PRICE, LATE_PEAK_PRICE = 0.15, 2.0  # manoeuvres for each dB: at first, and while the margins are still lacking
PROBE = Sines(steps=256, lines=50, groups=1)
MODE_CYCLES, LONGEST_PROBE = 11, 1024  # of the slowest mode in a probe, or its narrow peak would be missed
DRAWN_MODELS = 12
SEARCH_EVERY, WORST_KEPT = 5, 3  # generations between searches for the worst models; how many of those are probed
LATE_DEVIATION = 0.12
MORE_GENERATIONS = 8  # at most, while the margins are lacking


class Population(Policy):
    """The law, with each table of gains for an equal share of the episodes."""

    def __init__(self, task: PostCapture, tables: Array) -> None:
        stages, signals = task.estimate()
        super().__init__(task.chain(stages))
        self._tables = self._gains = tables.reshape(len(tables), -1)
        self._law = Pipeline([braking_stage(task.craft, None, signals)], signals.size + self._gains.shape[1], 3)

    def act(self, features: Array, starting: Array) -> Array:
        if starting.all():
            self._gains = np.repeat(self._tables, len(features) // len(self._tables), axis=0)
            self._law.allocate(len(features))
        return self._law(np.hstack([features, self._gains]), self._action)[:, :3]


def _to_tables(points: Array) -> Array:
    tables = np.where(LOGARITHMIC, np.exp(points), points)
    aligned = GAIN_NAMES.index("alignment")
    tables[..., aligned, :] = tables[..., aligned, :].clip(0, 1)
    return tables


def _to_point(table: Array) -> Array:
    return np.where(LOGARITHMIC, np.log(np.abs(table) + 1e-300), table)


def _hopeless(task: PostCapture) -> bool:
    """Without identification, no gains give margins with every debris, so no time is spent on the search for them."""
    return task.craft.debris_count > 1 and not task.estimate()[1].vehicle_at


class _Search:
    def __init__(self, problem: Problem, task: PostCapture, steps: int, starts: int) -> None:
        self.problem, self.task, self.steps, self.starts = problem, task, steps, starts
        self.models = Models(problem)
        self.pace, self.worst = Pace.of(self.models, 1), self.models.for_each_debris(self.models.corners()[:1])
        self.kept, self.probe = WORST_KEPT + (len(self.worst) > 1), PROBE
        if task.craft.modes and self.models.varied.any() and task.estimate()[1].modes_at and not _hopeless(task):
            cycle = 2 * np.pi / (task.craft.frequency_rad_s.min() * task.period_s)
            self.probe = Sines(int(np.clip(MODE_CYCLES * cycle, PROBE.steps, LONGEST_PROBE)), lines=100, groups=1)

    def _fly(self, tables: Array, starts: int, steps: int, generation: int) -> Table:
        """Every candidate on the same episodes, as (candidate, episode)."""
        task = make_task(self.problem, len(tables) * starts, (SEED, TUNING, generation))
        task.max_steps = steps
        options = {name: np.concatenate([values] * len(tables)) for name, values in task.draw(starts).items()}
        table = fly(task, Population(self.task, tables), options)
        return {name: values.reshape(len(tables), starts) for name, values in table.items()}

    def _peak_db(self, tables: Array, sines: Sines) -> Array:
        """Of each candidate, on the worst models so far."""
        points = np.tile(self.worst, (len(tables), 1))
        response = sines.measure(self.models, points, Population(self.task, tables), self.pace.unit_s)
        return peaks_db(response).reshape(len(tables), -1).max(axis=1)

    def _keep_worst(self, points: Array, table: Array, sines: Sines) -> float:
        """Of these models, the worst for each peak by turns. Returns the highest peak."""
        peaks = peaks_db(sines.measure(self.models, points, Population(self.task, table[None]), self.pace.unit_s))
        self.worst = self.models.distinct(points[np.argsort(-peaks, axis=0).ravel()])[: self.kept]
        return float(peaks.max())

    def find_worst(self, table: Array) -> None:
        if self.models.varied.any():
            found = search(self.models, Population(self.task, table[None]), replace(self.pace, survey=self.probe), SEED)
            self._keep_worst(
                self.models.distinct(np.vstack([found, self.worst, self.models.corners()])), table, self.probe
            )

    def lacking_db(self, table: Array) -> float:
        """By verification's own sines. The probe can miss a mode's narrow peak, so there they survey too."""
        self.find_worst(table)
        points = self.worst
        if self.probe is not PROBE:
            others = self.models.corners(), self.models.drawn(DRAWN_MODELS, np.random.default_rng(SEED))
            points = self.models.distinct(np.vstack([points, *others]))
        return max(0.0, self._keep_worst(points, table, self.pace.sines) - ACCEPTED_DB)

    def prefers(self, table: Array, other: Array) -> bool:
        self._keep_worst(self.models.corners(), other, self.probe)
        own, others = self.cost(np.array([table, other]), 0, PEAK_DB, LATE_PEAK_PRICE)
        return bool(own < others)

    def most_reliable(self, means: Array) -> Array:
        """The last, unless whole episodes show rare failures that the search's few short ones missed."""
        steps = min(self.task.max_steps, 4 * self.steps)
        starts = int(np.clip(0.1 * BUDGET_US / (steps * self.task.craft.step_cost_us), 2, 300))
        if self._fly(means[-1:], starts, steps, len(means))["held"].mean() >= RELIABLE:
            return means[-1]
        candidates = means[np.unique(np.linspace(0, len(means) - 1, 5).astype(int))]
        table = self._fly(candidates, starts, steps, len(means) + 1)
        verified = self._peak_db(candidates, self.pace.sines) <= ACCEPTED_DB
        return candidates[
            np.lexsort([*(table[name].mean(axis=1) for name in ("training_reward", "held")), verified])[-1]
        ]

    def cost(self, tables: Array, generation: int, peak_db: float, price: float) -> Array:
        """In manoeuvres: the reward lost, the episodes not held, and the margins lacking."""
        table, reward = self._fly(tables, self.starts, self.steps, generation), self.problem.reward
        paid_a_step = reward["requirement"] + reward["precision"] + reward["bonus"]
        paid = max(reward.get("time", 0.0) + paid_a_step * self.task.manoeuvre_steps, 1.0)
        lost = 0.5 * MANOEUVRES * (1 - table["held"]) - table["training_reward"] / paid
        lacking_db = np.maximum(self._peak_db(tables, self.probe) - peak_db, 0) if price else 0.0
        return lost.mean(axis=1) + price * lacking_db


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
    return _to_point(table), deviation


class _Distribution:
    """A normal distribution over the gains, which moves toward the best of each generation."""

    def __init__(self, tuner: _Search, mean: Array, deviation: Array) -> None:
        self.tuner, self.means, self.deviation, self.rng = tuner, [mean], deviation, np.random.default_rng(SEED)
        self.searched = len(mean) - len(DETOUR_GAINS) * (not tuner.task.craft.cone_count)

    @property
    def table(self) -> Array:
        return _to_tables(self.means[-1])

    def step(self, peak_db: float, price: float, surveys: bool = False) -> None:
        """One generation. If it `surveys`, it searches anew for the worst models when that is due."""
        generation, mean, searched = len(self.means) - 1, self.means[-1], self.searched
        if surveys and generation % SEARCH_EVERY == 2:
            self.tuner.find_worst(self.table)
        offsets = np.zeros((POPULATION // 2, *mean.shape))
        offsets[:, :searched] = self.deviation[:searched] * self.rng.standard_normal((POPULATION // 2, searched, 2))
        offsets = np.concatenate([offsets, -offsets])
        elite = offsets[np.argsort(self.tuner.cost(_to_tables(mean + offsets), generation, peak_db, price))[:ELITE]]
        self.means.append(mean + np.average(elite, axis=0, weights=RANK_WEIGHTS))
        variance = np.average(elite**2, axis=0, weights=RANK_WEIGHTS)
        self.deviation = 0.93 * np.sqrt(0.8 * self.deviation**2 + 0.2 * variance)

    def mend_margins(self) -> None:
        """Go on in small steps while verification's own sines find a peak too high."""
        peak_db = PEAK_DB
        for remaining in reversed(range(0, MORE_GENERATIONS + 1, 2)):
            if not (lacking_db := self.tuner.lacking_db(self.table)) or not remaining:
                return
            peak_db -= min(lacking_db, 0.1)  # the search's few sines may have missed a peak
            self.deviation = np.minimum(self.deviation, LATE_DEVIATION)
            self.step(peak_db, LATE_PEAK_PRICE)
            self.step(peak_db, LATE_PEAK_PRICE, surveys=True)

    def most_reliable(self) -> Array:
        return self.tuner.most_reliable(_to_tables(np.array(self.means)))


def _refine(tuner: _Search, known: Array, deviation: Array, generations: int) -> Array:
    """Search near gains that are known to suit slow modes, and keep them unless it finds margins as good."""
    allowed_db, known_lacks_db = VERIFIED_DB - ACCEPTED_DB, tuner.lacking_db(known)
    if known_lacks_db <= allowed_db:  # they pass verification, so leave the loop that holds the target alone
        deviation, peak_price = 0.7 * deviation * SLEW_ONLY, 0.0
    else:
        deviation, peak_price, generations = 0.4 * deviation, 2 * PEAK_PRICE, generations // 2
        deviation[STIFFNESS] = 0.0  # to cancel more of a mode's force opens a peak too narrow for the probe
    gains = _Distribution(tuner, _to_point(known), deviation)
    for _ in range(generations):
        gains.step(PEAK_DB, peak_price)
    table = gains.most_reliable()
    return table if tuner.lacking_db(table) <= max(known_lacks_db, allowed_db) else known


def _best_table(tuner: _Search, generations: int) -> Array:
    task, (mean, deviation) = tuner.task, _first_search(tuner.task)
    checked = generations > 1 and not _hopeless(task)
    known = gain_table(known_gains(task))
    if checked and deviation[STIFFNESS].any() and tuner.prefers(known, _to_tables(mean)):
        return _refine(tuner, known, deviation, generations)
    gains = _Distribution(tuner, mean, deviation)
    for _ in range(generations):
        gains.step(PEAK_DB, PEAK_PRICE, surveys=checked)
    if checked:
        gains.mend_margins()
    return gains.most_reliable()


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
    tuner = _Search(problem, task, steps, starts)
    with progress("Tuning pd_tuned", 1.3 * generations * POPULATION * (starts * steps + probing)):
        table = _best_table(tuner, generations)
    return {
        name: [float(f"{gain:.3g}") for gain in pair]
        for name, pair in zip(GAIN_NAMES, table, strict=True)
        if craft.cone_count or name not in DETOUR_GAINS
    }


def _remembered(problem: Problem) -> Gains:
    """The search is seeded, so its result can be kept beside the compiled kernels."""
    described = json.dumps([problem.model_dump(), BUDGET_US], sort_keys=True) + source_digest(__name__)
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
    reward = load_option("reward", "arrival") if problem.reward["name"] == "shaped" else problem.reward
    observation = {"name": "full" if problem.observation.name == "full" else "quaternion", "history": 0, "actions": 0}
    estimator = {key: problem.estimator[key] for key in load_option("estimator", name) if key in problem.estimator}
    bare = published_problem("rigid").replace(reward=reward, observation=observation, estimator=estimator)
    stated, ordinary = problem.env["spacecraft"]["uncertainty"], (bare.env | problem.env)["ordinary_errors"]
    reserve = {key: size for key, size in ordinary.items() if not stated.get(key)}
    gains = _remembered(
        bare.with_env(spacecraft=problem.env["spacecraft"], substeps=problem.env["substeps"], reserve=reserve)
    )
    return problem.with_env(pd_tuned={**known, name: gains})
