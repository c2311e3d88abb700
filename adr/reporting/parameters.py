"""Metrics against what each episode drew, such as its start or its inertia."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from adr.dynamics.jit import Array
from adr.envs.task import Metric, Task
from adr.errors import UserError, unknown
from adr.evaluation.episodes import HANDED_OVER, Row
from adr.evaluation.limits import EXCESS, MODEL_RANGE
from adr.evaluation.statistics import binomial_interval, mean_interval
from adr.reporting.run_records import read_episodes
from adr.reporting.variants import Variant

MOST_BINS, FEWEST_IN_BIN = 8, 20
START = ["seed", "episode"]  # Two flights that agree in these columns drew the same start and the same model.
CONSTANT = 1e-9  # A parameter whose range is less than this share of its size differs by rounding alone.


@dataclass(frozen=True)
class Flights:
    """The episodes of one variant's best policies, or of one evaluated controller, under every perturbation."""

    label: str
    episodes: pd.DataFrame

    @classmethod
    def of_variant(cls, variant: Variant) -> "Flights":
        frames = [read_episodes(run.path).assign(seed=run.settings.closing_seed) for run in variant.runs]
        return cls(variant.label, pd.concat(frames, ignore_index=True))

    def parameters(self, task: Task) -> list[str]:
        """Return the columns that describe an episode's draw, and not its outcome."""
        others = {"perturbation", *START, HANDED_OVER.name, MODEL_RANGE, *(metric.name for metric in task.all_metrics)}
        return [name for name in self.episodes if name not in others and not name.endswith(EXCESS)]

    def perturbations_that_vary(self, parameter: str) -> list[str]:
        if parameter not in self.episodes:
            return []
        values = self.episodes.groupby("perturbation", sort=False)[parameter]
        varies = values.max() - values.min() > CONSTANT * values.max().abs()
        return list(varies.index[varies])


def varied_parameters(flights: Sequence[Flights], task: Task) -> list[str]:
    names = (name for each in flights for name in each.parameters(task) if each.perturbations_that_vary(name))
    return list(dict.fromkeys(names))


def check_parameter(parameter: str, under: str | None, flights: Sequence[Flights], recorded: Sequence[str]) -> None:
    """Refuse a parameter against which nothing could be drawn."""
    if not recorded:
        raise UserError(f"against={parameter} needs episodes that record what they drew. Evaluate the policies again.")
    if parameter not in recorded:
        raise unknown("parameter", parameter, recorded, most=30)
    varying = list(dict.fromkeys(name for each in flights for name in each.perturbations_that_vary(parameter)))
    if not varying:
        raise UserError(
            f"{parameter} is the same in all episodes. Train with evaluation.suite=robustness, or evaluate the "
            "policies with a perturb= that draws it, such as wrong_model."
        )
    if under is not None and under not in varying:
        raise unknown(f"perturbation that draws {parameter},", under, varying)


def _compared(flights: Sequence[Flights], parameter: str, under: str | None) -> dict[str, tuple[str, pd.DataFrame]]:
    """Return each controller's perturbation and episodes. As many as can share one perturbation do."""
    options = {each.label: each.perturbations_that_vary(parameter) for each in flights}
    shared_by = Counter(name for names in options.values() for name in names)
    chosen = {}
    for each in flights:
        if names := [name for name in options[each.label] if under in (None, name)]:
            name = max(shared_by, key=lambda name: (name in names, shared_by[name]))
            episodes = each.episodes[each.episodes["perturbation"] == name]
            chosen[each.label] = name, episodes.dropna(subset=parameter)
    return chosen


def _bins(values: pd.Series) -> pd.Series:
    """Group equal values if there are few, and otherwise cut the values into bins of equally many."""
    if values.nunique() <= MOST_BINS:
        return values
    count = int(np.clip(len(values) // FEWEST_IN_BIN, 2, MOST_BINS))
    return pd.qcut(values, count, labels=False, duplicates="drop")


def _interval(values: Array, metric: Metric) -> tuple[float, float]:
    if metric.is_rate:
        return binomial_interval(values.sum(), len(values))
    return mean_interval(values) if len(values) > 1 else (np.nan, np.nan)


def binned(flights: Sequence[Flights], parameter: str, metrics: Sequence[Metric], under: str | None) -> list[Row]:
    """Return each metric's mean in each bin of the parameter. Runs that flew the same start count as one sample."""
    rows = []
    for label, (perturbation, episodes) in _compared(flights, parameter, under).items():
        columns = episodes.reindex(columns=[*START, parameter, *(metric.name for metric in metrics)])
        starts = columns.groupby([*START, parameter], as_index=False).mean()
        for _, members in starts.groupby(_bins(starts[parameter])):
            drawn = members[parameter]
            row = {"controller": label, "perturbation": perturbation, "starts": len(members)}
            row |= {parameter: drawn.mean(), f"{parameter}_low": drawn.min(), f"{parameter}_high": drawn.max()}
            for metric in metrics:
                low, high = _interval(values := members[metric.name].to_numpy(), metric)
                row |= {metric.name: values.mean(), f"{metric.name}_low": low, f"{metric.name}_high": high}
            rows.append(row)
    return rows
