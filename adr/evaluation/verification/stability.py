"""A controller's margins around the target: for the nominal model, and for the worst within the uncertainty."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from adr.control.policy import Policy
from adr.dynamics.jit import Array
from adr.evaluation.verification.growth import TRIALS, answer_steps, gain_and_delay_margins
from adr.evaluation.verification.models import Models
from adr.evaluation.verification.sines import Response, Sines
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
SURVEYED_TOGETHER, WATCHED_TOGETHER = 24, 6  # One job takes this many models.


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
        return cls(
            max(unit_s, answer_steps * craft.period_s / 10),
            max(WATCH_STEPS * stretch, WATCH_ANSWERS * answer_steps),
            Sines(max(Sines.steps * stretch, SINE_ANSWERS * answer_steps)),
            Sines(max(SURVEY_STEPS * stretch, SURVEY_ANSWERS * answer_steps), lines=80, groups=1),
        )

    @property
    def cost(self) -> int:
        """The steps for all margins of one model."""
        return TRIALS * self.watch_steps + self.sines.cost


@dataclass(frozen=True)
class Margins:
    """A controller's margins. One is NaN where there is none or it was not measured, and `notes` says which."""

    nominal: dict[str, float]
    worst: dict[str, float]
    worst_model: dict[str, str] = field(default_factory=dict)
    response: Response | None = None  # The nominal model comes first in it.
    models: int = 0
    notes: list[str] = field(default_factory=list)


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
    for _ in range(SEARCH_ROUNDS):
        worst, kind = np.unravel_index(peaks.argmax(), peaks.shape)
        far = np.where(points[worst] > 0, -1.0, 1.0)
        tried = np.where(moves, far, points[worst])
        found = survey(tried)
        worse = moves[found[:, kind] > peaks[worst, kind]].any(axis=0)
        joined = np.array([np.where(worse, far, points[worst]), np.where(worse, far, -far)])
        points, peaks = np.vstack([points, tried, joined]), np.vstack([peaks, found, survey(joined)])
    return models.distinct(points[peaks.argmax(axis=0)])


def margins_of(models: Models, policy: Policy, drawn: int | None, seed: int = 0, label: str = "Margins") -> Margins:
    """Measure a policy's margins on the corners, on the worst models that a search finds, and on `drawn` random ones.

    With `drawn=None`, only the nominal model is measured.
    """
    if (steps := answer_steps(models, policy)) is None:
        missing = dict.fromkeys(MARGINS, np.nan)
        return Margins(missing, missing, notes=["The loop does not answer an offset, so no margin was measured."])
    pace, points = Pace.of(models, steps), models.nominal()
    if drawn is not None and models.varied.any():
        with progress(f"{label}: worst models", surveyed_models(models) * pace.survey.cost):
            worst_found = search(models, policy, pace, seed)
        others = models.corners(), worst_found, models.drawn(drawn, np.random.default_rng(seed + 1))
        points = models.distinct(np.vstack([points, *others]))
    with progress(f"{label}: small-signal margins", len(points) * pace.cost):
        watched = _groups(points, WATCHED_TOGETHER)
        jobs: list[Any] = [partial(gain_and_delay_margins, models, part, policy, pace.watch_steps) for part in watched]
        jobs.insert(0, partial(pace.sines.measure, models, points, policy, pace.unit_s))
        response, *found = side_by_side(jobs)
    stood = np.vstack(found)
    stable = ~np.isnan(stood[:, 0])
    by_sines = np.column_stack([response.phase_margin_deg(), peaks_db(response)])
    table = np.hstack([stood, np.where((stable & response.measured)[:, None], by_sines, np.nan)])
    worst = dict(zip(MARGINS, np.nan_to_num(table * list(MARGINS.values()), nan=-np.inf).argmin(axis=0), strict=True))
    notes = []
    if not stable.all():
        which = "The loop" if not stable[0] else f"With {models.describe(points[stable.argmin()])}, the loop"
        notes.append(f"{which} is not stable at the target, so it has no margins.")
    if (stable & np.isnan(table).any(axis=1)).any():
        notes.append("The sines saturated the torque or missed a crossover, so not every margin was measured.")
    return Margins(
        dict(zip(MARGINS, table[0].tolist(), strict=True)),
        {name: float(table[row, column]) for column, (name, row) in enumerate(worst.items())},
        {name: models.describe(points[row]) for name, row in worst.items()},
        response,
        len(points),
        notes,
    )
