"""What a table of gains costs: the reward that it loses, and the margins that it lacks."""

from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from adr.dynamics.attitude import MODES, RATE
from adr.dynamics.jit import Array
from adr.envs.problem import Problem
from adr.envs.task import Options, make_task
from adr.envs.tasks.capture import PostCapture
from adr.evaluation.episodes import TUNING, Table, fly
from adr.evaluation.verification.models import Models
from adr.evaluation.verification.sines import Sines
from adr.evaluation.verification.stability import Pace, peaks_db, search
from adr.parallel.cores import allowance
from adr.parallel.forks import can_fork, side_by_side
from adr.tuning.aims import Aims
from adr.tuning.laws import PD_TUNED, Tunable
from adr.tuning.open_loop import OpenLoop
from adr.tuning.population import Population
from adr.tuning.search import SEED

MANOEUVRES = 3.5  # A tuning episode lasts this many manoeuvres.
# A dB costs this many manoeuvres: at first, and while the margins are still lacking.
PEAK_PRICE, LATE_PEAK_PRICE = 0.15, 2.0
# At a margin, too few episodes fail to guide a search. So it also pays for coming near a requirement late in one.
WATCHED_FROM = 0.8  # It is a share of the time by which an episode must have settled.
NEAR, TOO_NEAR, NEARNESS_PRICE = 0.6, 1.2, 3.0  # Between these shares of a requirement, each whole one costs this.
PROBE = Sines(steps=256, lines=50, groups=1)
# A probe spans this many cycles of the slowest mode, or its narrow peak would be missed.
MODE_CYCLES, LONGEST_PROBE = 11, 1024
DRAWN_MODELS, WORST_KEPT = 12, 3
# The open loops of this many extremes are measured beside the corners', and the worst few screen the candidates.
EXTREME_MODELS, SCREENED_ON = 12, 8


def fly_candidates(
    problem: Problem,
    nominal_task: PostCapture,
    tables: Array,
    starts: int,
    steps: int,
    draw: int,
    law: Tunable = PD_TUNED,
    given: Options | None = None,
) -> Table:
    """Fly every candidate on the same episodes, and return the metrics as (candidate, episode)."""
    task = make_task(problem, len(tables) * starts, (SEED, TUNING, draw))
    assert isinstance(task, PostCapture)
    task.max_steps = steps
    episodes = given or task.draw(starts)
    options = {name: np.concatenate([values] * len(tables)) for name, values in episodes.items()}
    nearness = np.zeros(task.count)

    def watch_the_hold() -> None:
        if task.steps[0] > WATCHED_FROM * min(task.settled_by_step, nominal_task.settled_by_step):
            rate_share = np.linalg.norm(task.errors[:, RATE:MODES], axis=1) / task.craft.rate_limit_rad_s
            np.fmax(nearness, np.maximum(rate_share, task.angle_rad() / task.craft.angle_limit_rad), out=nearness)

    table = fly(task, Population(nominal_task, tables, law), options, watch_the_hold if given else None)
    table["nearness"] = nearness
    return {name: values.reshape(len(tables), starts) for name, values in table.items()}


def hopeless(task: PostCapture) -> bool:
    """Return whether no gains can have margins, as with several debris and no identification."""
    return task.craft.debris_count > 1 and not task.estimate()[1].vehicle_at


