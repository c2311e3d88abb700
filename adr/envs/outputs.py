"""The forms in which a task states its results: metrics, plots and the tables of its probes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from adr.dynamics.jit import Array


@dataclass(frozen=True)
class Metric:
    """One number of each episode, which tables show under its `label`."""

    name: str
    label: str
    sign: int = -1  # +1 where more is better
    is_rate: bool = False  # 0 or 1 in an episode


@dataclass(frozen=True)
class Panel:
    """One plot of an episode: signals against time, or against the signal `x`."""

    label: str
    signals: Sequence[str]
    limit: float | None = None
    log: bool = False
    x: str = "time_s"
    outline: Sequence[tuple[float, float]] = ()
    pulses: bool = False  # each signal is an on-time, drawn as a row of bars
    truth: bool = False  # each signal is an estimate, drawn beside the one with "true_" before its name
    names: Sequence[str | None] = ()  # for the legend, in place of the signals' names
    averaged: bool = False  # pulses make it jump in every step, so a long episode shows its envelope


@dataclass(frozen=True)
class Chart:
    """Columns of a probe's table against one another, with a line for each policy."""

    table: str
    x: str
    y: str
    title: str
    log: bool


@dataclass(frozen=True)
class Findings:
    """What a probe has found."""

    tables: dict[str, list[dict[str, Any]]]  # those of a few rows are printed too
    charts: list[Chart]


REWARD = Metric("reward", "Reward", +1)
COMMON_METRICS = (REWARD, Metric("training_reward", "Training reward", +1), Metric("length", "Steps"))


def columns(name: str, values: Array, suffixes: Sequence[str] = "xyz") -> dict[str, Array]:
    """Return one signal for each column. The `{}` in the name takes the column's suffix."""
    return {name.format(suffix): values[:, index] for index, suffix in enumerate(suffixes)}
