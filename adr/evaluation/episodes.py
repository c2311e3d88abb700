"""Fly a batch of episodes, and sum them up."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import count
from typing import Any

import numpy as np

from adr.control.policy import Policy
from adr.dynamics.jit import Array
from adr.envs.task import Metric, Options, Task
from adr.evaluation.limits import LimitWatch, count_excesses
from adr.evaluation.statistics import binomial_interval, mean_interval
from adr.progress import advance, progress

Table = dict[str, Array]
Row = dict[str, Any]
# Each use has separate random streams, so no reported episode was ever trained or selected on.
TRAINING, SELECTION, REPORTING, EVALUATION, DEMONSTRATION, TUNING, VERIFICATION = range(7)
TIE_WEIGHT = 1e-13
REDRAWN = "redrawn"  # This column marks an episode whose first draw was no real body.
HANDED_OVER = Metric("handed_over", "Handed to the law", is_rate=True)


def fly(task: Task, policy: Policy, options: Options | None = None, watch: Callable[[], None] | None = None) -> Table:
    """Fly one episode in each of the task's rows, and return the metrics.

    `watch` is called at the start and after each step.
    """
    with progress("Flying", task.count * task.max_steps):
        policy.pipeline.follow(task.equip(policy.pipeline))
        try:
            return _fly(task, policy, options, watch)
        finally:
            policy.pipeline.follow(None)


def _fly(task: Task, policy: Policy, options: Options | None, watch: Callable[[], None] | None) -> Table:
    observation = task.reset(options=options)
    policy.reset()
    table, flying = task.initial_conditions(), np.ones(task.count, dtype=bool)
    metrics: Table = defaultdict(lambda: np.zeros(task.count))
    limits = LimitWatch(task)
    if watch:
        watch()
    for flown in count(1):
        observation, _, terminated, truncated = task.step(policy(observation))
        if watch:
            watch()
        advance(task.count)
        done = terminated | truncated
        if (done & flying).any():
            measured = task.episode_metrics() | {HANDED_OVER.name: policy.overruled}
            for name, values in (measured | limits.columns(measured)).items():
                metrics[name][done & flying] = values[done & flying]
            flying &= ~done
            if not flying.any():
                advance(task.count * max(0, task.max_steps - flown))
                break
        if done.any():  # A finished row would otherwise fly on into states that overflow.
            observation = task.reset(done)
            policy.reset(done)
    return dict(metrics) | table


def trace(task: Task, policy: Policy, options: Options | None = None) -> tuple[Table, Table]:
    """Return the metrics of the task's episodes, and their signals as (time, episode) arrays."""
    moments: list[Table] = []

    def record() -> None:
        signals = {"time_s": task.steps * task.period_s, **task.signals()}
        if moments:  # At the start, the estimator has not yet run.
            signals |= task.estimated_signals(policy.pipeline)
        moments.append({name: values.copy() for name, values in signals.items()})

    metrics = fly(task, policy, options, record)
    moments[0] = moments[1] | moments[0]
    return metrics, {name: np.array([moment[name] for moment in moments]) for name in moments[0]}


def first_episode(task: Task, policy: Policy, options: Options | None = None) -> Table:
    metrics, signals = trace(task, policy, options)
    return {name: values[: int(metrics["length"][0]) + 1, 0] for name, values in signals.items()}


def joined(tables: Sequence[Table]) -> Table:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def means(table: Table, metrics: Sequence[Metric]) -> dict[str, float]:
    return {metric.name: float(table[metric.name].mean()) for metric in metrics}


def summarise(table: Table, metrics: Sequence[Metric]) -> Row:
    """Return a row with each metric's mean, spread and 95% interval, and then the counts of the broken limits."""
    row: Row = {**means(table, metrics), "episodes": len(table["length"])}
    if HANDED_OVER.name in table:
        row |= means(table, [HANDED_OVER])
    for metric in metrics:
        values = table[metric.name]
        low, high = binomial_interval(int(values.sum()), len(values)) if metric.is_rate else mean_interval(values)
        spread = {"std": values.std(ddof=1) if len(values) > 1 else 0.0, "low": low, "high": high, "max": values.max()}
        row |= {f"{metric.name}_{name}": float(value) for name, value in spread.items()}
    if REDRAWN in table:
        row[REDRAWN] = int(table[REDRAWN].sum())
    return row | count_excesses(table)


def to_rows(table: Table, **leading: Any) -> list[Row]:
    return [leading | dict(zip(table, values, strict=True)) for values in np.column_stack([*table.values()]).tolist()]


def rank(values: Mapping[str, Any], ranking: Sequence[str], metrics: Sequence[Metric]) -> tuple[float, ...]:
    """Return a key under which better results are larger."""
    signs = {metric.name: metric.sign for metric in metrics}
    return tuple(signs[name] * values[name] for name in ranking)


def trial_value(results: Row, objective: str, sign: int, task: Task) -> float:
    """Return the value that a sweep minimises.

    Trials that never succeed share one objective, so the last digits of the value carry their order.
    """
    value = -sign * float(results[objective])
    return value - TIE_WEIGHT * (1 + abs(value)) * float(results[task.tie_break])