class Judge:
    """Flies and probes candidates on one spacecraft."""

    def __init__(
        self, problem: Problem, task: PostCapture, law: Tunable, steps: int, starts: int, budget_us: float, aims: Aims
    ) -> None:
        self.problem, self.task, self.law, self.aims = problem, task, law, aims
        self.steps, self.starts, self.budget_us = steps, starts, budget_us
        # `most_held` is the best share of any candidate so far.
        self.damps, self.most_held = law.damps(task.craft), 0.0
        self._given: Options | None = None
        self.models = Models(problem)
        self.pace, self.worst = Pace.of(self.models, 1), self.models.for_each_debris(self.models.corners()[:1])
        # These are verification's frequencies. Where they take long, fewer episodes share them.
        self.sines = replace(self.pace.sines, groups=max(1, Sines.groups * Sines.steps // self.pace.sines.steps))
        self.kept, self.probe = WORST_KEPT + (len(self.worst) > 1), PROBE
        narrow = self.models.varied.any() or self.damps  # A wrong or a closely followed mode has a narrow peak.
        if task.craft.modes and narrow and task.estimate()[1].modes_at and not hopeless(task):
            cycle = 2 * np.pi / (task.craft.frequency_rad_s.min() * task.period_s)
            self.probe = Sines(int(np.clip(MODE_CYCLES * cycle, PROBE.steps, LONGEST_PROBE)), lines=100, groups=1)
        self.open_loop = OpenLoop(task, self.models, replace(self.sines, groups=1), self.pace.unit_s)

    @property
    def needs_open_loops(self) -> bool:
        """Whether peaks must come from the open loops, because undamped modes leave few gains with margins."""
        return self.probe is not PROBE and not self.damps

    @property
    def whole_episodes(self) -> tuple[int, int]:
        """The number of episodes that each candidate flies for the last choice, and the steps in each."""
        steps = min(self.task.max_steps, 4 * self.steps)
        return int(np.clip(0.1 * self.budget_us / (steps * self.task.craft.step_cost_us), 2, 300)), steps

    def with_episodes(self, episodes: Options, steps: int) -> "Judge":
        """Return a judge that always flies these reset options, and also minds how near they come to failing."""
        other = copy(self)
        other.starts, other.steps, other._given = len(episodes["stream"]), steps, episodes
        return other

    def flights(self, table: Array) -> Table:
        return {name: values[0] for name, values in self._fly(table[None], self.starts, self.steps, 0).items()}

    def measure_open_loops(self) -> None:
        if self.needs_open_loops:
            extremes = self.models.distinct(np.sign(self.models.drawn(EXTREME_MODELS, np.random.default_rng(SEED))))
            self.open_loop.add(np.vstack([self.models.nominal(), self.models.corners(), extremes]))

    def screen(self, tables: Array, mean: Array, peak_db: float) -> Array:
        """Return the dB that each candidate lacks, on the models that are worst for the search's mean."""
        worst = np.argsort(-self.open_loop.peaks_db(mean[None], self.law)[0])[:SCREENED_ON]
        return np.maximum(self.open_loop.peaks_db(tables, self.law, worst).max(axis=1) - peak_db, 0)

    def _fly(self, tables: Array, starts: int, steps: int, draw: int) -> Table:
        return fly_candidates(self.problem, self.task, tables, starts, steps, draw, self.law, self._given)

    def _peaks_db(self, points: Array, tables: Array, sines: Sines) -> Array:
        response = sines.measure(self.models, points, Population(self.task, tables, self.law), self.pace.unit_s)
        undamped = self.task.craft.modes > 0 and not self.damps
        return peaks_db(response, ringing=undamped and sines is self.probe)

    def _peak_db(self, tables: Array, sines: Sines) -> Array:
        """Return each candidate's peak, on the worst models so far."""
        if self.open_loop and sines is self.probe:
            return self.open_loop.peaks_db(tables, self.law).max(axis=1)
        points = np.tile(self.worst, (len(tables), 1))
        return self._peaks_db(points, tables, sines).reshape(len(tables), -1).max(axis=1)

    def _keep_worst(self, points: Array, table: Array, sines: Sines) -> float:
        """Keep the worst of these models for each peak by turns, and return the highest peak."""
        peaks = self._peaks_db(points, table[None], sines)
        self.worst = self.models.distinct(points[np.argsort(-peaks, axis=0).ravel()])[: self.kept]
        return float(peaks.max())

    def find_worst(self, table: Array) -> None:
        if self.models.varied.any():
            found = search(
                self.models, Population(self.task, table[None], self.law), replace(self.pace, survey=self.probe), SEED
            )
            self._keep_worst(
                self.models.distinct(np.vstack([found, self.worst, self.models.corners()])), table, self.probe
            )

    def lacking_db(self, table: Array) -> float:
        """Return the dB that the gains lack, by verification's sines.

        The probe can miss a mode's narrow peak, so where there are modes, those sines survey the models too.
        """
        self.find_worst(table)
        points = self.worst
        if self.probe is not PROBE:
            drawn = self.models.drawn(0 if self.open_loop else DRAWN_MODELS, np.random.default_rng(SEED))
            points = self.models.distinct(np.vstack([points, self.models.corners(), drawn]))
        lacking_db = max(0.0, self._keep_worst(points, table, self.sines) - self.aims.accepted_peak_db)
        if self.open_loop and lacking_db:
            self.open_loop.add(self.worst)
            if self.open_loop.peaks_db(table[None], self.law).max() < self.aims.peak_db + 0.5 * lacking_db:
                self.open_loop.add_under(Population(self.task, table[None], self.law), self.worst)
        return lacking_db

    def prefers(self, table: Array, other: Array) -> bool:
        self._keep_worst(self.models.corners(), other, self.probe)
        cost, others = self.cost(np.array([table, other]), 0, self.aims.peak_db, LATE_PEAK_PRICE)
        return bool(cost < others)

    def best_of(self, tables: Array) -> Array:
        return tables[self.cost(tables, 0, self.aims.peak_db, PEAK_PRICE).argmin()]

    def is_reliable(self, table: Array, draw: int) -> bool:
        """Return whether the gains hold in whole episodes, which show failures that the search's short ones miss."""
        return bool(self._fly(table[None], *self.whole_episodes, draw)["held"].mean() >= self.aims.probability)

    def most_reliable(self, means: Array) -> Array:
        """Return the most reliable of five means along the search. Any with margins goes first."""
        candidates = means[np.unique(np.linspace(0, len(means) - 1, 5).astype(int))]
        table = self._fly(candidates, *self.whole_episodes, len(means) + 1)
        verified = self._peak_db(candidates, self.sines) <= self.aims.accepted_peak_db
        return candidates[
            np.lexsort([*(table[name].mean(axis=1) for name in ("training_reward", "held")), verified])[-1]
        ]

    def holds_more(self, table: Array, other: Array, draw: int) -> bool:
        held, others = self._fly(np.array([table, other]), *self.whole_episodes, draw)["held"].mean(axis=1)
        return bool(held > others)

    def cost(self, tables: Array, generation: int, peak_db: float, price: float) -> Array:
        """Return each candidate's cost in manoeuvres, for reward lost, episodes not held and margins lacking."""
        groups = np.array_split(tables, min(len(tables), allowance.cores) if can_fork() else 1)
        jobs = [partial(self._cost, group, generation, peak_db, price) for group in groups]
        costs, held = zip(*side_by_side(jobs), strict=True)
        self.most_held = max(self.most_held, *held)
        return np.concatenate(costs)

    def _cost(self, tables: Array, generation: int, peak_db: float, price: float) -> tuple[Array, float]:
        table = self._fly(tables, self.starts, self.steps, generation)
        reward = self.problem.reward
        paid_a_step = reward["requirement"] + reward["precision"] + reward["bonus"]
        paid = max(reward.get("time", 0.0) + paid_a_step * self.task.manoeuvre_steps, 1.0)
        lost = 0.5 * MANOEUVRES * (1 - table["held"]) - table["training_reward"] / paid
        lost += NEARNESS_PRICE * (table["nearness"].clip(NEAR, TOO_NEAR) - NEAR)
        if self.task.craft.limits_swing:  # This tells apart the candidates that all fail.
            lost += np.log(np.maximum(np.radians(table["swing_deg"]) / self.task.craft.swing_limit_rad, 1.0))
        lacking_db = np.maximum(self._peak_db(tables, self.probe) - peak_db, 0) if price else 0.0
        return lost.mean(axis=1) + price * lacking_db, table["held"].mean(axis=1).max()
