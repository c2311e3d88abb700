"""A verification as one self-contained page."""

import base64
import platform
from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from adr.envs.tasks.capture import PostCapture
from adr.evaluation import plots
from adr.evaluation.suites import Subject
from adr.evaluation.verification import figures
from adr.evaluation.verification.checks import CHECKS, VerifySettings
from adr.evaluation.verification.evidence import Evidence
from adr.evaluation.verification.failures import badness
from adr.evaluation.verification.flown import RELIABLE, Sweep, flights
from adr.evaluation.verification.growth import OFFSET
from adr.evaluation.verification.monte_carlo import Sample
from adr.files import write_text
from adr.parallel.forks import side_by_side

SHARED_DRAWS = 5
WORST_SHARE = 0.02  # This share of the episodes stands in for failures where there are none.


def _shared_draws(flown: Sample, chosen: np.ndarray) -> list[dict[str, str]]:
    """Return the drawn quantities in which these episodes differ most from all."""
    varied = {name: values for name, values in flown.drawn.items() if np.ptp(values) > 1e-9}
    shifts = {name: (values[chosen].mean() - values.mean()) / values.std() for name, values in varied.items()}
    return [
        {
            "name": name,
            "chosen": f"{varied[name][chosen].mean():.3g}",
            "all": f"{varied[name].mean():.3g}",
            "shift": f"{shifts[name]:+.1f}",
        }
        for name in sorted(shifts, key=lambda name: -abs(shifts[name]))[:SHARED_DRAWS]
    ]


def _picture(draw: Callable[[], Figure], path: Path) -> str:
    plots.save(draw(), path)
    return base64.b64encode(path.read_bytes()).decode()


def _versions() -> str:
    found = [f"Python {platform.python_version()}"]
    for package in ("adr-rl", "numpy", "scipy", "numba"):
        try:
            found.append(f"{package} {version(package)}")
        except PackageNotFoundError:
            found.append(f"{package} (not installed)")
    return ", ".join(found)


def _pictures(
    settings: VerifySettings,
    subject: Subject,
    task: PostCapture,
    evidence: Mapping[str, Evidence],
    sweeps: Mapping[str, Mapping[str, Sweep]],
) -> dict[str, str]:
    """Draw each figure that has something to show, and return them in Base64."""
    limits = settings.limits(task.craft)
    pictures = {
        "envelopes": partial(figures.envelopes, evidence, limits, settings.probability),
        "histograms": partial(figures.histograms, evidence, limits),
        "flown": partial(figures.hold_rates, sweeps, limits),
    }
    if any(found.sample.hardware_use for found in evidence.values()):
        pictures["hardware"] = partial(figures.hardware_use, evidence, limits)
    if figures.responses(evidence):
        pictures["sensitivity"] = partial(figures.sensitivity, evidence, limits)
        pictures["nichols"] = partial(figures.nichols, evidence, limits)
    jobs = [partial(_picture, draw, subject.folder.file(f"verification_{name}.png")) for name, draw in pictures.items()]
    return dict(zip(pictures, side_by_side(jobs), strict=True))


def write_page(
    settings: VerifySettings,
    subject: Subject,
    task: PostCapture,
    evidence: Mapping[str, Evidence],
    sweeps: Mapping[str, Mapping[str, Sweep]],
    context: Mapping[str, Any],
) -> None:
    """Write verification.html. The verified controller comes first in `evidence` and in `sweeps`."""
    trial, found = subject.trial, next(iter(evidence.values()))
    unheld, worst_first = np.flatnonzero(found.sample.table["held"] == 0), np.argsort(-badness(found.sample, task))
    chosen = unheld if len(unheld) else worst_first[: max(1, round(WORST_SHARE * trial.episodes))]
    made = {"Policy": subject.source, "SHA-256": subject.verdicts.digest, "Estimator": trial.problem.estimator["name"]}
    flown = {"Perturbations": trial.problem.perturbation, "Seed": trial.seed[0], "Versions": _versions()}
    template = files("adr.evaluation.verification").joinpath("page.html.j2").read_text("utf-8")
    page = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(template)
    further = {
        "name": subject.name,
        "craft": task.description().get("Name"),
        "settings": settings,
        "episodes": trial.episodes,
        "unheld": len(unheld),
        "chosen": len(chosen),
        "flights": flights(trial),
        "reliable": RELIABLE,
        "shared": _shared_draws(found.sample, chosen) if len(chosen) < trial.episodes else [],
        "window_s": settings.window(task),
        "offset_deg": OFFSET * np.degrees(task.craft.angle_limit_rad),
        "amplitudes": found.margins.response
        and ", ".join(f"{size:.3g}" for size in found.margins.response.amplitude_nm),
        "margins": found.margins,
        "labels": {check: label for check, (label, _) in CHECKS.items()},
        "pictures": _pictures(settings, subject, task, evidence, sweeps),
        "facts": made | task.description() | flown,
    }
    write_text(subject.folder.file("verification.html"), page.render({**context, **further}))
