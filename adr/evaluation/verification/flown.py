"""Margins that are flown: whole episodes, with more torque, less torque or more delay than the controller knows of."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from adr.control.policy import Policy
from adr.dynamics.jit import Array
from adr.envs.task import Options
from adr.evaluation.trials import Trial
from adr.evaluation.verification.early_end import held_with_early_end

UP, DOWN, DELAY = "gain_margin_up_db", "gain_margin_down_db", "delay_margin_s"
FLOWN_MARGINS = UP, DOWN, DELAY
FLIGHTS, RELIABLE = 100, 0.98  # This many episodes fly at each value, and this share of them must hold.
FURTHER_BATCHES = 3
POINTS = 12  # One stretch of a sweep has this many points. The next has twice its stride.
STRIDE_DB, DELAY_STRIDE = 1.0, 0.25  # The delay's stride is in the spacecraft's time units.


@dataclass(frozen=True)
class Sweep:
    values: Array  # They rise from zero.
    held: Array  # This is the share of episodes that held at each value.
    failures: Array = field(default_factory=lambda: np.zeros(0, int))  # These episodes failed at the last value.
    is_cut: bool = False  # It was stopped while every value still held, so the margin may be larger.

    @property
    def margin(self) -> float:
        """Return the largest value up to which every one holds. A larger one may hold again, and does not count."""
        stood = self.values[np.cumprod(self.held >= RELIABLE) > 0]
        return float(stood[-1]) if len(stood) else np.nan


def flights(trial: Trial) -> int:
    return max(2, min(FLIGHTS, trial.episodes))


def alteration(check: str, values: Array) -> dict[str, Array]:
    """Return the reset options that take these values of a margin from the loop."""
    gain_db = {UP: values, DOWN: -values}.get(check, 0 * values)
    return {"torque_factor": 10 ** (gain_db / 20), "added_delay_s": values if check == DELAY else 0 * values}


def altered_episodes(trial: Trial, check: str, values: Array) -> Options:
    """Return the reset options of the trial's first episodes, once for each of `values`."""
    options = {
        name: np.concatenate([drawn] * len(values)) for name, drawn in trial.task(1).draw(flights(trial)).items()
    }
    return options | alteration(check, np.repeat(values, flights(trial)))


def _held(trial: Trial, policy: Policy, check: str, values: Array, may_end_early: bool = False) -> Array:
    """Return whether each episode holds, as (value, episode)."""
    altered = Trial(trial.problem, len(values) * flights(trial), trial.seed, altered_episodes(trial, check, values))
    held = held_with_early_end(altered, policy) if may_end_early else altered.fly(policy)["held"] > 0
    return held.reshape(len(values), -1)


def hold_rates(trial: Trial, policy: Policy, check: str, values: Array) -> Array:
    """Return the share of episodes that hold at each of `values`. The same episodes fly at every value."""
    return _held(trial, policy, check, values).mean(axis=1)


def _confirmed(trial: Trial, policy: Policy, check: str, value: float, share: float) -> float:
    """Return the share that holds at this value, over the trial's episodes and over further ones."""
    further = (replace(trial, seed=(*trial.seed, batch + 1)) for batch in range(FURTHER_BATCHES))
    return float(np.mean([share, *(hold_rates(each, policy, check, np.array([value]))[0] for each in further)]))


def sweep_values(check: str, end: float, limit: float | None, unit_s: float) -> Array:
    """Return the values from zero to `end`. The limit is among them, so that the stride decides no verdict."""
    stride, values = DELAY_STRIDE * unit_s if check == DELAY else STRIDE_DB, [0.0]
    while values[-1] < end:
        values += (values[-1] + stride * np.arange(1, POINTS + 1)).tolist()
        stride *= 2
    return np.unique(np.minimum([*values, limit or 0.0], end))


def sweep(
    trial: Trial,
    policy: Policy,
    check: str,
    values: Array,
    limit: float | None = None,
    unaltered: Array | None = None,
    beyond_limit: float = math.inf,
    confirms: bool = False,
) -> Sweep:
    """Fly one margin at each of `values`, which start with zero, until one fails.

    `unaltered` says which episodes hold at zero, where that is known. Values above the limit decide no verdict, and at
    most `beyond_limit` of them are flown. With `confirms`, a narrow pass is decided on further episodes.
    """
    held = _held(trial, policy, check, values[:1])[0] if unaltered is None else unaltered[: flights(trial)] > 0
    shares, most = [held.mean()], (values <= (limit or 0.0)).sum() + beyond_limit
    while shares[-1] >= RELIABLE and len(shares) < min(len(values), most):
        value = values[len(shares)]
        held = _held(trial, policy, check, np.array([value]), may_end_early=value != limit)[0]
        is_narrow = confirms and RELIABLE <= held.mean() < 1
        shares.append(_confirmed(trial, policy, check, value, held.mean()) if is_narrow else held.mean())
    is_cut = bool(shares[-1] >= RELIABLE and len(shares) < len(values))
    return Sweep(values[: len(shares)], np.array(shares), np.flatnonzero(~held), is_cut)
