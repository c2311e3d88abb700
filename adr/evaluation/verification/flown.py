"""Margins that are flown: whole episodes, with more torque, less torque or more delay than the controller knows of."""

from dataclasses import dataclass

import numpy as np

from adr.control.policy import Policy
from adr.dynamics.jit import Array
from adr.evaluation.trials import Trial

UP, DOWN, DELAY = "gain_margin_up_db", "gain_margin_down_db", "delay_margin_s"
FLIGHTS, RELIABLE = 100, 0.98  # This many episodes fly at each value, and this share of them must hold.
POINTS = 12  # One stretch of a sweep has this many points. The next has twice its stride.
STRIDE_DB, DELAY_STRIDE = 1.0, 0.25  # The delay's stride is in the spacecraft's time units.


@dataclass(frozen=True)
class Sweep:
    values: Array  # They rise from zero.
    held: Array  # This is the share of episodes that held at each value.

    @property
    def margin(self) -> float:
        """Return the largest value up to which every one holds. A larger one may hold again, and does not count."""
        stood = self.values[np.cumprod(self.held >= RELIABLE) > 0]
        return float(stood[-1]) if len(stood) else np.nan


def flights(trial: Trial) -> int:
    return max(2, min(FLIGHTS, trial.episodes))


def hold_rates(trial: Trial, policy: Policy, check: str, values: Array) -> Array:
    """Return the share of episodes that hold at each of `values`. The same episodes fly at every value."""
    count = flights(trial)
    options = {name: np.concatenate([drawn] * len(values)) for name, drawn in trial.task(1).draw(count).items()}
    each = np.repeat(values, count)
    options |= (
        {"added_delay_s": each} if check == DELAY else {"torque_factor": 10 ** (each / (20 if check == UP else -20))}
    )
    return Trial(trial.problem, len(each), trial.seed, options).fly(policy)["held"].reshape(-1, count).mean(axis=1)


def _stretch(start: float, stride: float, end: float, limit: float | None) -> Array:
    """Return a sweep's next values. The end and the limit are among them, so that the stride decides no verdict."""
    values = np.minimum(start + stride * np.arange(1, POINTS + 1), end)
    return np.unique([*values, *([limit] if limit and start < limit < values[-1] else [])])


def sweep(trial: Trial, policy: Policy, check: str, end: float, limit: float | None, unit_s: float) -> Sweep:
    """Sweep one margin up to `end`, its small-signal value, or to the end of the first stretch with a failure."""
    stride, values, held = DELAY_STRIDE * unit_s if check == DELAY else STRIDE_DB, np.zeros(0), np.zeros(0)
    tried = np.unique([0.0, *_stretch(0.0, stride, end, limit)])
    while True:
        values, held = np.r_[values, tried], np.r_[held, hold_rates(trial, policy, check, tried)]
        if values[-1] >= end or held.min() < RELIABLE:
            return Sweep(values, held)
        tried = _stretch(values[-1], stride := 2 * stride, end, limit)
