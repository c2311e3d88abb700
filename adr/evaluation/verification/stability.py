"""A controller's margins around the target: for the nominal model, and for the worst within the uncertainty."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from adr.control.policy import Policy
from adr.dynamics.jit import Array
from adr.envs.task import Options
from adr.evaluation.verification.flown import FLOWN_MARGINS, alteration
from adr.evaluation.verification.growth import USUAL_TRIALS, Brackets, answer_steps, gain_and_delay_margins
from adr.evaluation.verification.models import Models
from adr.evaluation.verification.sines import Response, Sines
from adr.evaluation.verification.true_model import Oscillation
from adr.parallel.forks import side_by_side
from adr.progress import progress

# Each margin, and +1 where more is better.
MARGINS = {
    "gain_margin_up_db": 1,
    "gain_margin_down_db": 1,
    "delay_margin_s": 1,
    "phase_margin_deg": 1,
    "sensitivity_peak_db": -1,
    "complementary_peak_db": -1,
}
WATCH_STEPS, SURVEY_STEPS = 1200, 512  # These are in the spacecraft's time units.
WATCH_ANSWERS, SINE_ANSWERS, SURVEY_ANSWERS = 36, 48, 24  # A slow loop takes this many of its answer times instead.
SEARCH_ROUNDS, SURVEYED_DRAWS = 2, 16
SURVEYED_AT_ONCE = 200_000  # This limit on steps times models bounds the memory.
SURVEYED_TOGETHER = 24  # One job takes this many models.
# A margin was not measured for one of these reasons.
DEAD, UNSTABLE, SATURATED, NO_CROSSOVER = "dead", "unstable", "saturated", "no crossover"


@dataclass(frozen=True)
class Pace:
    """The length of each experiment on a loop."""

    unit_s: float
    watch_steps: int
    sines: Sines
    survey: Sines

    @classmethod
    def of(cls, models: Models, answer_steps: int) -> "Pace":
        craft = models.task.craft
        unit_s = max(craft.time_unit_s, craft.period_s)
        stretch = min(4, round(unit_s / craft.period_s))  # It is above 1 for a fast loop on a slow spacecraft.
        sine_steps = max(Sines.steps * stretch, SINE_ANSWERS * answer_steps)
        return cls(
            max(unit_s, answer_steps * craft.period_s / 10),
            max(WATCH_STEPS * stretch, WATCH_ANSWERS * answer_steps),
            # A longer probe stands out more from what rings, so its sines can share fewer episodes.
            Sines(sine_steps, groups=max(1, Sines.groups * Sines.steps // sine_steps)),
            Sines(max(SURVEY_STEPS * stretch, SURVEY_ANSWERS * answer_steps), lines=80, groups=1),
        )

    @property
    def cost(self) -> int:
        """The steps for all margins of one model."""
        return USUAL_TRIALS * self.watch_steps + self.sines.cost


class Scope(NamedTuple):
    """How much is measured, beside the nominal model."""

    corners: bool = True
    drawn: int = 0  # This many models are drawn at random.
    searches: bool = True  # A search adds the models with the worst peaks.
    at_limits: bool = False  # A gain or delay margin is only tried at its limit.


NOMINAL = Scope(corners=False, searches=False)


class Weakest(NamedTuple):
    """The model on which a margin is least."""

    model: str
    is_nominal: bool
    obstacle: str  # It says why the margin was not measured, if it was not.
    failed_at: float  # The loop grows with this much gain or delay.
    oscillation: Oscillation  # The loop comes nearest to this one.
    flights: Options  # They fly that model, with that gain or delay.


@dataclass(frozen=True)
class Margins:
    """A controller's margins. One is NaN where there is none or it was not measured, and `weakest` says which."""

    nominal: dict[str, float]
    worst: dict[str, float]
    weakest: dict[str, Weakest] = field(default_factory=dict)
    response: Response | None = None  # The nominal model comes first in it. An unstable one has none.
    models: int = 0


def peaks_db(response: Response, ringing: bool = False) -> Array:
    """Return each model's peaks of the sensitivity and its complement. Below 6 dB, they imply the other margins.

    Modes that are still `ringing` in a short probe would pass for coupling, so there each axis counts alone.
    """
    peak_db = response.axis_peak_db() if ringing else response.peak_db()
    # At a sharp resonance, the phase margin can show a nearer pass by −1 than the sines themselves do.
    implied_db = -20 * np.log10(2 * np.sin(np.radians(response.phase_margin_deg()) / 2) + 1e-9)
    peaks = np.column_stack([np.fmax(peak_db, implied_db), response.complementary_db().max(axis=1)])
    return np.where(response.linear[:, None], peaks, np.maximum(peaks, 40.0))


