"""`suite=verify`: the evidence that an attitude-control review asks for, as a table and as one page."""

import base64
import platform
import shlex
from collections.abc import Callable
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from adr.control.policy import Policy
from adr.envs.problem import Problem
from adr.envs.task import make_task
from adr.envs.tasks.capture import PostCapture
from adr.errors import UserError
from adr.evaluation import plots, worst_case
from adr.evaluation.baselines import aided
from adr.evaluation.episodes import HANDED_OVER, summarise, to_rows
from adr.evaluation.suites import Subject
from adr.evaluation.text_tables import number, text_table
from adr.evaluation.trials import Trial
from adr.evaluation.verification import figures
from adr.evaluation.verification.checks import CHECKS, Evidence, VerifySettings, fly_margins, gather, verdict
from adr.evaluation.verification.flown import RELIABLE, Sweep, flights
from adr.evaluation.verification.growth import LARGEST_DB, OFFSET, longest_delay_s
from adr.evaluation.verification.models import Models
from adr.evaluation.verification.monte_carlo import Sample, episode_options, sample
from adr.evaluation.verification.stability import MARGINS
from adr.evaluation.verification.verdicts import outcome
from adr.files import write_csv, write_text
from adr.parallel.forks import side_by_side
from adr.progress import progress

SHARED_DRAWS = 5
WORST_SHARE = 0.02  # This share of the episodes stands in for failures where there are none.


def _shown(check: str, value: float | None, longest_s: float) -> str:
    if value is None or np.isnan(value):
        return "" if value is None else "none"
    searched_out = value >= {"gain": LARGEST_DB, "delay": longest_s * (1 - 1e-9)}.get(check.split("_")[0], np.inf)
    return (
        f"{value:.5f}"
        if check in ("held_probability", "kept_out")
        else f"{value:.3g}+"
        if searched_out
        else number(value)
    )


def _badness(flown: Sample, task: PostCapture) -> np.ndarray:
    """Return the hold window's largest error, in requirements."""
    angle, rate = (np.radians(flown.table[name]) for name in ("ape_deg", "rate_error_deg_s"))
    swing = np.radians(flown.table.get("swing_deg", 0 * angle)) / task.craft.swing_limit_rad
    return np.max([angle / task.craft.angle_limit_rad, rate / task.craft.rate_limit_rad_s, swing], axis=0)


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


def _by_kind(flown: Sample, task: PostCapture) -> list[str]:
    """Return notes on the episodes of each debris, and on those that the keep-out guard could promise nothing for."""
    table, notes = flown.table, []
    for name in task.craft.catalogue.names if task.craft.debris_count > 1 else ():
        holds_it = flown.drawn[f"Holds {name}"] > 0
        settling = (
            f", and settled in {table['settling_time_s'][holds_it].mean():.1f} s on average" if holds_it.any() else ""
        )
        notes.append(f"With {name}, {table['held'][holds_it].sum():.0f} of {holds_it.sum()} episodes held{settling}.")
    if "guardable" in table and (apart := table["guardable"] == 0).any():
        entered = (table["kept_out"][apart] == 0).sum()
        notes.append(
            f"{apart.sum()} episodes began with no fix, or too fast to stop in time. {entered} of them entered a cone."
        )
    return notes


def _left_out(task: PostCapture) -> list[str]:
    """Return notes on what the verification does not cover."""
    craft, stated, notes = task.craft, dict(task.craft.uncertainty), []
    present = {
        "the burn": craft.has_burn,
        "momentum stored in the wheels": craft.wheel_count,
        "the failure": task.plant.failure,
    }
    if flown_only := [name for name, is_present in present.items() if is_present]:
        notes.append(f"The phase margin and the peaks leave out {' and '.join(flown_only)}.")
    if craft.hardware_count and not task.plant.failure:
        notes.append("No actuator fails here. Verify again with a perturb= that fails one.")
    unvaried = [f"uncertainty.{key}" for key in ("frequency", "damping", "coupling") if not stated[key]]
    if craft.modes and unvaried:
        notes.append(f"The modes are exact in what is not stated: {', '.join(unvaried)}.")
    return notes


def _of_its_law(settings: VerifySettings, subject: Subject, task: PostCapture, evidence: Evidence) -> dict[str, Any]:
    """Sweep the margins of the law behind a network, where that law is not the rival itself."""
    if not (subject.policy.pipeline.guided and task.settings.guide and "guide" in task.laws):
        return {}
    law = make_task(subject.believed or task.problem).controller("guide")
    return {"its law": fly_margins(settings, subject.trial, law, evidence.margins.nominal, "Its law")}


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


def _text(rows: list[dict[str, Any]], rival: str) -> str:
    keys = ("label", "shown", "worst", "bound", "verdict", "rival")
    header = ("Check", "Value", "Worst model", "Limit", "Verdict", rival)
    return text_table(header, [[row[key] for key in keys] for row in rows], label_count=1)


def _keep_verdict(subject: Subject, changes: list[str]) -> list[str]:
    """Keep the verdict for exports, unless it is about another spacecraft. Return a note if that fails."""
    trial = subject.trial
    flown = f"on {trial.episodes} episodes with perturb={trial.problem.perturbation} and seed={trial.seed[0]}"
    try:
        if not subject.believed:
            subject.verdicts.keep(subject.failed, changes, flown)
    except UserError as error:  # A folder that is read-only must not cost the page.
        return [f"An export will not know of this verdict. {error}"]
    return []


