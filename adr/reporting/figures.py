"""The report's figures."""

import textwrap
from collections.abc import Sequence
from itertools import product
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from adr.envs.task import Metric
from adr.evaluation.episodes import Row
from adr.evaluation.plots import GUIDE, grid, label_steps, literal
from adr.evaluation.statistics import rate_interval, runs_interval
from adr.evaluation.text_tables import number
from adr.reporting.run_records import Run, all_numbers, wants_log_scale
from adr.reporting.tables import BESIDE
from adr.reporting.variants import Variant

CURVE_POINTS, SMOOTHED = 200, 10
PALETTE = [matplotlib.colormaps["tab20"](index) for index in (*range(0, 20, 2), *range(1, 20, 2))]


def _label(text: object, width: int = 44) -> str:
    return literal(textwrap.fill(str(text), width))


def _legend(figure: Figure, axis: Axes) -> None:
    handles, labels = axis.get_legend_handles_labels()
    columns = max(1, min(len(labels), int(figure.get_figwidth() * 11 // (max(map(len, labels)) + 7))))
    figure.set_figheight(figure.get_figheight() + 0.25 * -(-len(labels) // columns))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)


def _smoothed(values: np.ndarray) -> np.ndarray:
    """Over the last ten evaluations, as the thesis does, where there are enough for that."""
    return pd.Series(values).rolling(SMOOTHED if len(values) >= 4 * SMOOTHED else 1, min_periods=1).mean().to_numpy()


def _band(variant: Variant, metric: Metric, values: np.ndarray) -> tuple[Any, Any]:
    """Each seed draws its own selection episodes."""
    if metric.is_rate:
        return rate_interval(values, sum(run.settings.evaluation.episodes for run in variant.runs))
    return runs_interval(values)


def _extremes(variant: Variant, metric: Metric, steps: np.ndarray) -> tuple[Any, Any]:
    """Over the runs, and over every evaluation since the last drawn step, so that no collapse is smoothed away."""
    lows, highs = [], []
    for run in variant.runs:
        periods, scores = run.curve["periods"], run.curve[metric.name]
        low, high = (np.interp(steps, periods, scores) for _ in range(2))
        drawn = periods <= steps[-1]
        np.minimum.at(low, places := np.searchsorted(steps, periods[drawn]), scores[drawn])
        np.maximum.at(high, places, scores[drawn])
        lows.append(low)
        highs.append(high)
    return np.min(lows, axis=0), np.max(highs, axis=0)


def learning_curves(variants: Sequence[Variant], metrics: Sequence[Metric], extremes: bool = False) -> Figure:
    """The bands are 95% intervals, or with `extremes` the least and the greatest evaluation."""
    figure, axes = grid(len(metrics))
    # One line cannot stand for several problems, so it shows the first that is unperturbed, or else the first.
    first = min(variants, key=lambda variant: variant.keys["perturb"] != "none")
    alike = [v for v in variants if v.keys["perturb"] == first.keys["perturb"] and v.plant == first.plant]
    suffix = f"{BESIDE}{first.label}" if len(alike) < len(variants) else ""
    runs = [run for variant in alike for run in variant.runs]
    baselines = [(name + suffix, values) for run in runs for name, values in run.baseline.items()]
    for axis, metric in zip(axes, metrics, strict=True):
        bands = []
        for variant, colour in zip(variants, PALETTE, strict=False):
            steps = min((run.curve["periods"] for run in variant.runs), key=lambda steps: steps[-1])
            steps = steps[np.unique(np.linspace(0, len(steps) - 1, CURVE_POINTS).astype(int))]
            curves = (run.curve for run in variant.runs)
            values = np.array([np.interp(steps, own["periods"], _smoothed(own[metric.name])) for own in curves])
            band = _extremes(variant, metric, steps) if extremes else _band(variant, metric, values)
            marker = "." if len(steps) < 30 else ""
            axis.plot(steps, values.mean(axis=0), color=colour, marker=marker, label=literal(variant.label))
            shown = band if extremes else values
            bands.append((steps, band, colour))
            axis.update_datalim([(steps[0], value) for value in (np.min(shown), np.max(shown))])
        for name, style in zip(dict(baselines), ("--", ":", "-."), strict=False):
            level = float(np.mean([values[metric.name] for other, values in baselines if other == name]))
            axis.axhline(level, label=literal(name), color=GUIDE["color"], linestyle=style, linewidth=1)
        axis.set_title(metric.label)
        if metric.name == "final_angle_deg":
            axis.set_yscale("symlog", linthresh=0.1)
        axis.autoscale_view()
        # The band of two or three seeds can be far wider than all of the curves, so it does not set the scale.
        axis.set_ylim((-0.05, 1.05) if metric.is_rate else axis.get_ylim())
        for steps, band, colour in bands:
            axis.fill_between(steps, *band, color=colour, alpha=0.15, linewidth=0)
        lengths = [variant.runs[0].curve["periods"][-1] for variant in variants]
        axis.set_xscale("log" if max(lengths) > 5 * min(lengths) else "linear")
        label_steps(axis)
    _legend(figure, axes[0])
    return figure


def compute_bars(rows: Sequence[Row]) -> Figure:
    titles = {
        "wall_time_s": "Whole run (s)",
        "time_to_pass_s": "Time to pass the baseline (s)",
        "periods_to_pass": "Control periods to pass it",
    }
    titles = {key: title for key, title in titles.items() if not all(np.isnan(row[key]) for row in rows)}
    figure, axes = grid(len(titles), size=(4.4, 0.9 + 0.35 * len(rows)))
    for axis, (key, title) in zip(axes, titles.items(), strict=True):
        for place, (row, colour) in enumerate(zip(rows, PALETTE, strict=False)):
            axis.barh(place, row[key], color=colour)
            axis.plot([row[f"{key}_low"], row[f"{key}_high"]], [place, place], color="k", linewidth=1)
            if np.isnan(row[key]):
                axis.text(0, place, " never", va="center")
        axis.set_yticks(range(len(rows)), [_label(row["controller"]) if axis is axes[0] else "" for row in rows])
        axis.set(title=title, ylim=(len(rows) - 0.5, -0.5), xlim=(0, None))
        if key == "periods_to_pass":
            label_steps(axis)
    return figure


def robustness_matrix(rows: Sequence[Row], metric: Metric) -> Figure:
    lines = list(dict.fromkeys((row["controller"], row["policy"]) for row in rows))
    conditions = list(dict.fromkeys(row["perturbation"] for row in rows))
    values = np.full((len(lines), len(conditions)), np.nan)
    for row in rows:
        values[lines.index((row["controller"], row["policy"])), conditions.index(row["perturbation"])] = row[
            metric.name
        ]
    figure, (axis,) = grid(1, size=(4.2 + 0.75 * len(conditions), 1.3 + 0.3 * len(lines)))
    low, high = (0, 1) if metric.is_rate else (np.nanmin(values), np.nanmax(values))
    axis.imshow(values, cmap="RdYlBu" if metric.sign > 0 else "RdYlBu_r", vmin=low, vmax=high, aspect="auto", alpha=0.6)
    for (line, column), value in np.ndenumerate(values):
        text = "" if np.isnan(value) else f"{100 * value:.3g}%" if metric.is_rate else number(value)
        axis.text(column, line, text, ha="center", va="center", fontsize="small")
    axis.set_xticks(range(len(conditions)), [literal(name) for name in conditions], rotation=35, ha="right")
    names = [name if policy == "classical" else f"{name} ({policy})" for name, policy in lines]
    axis.set_yticks(range(len(lines)), [literal(textwrap.shorten(name, 70)) for name in names], fontsize="small")
    axis.set_title(metric.label)
    axis.grid(False)
    return figure


def sensitivity_bars(rows: Sequence[Row], metrics: Sequence[Metric]) -> Figure:
    labels, conditions = (list(dict.fromkeys(row[key] for row in rows)) for key in ("controller", "perturbation"))
    figure, axes = grid(len(metrics), columns=1, size=(max(7.0, 1.2 * len(conditions)), 2.3))
    width = 0.8 / len(labels)
    for axis, metric in zip(axes, metrics, strict=True):
        for index, (label, colour) in enumerate(zip(labels, PALETTE, strict=False)):
            own = [row for row in rows if row["controller"] == label]
            places = [conditions.index(row["perturbation"]) - 0.4 + (index + 0.5) * width for row in own]
            change, spread = ([row[f"{metric.name}_percent{suffix}"] for row in own] for suffix in ("", "_std"))
            axis.bar(
                places,
                change,
                width,
                yerr=np.nan_to_num(spread),
                color=colour,
                label=literal(label),
                error_kw={"linewidth": 0.7},
            )
        axis.axhline(0, color="k", linewidth=0.8)
        axis.set_xticks(
            range(len(conditions)), [literal(name).replace("_", "\n") for name in conditions], fontsize="small"
        )
        axis.set(title=metric.label, ylabel="Change (%)", xlim=(-0.5, len(conditions) - 0.5))
    _legend(figure, axes[0])
    return figure


def violins(variants: Sequence[Variant], metric: Metric) -> Figure:
    samples = [np.concatenate([run.episodes[metric.name] for run in variant.runs]) for variant in variants]
    pooled = np.concatenate(samples)
    log = pooled.min() > 0 and pooled.max() > 30 * pooled.min()
    figure, (axis,) = grid(1, size=(8.0, 1.0 + 0.5 * len(variants)))
    for place, (values, colour) in enumerate(zip(samples, PALETTE, strict=False)):
        values = np.log10(values) if log else values
        if np.ptp(values) > 0:
            shapes = axis.violinplot(
                values[:: 1 + len(values) // 2000], [place], orientation="horizontal", widths=0.85, showextrema=False
            )
            shapes["bodies"][0].set(facecolor=colour, alpha=0.6)  # type: ignore[index]
        axis.plot(np.percentile(values, [0, 50, 100]), [place] * 3, "k|-", linewidth=0.6)
    axis.set_yticks(range(len(variants)), [_label(variant.label) for variant in variants])
    axis.set(xlabel=metric.label, ylim=(len(variants) - 0.5, -0.5))
    if log:
        axis.xaxis.set_major_formatter(lambda power, _: f"{10**power:.3g}")
    return figure


def hyperparameter_scatter(
    runs: Sequence[Run], keys: Sequence[str], metrics: Sequence[Metric], fits: Sequence[Row]
) -> Figure:
    """A row for each key, and a column for each metric."""
    figure, axes = grid(len(keys) * len(metrics), columns=len(metrics) if len(metrics) > 1 else 4, size=(3.0, 2.3))
    lines = {(row["key"], row["metric"]): row for row in fits}
    for axis, (key, metric) in zip(axes, product(keys, metrics), strict=True):
        values: list[Any] = [run.keys.get(key) for run in runs]
        numeric = all_numbers(values)
        scores = [run.own[metric.name] for run in runs]
        axis.scatter(values if numeric else [literal(value) for value in values], scores, s=14, alpha=0.7)
        if log := numeric and wants_log_scale(values):
            axis.set_xscale("log")
        if line := lines.get((key, metric.name)):
            ends = np.array([min(values), max(values)])
            axis.plot(ends, line["intercept"] + line["slope"] * (np.log10(ends) if log else ends), **GUIDE)
            axis.set_title(f"R² = {line['r2']:.2f}", fontsize="small")
        axis.set(xlabel=literal(key), ylabel=metric.label)
    return figure


def importance_bars(rows: Sequence[Row]) -> Figure:
    figure, (axis,) = grid(1, size=(7.0, 0.8 + 0.28 * len(rows)))
    axis.barh([literal(row["key"]) for row in rows], [row["importance"] for row in rows])
    axis.set_xlabel("Share of importance")
    axis.invert_yaxis()
    return figure
