"""The checks of `suite=verify`: their limits, and one controller's evidence for them."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import betaincinv

from adr.control.policy import Policy
from adr.evaluation.trials import Trial
from adr.evaluation.verification.monte_carlo import Sample, sample
from adr.evaluation.verification.stability import Response, Sines, gain_and_delay_margins, quiet
from adr.schema import NonNegative, Positive, Settings
from adr.spacecraft.model import Spacecraft

GUARD_ALLOWANCE = 1.05
Limit = NonNegative | None
# Each check's label, and whether its limit is a least value.
CHECKS = {
    "held_probability": ("Probability of holding, lower bound", True),
    "ape_deg": ("Absolute pointing error (°)", False),
    "rate_error_deg_s": ("Rate error (°/s)", False),
    "rpe_deg": ("Relative pointing error (°)", False),
    "settling_time_s": ("Settling time (s)", False),
    "propellant_kg": ("Propellant (kg)", False),
    "peak_wheel_momentum": ("Peak wheel momentum, of capacity", False),
    "peak_rate_deg_s": ("Peak rate (°/s)", False),
    "gain_margin_up_db": ("Gain margin, up (dB)", True),
    "gain_margin_down_db": ("Gain margin, down (dB)", True),
    "delay_margin_s": ("Delay margin (s)", True),
    "phase_margin_deg": ("Phase margin (°)", True),
    "sensitivity_peak_db": ("Sensitivity peak (dB)", False),
}
QUANTILES, MARGINS = list(CHECKS)[1:7], list(CHECKS)[8:]


class VerifySettings(Settings):
    probability: Annotated[float, Field(gt=0, le=0.99999)]
    confidence: Annotated[float, Field(gt=0, le=0.9999)]
    window_s: Positive | None
    models: Annotated[int, Field(ge=0, le=100)]
    strict: bool
    ape_deg: Limit
    rate_error_deg_s: Limit
    rpe_deg: Limit
    settling_time_s: Limit
    propellant_kg: Limit
    peak_wheel_momentum: Limit
    peak_rate_deg_s: Limit
    gain_margin_up_db: Limit
    gain_margin_down_db: Limit
    delay_margin_s: Limit
    phase_margin_deg: Limit
    sensitivity_peak_db: Limit

    @property
    def least_episodes(self) -> int:
        """That can show the probability, if all of them hold."""
        return math.ceil(math.log(1 - self.confidence) / math.log(self.probability))

    def window(self, craft: Spacecraft) -> float:
        return self.window_s or 10 * craft.period_s

    def limits(self, craft: Spacecraft) -> dict[str, float | None]:
        derived = {
            "held_probability": self.probability,
            "ape_deg": math.degrees(craft.angle_limit_rad),
            "rate_error_deg_s": math.degrees(craft.rate_limit_rad_s),
            "delay_margin_s": 0.5 * craft.period_s,
        }
        if craft.guard_rad_s < math.inf:
            derived["peak_rate_deg_s"] = GUARD_ALLOWANCE * math.degrees(craft.guard_rad_s)
        derived = {name: float(f"{limit:.12g}") for name, limit in derived.items()}
        given = {name: limit for name, limit in self if limit is not None}
        return {name: given.get(name, derived.get(name)) for name in CHECKS}


def verdict(check: str, value: float, limit: float | None) -> str:
    if limit is None:
        return ""
    return "pass" if (value >= limit if CHECKS[check][1] else value <= limit) else "fail"


@dataclass(frozen=True)
class Evidence:
    values: dict[str, float]
    sample: Sample
    response: Response


def margins_of(trial: Trial, policy: Policy, models: int) -> tuple[dict[str, float], Response]:
    """The nominal model's, or the worst of this many drawn from the uncertainty."""
    problem, count = quiet(trial.problem, uncertain=models > 0), max(1, models)
    up_db, down_db, delay_s = gain_and_delay_margins(problem, policy, count, trial.seed).T
    response = Sines().measure(problem, policy, count, trial.seed)
    # The sines of a loop that does not hold the target say nothing of its phase.
    phase_deg = np.where(np.maximum(up_db, down_db) > 0, response.phase_margin_deg(), 0.0)
    worst = up_db.min(), down_db.min(), delay_s.min(), phase_deg.min(), response.peak_db().max()
    return dict(zip(MARGINS, map(float, worst), strict=True)), response


def gather(settings: VerifySettings, craft: Spacecraft, trial: Trial, policy: Policy) -> Evidence:
    flown = sample(trial, policy, settings.window(craft))
    table, held = flown.table, int(flown.table["held"].sum())
    values = {"held_probability": betaincinv(held, trial.episodes - held + 1, 1 - settings.confidence) if held else 0.0}
    values |= {
        name: np.quantile(table[name], settings.probability, method="higher") for name in QUANTILES if name in table
    }
    within = flown.drawn["Start rate (°/s)"] <= math.degrees(craft.guard_rad_s)
    if within.any():
        values["peak_rate_deg_s"] = table["peak_rate_deg_s"][within].max()
    margins, response = margins_of(trial, policy, 0)
    return Evidence({name: float(value) for name, value in values.items()} | margins, flown, response)
