"""`suite=verify`: the evidence that an attitude-control review asks for, as a table and as one page."""

import shlex
from collections.abc import Callable, Mapping, Sequence

from adr.control.policy import Policy
from adr.envs.problem import Problem
from adr.envs.task import make_task
from adr.envs.tasks.capture import PostCapture
from adr.errors import UserError
from adr.evaluation.baselines import aided
from adr.evaluation.episodes import summarise, to_rows
from adr.evaluation.suites import Subject
from adr.evaluation.verification import table
from adr.evaluation.verification.checks import VerifySettings
from adr.evaluation.verification.evidence import Evidence, fly_margins, gather
from adr.evaluation.verification.failures import Failure, badness, failures_of
from adr.evaluation.verification.flown import FLOWN_MARGINS, Sweep
from adr.evaluation.verification.growth import search_ends
from adr.evaluation.verification.models import Models
from adr.evaluation.verification.monte_carlo import sample
from adr.evaluation.verification.notes import notes_on
from adr.evaluation.verification.page import write_page
from adr.evaluation.verification.replays import save_flights
from adr.evaluation.verification.stability import Scope
from adr.evaluation.verification.verdicts import outcome
from adr.files import write_csv
from adr.progress import progress

MakeRival = Callable[[Problem, str], Policy]


def _own_evidence(settings: VerifySettings, subject: Subject, task: PostCapture) -> Evidence:
    """Gather the evidence. The episodes are written at once, so that a run that is stopped keeps them."""
    trial, perturbation = subject.trial, subject.trial.problem.perturbation
    with progress(f"{subject.name}: episodes", trial.steps):
        flown = sample(trial, subject.policy, settings.window(task))
    results = [{"perturbation": perturbation, **summarise(flown.table, task.all_metrics)}]
    subject.write(to_rows(flown.table, perturbation=perturbation), results)
    return gather(settings, trial, subject.policy, flown, Scope(drawn=settings.models), subject.name)


def _rivals_evidence(settings: VerifySettings, subject: Subject, task: PostCapture, make_rival: MakeRival) -> Evidence:
    trial, law = subject.trial, task.laws[-1]
    policy, name = make_rival(subject.believed or trial.problem, law), aided(law, task.problem)
    with progress(f"{name}: episodes", trial.steps):
        flown = sample(trial, policy, settings.window(task))
    return gather(settings, trial, policy, flown, Scope(), name)


def _of_its_law(
    settings: VerifySettings, subject: Subject, task: PostCapture, found: Evidence
) -> dict[str, dict[str, Sweep]]:
    """Sweep the margins of the law behind a network, where that law is not the rival itself."""
    if not (subject.policy.pipeline.guided and task.settings.guide and "guide" in task.laws):
        return {}
    law = make_task(subject.believed or task.problem).controller("guide")
    return {"its law": fly_margins(settings, subject.trial, law, found.margins.nominal, "Its law")}


def _keep_verdict(subject: Subject, failures: Sequence[Failure], changes: list[str]) -> list[str]:
    """Keep the verdict for exports, unless it is about another spacecraft. Return a note if that fails."""
    trial = subject.trial
    flown = f"on {trial.episodes} episodes with perturb={trial.problem.perturbation} and seed={trial.seed[0]}"
    lacks_episodes = bool(failures) and all(failure.lacks_episodes for failure in failures)
    try:
        if not subject.believed:
            subject.verdicts.keep(subject.failed, changes, flown, lacks_episodes)
    except UserError as error:  # A folder that is read-only must not cost the page.
        return [f"An export will not know of this verdict. {error}"]
    return []


def _explanations(failures: Sequence[Failure], cases: Mapping[str, list[int]]) -> list[dict]:
    """Return each distinct cause with its remedy, the checks that it fails, and the case that shows it."""
    grouped: dict[tuple[str, str], dict] = {}
    for check, cause, remedy, *_ in failures:
        first: dict = {"checks": [], "cause": cause, "remedy": remedy, "case": cases.get(check, [None])[0]}
        grouped.setdefault((cause, remedy), first)["checks"].append(check)
    return [*grouped.values()]


def _explanations_as_text(explanations: Sequence[dict], replay: str) -> list[str]:
    lines = []
    for each in explanations:
        shown_by = f" (case={each['case']})" if each["case"] else ""
        lines += [
            f"- {', '.join(each['checks'])}{shown_by}",
            f"  Cause: {each['cause']}",
            f"  Remedy: {each['remedy']}",
        ]
    if first := next((each["case"] for each in explanations if each["case"]), None):
        lines.append(f"To fly a case again: {replay} case={first}")
    return lines


def verify(settings: VerifySettings, make_rival: MakeRival, subject: Subject) -> str:
    """Run the suite. `make_rival` builds a law with tuned gains. It can be slow, so the verdict is kept before it."""
    trial, task, folder = subject.trial, subject.trial.task(1), subject.folder
    assert isinstance(task, PostCapture)
    settings.check(task)
    found, limits = _own_evidence(settings, subject, task), settings.limits(task.craft)
    failures = failures_of(settings, trial, subject.policy, found)
    subject.failed.extend(failure.check for failure in failures)
    saved = folder.file("worst_cases.json")
    cases = save_flights(saved, trial, int(badness(found.sample, task).argmax()), failures)
    rows = table.csv_rows(found, limits, failures)
    rows = [row | {"cases": " ".join(map(str, cases.get(row["check"], ())))} for row in rows]
    write_csv(folder.file("verification.csv"), rows)
    changes = [*settings.changes(task.craft), *subject.changes]
    notes = [*subject.notes(subject.results), *_keep_verdict(subject, failures, changes), *notes_on(found.sample, task)]

    rival_name, is_rival = aided(task.laws[-1], task.problem), subject.source == task.laws[-1]
    evidence, rival = {rival_name if is_rival else subject.name: found}, None
    if settings.rival and not is_rival:
        evidence[rival_name] = rival = _rivals_evidence(settings, subject, task, make_rival)
    sweeps = {name: each.sweeps for name, each in evidence.items()}
    if settings.rival:
        sweeps |= _of_its_law(settings, subject, task, found)

    ends = dict(zip(FLOWN_MARGINS, search_ends(Models(trial.problem)), strict=True))
    cells, explanations = table.cells(found, rival, limits, ends), _explanations(failures, cases)
    replay = shlex.join(["python", "-m", "adr.evaluate", *subject.arguments, f"replay={saved}"])
    context = {"rows": cells, "rival": rival and rival_name, "notes": notes, "changes": changes, "replay": replay}
    write_page(settings, subject, task, evidence, sweeps, context | {"failed": subject.failed, "why": explanations})
    lines = [table.as_text(cells, rival_name), "", outcome(subject.failed, changes)]
    lines += [*_explanations_as_text(explanations, replay), *notes, f"Page: {folder.file('verification.html')}"]
    return "\n".join(lines)
