"""The report's figures."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from adr.envs.task import Metric
from adr.evaluation.episodes import Row
from adr.evaluation.plots import GUIDE, label_steps, literal
from adr.evaluation.statistics import rate_interval, runs_interval
from adr.evaluation.text_tables import number
from adr.reporting.labels import BESIDE
from adr.reporting.run_records import Run, all_numbers, wants_log_scale
from adr.reporting.style import Style, add_legend
from adr.reporting.variants import Variant

CURVE_POINTS, SMOOTHED = 200, 10
WIDE_RANGE = 30  # Values that differ by more than this factor get a logarithmic axis.
CHART_WIDTH_IN, CELL_WIDTH_IN = 2.3, 0.33  # In print, a chart with named rows and a matrix's cell need this much.
MARKERS = "osD^vP<>"  # These tell lines apart in a print without colour.


def _smoothed(values: np.ndarray) -> np.ndarray:
    """Average over the last ten evaluations, as the thesis does, where there are enough for that."""
    return pd.Series(values).rolling(SMOOTHED if len(values) >= 4 * SMOOTHED else 1, min_periods=1).mean().to_numpy()


def _band(variant: Variant, metric: Metric, values: np.ndarray) -> tuple[Any, Any]:
    """Return the 95% interval of a curve. Each seed draws its own selection episodes, so they all count."""
    if metric.is_rate:
        return rate_interval(values, sum(run.settings.evaluation.episodes for run in variant.runs))
    return runs_interval(values)


def _extremes(variant: Variant, metric: Metric, steps: np.ndarray) -> tuple[Any, Any]:
    """Return the least and the greatest of all evaluations since the last drawn step, so that no collapse is hidden."""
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


def _baselines(variants: Sequence[Variant], style: Style) -> list[tuple[str, dict[str, float]]]:
    """Return each run's baseline. One line cannot stand for several problems, so an unperturbed one is chosen."""
    first = min(variants, key=lambda variant: variant.keys["perturb"] != "none")
    alike = [v for v in variants if v.keys["perturb"] == first.keys["perturb"] and v.plant == first.plant]
    suffix = f"{BESIDE}{first.label}" if len(alike) < len(variants) else ""
    runs = [run for variant in alike for run in variant.runs]
    return [(style.labels.of(name) + suffix, scores) for run in runs for name, scores in run.baseline.items()]


def learning_curves(
    style: Style, variants: Sequence[Variant], metrics: Sequence[Metric], extremes: bool = False
) -> Figure:
    """The bands are 95% intervals, or with `extremes` the least and the greatest evaluation."""
    figure, axes = style.grid(len(metrics))
    baselines = _baselines(variants, style)
    for axis, metric in zip(axes, metrics, strict=True):
        bands = []
        for variant in variants:
            steps = min((run.curve["periods"] for run in variant.runs), key=lambda steps: steps[-1])
            steps = steps[np.unique(np.linspace(0, len(steps) - 1, CURVE_POINTS).astype(int))]
            curves = (run.curve for run in variant.runs)
            values = np.array([np.interp(steps, curve["periods"], _smoothed(curve[metric.name])) for curve in curves])
            band = _extremes(variant, metric, steps) if extremes else _band(variant, metric, values)
            colour, marker = style.colours[variant.label], "." if len(steps) < 30 else ""
            axis.plot(steps, values.mean(axis=0), color=colour, marker=marker, label=literal(variant.label))
            shown = band if extremes else values
            bands.append((steps, band, colour))
            axis.update_datalim([(steps[0], value) for value in (np.min(shown), np.max(shown))])
        for name, dashes in zip(dict(baselines), ("--", ":", "-."), strict=False):
            level = float(np.mean([scores[metric.name] for other, scores in baselines if other == name]))
            axis.axhline(level, label=literal(name), color=GUIDE["color"], linestyle=dashes, linewidth=1)
        axis.set_title(literal(metric.label))
        if metric.name == "final_angle_deg" and axis.dataLim.y1 > WIDE_RANGE * max(axis.dataLim.y0, 0.1):
            axis.set_yscale("symlog", linthresh=0.1)
        axis.autoscale_view()
        # The band of two or three seeds can be far wider than all of the curves, so it does not set the scale.
        axis.set_ylim((-0.05, 1.05) if metric.is_rate else axis.get_ylim())
        for steps, band, colour in bands:
            axis.fill_between(steps, *band, color=colour, alpha=0.15, linewidth=0)
        lengths = [variant.runs[0].curve["periods"][-1] for variant in variants]
        axis.set_xscale("log" if max(lengths) > 5 * min(lengths) else "linear")
        label_steps(axis)
    add_legend(figure, axes)
    return figure


