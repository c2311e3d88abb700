"""The evaluation suites. Each writes its files into a folder and returns the text to print."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from adr.control.policy import Policy
from adr.envs.problem import Problem
from adr.envs.task import Options, Task, make_task
from adr.errors import UserError
from adr.evaluation import plots, worst_case
from adr.evaluation.episodes import HANDED_OVER, Row, trace
from adr.evaluation.margins import margin_curves, margins
from adr.evaluation.trials import (
    Trial,
    aided,
    evaluate,
    format_rows,
    format_table,
    headline_metrics,
    success_metric,
    write_evaluation,
)
from adr.files import write_csv
from adr.progress import progress

PRINTED_ROWS = 12


@dataclass(frozen=True)
class Subject:
    name: str
    policy: Policy
    trial: Trial
    folder: Path
    digest: str = ""
    source: str = ""  # as policy= was typed
    arguments: Sequence[str] = ()  # that choose this policy again
    failed: list[str] = field(default_factory=list)  # the checks, where a suite has them
    believed: Problem | None = None  # a trained policy's own, where it flies a changed spacecraft
    results: list[Row] = field(default_factory=list)  # as the suite has written them

    def write(self, episodes: Sequence[Row], results: Sequence[Row]) -> None:
        write_evaluation(self.folder, episodes, results)
        self.results[:] = results

    def tabulate(self, episodes: Sequence[Row], results: Sequence[Row]) -> str:
        self.write(episodes, results)
        acted = [HANDED_OVER] * any(row.get(HANDED_OVER.name) for row in results)
        return format_table(results, ["perturbation"], headline_metrics(make_task(self.trial.problem)) + acted)


def plain(subject: Subject) -> str:
    return subject.tabulate(*evaluate(subject.policy, [subject.trial]))


def robustness(subject: Subject) -> str:
    return subject.tabulate(*evaluate(subject.policy, subject.trial.robustness()))


def margin_search(subject: Subject) -> str:
    points, limits = margins(subject.policy, subject.trial)
    write_csv(subject.folder / "results.csv", points)
    subject.results[:] = points
    write_csv(subject.folder / "margins.csv", limits)
    success = success_metric(make_task(subject.trial.problem), "margins").name
    plots.save(margin_curves(points, success, f"Margins of {subject.name}"), subject.folder / "margins.png")
    return format_rows(limits)


def worst_case_search(subject: Subject) -> str:
    with progress("Searching", worst_case.ROUNDS * subject.trial.steps):
        cases, failures = worst_case.search(subject.policy, subject.trial)
    path = subject.folder / "worst_cases.json"
    worst_case.save_cases(path, cases)
    episodes, results = evaluate(subject.policy, [cases])
    table = subject.tabulate([{"case": case, **row} for case, row in enumerate(episodes, start=1)], results)
    found = f"{failures} failures" if failures else "No failure; the worst episode is saved"
    searched = worst_case.ROUNDS * subject.trial.episodes
    return f"{table}\n\n{found}, of {searched} episodes searched.\nTo fly one again, use: replay={path} case=1"


def scenario_suite(suite: str, subject: Subject) -> str:
    episodes, results, problem = [], [], subject.trial.problem
    for name, scenario in make_task(problem).scenarios[suite].items():
        trial = Trial(problem.with_env(**scenario.env), 1, subject.trial.seed, scenario.options)
        episode, result = evaluate(subject.policy, [trial])
        episodes.append(episode[0] | {"perturbation": name})
        results.append(result[0] | {"perturbation": name})
        picture = plots.episode(trial.first_episode(subject.policy), trial.task(1).panels(), f"{subject.name}: {name}")
        plots.save(picture, subject.folder / f"{name}.png")
    return subject.tabulate(episodes, results)


def _record(policy: Policy, task: Task, options: Options) -> dict:
    return trace(task, policy, options)[1]


def probe_suite(suite: str, subject: Subject) -> str:
    """The policy beside the task's baseline, which gets the same estimator."""
    problem = subject.trial.problem
    task = make_task(problem)
    baseline = task.controllers[0]
    policies = {subject.name: subject.policy, aided(baseline, problem): task.controller(baseline)}
    tables: dict[str, list[Row]] = {}
    for name, policy in policies.items():
        findings = task.probes[suite](problem, partial(_record, policy))
        for table, rows in findings.tables.items():
            tables.setdefault(table, []).extend({"policy": name, **row} for row in rows)
    for table, rows in tables.items():
        write_csv(subject.folder / f"{table}.csv", rows)
    plots.save(plots.charts(findings.charts, tables), subject.folder / f"{suite}.png")
    short = [table for table, rows in findings.tables.items() if len(rows) <= PRINTED_ROWS]
    return "\n\n".join([plain(subject), *(format_rows(tables[table]) for table in short)])


def find_suite(name: str, task: Task, configured: Mapping[str, Callable[[Subject], str]]) -> Callable[[Subject], str]:
    suites: dict[str, Callable[[Subject], str]] = {
        "none": plain,
        "robustness": robustness,
        "margins": margin_search,
        "worst_case": worst_case_search,
        **(configured if task.takes_spacecraft else {}),
        **{suite: partial(scenario_suite, suite) for suite in task.scenarios},
        **{suite: partial(probe_suite, suite) for suite in task.probes},
    }
    if name not in suites:
        raise UserError(f"env={task.problem.env['name']} has no suite '{name}'. Choose from: {', '.join(suites)}.")
    return suites[name]
