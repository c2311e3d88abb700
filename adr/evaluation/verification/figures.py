"""The figures of a verification, each for a controller beside any rival."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from adr.evaluation.plots import GUIDE, grid, literal
from adr.evaluation.verification.checks import CHECKS, QUANTILES
from adr.evaluation.verification.evidence import Evidence
from adr.evaluation.verification.flown import DELAY, DOWN, UP, Sweep
from adr.evaluation.verification.sines import Response

Limits = Mapping[str, float | None]
COLOURS = ("#2b4c8c", "#d9822b", "#3c8d5a")
HARDWARE_TITLES = {
    "grapple_torque_nm": "Load on the grapple (N·m)",
    "peak_wheel_momentum": "Momentum of the fullest wheel, of capacity",
}
FULL_SCALE = {"peak_wheel_momentum": 1.0}  # It is drawn where no limit is set.


def _each(evidence: Mapping[str, Evidence]) -> list[tuple[str, Evidence, str]]:
    return [(literal(name), found, colour) for (name, found), colour in zip(evidence.items(), COLOURS, strict=False)]


def responses(evidence: Mapping[str, Evidence]) -> list[tuple[str, Response, str]]:
    """Return each controller's name, frequency response and colour. A loop that saturated is left out."""
    measured = [(name, found.margins, colour) for name, found, colour in _each(evidence)]
    return [
        (name, margins.response, colour)
        for name, margins, colour in measured
        if margins.response and margins.response.linear[0]
    ]


def envelopes(evidence: Mapping[str, Evidence], limits: Limits, probability: float) -> Figure:
    figure, axes = grid(2, size=(6.0, 3.4))
    for index, (axis, check, title) in enumerate(
        zip(axes, QUANTILES, ("Error angle (°)", "Body rate (°/s)"), strict=False)
    ):
        for name, found, colour in _each(evidence):
            time_s = found.sample.time_s
            median = found.sample.envelope(0.5)[index]
            high = found.sample.envelope(probability)[index]
            is_largest = len(found.sample.table["held"]) * (1 - probability) < 1
            axis.plot(time_s, median, color=colour, linewidth=1, linestyle=":", label=f"{name}, median")
            axis.plot(time_s, high, color=colour, label=f"{name}, {'largest' if is_largest else f'{probability:.2%}'}")
        axis.axhline(limits[check] or 0, label="limit", **GUIDE)
        axis.axvspan(0.8 * time_s[-1], time_s[-1], color="0.92", zorder=0, label="hold window")
        axis.set(title=title, xlabel="Time (s)", yscale="log")
        axis.set_ylim(bottom=max(axis.get_ylim()[0], 1e-3 * (limits[check] or 0)))
    axes[0].legend(fontsize="small")
    return figure


def hardware_use(evidence: Mapping[str, Evidence], limits: Limits) -> Figure:
    """Draw the grapple's load and the wheels' momentum: over time, and each episode's peak."""
    checks = list(next(iter(evidence.values())).sample.hardware_use)
    figure, axes = grid(2 * len(checks), columns=2, size=(6.0, 3.0))
    for check, over_time, peaks in zip(checks, axes[::2], axes[1::2], strict=True):
        limit = limits[check] or FULL_SCALE.get(check)
        largest = max(limit or 0.0, *(found.sample.table[check].max() for found in evidence.values())) or 1.0
        for name, found, colour in _each(evidence):
            time_s, (mean, most) = found.sample.time_s, found.sample.hardware_use[check]
            over_time.plot(time_s, mean, color=colour, linewidth=1, linestyle=":", label=f"{name}, mean")
            over_time.plot(time_s, most, color=colour, label=f"{name}, largest")
            peaks.hist(found.sample.table[check], 40, range=(0.0, largest), color=colour, alpha=0.55)
        if limit:
            over_time.axhline(limit, label="limit", **GUIDE)
            peaks.axvline(limit, **GUIDE)
        over_time.set(title=HARDWARE_TITLES[check], xlabel="Time (s)", ylim=(0, 1.05 * largest))
        peaks.set(title="Each episode's peak", xlabel=HARDWARE_TITLES[check], ylabel="Episodes")
    axes[0].legend(fontsize="small")
    return figure