def _groups(points: Array, most: int) -> list[Array]:
    """Split the models into groups. They do not depend on the cores, since a network rounds by its batch's size."""
    return np.array_split(points, -(-len(points) // max(1, most)))


def surveyed_models(models: Models) -> int:
    """Return how many models one search for the worst measures."""
    return len(models.corners()) + SURVEYED_DRAWS + SEARCH_ROUNDS * int(models.varied.sum() + 2)


def search(models: Models, policy: Policy, pace: Pace, seed: int) -> Array:
    """Return the worst model for each peak.

    The search starts from the corners and some draws, and moves one value at a time to its extremes.
    """

    def survey(points: Array) -> Array:
        parts = _groups(points, min(SURVEYED_TOGETHER, SURVEYED_AT_ONCE // pace.survey.steps))
        responses = side_by_side([partial(pace.survey.measure, models, part, policy, pace.unit_s) for part in parts])
        return np.vstack([peaks_db(response, models.task.craft.modes > 0) for response in responses])

    points = np.vstack([models.corners(), models.drawn(SURVEYED_DRAWS, np.random.default_rng(seed))])
    peaks, moves = survey(points), np.eye(len(models.varied), dtype=bool)[models.varied]
    known = 0
    for _ in range(SEARCH_ROUNDS):
        worst, kind = np.unravel_index(peaks.argmax(), peaks.shape)
        if worst < known:  # The last round found nothing worse, and this one would repeat it.
            break
        known = len(points)
        far = np.where(points[worst] > 0, -1.0, 1.0)
        tried = np.where(moves, far, points[worst])
        found = survey(tried)
        worse = moves[found[:, kind] > peaks[worst, kind]].any(axis=0)
        joined = np.array([np.where(worse, far, points[worst]), np.where(worse, far, -far)])
        points, peaks = np.vstack([points, tried, joined]), np.vstack([peaks, found, survey(joined)])
    return models.distinct(points[peaks.argmax(axis=0)])


def _models_in(scope: Scope, models: Models, policy: Policy, pace: Pace, seed: int, label: str) -> Array:
    """Return the models to measure, with the nominal one first."""
    points = [models.nominal()]
    if scope.corners:
        points.append(models.corners())
    if scope.searches and models.varied.any():
        with progress(f"{label}: worst models", surveyed_models(models) * pace.survey.cost):
            points.append(search(models, policy, pace, seed))
    if scope.drawn:
        points.append(models.drawn(scope.drawn, np.random.default_rng(seed + 1)))
    return models.distinct(np.vstack(points))


def _weakest(models: Models, points: Array, check: str, row: int, brackets: Brackets, response: Response) -> Weakest:
    sizes_db = response.complementary_db() if check == "complementary_peak_db" else response.sensitivity_db()
    obstacle, failed_at, rad_s = "", 0.0, response.frequency_rad_s[sizes_db[row].argmax()]
    if np.isnan(brackets.stood[row, 0]):
        obstacle, rad_s = UNSTABLE, brackets.rad_s[row, 0]
    elif check in FLOWN_MARGINS:
        margin = FLOWN_MARGINS.index(check)
        failed_at, rad_s = float(np.nan_to_num(brackets.failed[row, margin], posinf=0.0)), brackets.rad_s[row, margin]
    elif not response.measured[row]:
        obstacle = NO_CROSSOVER if response.linear[row] else SATURATED
    altered = alteration(check, np.array([failed_at]))
    model, flights = models.model(points[row]), models.as_episodes(points[[row]], np.zeros(1, int))
    return Weakest(str(model), row == 0, obstacle, failed_at, model.oscillation(rad_s), {**flights, **altered})


def margins_of(
    models: Models,
    policy: Policy,
    scope: Scope = NOMINAL,
    limits: Mapping[str, float | None] | None = None,
    seed: int = 0,
    label: str = "Margins",
) -> Margins:
    """Measure a policy's margins on the nominal model, and the worst of them on the models in `scope`."""
    if (steps := answer_steps(models, policy)) is None:
        missing, flights = dict.fromkeys(MARGINS, np.nan), models.as_episodes(models.nominal(), np.zeros(1, int))
        dead = Weakest(str(models.model(models.nominal()[0])), True, DEAD, 0.0, Oscillation(), flights)
        return Margins(missing, missing, dict.fromkeys(MARGINS, dead))
    pace = Pace.of(models, steps)
    points = _models_in(scope, models, policy, pace, seed, label)
    jobs: list[Any] = [
        partial(gain_and_delay_margins, models, points, policy, pace.watch_steps, limits or {}, scope.at_limits),
        partial(pace.sines.measure, models, points, policy, pace.unit_s),
    ]
    with progress(f"{label}: small-signal margins", len(points) * pace.cost):
        brackets, response = side_by_side(jobs)
    stable = ~np.isnan(brackets.stood[:, 0])
    by_sines = np.column_stack([response.phase_margin_deg(), peaks_db(response)])
    table = np.hstack([brackets.stood, np.where((stable & response.measured)[:, None], by_sines, np.nan)])
    merit = np.nan_to_num(table * list(MARGINS.values()), nan=-np.inf)
    worst = merit.argmin(axis=0)
    # A model stops below another's failure, so it may have stood no more than the one that failed.
    weakest = np.r_[brackets.failed.argmin(axis=0), worst[len(FLOWN_MARGINS) :]]
    return Margins(
        dict(zip(MARGINS, table[0].tolist(), strict=True)),
        dict(zip(MARGINS, table[worst, range(len(MARGINS))].tolist(), strict=True)),
        {
            check: _weakest(models, points, check, row, brackets, response)
            for check, row in zip(MARGINS, weakest.tolist(), strict=True)
        },
        response if stable[0] else None,
        len(points),
    )
