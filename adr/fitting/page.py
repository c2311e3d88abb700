"""What a fit tells its user: a few lines, and fit.html."""

import base64
import io
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from adr.dynamics.jit import Array
from adr.evaluation import plots
from adr.evaluation.text_tables import text_table
from adr.fitting.fit import Fit
from adr.fitting.motion import Models, main_mode
from adr.fitting.remaining import OF_SPRINGS, WIDENING, Spread, spreads_of
from adr.fitting.unknowns import stated_frequency_bound
from adr.fitting.unseen import SHARE_OF_CHANGE, TIMES_NOISE, misfit_of
from adr.spacecraft.settings import SpacecraftSettings

HEADER = ("", "Stated", "Fitted", "±")
LONGEST_BREAK = 0.05  # A plot shortens a gap to this share of the time that it shows.
Cells = tuple[str, ...]


def _numbers(values: Array, digits: int = 4) -> str:
    rows = np.atleast_2d(values)
    return "\n".join(
        ", ".join(np.format_float_positional(each, digits, False, False, "-") for each in row) for row in rows
    )


def _cells(label: str, spread: Spread) -> Cells:
    bounds = spread.reach().reshape(spread.fitted.shape)
    return label, _numbers(spread.stated), _numbers(spread.written), _numbers(bounds, 2)


def _stack_rows(fit: Fit) -> list[Cells]:
    stated, fitted = fit.as_stated.models, fit.solution.prediction.models

    def spread(quantity: Any) -> Spread:
        return Spread(quantity(stated)[0], quantity(fitted)[0], quantity(fitted), fit.solution.covariance)

    def main_hz(models: Models) -> Array:
        return models.free_rad_s[:, main_mode(models.inertia[0], models.turns[0])] / (2 * np.pi)

    rows = [_cells("Principal moments (kg·m²)", spread(lambda models: np.linalg.eigvalsh(models.inertia)))]
    return [*rows, _cells("Main free mode (Hz)", spread(main_hz))] if fit.flight.unknowns.craft.modes else rows


def _uncertainty_rows(fit: Fit) -> list[Cells]:
    unknowns = fit.flight.unknowns
    before, after = unknowns.stated, SpacecraftSettings.parse(fit.file)
    owners: list[tuple[str, Any, Any]] = [("", before, after)]
    owners += [("debris.", *pair) for pair in zip(before.debris, after.debris, strict=True)]
    rows = [
        (f"{prefix}uncertainty.{key}", old, new)
        for prefix, stated, fitted in owners
        for (key, old), (_, new) in zip(stated.uncertainty, fitted.uncertainty, strict=True)
    ]
    for each in (each for each in unknowns.each if each.kind in OF_SPRINGS):
        old, new = (stated_frequency_bound(values, each.place[:-1]) for values in (unknowns.start, fit.file))
        if new != after.uncertainty.frequency:
            name = each.label.removeprefix("Frequency of ") if each.kind == "frequency" else "the grapple"
            rows.append((f"frequency_uncertainty of {name}", old, new))
    return [(label, f"{old:.4g}", f"{new:.4g}") for label, old, new in rows if old or new]


def _unexcited(fit: Fit) -> list[str]:
    unknowns = fit.flight.unknowns
    believed = () if unknowns.craft.uncertainty.actuator else ("strength", "force")
    pairs = zip(unknowns.each, unknowns.slices, strict=True)
    return [each.label for each, part in pairs if not fit.written[part].any() and each.kind not in believed]


def _findings(fit: Fit) -> list[str]:
    used, misfit = sum(len(each.time_s) for each in fit.flight.stretches), fit.misfit
    unseen, before = (
        sum(each.unseen.sum() for each in fit.flight.stretches),
        misfit_of(fit.as_stated, fit.flight),
    )
    return [
        f"Of {fit.rows:,} rows, {used - unseen:,} were fitted and {unseen:,} were kept for the test.",
        f"On those, the rate is off by {misfit.error:,.1f} times the gyro's noise, where {misfit.allowed:,.1f} is "
        f"allowed. With the stated file it is off by {before.error:,.1f}.",
    ]


def summary(fit: Fit) -> str:
    rows = [*_stack_rows(fit), *((*row, "") for row in _uncertainty_rows(fit))]
    lines = [*_findings(fit), "", text_table(HEADER, rows, 1)]
    if unexcited := _unexcited(fit):
        lines += [
            "",
            f"The flight showed too little of these, so they stay as the file states them: {'; '.join(unexcited)}.",
        ]
    return "\n".join(lines)


def _figure(fit: Fit) -> Figure:
    """Draw the measured rate, and under it each model's errors on the samples that the fit did not see."""
    figure, (rates, errors) = plots.grid(2, columns=1, size=(10.5, 3.0))
    ends_s = np.array([each.time_s[[0, -1]] for each in fit.flight.stretches])
    gaps_s = ends_s[1:, 0] - ends_s[:-1, 1]
    cuts_s = np.cumsum(np.r_[0.0, np.maximum(gaps_s - LONGEST_BREAK * np.diff(ends_s).sum(), 0.0)])
    for index, (stretch, cut_s) in enumerate(zip(fit.flight.stretches, cuts_s, strict=True)):
        time_s, unseen = stretch.time_s - cut_s, stretch.unseen
        for axis, values in enumerate(np.degrees(stretch.rate_rad_s).T):
            rates.plot(time_s, values, color=f"C{axis}", linewidth=1, label=None if index else "xyz"[axis])
        for label, prediction, color in (("stated", fit.as_stated, "C3"), ("fitted", fit.solution.prediction, "k")):
            sizes = np.sqrt(np.mean((prediction.errors[index][unseen, 3:6] / fit.flight.noise.rate_rad_s) ** 2, axis=1))
            errors.plot(time_s[unseen], sizes, ".", color=color, markersize=3, label=None if index else label)
    errors.axhline(1.0, **plots.GUIDE)
    time_label = "Time (s), with long gaps shortened" if cuts_s.any() else "Time from the first row (s)"
    rates.set(ylabel="Measured rate (°/s)")
    errors.set(ylabel="Error over the gyro's noise", yscale="log", xlabel=time_label, xlim=rates.get_xlim())
    errors.set_ylim(bottom=0.1)
    for axes in (rates, errors):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def page(fit: Fit, sources: dict[str, str]) -> str:
    picture, unknowns = io.BytesIO(), fit.flight.unknowns
    _figure(fit).savefig(picture, format="png")
    labels = [f"{each.label} ({each.unit})" if each.unit else each.label for each in unknowns.each]
    template = files("adr.fitting").joinpath("page.html.j2").read_text(encoding="utf-8")
    return (
        jinja2.Environment(autoescape=True, trim_blocks=True)
        .from_string(template)
        .render(
            name=unknowns.stated.name or sources["Spacecraft"],
            findings=_findings(fit),
            stack=_stack_rows(fit),
            uncertainty=_uncertainty_rows(fit),
            values=list(map(_cells, labels, spreads_of(unknowns, fit.solution, fit.written).values())),
            unexcited=_unexcited(fit),
            picture=base64.b64encode(picture.getvalue()).decode(),
            sources=sources,
            widening=WIDENING,
            times_noise=TIMES_NOISE,
            share_of_change=SHARE_OF_CHANGE,
        )
    )