def histograms(evidence: Mapping[str, Evidence], limits: Limits) -> Figure:
    tables = [found.sample.table for found in evidence.values()]
    names = [name for name in QUANTILES if name in tables[0] and name not in HARDWARE_TITLES]
    figure, axes = grid(len(names), columns=4, size=(3.2, 2.6))
    for axis, check in zip(axes, names, strict=True):
        pooled = np.concatenate([table[check] for table in tables] + [[limits[check]] if limits[check] else []])
        floor, log = 1e-4 * pooled.max() + 1e-12, pooled.max() > 50 * np.median(pooled)
        edges = (
            np.geomspace(max(pooled.min(), floor), pooled.max() + 2 * floor, 41)
            if log
            else np.linspace(0, pooled.max() + floor, 41)
        )
        for name, found, colour in _each(evidence):
            axis.hist(found.sample.table[check].clip(edges[0]), edges.tolist(), color=colour, alpha=0.55, label=name)
        if limits[check] is not None:
            axis.axvline(limits[check] or 0, label="limit", **GUIDE)
        axis.set(xlabel=CHECKS[check][0], ylabel="Episodes", xscale="log" if log else "linear")
    axes[0].legend(fontsize="small")
    return figure


def hold_rates(sweeps: Mapping[str, Mapping[str, Sweep]], limits: Limits) -> Figure:
    figure, (gain, delay) = grid(2, size=(6.0, 3.2))
    for (name, by_check), colour, marker in zip(sweeps.items(), COLOURS, "ox+", strict=False):
        for axis, check, sign in ((gain, DOWN, -1), (gain, UP, 1), (delay, DELAY, 1)):
            if check in by_check:
                label = literal(name) if check == DELAY else None
                axis.plot(
                    sign * by_check[check].values, by_check[check].held, marker=marker, ms=4, color=colour, label=label
                )
    for axis, limit in ((gain, limits[UP]), (gain, limits[DOWN] and -(limits[DOWN] or 0)), (delay, limits[DELAY])):
        axis.axvline(limit or 0, label="limit", **GUIDE)
    gain.set(title="Episodes that hold, against gain", xlabel="Torque, over what is expected (dB)", ylim=(-0.03, 1.03))
    delay.set(title="Episodes that hold, against delay", xlabel="Added delay (s)", ylim=(-0.03, 1.03))
    delay.legend(fontsize="small")
    return figure


def sensitivity(evidence: Mapping[str, Evidence], limits: Limits) -> Figure:
    figure, axes = grid(2, size=(6.0, 3.0))
    titles = ["Sensitivity, largest singular value (dB)", "Its complement, likewise (dB)"]
    for name, response, colour in responses(evidence):
        curves = [response.sensitivity_db()[0], response.complementary_db()[0]]
        for axis, size_db in zip(axes, curves, strict=True):
            axis.plot(response.frequency_rad_s, size_db, color=colour, label=name, linewidth=1.1)
    for axis, title in zip(axes, titles, strict=True):
        limit = limits["complementary_peak_db" if axis is axes[-1] else "sensitivity_peak_db"]
        axis.axhline(limit or 0, label="limit" if limit else "0 dB", **GUIDE)
        axis.set(title=title, xlabel="Frequency (rad/s)", xscale="log")
        axis.set_ylim(bottom=-30)
    axes[0].legend(fontsize="small")
    return figure


def nichols(evidence: Mapping[str, Evidence], limits: Limits) -> Figure:
    figure, axes = grid(3, size=(4.0, 3.4))
    forbidden = -1 + 10 ** (-max(limits["sensitivity_peak_db"] or 6.0, 0.1) / 20) * np.exp(
        2j * np.pi * np.linspace(0, 1)
    )
    for index, axis in enumerate(axes):
        for name, response, colour in responses(evidence):
            loop = response.loop[0, index]
            phase = np.degrees(np.angle(-loop)) - 180
            phase[1:][np.abs(np.diff(phase)) > 180] = np.nan  # This breaks the line where the phase wraps.
            axis.plot(phase, 20 * np.log10(np.abs(loop) + 1e-12), color=colour, label=name, linewidth=1.1)
        axis.fill(
            np.degrees(np.angle(-forbidden)) - 180,
            20 * np.log10(np.abs(forbidden)),
            color="0.8",
            label="sensitivity limit",
        )
        axis.plot(-180, 0, "k+")
        axis.set(title=f"Open loop about {'xyz'[index]}", xlabel="Phase (°)", ylabel="Gain (dB)")
        axis.set(xlim=(-360, 0), ylim=(-30, 40), xticks=range(-360, 1, 90))
    axes[0].legend(fontsize="small")
    return figure
