"""One controller's evidence for the checks."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from adr.control.policy import Policy
from adr.dynamics.jit import Array
from adr.envs.tasks.capture import PostCapture
from adr.evaluation.episodes import Table
from adr.evaluation.limits import MODEL_RANGE, PEAK_RATE
from adr.evaluation.trials import Trial
from adr.evaluation.verification.checks import QUANTILES, VerifySettings
from adr.evaluation.verification.flown import FLIGHTS, FLOWN_MARGINS, Sweep, flights, sweep, sweep_values
from adr.evaluation.verification.models import Models
from adr.evaluation.verification.monte_carlo import Sample
from adr.evaluation.verification.ringing import Ringing, ringing_of
from adr.evaluation.verification.stability import Margins, Scope, margins_of
from adr.parallel.forks import side_by_side
from adr.progress import progress

# A sweep flies for this long beyond its limit, by an estimate from the spacecraft and so alike on every machine.
BEYOND_LIMIT_US = 2.5e6
USUAL_POINTS = 6  # A progress bar expects this many values of each sweep.


@dataclass(frozen=True)
class Evidence:
    values: dict[str, float]
    seen: dict[str, float]  # For each value that is a bound at some confidence, this is what the sample itself shows.
    sample: Sample
    ringing: Ringing
    margins: Margins  # These hold for small signals.
    sweeps: dict[str, Sweep]

    def is_flown(self, check: str) -> bool:
        """Return whether whole flights show less of this margin than small signals do on any model."""
        swept = self.sweeps.get(check)
        small_signal = self.margins.worst.get(check, math.inf)
        return swept is not None and not math.isnan(small_signal) and not swept.margin >= small_signal

    def worst_model(self, check: str) -> str | None:
        if check == "ringing":
            return self.ringing.model if self.values[check] else None
        if self.is_flown(check) and not self.sweeps[check].is_cut:
            return "whole flights, with models as drawn"
        return self.margins.weakest[check].model if check in self.margins.weakest else None

    def judged(self, check: str) -> float:
        """Return the value that decides a check.

        A margin must hold over the whole uncertainty, and in whole flights.
        """
        worst = self.margins.worst.get(check, self.values[check])
        return float(np.minimum(worst, self.values[check])) if check in self.sweeps else worst


def began_within_guard(flown: Sample, task: PostCapture) -> Array:
    return flown.drawn["Start rate (°/s)"] <= math.degrees(task.craft.guard_rad_s)


def _kept_out(settings: VerifySettings, trial: Trial, policy: Policy, table: Table) -> Array:
    """Return whether each guardable start kept out. If too few are guardable to show the probability, fly more."""
    kept = table["kept_out"][table["guardable"] > 0]
    lacking = min(settings.least_episodes, trial.episodes) - len(kept)
    if lacking > 0 and len(kept) > trial.episodes / 10:
        count = math.ceil(1.3 * lacking * trial.episodes / len(kept)) + 10
        more = replace(trial, episodes=count, seed=(trial.seed[0] + 1, trial.seed[1])).fly(policy)
        kept = np.r_[kept, more["kept_out"][more["guardable"] > 0][:lacking]]
    return kept


def _of_episodes(
    settings: VerifySettings, trial: Trial, policy: Policy, flown: Sample, task: PostCapture
) -> tuple[dict[str, float], dict[str, float]]:
    """Return the values that the episodes give, and what the sample itself shows of those that are bounds."""
    table = flown.table
    values, seen = {"held_probability": settings.lower_bound(table["held"])}, {"held_probability": table["held"].mean()}
    for name in (name for name in QUANTILES if name in table):
        values[name] = settings.upper_bound(table[name])
        seen[name] = np.quantile(table[name], settings.probability, method="higher")
    values |= {name: table[name].max() for name in ("grapple_torque_nm", MODEL_RANGE) if name in table}
    if "kept_out" in table:
        kept = _kept_out(settings, trial, policy, table)
        values["kept_out"], seen["kept_out"] = (
            (settings.lower_bound(kept), kept.mean()) if len(kept) else [math.nan] * 2
        )
    within = began_within_guard(flown, task)
    values[PEAK_RATE] = table[PEAK_RATE][within].max() if within.any() else math.nan
    return values, {name: float(value) for name, value in seen.items()}


def fly_margins(
    settings: VerifySettings,
    trial: Trial,
    policy: Policy,
    ends: dict[str, float],
    label: str,
    unaltered: Array | None = None,
    at_limits: bool = False,
) -> dict[str, Sweep]:
    """Sweep each margin in whole flights, up to its small-signal value in `ends`, or to its limit if there is none.

    `unaltered` says which of the trial's episodes hold as they are, where that is known.
    """
    task = trial.task(1)
    assert isinstance(task, PostCapture)
    craft, limits = task.craft, settings.limits(task.craft)
    affordable = BEYOND_LIMIT_US // (FLIGHTS * task.max_steps * craft.step_cost_us)
    beyond_limit = math.inf if settings.full_sweeps else affordable

    def swept(check: str) -> Sweep:
        limit, end = limits[check] or 0.0, ends.get(check, math.nan)
        end = limit if math.isnan(end) else end
        values = sweep_values(check, end, limit, max(craft.time_unit_s, craft.period_s))
        if at_limits:  # With a small-signal margin below the limit, no flight could change the verdict.
            values = np.unique([0.0, limit if end >= limit else 0.0])
        return sweep(trial, policy, check, values, limit, unaltered, beyond_limit, confirms=at_limits)

    points = len(FLOWN_MARGINS) * (1 if at_limits else USUAL_POINTS)
    with progress(f"{label}: flown margins", points * flights(trial) * task.max_steps):
        return dict(zip(FLOWN_MARGINS, side_by_side([partial(swept, check) for check in FLOWN_MARGINS]), strict=True))


def gather(
    settings: VerifySettings,
    trial: Trial,
    policy: Policy,
    flown: Sample,
    scope: Scope,
    label: str,
    small_signals: bool = True,
) -> Evidence:
    """Measure the rest of the evidence, beside the sample `flown`. `label` leads the progress bars."""
    task, models = trial.task(1), Models(trial.problem)
    assert isinstance(task, PostCapture)
    values, seen = _of_episodes(settings, trial, policy, flown, task)
    ringing, margins = ringing_of(models, policy), Margins({}, {})
    if small_signals:
        margins = margins_of(models, policy, scope, settings.limits(task.craft), trial.seed[0], label)
    sweeps = fly_margins(settings, trial, policy, margins.nominal, label, flown.table["held"], scope.at_limits)
    values |= {"ringing": ringing.amplitude} | margins.nominal
    values |= {check: np.minimum(swept.margin, values.get(check, math.inf)) for check, swept in sweeps.items()}
    return Evidence({name: float(value) for name, value in values.items()}, seen, flown, ringing, margins, sweeps)