def _charts_with_rows(style: Style, count: int, names: Sequence[str], width: float) -> tuple[Figure, list[Axes]]:
    """Return panels with a row for each name. The names stand only at the left edge."""
    wrapped, row_height = style.row_names(names)
    figure, axes = style.grid(count, size=(width, 0.9 + row_height * len(names)), narrowest=CHART_WIDTH_IN)
    for axis in axes:
        axis.set_yticks(range(len(names)), wrapped)
        axis.tick_params(labelleft=axis.get_subplotspec().is_first_col())  # type: ignore[union-attr]
        axis.set_ylim(len(names) - 0.5, -0.5)
    return figure, axes


def compute_bars(style: Style, rows: Sequence[Row]) -> Figure:
    titles = {
        "wall_time_s": "Whole run (s)",
        "time_to_pass_s": "Time to pass the baseline (s)",
        "periods_to_pass": "Control periods to pass it",
    }
    titles = {key: title for key, title in titles.items() if not all(np.isnan(row[key]) for row in rows)}
    figure, axes = _charts_with_rows(style, len(titles), [row["controller"] for row in rows], 4.4)
    for axis, (key, title) in zip(axes, titles.items(), strict=True):
        for place, row in enumerate(rows):
            axis.barh(place, row[key], color=style.colours[row["controller"]])
            axis.plot([row[f"{key}_low"], row[f"{key}_high"]], [place, place], color="k", linewidth=1)
            if np.isnan(row[key]):
                axis.text(0, place, " never", va="center")
        if key == "periods_to_pass":
            label_steps(axis)
        axis.set(xlabel=title, xlim=(0, None))
    return figure


