"""Check that the tuned law can fly a spacecraft at all. An agent that steers it cannot mend one that cannot."""

from functools import partial
from typing import NamedTuple

import numpy as np

from adr.envs.problem import Problem
from adr.envs.task import make_task
from adr.envs.tasks.capture import PostCapture
from adr.evaluation.episodes import TUNING, fly
from adr.evaluation.verification.models import Models
from adr.evaluation.verification.ringing import RINGING_LIMIT, ringing_of
from adr.evaluation.verification.stability import Pace, peaks_db
from adr.parallel.forks import side_by_side

EPISODES, USABLE = 30, 0.5
COMPARED, CLEARLY_MORE_HELD, CLEARLY_SOONER = 64, 0.04, 0.97
MANOEUVRES = 6  # An episode lasts at least this many, so that a short one is not held against the law.


class Fitness(NamedTuple):
    held: int
    phase_margin_deg: float
    peak_db: float

    @property
    def usable(self) -> bool:
        return self.held >= USABLE * EPISODES

    @property
    def falls_short(self) -> bool:
        return self.held < EPISODES

    def __str__(self) -> str:
        margins = f"a phase margin of {self.phase_margin_deg:.0f}° and a sensitivity peak of {self.peak_db:.1f} dB"
        found = margins if np.isfinite(self.phase_margin_deg) else "no margins that could be measured"
        short = " Tuning fell SHORT of a law that always holds." if self.usable and self.falls_short else ""
        return f"The tuned law holds in {self.held} of {EPISODES} episodes. On the nominal model it has {found}.{short}"


class Trait(NamedTuple):
    law: str
    held: float
    settling_s: float
    rings: bool = False

    def __str__(self) -> str:
        rings = ", but RINGS on at a corner of the uncertainty" if self.rings else ""
        return f"{self.law} holds in {self.held:.0%} and settles in {self.settling_s:.3g} s{rings}"


def compare_laws(problem: Problem) -> list[Trait]:
    """Fly both laws, and return the better one first. Where a few episodes cannot tell, that is `pd_tuned`."""
    bare = problem.without_own_parts().replace(perturb={}).with_env(reserve={})

    def trait(law: str) -> Trait:
        task = make_task(bare, COMPARED, (1, TUNING))
        table = fly(task, task.controller(law))
        rings = ringing_of(Models(bare), task.controller(law)).amplitude > RINGING_LIMIT
        return Trait(law, float(table["held"].mean()), float(table["settling_time_s"].mean()), rings)

    steered, lqr = side_by_side([partial(trait, law) for law in ("pd_tuned", "lqr")])
    if steered.rings != lqr.rings:
        return [lqr, steered] if steered.rings else [steered, lqr]
    sooner = lqr.held > steered.held - CLEARLY_MORE_HELD and lqr.settling_s < CLEARLY_SOONER * steered.settling_s
    return [lqr, steered] if sooner or lqr.held > steered.held + CLEARLY_MORE_HELD else [steered, lqr]


def fitness_of(problem: Problem) -> Fitness:
    """Measure the tuned law with no perturbation and a short probe. Verification measures more closely."""
    bare = problem.without_own_parts().replace(perturb={})
    task = make_task(bare, EPISODES, (0, TUNING))
    assert isinstance(task, PostCapture)
    task.max_steps = max(task.max_steps, round(MANOEUVRES * task.manoeuvre_steps))
    law, models = task.controller(task.laws[0]), Models(bare)
    held, pace = int(fly(task, law)["held"].sum()), Pace.of(models, 1)
    response = pace.survey.measure(models, models.nominal(), law, pace.unit_s)
    phase_deg = response.phase_margin_deg()[0] if response.linear[0] else np.nan
    return Fitness(held, float(phase_deg), float(peaks_db(response, task.craft.modes > 0).max()))
