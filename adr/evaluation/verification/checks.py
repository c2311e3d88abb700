"""The checks of `suite=verify`: their limits, and one controller's evidence for them."""

import math
from importlib.resources import files
from typing import Annotated

import numpy as np
import yaml
from pydantic import Field
from scipy.special import bdtr, betaincinv

from adr.dynamics.jit import Array
from adr.envs.tasks.capture import PostCapture
from adr.errors import UserError
from adr.evaluation.limits import GUARD_ALLOWANCE, MODEL_RANGE
from adr.evaluation.verification.ringing import RINGING_LIMIT
from adr.schema import NonNegative, Positive, Settings
from adr.spacecraft.model import Spacecraft

Limit = NonNegative | None
# Each check's label, and whether its limit is a least value.
CHECKS = {
    "held_probability": ("Probability of holding, lower bound", True),
    "ape_deg": ("Absolute pointing error (°)", False),
    "rate_error_deg_s": ("Rate error (°/s)", False),
    "swing_deg": ("Swing (°)", False),
    "rpe_deg": ("Relative pointing error (°)", False),
    "settling_time_s": ("Settling time (s)", False),
    "propellant_kg": ("Propellant (kg)", False),
    "peak_wheel_momentum": ("Peak wheel momentum, of capacity", False),
    "hold_effort_nms": ("Hold effort (N·m·s)", False),
    "hold_saturation": ("Time in saturation, of the hold window", False),
    "burn_error_deg": ("Error during the burn (°)", False),
    "tip_deflection_m": ("Tip deflection (m)", False),
    "grapple_torque_nm": ("Grapple torque, largest (N·m)", False),
    MODEL_RANGE: ("Largest deflection, of the model's range", False),
    "kept_out": ("Probability of entering no cone, lower bound", True),
    "peak_rate_deg_s": ("Peak rate (°/s)", False),
    "ringing": ("Lasting oscillation, of the rate requirement", False),
    "gain_margin_up_db": ("Gain margin, up (dB)", True),
    "gain_margin_down_db": ("Gain margin, down (dB)", True),
    "delay_margin_s": ("Delay margin (s)", True),
    "phase_margin_deg": ("Phase margin (°)", True),
    "sensitivity_peak_db": ("Sensitivity peak (dB)", False),
    "complementary_peak_db": ("Complementary sensitivity peak (dB)", False),
}
QUANTILES = list(CHECKS)[1:12]
DELAY_MARGIN_PERIODS = 0.5
NO_BEARING = "strict", "rival", "full_sweeps"  # These settings change no verdict.


class VerifySettings(Settings):
    probability: Annotated[float, Field(gt=0, le=0.99999)]
    confidence: Annotated[float, Field(gt=0, le=0.9999)]
    window_s: Positive | None
    models: Annotated[int, Field(ge=0, le=100)]
    strict: bool
    rival: bool = False
    full_sweeps: bool = False
    ape_deg: Limit
    rate_error_deg_s: Limit
    swing_deg: Limit = None
    rpe_deg: Limit
    settling_time_s: Limit
    propellant_kg: Limit
    peak_wheel_momentum: Limit
    hold_effort_nms: Limit
    hold_saturation: Limit
    burn_error_deg: Limit = None
    tip_deflection_m: Limit = None
    grapple_torque_nm: Limit = None
    kept_out: Limit = None
    ringing: Limit = None
    peak_rate_deg_s: Limit
    gain_margin_up_db: Limit
    gain_margin_down_db: Limit
    delay_margin_s: Limit
    phase_margin_deg: Limit
    sensitivity_peak_db: Limit
    complementary_peak_db: Limit

    @property
    def least_episodes(self) -> int:
        """The fewest episodes that can show the probability, if all of them hold."""
        return math.ceil(math.log(1 - self.confidence) / math.log(self.probability))

    def window(self, task: PostCapture) -> float:
        """Return the window of the relative pointing error in seconds. It lasts a whole number of periods."""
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
            "grapple_torque_nm": "grapple",
        }
        for name, hardware in needs.items():
            if getattr(self, name) is not None and not getattr(task.settings.spacecraft, hardware):
                raise UserError(f"verify.{name} needs {hardware}, and this spacecraft has none. Drop it.")
        if self.swing_deg is not None and not task.craft.modes:
            raise UserError("verify.swing_deg needs modes, and this spacecraft has none. Drop it.")
        if self.tip_deflection_m is not None and not (task.craft.structure and task.craft.structure.has_tips):
            raise UserError("verify.tip_deflection_m needs panels, and this spacecraft has none. Drop it.")

    def lower_bound(self, successes: Array) -> float:
        """Return the exact, one-sided lower bound on the probability of success."""
        count = int(successes.sum())
        return float(betaincinv(count, len(successes) - count + 1, 1 - self.confidence)) if count else 0.0

    def upper_bound(self, values: Array) -> float:
        """Return the order statistic that lies above the probability's quantile with the stated confidence, or else
        NaN.
        """
        enough = bdtr(np.arange(len(values)), len(values), self.probability) >= self.confidence
        return float(np.sort(values)[enough.argmax()]) if enough.any() else math.nan

    @classmethod
    def defaults(cls) -> "VerifySettings":
        return cls.parse(yaml.safe_load(files("adr.configs").joinpath("evaluate.yaml").read_bytes())["verify"])

    def limits(self, craft: Spacecraft) -> dict[str, float | None]:
        derived = {
            "held_probability": self.probability,
            "ape_deg": math.degrees(craft.angle_limit_rad),
            "rate_error_deg_s": math.degrees(craft.rate_limit_rad_s),
            "burn_error_deg": math.degrees(craft.angle_limit_rad),
            "kept_out": self.probability,
            MODEL_RANGE: 1.0,
            "ringing": RINGING_LIMIT,
            "delay_margin_s": DELAY_MARGIN_PERIODS * craft.period_s,
        }
        if craft.limits_swing:
            derived["swing_deg"] = math.degrees(craft.swing_limit_rad)
        if craft.has_deadline:
            derived["settling_time_s"] = craft.deadline_s
        if craft.loads:
            derived["grapple_torque_nm"] = craft.load_limit_nm
        if craft.guard_rad_s < math.inf:
            derived["peak_rate_deg_s"] = GUARD_ALLOWANCE * math.degrees(craft.guard_rad_s)
        derived = {name: float(f"{limit:.12g}") for name, limit in derived.items()}
        given = {name: limit for name, limit in self if limit is not None}
        if given.get("kept_out") == 1:  # No sample can show certainty.
            del given["kept_out"]
        return {name: given.get(name, derived.get(name)) for name in CHECKS}

    def changes(self, craft: Spacecraft) -> list[str]:
        """Name each setting that bears on the verdict and differs from its default."""
        usual = self.defaults()
        in_force, defaults = dict(self) | self.limits(craft), dict(usual) | usual.limits(craft)
        return [
            f"verify.{name}={_spelled(value)} (default {_spelled(defaults[name])})"
            for name, value in self
            if name not in NO_BEARING and value != getattr(usual, name) and in_force[name] != defaults[name]
        ]


def _spelled(value: float | None) -> str:
    return "null" if value is None else f"{value:g}"


def verdict(check: str, value: float, limit: float | None) -> str:
    """Return "pass" or "fail", or "" where there is no limit. NaN stands for what was not measured, and fails."""
    if limit is None:
        return ""
    return "pass" if (value >= limit if CHECKS[check][1] else value <= limit) else "fail"
