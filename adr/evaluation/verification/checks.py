"""The checks of `suite=verify`: their limits, and one controller's evidence for them."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import bdtr, betaincinv

from adr.control.policy import Policy
from adr.dynamics.jit import Array
from adr.envs.tasks.capture import PostCapture
from adr.errors import UserError
from adr.evaluation.trials import Trial
from adr.evaluation.verification.models import Models
from adr.evaluation.verification.monte_carlo import Sample, sample
from adr.evaluation.verification.stability import Margins, margins_of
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
    "hold_effort_nms": ("Hold effort (N·m·s)", False),
    "hold_saturation": ("Time in saturation, of the hold window", False),
    "burn_error_deg": ("Error during the burn (°)", False),
    "kept_out": ("Share that enters no cone, of the guardable starts", True),
    "peak_rate_deg_s": ("Peak rate (°/s)", False),
    "gain_margin_up_db": ("Gain margin, up (dB)", True),
    "gain_margin_down_db": ("Gain margin, down (dB)", True),
    "delay_margin_s": ("Delay margin (s)", True),
    "phase_margin_deg": ("Phase margin (°)", True),
    "sensitivity_peak_db": ("Sensitivity peak (dB)", False),
    "complementary_peak_db": ("Complementary sensitivity peak (dB)", False),
}
QUANTILES = list(CHECKS)[1:10]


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
    hold_effort_nms: Limit
    hold_saturation: Limit
    burn_error_deg: Limit = None
    kept_out: Limit = None
    peak_rate_deg_s: Limit
    gain_margin_up_db: Limit
    gain_margin_down_db: Limit
    delay_margin_s: Limit
    phase_margin_deg: Limit
    sensitivity_peak_db: Limit
    complementary_peak_db: Limit

    @property
    def least_episodes(self) -> int:
        """That can show the probability, if all of them hold."""
        return math.ceil(math.log(1 - self.confidence) / math.log(self.probability))

    def window(self, task: PostCapture) -> float:
        """In seconds, of a whole number of periods."""
        longest = max(2, task.max_steps // 5)
        steps = round(self.window_s / task.period_s) if self.window_s else min(10, longest)
        if not 2 <= steps <= longest:
            raise UserError(
                f"verify.window_s={self.window_s:g} does not fit the hold window. "
                f"Give {2 * task.period_s:g} to {longest * task.period_s:g} s."
            )
        return steps * task.period_s

    def check(self, task: PostCapture) -> None:
        """Refuse a limit that could not be judged."""
        self.window(task)
        needs = {
            "propellant_kg": "thrusters",
            "peak_wheel_momentum": "wheels",
            "burn_error_deg": "burn",
            "kept_out": "keep_out",
        }
        for name, hardware in needs.items():
            if getattr(self, name) is not None and not getattr(task.settings.spacecraft, hardware):
                raise UserError(f"verify.{name} needs {hardware}, and this spacecraft has none. Drop it.")

    def upper_bound(self, values: Array) -> float:
        """The order statistic that lies above the probability's quantile with the stated confidence, or else NaN."""
        enough = bdtr(np.arange(len(values)), len(values), self.probability) >= self.confidence
        return float(np.sort(values)[enough.argmax()]) if enough.any() else math.nan

    def limits(self, craft: Spacecraft) -> dict[str, float | None]:
        derived = {
            "held_probability": self.probability,
            "ape_deg": math.degrees(craft.angle_limit_rad),
            "rate_error_deg_s": math.degrees(craft.rate_limit_rad_s),
            "burn_error_deg": math.degrees(craft.angle_limit_rad),
            "kept_out": 1.0,
            "delay_margin_s": 0.5 * craft.period_s,
        }
        if craft.guard_rad_s < math.inf:
            derived["peak_rate_deg_s"] = GUARD_ALLOWANCE * math.degrees(craft.guard_rad_s)
        derived = {name: float(f"{limit:.12g}") for name, limit in derived.items()}
        given = {name: limit for name, limit in self if limit is not None}
        return {name: given.get(name, derived.get(name)) for name in CHECKS}


def verdict(check: str, value: float, limit: float | None) -> str:
    """NaN, which stands for what was not measured, fails."""
    if limit is None:
        return ""
    return "pass" if (value >= limit if CHECKS[check][1] else value <= limit) else "fail"


@dataclass(frozen=True)
class Evidence:
    values: dict[str, float]
    sample: Sample
    margins: Margins

    def judged(self, check: str) -> float:
        """A margin must hold over the whole uncertainty."""
        return self.margins.worst.get(check, self.values[check])


def gather(settings: VerifySettings, task: PostCapture, trial: Trial, policy: Policy, drawn: int) -> Evidence:
    flown = sample(trial, policy, settings.window(task))
    table, held = flown.table, int(flown.table["held"].sum())
    values = {"held_probability": betaincinv(held, trial.episodes - held + 1, 1 - settings.confidence) if held else 0.0}
    values |= {name: settings.upper_bound(table[name]) for name in QUANTILES if name in table}
    if "kept_out" in table:
        guardable = table["guardable"] > 0
        values["kept_out"] = table["kept_out"][guardable].mean() if guardable.any() else math.nan
    within = flown.drawn["Start rate (°/s)"] <= math.degrees(task.craft.guard_rad_s)
    values["peak_rate_deg_s"] = table["peak_rate_deg_s"][within].max() if within.any() else math.nan
    margins = margins_of(Models(trial.problem), policy, drawn, trial.seed[0])
    return Evidence({name: float(value) for name, value in values.items()} | margins.nominal, flown, margins)