def verify(settings: VerifySettings, make_rival: Callable[[Problem, str], Policy], subject: Subject) -> str:
    """Run the suite. `make_rival` builds a law with tuned gains. It can be slow, so the verdict is kept before it."""
    trial, task = subject.trial, subject.trial.task(1)
    assert isinstance(task, PostCapture)
    settings.check(task)
    law = task.laws[-1]
    rival_name, is_rival = aided(law, task.problem), subject.source == law
    with progress(f"{subject.name}: episodes", trial.steps):
        flown = sample(trial, subject.policy, settings.window(task))
    # The episodes are written now, so that a run that is stopped keeps them.
    perturbation = trial.problem.perturbation
    results = [{"perturbation": perturbation, **summarise(flown.table, task.all_metrics)}]
    subject.write(to_rows(flown.table, perturbation=perturbation), results)
    found = rival = gather(settings, trial, subject.policy, flown, settings.models, subject.name)
    limits, longest_s = settings.limits(task.craft), longest_delay_s(Models(trial.problem))
    rows: list[dict[str, Any]] = [
        {
            "check": check,
            "value": value,
            "limit": limits[check],
            "verdict": verdict(check, found.judged(check), limits[check]),
        }
        | {"worst_value": found.judged(check) if check in MARGINS else None, "worst_model": found.worst_model(check)}
        | {"small_signal_value": found.margins.worst.get(check)}
        for check, value in found.values.items()
    ]
    write_csv(subject.folder.file("verification.csv"), rows)
    subject.failed.extend(row["check"] for row in rows if row["verdict"] == "fail")
    changes = [*settings.changes(task.craft), *subject.changes]
    notes = [*subject.notes(results), *_keep_verdict(subject, changes), *found.margins.notes]
    if not is_rival:
        rival_policy = make_rival(subject.believed or trial.problem, law)
        with progress(f"{rival_name}: episodes", trial.steps):
            rival_flown = sample(trial, rival_policy, settings.window(task))
        rival = gather(settings, trial, rival_policy, rival_flown, 0, rival_name)
    for row in rows:
        check, limit = row["check"], row["limit"]
        row |= {
            "label": CHECKS[check][0],
            "shown": _shown(check, row["value"], longest_s),
            "worst": _shown(check, row["worst_value"], longest_s) if found.margins.models > 1 else "",
            "bound": "" if limit is None else f"{'>=' if CHECKS[check][1] else '<='} {limit:g}",
            "rival": _shown(check, rival.judged(check), longest_s),
            "rival_verdict": verdict(check, rival.judged(check), limit),
        }
    if "ringing" in subject.failed:
        notes.append(f"An oscillation LASTS after the slew, with {found.ringing_model}.")
    notes += _by_kind(found.sample, task) + _left_out(task)
    if handed_over := int(flown.table[HANDED_OVER.name].sum()):
        notes.append(f"In {handed_over} of {trial.episodes} episodes, the monitor handed control to the law.")
    if own_names := ", ".join(trial.problem.own_perturbations):
        notes.append(f"The episodes were flown under {own_names}, and the small-signal margins were measured without.")
    if trial.episodes < settings.least_episodes:
        notes.append(
            f"The probability and the quantiles cannot be shown with fewer than episodes={settings.least_episodes}."
        )
    evidence = {rival_name: found} if is_rival else {subject.name: found, rival_name: rival}
    sweeps = {name: each.sweeps for name, each in evidence.items()} | _of_its_law(settings, subject, task, found)
    context = {"rows": rows, "rival": rival_name, "notes": notes, "changes": changes}
    _write_page(settings, subject, task, evidence, sweeps, context)
    page = subject.folder.file("verification.html")
    return "\n".join([_text(rows, rival_name), "", outcome(subject.failed, changes), *notes, f"Page: {page}"])


def _write_page(
    settings: VerifySettings,
    subject: Subject,
    task: PostCapture,
    evidence: dict[str, Evidence],
    sweeps: dict[str, dict[str, Sweep]],
    context: dict[str, Any],
) -> None:
    trial, found, limits = subject.trial, next(iter(evidence.values())), settings.limits(task.craft)
    badness, failures = _badness(found.sample, task), np.flatnonzero(found.sample.table["held"] == 0)
    chosen = failures if len(failures) else np.argsort(-badness)[: max(1, round(WORST_SHARE * trial.episodes))]
    cases = subject.folder.file("worst_cases.json")
    worst_case.save_cases(cases, Trial(trial.problem, 1, trial.seed, episode_options(trial, int(badness.argmax()))))
    pictures = {
        "envelopes": partial(figures.envelopes, evidence, limits, settings.probability),
        "histograms": partial(figures.histograms, evidence, limits),
        "flown": partial(figures.hold_rates, sweeps, limits),
        "sensitivity": partial(figures.sensitivity, evidence, limits),
        "nichols": partial(figures.nichols, evidence, limits),
    }
    paths = {name: subject.folder.file(f"verification_{name}.png") for name in pictures}
    drawn = side_by_side([partial(_picture, draw, paths[name]) for name, draw in pictures.items()])
    made = {"Policy": subject.source, "SHA-256": subject.verdicts.digest, "Estimator": trial.problem.estimator["name"]}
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
        "flights": flights(trial),
        "reliable": RELIABLE,
        "shared": _shared_draws(found.sample, chosen),
        "window_s": settings.window(task),
        "offset_deg": OFFSET * np.degrees(task.craft.angle_limit_rad),
        "amplitudes": found.margins.response
        and ", ".join(f"{size:.3g}" for size in found.margins.response.amplitude_nm),
        "margins": found.margins,
        "labels": {check: label for check, (label, _) in CHECKS.items()},
        "pictures": dict(zip(pictures, drawn, strict=True)),
        "replay": shlex.join(["python", "-m", "adr.evaluate", *subject.arguments, f"replay={cases}", "case=1"]),
        "facts": made | task.description() | flown,
    }
    write_text(subject.folder.file("verification.html"), page.render(context))