def robustness_matrix(style: Style, rows: Sequence[Row], metric: Metric) -> Figure:
    """Draw the metric of each controller under each perturbation. A matrix that is too wide goes on below."""
    names = [row["controller"] + ("" if row["policy"] == "classical" else f" ({row['policy']})") for row in rows]
    table = pd.DataFrame(rows).assign(name=names).drop_duplicates(["name", "perturbation"], keep="last")
    lines, conditions = table["name"].unique(), table["perturbation"].unique()
    most = len(conditions) if style.width is None else int(0.55 * style.width / CELL_WIDTH_IN)
    blocks = np.array_split(np.array(conditions), -(-len(conditions) // most))
    wrapped, row_height = style.row_names(list(lines))
    size = 4.2 + 0.75 * len(conditions), 1.6 + row_height * len(lines)
    figure, axes = style.grid(len(blocks), columns=1, size=size)
    axes[0].set_title(literal(metric.label))
    for axis, block in zip(axes, blocks, strict=True):
        values = table.pivot(index="name", columns="perturbation", values=metric.name).loc[lines, block].to_numpy()
        low, high = (0, 1) if metric.is_rate else (table[metric.name].min(), table[metric.name].max())
        colours = "RdYlBu" if metric.sign > 0 else "RdYlBu_r"
        axis.imshow(values, cmap=colours, vmin=low, vmax=high, aspect="auto", alpha=0.6, interpolation="none")
        for (line, column), value in np.ndenumerate(values):
            text = "" if np.isnan(value) else f"{100 * value:.3g}%" if metric.is_rate else number(value)
            axis.text(column, line, text, ha="center", va="center", fontsize="small")
        axis.set_xticks(range(len(block)), map(literal, block), rotation=35, ha="right", rotation_mode="anchor")
        axis.set_yticks(range(len(lines)), wrapped)
        axis.grid(False)
    return figure


def sensitivity_bars(style: Style, rows: Sequence[Row], metrics: Sequence[Metric]) -> Figure:
    labels, conditions = (list(dict.fromkeys(row[key] for row in rows)) for key in ("controller", "perturbation"))
    figure, axes = style.grid(len(metrics), columns=1, size=(max(7.0, 0.9 * len(conditions)), 2.3))
    width = 0.8 / len(labels)
    for axis, metric in zip(axes, metrics, strict=True):
        for index, label in enumerate(labels):
            bars = [row for row in rows if row["controller"] == label]
            places = [conditions.index(row["perturbation"]) - 0.4 + (index + 0.5) * width for row in bars]
            change, spread = ([row[f"{metric.name}_percent{suffix}"] for row in bars] for suffix in ("", "_std"))
            axis.bar(
                places,
                change,
                width,
                yerr=np.nan_to_num(spread),
                color=style.colours[label],
                label=literal(label),
                error_kw={"linewidth": 0.7},
            )
        axis.axhline(0, color="k", linewidth=0.8)
        axis.set_xticks(
            range(len(conditions)), map(literal, conditions), rotation=35, ha="right", rotation_mode="anchor"
        )
        axis.tick_params(labelbottom=axis is axes[-1])
        axis.set(title=literal(metric.label), ylabel="Change (%)", xlim=(-0.5, len(conditions) - 0.5))
    figure.set_figheight(figure.get_figheight() + 0.4)  # The slanted names take this much.
    add_legend(figure, axes)
    return figure


def violins(style: Style, variants: Sequence[Variant], metrics: Sequence[Metric]) -> Figure:
    labels = [variant.label for variant in variants]
    figure, axes = _charts_with_rows(style, len(metrics), labels, 8.0 if len(metrics) == 1 else 4.4)
    for axis, metric in zip(axes, metrics, strict=True):
        samples = [pd.concat([run.episodes[metric.name] for run in variant.runs]).dropna() for variant in variants]
        pooled = pd.concat(samples)
        log = pooled.min() > 0 and pooled.max() > WIDE_RANGE * pooled.min()
        for place, (label, sample) in enumerate(zip(labels, samples, strict=True)):
            values = np.log10(sample.to_numpy()) if log else sample.to_numpy()
            if sample.nunique() > 1:
                thinned = values[:: 1 + len(values) // 2000]
                shapes = axis.violinplot(thinned, [place], orientation="horizontal", widths=0.85, showextrema=False)
                shapes["bodies"][0].set(facecolor=style.colours[label], alpha=0.6)  # type: ignore[index]
            if len(values):
                axis.plot(np.percentile(values, [0, 50, 100]), [place] * 3, "k|-", linewidth=0.6)
        axis.set_xlabel(literal(metric.label))
        if log:
            axis.xaxis.set_major_formatter(lambda power, _: number(10**power))
    return figure


def against_parameter(style: Style, rows: Sequence[Row], parameter: str, metrics: Sequence[Metric]) -> Figure:
    """Draw the rows of `parameters.binned`, with a line for each controller."""
    figure, axes = style.grid(len(metrics))
    table = pd.DataFrame(rows)
    lines = table.groupby(["controller", "perturbation"], sort=False)
    for axis, metric in zip(axes, metrics, strict=True):
        for index, ((label, perturbation), line) in enumerate(lines):
            colour, drawn = style.colours[label], line[parameter]
            name = label if table["perturbation"].nunique() == 1 else f"{label}, under {perturbation}"
            marker = MARKERS[index % len(MARKERS)]
            axis.plot(drawn, line[metric.name], color=colour, marker=marker, markersize=3, label=literal(name))
            band = line[f"{metric.name}_low"], line[f"{metric.name}_high"]
            axis.fill_between(drawn, *band, color=colour, alpha=0.15, linewidth=0)
        axis.set(title=literal(metric.label), xlabel=literal(style.labels.of(parameter)))
        axis.locator_params(axis="x", nbins=4)
    add_legend(figure, axes)
    return figure


def hyperparameter_scatter(
    style: Style, runs: Sequence[Run], keys: Sequence[str], metrics: Sequence[Metric], fits: Sequence[Row]
) -> Figure:
    """Draw each metric against each key."""
    columns = len(metrics) if len(metrics) > 1 else 4
    figure, axes = style.grid(len(keys) * len(metrics), columns, size=(3.0, 2.6))
    lines = {(row["key"], row["metric"]): row for row in fits}
    for axis, (key, metric) in zip(axes, product(keys, metrics), strict=True):
        values: list[Any] = [run.keys.get(key) for run in runs]
        numeric = all_numbers(values)
        scores = [run.scores[metric.name] for run in runs]
        # Colours stand for variants throughout the report, so these points are grey.
        axis.scatter(values if numeric else [literal(value) for value in values], scores, s=14, color="0.25", alpha=0.7)
        if log := numeric and wants_log_scale(values):
            axis.set_xscale("log")
        if line := lines.get((key, metric.name)):
            ends = np.array([min(values), max(values)])
            axis.plot(ends, line["intercept"] + line["slope"] * (np.log10(ends) if log else ends), **GUIDE)
            axis.set_title(f"R² = {line['r2']:.2f}", fontsize="medium")
        axis.set(xlabel=literal(style.labels.of(key)), ylabel=literal(metric.label))
    return figure


def importance_bars(style: Style, rows: Sequence[Row]) -> Figure:
    figure, (axis,) = _charts_with_rows(style, 1, [style.labels.of(row["key"]) for row in rows], 7.0)
    axis.barh(range(len(rows)), [row["importance"] for row in rows], color="0.45")
    axis.set_xlabel("Share of importance")
    return figure
