"""`suite=verify`: the evidence that an attitude-control review asks for, as a table and as one page."""

import base64
import io
import platform
import shlex
from importlib.metadata import PackageNotFoundError, version
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from adr.envs.task import make_task
from adr.envs.tasks.capture import PostCapture
from adr.evaluation import worst_case
from adr.evaluation.episodes import summarise, to_rows
from adr.evaluation.suites import Subject
from adr.evaluation.trials import Trial, aided, number, write_evaluation
from adr.evaluation.tuning import with_tuned_gains
from adr.evaluation.verification import figures
from adr.evaluation.verification.checks import CHECKS, Evidence, VerifySettings, gather, margins_of, verdict
from adr.evaluation.verification.monte_carlo import Sample, episode_options
from adr.evaluation.verification.stability import LARGEST_DB, OFFSET, margin_steps, quiet
from adr.files import write_csv, write_text
from adr.progress import progress

SHARED_DRAWS = 5
WORST_SHARE = 0.02  # of the episodes, which stand in for failures where there are none


def _shown(check: str, value: float | None) -> str:
    if value is None:
        return ""
    searched_out = check.startswith("gain_margin") and value >= LARGEST_DB
    return f"{value:.5f}" if check == "held_probability" else f"{value:g}+" if searched_out else number(value)


def _badness(flown: Sample, task: PostCapture) -> np.ndarray:
    """The hold window's largest error, in requirements."""
    angle, rate = (np.radians(flown.table[name]) for name in ("ape_deg", "rate_error_deg_s"))
    return np.maximum(angle / task.craft.angle_limit_rad, rate / task.craft.rate_limit_rad_s)


def _shared_draws(flown: Sample, chosen: np.ndarray) -> list[dict[str, str]]:
    """The drawn quantities in which these episodes differ most from all."""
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


def _picture(figure: Figure) -> str:
    figure.savefig(png := io.BytesIO(), format="png", dpi=100)
    return base64.b64encode(png.getvalue()).decode()


def _versions() -> str:
    found = [f"Python {platform.python_version()}"]
    for package in ("adr-rl", "numpy", "scipy", "numba"):
        try:
            found.append(f"{package} {version(package)}")
        except PackageNotFoundError:
            found.append(f"{package} (not installed)")
    return ", ".join(found)


def _text(rows: list[dict[str, Any]], rival: str) -> str:
    keys = ("label", "shown", "bound", "verdict", "worst", "rival")
    lines = [
        ("Check", "Value", "Limit", "Verdict", "Worst model", rival),
        *(tuple(row[key] for key in keys) for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    padded = (
        [
            cell.rjust(width) if i else cell.ljust(width)
            for i, (cell, width) in enumerate(zip(line, widths, strict=True))
        ]
        for line in lines
    )
    return "\n".join("  ".join(line).rstrip() for line in padded)


def verify(settings: VerifySettings, subject: Subject) -> str:
    trial, task = subject.trial, make_task(with_tuned_gains(subject.trial.problem))
    assert isinstance(task, PostCapture)
    rival_name = aided("pd_tuned", task.problem)
    is_rival, limits = subject.source == "pd_tuned", settings.limits(task.craft)
    models = settings.models * bool(task.states_uncertainty or quiet(trial.problem, uncertain=True).perturb)
    with progress("Verifying", (2 - is_rival) * (trial.steps + margin_steps(task)) + models * margin_steps(task)):
        own = gather(settings, task.craft, trial, subject.policy)
        worst = margins_of(trial, subject.policy, models)[0] if models else {}
        rival = own if is_rival else gather(settings, task.craft, trial, task.controller("pd_tuned"))
    rows: list[dict[str, Any]] = [
        {"check": check, "value": value, "limit": limits[check], "verdict": verdict(check, value, limits[check])}
        for check, value in own.values.items()
    ]
    write_csv(subject.folder / "verification.csv", rows)
    table, name = own.sample.table, trial.problem.perturbation
    write_evaluation(
        subject.folder,
        to_rows(table, perturbation=name),
        [{"perturbation": name, **summarise(table, task.all_metrics)}],
    )
    subject.failed.extend(str(row["check"]) for row in rows if row["verdict"] == "fail")
    for row in rows:
        check, limit = str(row["check"]), limits[str(row["check"])]
        row |= {
            "label": CHECKS[check][0],
            "shown": _shown(check, own.values[check]),
            "worst": _shown(check, worst.get(check)),
        }
        row |= {"bound": "" if limit is None else f"{'>=' if CHECKS[check][1] else '<='} {limit:g}"}
        row |= {
            "rival": _shown(check, rival.values[check]),
            "rival_verdict": verdict(check, rival.values[check], limit),
        }
    evidence = {rival_name: own} if is_rival else {subject.name: own, rival_name: rival}
    _write_page(settings, subject, task, evidence, {"rows": rows, "rival": rival_name, "models": models})
    outcome = f"FAIL: {', '.join(subject.failed)}" if subject.failed else "PASS: every check with a limit"
    if trial.episodes < settings.least_episodes:
        outcome += f"\nThe probability cannot be shown with fewer than episodes={settings.least_episodes}."
    return f"{_text(rows, rival_name)}\n\n{outcome}\nPage: {subject.folder / 'verification.html'}"


def _write_page(
    settings: VerifySettings,
    subject: Subject,
    task: PostCapture,
    evidence: dict[str, Evidence],
    context: dict[str, Any],
) -> None:
    trial, own, limits = subject.trial, next(iter(evidence.values())), settings.limits(task.craft)
    badness, failures = _badness(own.sample, task), np.flatnonzero(own.sample.table["held"] == 0)
    chosen = failures if len(failures) else np.argsort(-badness)[: max(1, round(WORST_SHARE * trial.episodes))]
    cases = subject.folder / "worst_cases.json"
    worst_case.save_cases(cases, Trial(trial.problem, 1, trial.seed, episode_options(trial, int(badness.argmax()))))
    pictures = {
        "envelopes": figures.envelopes(evidence, limits, settings.probability),
        "histograms": figures.histograms(evidence, limits),
        "sensitivity": figures.sensitivity(evidence, limits),
        "nichols": figures.nichols(evidence, limits),
    }
    made = {"Policy": subject.source, "SHA-256": subject.digest, "Estimator": trial.problem.estimator["name"]}
    flown = {"Perturbations": trial.problem.perturbation, "Seed": trial.seed[0], "Versions": _versions()}
    template = files("adr.evaluation.verification").joinpath("page.html.j2").read_text("utf-8")
    page = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(template)
    context |= {
        "name": subject.name,
        "craft": task.description().get("Name"),
        "failed": [CHECKS[check][0] for check in subject.failed],
        "settings": settings,
        "episodes": trial.episodes,
        "failures": len(failures),
        "chosen": len(chosen),
        "shared": _shared_draws(own.sample, chosen),
        "window_s": settings.window(task.craft),
        "offset_deg": OFFSET * np.degrees(task.craft.angle_limit_rad),
        "amplitudes": ", ".join(f"{value:.3g}" for value in own.response.amplitude_nm),
        "pictures": {name: _picture(figure) for name, figure in pictures.items()},
        "replay": shlex.join(["python", "-m", "adr.evaluate", f"policy={subject.source}", f"replay={cases}", "case=1"]),
        "facts": made | task.description() | flown,
    }
    write_text(subject.folder / "verification.html", page.render(context))
