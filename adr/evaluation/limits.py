"""The limits that no episode may break, whether or not it holds. A mean hides a broken one, so each is counted."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from adr.dynamics.jit import Array
from adr.envs.task import Task
from adr.envs.tasks.capture import PostCapture

GUARD_ALLOWANCE = 1.05  # The guard knows the rate only through the gyro, so it may pass its limit by this factor.
MODEL_RANGE, PEAK_RATE = "model_range", "peak_rate_deg_s"
EXCESS = "_excess"  # A column with this ending says by how much an episode broke a limit.


class Limit(NamedTuple):
    metric: str
    bound: float
    sentence: str  # It has places for the `bound`, how `often` it was broken, and the `worst` value.
    is_least: bool = False


def limits_of(task: Task) -> list[Limit]:
    if not isinstance(task, PostCapture):
        return []
    craft, limits = task.craft, []
    if craft.loads:
        sentence = "BREAKS the grapple's limit of {bound} N m in {often}, with up to {worst} N m."
        limits.append(Limit("grapple_torque_nm", craft.load_limit_nm, sentence))
    if craft.guard_rad_s < math.inf:
        sentence = (
            "BREAKS the limit on the rate, {bound} deg/s with its allowance, in {often}, with up to {worst} deg/s."
        )
        limits.append(Limit(PEAK_RATE, GUARD_ALLOWANCE * math.degrees(craft.guard_rad_s), sentence))
    if craft.has_deadline:
        sentence = "MISSES the deadline of {bound} s in {often}, and takes up to {worst} s."
        limits.append(Limit("settling_time_s", craft.deadline_s, sentence))
    if craft.cone_count:
        sentence = "ENTERS a keep-out cone in {often}, with a margin of down to {worst} deg."
        limits.append(Limit("keep_out_margin_deg", 0.0, sentence, is_least=True))
    if craft.has_burn:
        sentence = "BREAKS the requirement of {bound} deg during the burn in {often}, with up to {worst} deg."
        limits.append(Limit("burn_error_deg", math.degrees(craft.angle_limit_rad), sentence))
    if craft.has_jointed_parts:
        sentence = (
            "LEAVES the model's range (model_range) in {often}: a joint or a tank deflects up to {worst} times as far "
            "as the equations allow, so those results are not reliable."
        )
        limits.append(Limit(MODEL_RANGE, 1.0, sentence))
    return limits


class LimitWatch:
    """Measures by how much a batch of episodes breaks the limits. Make it right after their reset."""

    def __init__(self, task: Task) -> None:
        self._task, self._limits = task, limits_of(task)
        self._began_too_fast = np.zeros(task.count, dtype=bool)
        if isinstance(task, PostCapture) and task.craft.guard_rad_s < math.inf:
            self._began_too_fast = task.measure()[PEAK_RATE] > math.degrees(task.craft.guard_rad_s)

    def columns(self, metrics: Mapping[str, Array]) -> dict[str, Array]:
        """Return each episode's excess over each limit, and its share of the model's range where that has an end."""
        columns = {}
        if isinstance(self._task, PostCapture) and self._task.craft.has_jointed_parts:
            columns[MODEL_RANGE] = self._task.plant.truth.stack["peak_bend"]
        for limit in self._limits:
            beyond = {**metrics, **columns}[limit.metric] - limit.bound
            excess = np.maximum(-beyond if limit.is_least else beyond, 0.0)
            columns[limit.metric + EXCESS] = (
                np.where(self._began_too_fast, 0.0, excess) if limit.metric == PEAK_RATE else excess
            )
        return columns


def count_excesses(table: Mapping[str, Array]) -> dict[str, float]:
    """Return the columns of results.csv that say how many episodes broke each limit, and by how much at most."""
    counts: dict[str, float] = {}
    for name in (name for name in table if name.endswith(EXCESS)):
        counts |= {f"{name}_episodes": int((table[name] > 0).sum()), f"{name}_max": float(table[name].max())}
    return counts


def broken_limits(task: Task, row: Mapping[str, Any], who: str = "It") -> list[str]:
    """Return a sentence about `who` for each limit that was broken, from a row of results.csv or comparison.csv."""
    lines = []
    for limit in limits_of(task):
        if (count := float(row.get(f"{limit.metric}{EXCESS}_episodes") or 0)) > 0:
            excess = float(row[f"{limit.metric}{EXCESS}_max"])
            worst = limit.bound - excess if limit.is_least else limit.bound + excess
            often = f"{count:,.0f} of {float(row['episodes']):,.0f} episodes"
            lines.append(
                f"{who} {limit.sentence.format(bound=f'{limit.bound:.4g}', often=often, worst=f'{worst:.4g}')}"
            )
    return lines
