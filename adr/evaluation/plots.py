"""The pictures of one run or one evaluation."""

import logging
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from adr.dynamics.jit import Array
from adr.envs.task import Chart, Metric, Panel
from adr.evaluation.episodes import Row, Table
from adr.files import atomic

for _chatty in ("fontTools", "matplotlib"):  # Hydra shows every library's INFO messages.
    logging.getLogger(_chatty).setLevel(logging.WARNING)

GUIDE: dict[str, Any] = {"color": "0.35", "linestyle": "--", "linewidth": 1.0}
MOST_POINTS = 200  # A panel cannot tell more points apart.
COLUMN_WIDTH_IN = 3.4  # A run's panels are as wide as a paper's column, so that their text stays legible in print.
SHADES = {"no_fix": ("no fix", "0.88"), "burning": ("burn", "#fde6c8")}


def grid(
    count: int, columns: int = 3, size: tuple[float, float] = (4.4, 3.1), dpi: int = 110
) -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` empty panels, each of `size` inches."""
    columns = 2 if count == 4 and columns == 3 else min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows + 0.3), dpi=dpi, layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for axis in axes:
        axis.grid(alpha=0.25)
        axis.set_axisbelow(True)
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def literal(text: object) -> str:
    """Keep matplotlib from reading a user's text as mathematics, or hiding it from a legend."""
    text = str(text).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def save(figure: Figure, path: Path) -> None:
    """Write the figure as the PNG file `path`, and beside it as a PDF."""
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi="figure")
    figure.set_layout_engine(None)  # The panels are in place now, and placing them takes longer than drawing them.
    # Publishers refuse matplotlib's default Type 3 fonts. With no date in it, the same picture gives the same file.
    with atomic(path.with_suffix(".pdf")) as scratch, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(scratch, dpi="figure", metadata={"CreationDate": None})


def label_steps(axis: Axes) -> None:
    axis.set_xlabel("Control periods")
    axis.xaxis.set_major_formatter(EngFormatter(sep=""))


def learning_curve(
    rows: Sequence[Row], metrics: Sequence[Metric], baseline: Mapping[str, Mapping[str, float]], title: str
) -> Figure:
    figure, axes = grid(len(metrics), size=(COLUMN_WIDTH_IN, 2.4), dpi=140)
    for axis, metric in zip(axes, metrics, strict=True):
        axis.plot(
            [row["step"] for row in rows], [row.get(metric.name, np.nan) for row in rows], marker=".", label="agent"
        )
        for name, values in baseline.items():
            axis.axhline(values[metric.name], label=name, **GUIDE)
        axis.set_title(metric.label)
        label_steps(axis)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle(literal(title), wrap=True)
    return figure


def pareto(scores: Mapping[int, Mapping[str, float]], front: Sequence[int], names: Sequence[str]) -> Figure:
    """Draw each numbered trial at its two objectives."""
    figure, (axis,) = grid(1, size=(6.0, 4.2))
    points = {number: [values[name] for name in names] for number, values in scores.items()}
    axis.plot(*np.transpose(list(points.values())), ".", color="0.6", label="trials")
    axis.plot(*np.transpose([points[number] for number in front]), "o-", label="Pareto front")
    for number in front:
        axis.annotate(str(number), (points[number][0], points[number][1]), xytext=(5, 5), textcoords="offset points")
    axis.set(xlabel=literal(names[0]), ylabel=literal(names[1]))
    axis.legend()
    return figure


def _pulses(axis: Axes, signals: Table, panel: Panel) -> None:
    """Draw a bar for each period in which a thruster fires, as tall as its share of the period."""
    time_s = signals["time_s"]
    for number, name in enumerate(panel.signals, start=1):
        share = signals[name] / (time_s[1] - time_s[0])
        axis.fill_between(
            time_s, number - 0.4, number - 0.4 + np.where(share > 0, 0.1 + 0.75 * share, 0), step="pre", linewidth=0
        )
    axis.set(title=panel.label, xlabel="Time (s)", ylabel="Thruster")
    axis.yaxis.set_major_locator(MaxNLocator(integer=True))


def _envelope(axis: Axes, time_s: Array, values: Array, window: int, label: str) -> Line2D:
    """Draw the band between the least and the greatest value of each `window` periods. A mean would hide chatter."""
    low, high = minimum_filter1d(values, window), maximum_filter1d(values, window)
    (line,) = axis.plot(time_s, high, label=label, linewidth=0.8)
    axis.plot(time_s, low, color=line.get_color(), linewidth=0.8)
    axis.fill_between(time_s, low, high, color=line.get_color(), alpha=0.25, linewidth=0)
    return line


def _positive(values: Array) -> Array:
    """Raise zeros to the least other value, so that a signal that starts at rest does not stretch a log scale."""
    others = values[values > 0]
    return np.maximum(values, max(others.min(), 1e-6) if len(others) else 1e-6)


def _legend_below(axis: Axes) -> None:
    """The legend takes as many columns as fit under the panel."""
    longest = max(map(len, axis.get_legend_handles_labels()[1]), default=0)
    axis.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=3.6,
        ncols=max(1, 46 // (longest + 4)),
        fontsize="small",
        frameon=False,
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=0.9,
        labelspacing=0.2,
    )


def episode(signals: Table, panels: Sequence[Panel], title: str) -> Figure:
    """Draw one episode. A panel of estimates is left out if the controller does not make them."""
    panels = [panel for panel in panels if not panel.truth or panel.signals[0] in signals]
    figure, axes = grid(len(panels), size=(COLUMN_WIDTH_IN, 3.0), dpi=150)
    for axis, panel in zip(axes, panels, strict=True):
        for name in SHADES.keys() & signals.keys() if panel.x == "time_s" else ():
            label, colour = SHADES[name]
            shade: dict[str, Any] = {
                "color": colour,
                "step": "post",
                "linewidth": 0,
                "transform": axis.get_xaxis_transform(),
            }
            axis.fill_between(signals["time_s"], 0, signals[name], label=label if axis is axes[0] else None, **shade)
        if panel.pulses:
            _pulses(axis, signals, panel)
            continue
        window = len(signals[panel.x]) // MOST_POINTS if panel.averaged else 0
        for name, given in zip_longest(panel.signals, panel.names):
            values = _positive(signals[name]) if panel.log else signals[name]
            label = literal(f"{given:.20}") if given else name
            if window > 1:
                line = _envelope(axis, signals[panel.x], values, window, label)
            else:
                (line,) = axis.plot(signals[panel.x], values, label=label, linewidth=1.1)
            if panel.truth:
                axis.plot(signals[panel.x], signals[f"true_{name}"], "--", color=line.get_color(), linewidth=0.9)
            if panel.outline:
                axis.plot(signals[panel.x][-1], values[-1], "o", color=line.get_color(), label="end")
        if panel.limit is not None:
            axis.axhline(panel.limit, label="requirement", **GUIDE)
        if panel.outline:
            axis.plot(*zip(*panel.outline, strict=True), **GUIDE)
            axis.set_aspect("equal", adjustable="datalim")
        axis.set(
            title=f"{panel.label}, envelope" if window > 1 else panel.label,
            xlabel="Time (s)" if panel.x == "time_s" else panel.x,
        )
        axis.set_yscale("log" if panel.log else "linear")
        _legend_below(axis)
    for axis in axes:
        axis.title.set_fontsize("medium")
    figure.suptitle(literal(title), wrap=True)
    return figure


def charts(wanted: Sequence[Chart], tables: Mapping[str, Sequence[Row]]) -> Figure:
    figure, axes = grid(len(wanted))
    for axis, chart in zip(axes, wanted, strict=True):
        rows = tables[chart.table]
        for policy in dict.fromkeys(row["policy"] for row in rows):
            x, y = ([row[key] for row in rows if row["policy"] == policy] for key in (chart.x, chart.y))
            axis.plot(x, y, "-" if chart.log else "o", label=literal(policy))
        axis.set(title=chart.title, xlabel=chart.x)
        if chart.log:
            axis.set(xscale="log", yscale="log")
        else:
            axis.set_ylim(bottom=0)
            axis.xaxis.set_major_locator(MaxNLocator(integer=True))
        axis.legend(fontsize="small")
    return figure
