"""The evaluation suites. Each writes its files into a folder and returns the text to print."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from adr.control.policy import Policy
from adr.envs.problem import Problem
from adr.envs.task import Options, Task, make_task
from adr.errors import UserError
from adr.evaluation import plots, worst_case
from adr.evaluation.baselines import aided
from adr.evaluation.episodes import HANDED_OVER, REDRAWN, Row, summarise, trace
from adr.evaluation.folder import EvaluationFolder
from adr.evaluation.key_metrics import headline_metrics, success_metric
from adr.evaluation.limits import broken_limits
from adr.evaluation.margins import margin_curves, margins
from adr.evaluation.text_tables import format_rows, format_table
from adr.evaluation.trials import Trial, evaluate
from adr.evaluation.verification.verdicts import Verdicts
from adr.files import write_csv
from adr.progress import progress

PRINTED_ROWS = 12


@dataclass
class Subject:
    name: str
    policy: Policy
    trial: Trial  # Its first episode is pictured, so a suite that searches puts its findings here.
    folder: EvaluationFolder
    verdicts: Verdicts
    source: str = ""  # This is policy= as it was typed.
    arguments: Sequence[str] = ()  # These choose the same policy again.
    changes: Sequence[str] = ()  # These overrides alter a trained policy's env, or a perturbation's size.
    failed: list[str] = field(default_factory=list)  # A suite that has checks adds those that failed.
    believed: Problem | None = None  # This is what a policy trained on, where it now flies a changed spacecraft.
    results: list[Row] = field(default_factory=list)  # They are kept as the suite has written them.

    def write(self, episodes: Sequence[Row], results: Sequence[Row]) -> None:
        write_csv(self.folder.file("results.csv"), results)
        write_csv(self.folder.file("episodes.csv"), episodes)
        self.results[:] = results

    def table(self) -> str:
        acted = [HANDED_OVER] if any(row.get(HANDED_OVER.name) for row in self.results) else []
        return format_table(self.results, ["perturbation"], headline_metrics(self.trial.task(1)) + acted)

    def notes(self, results: Sequence[Row]) -> list[str]:
        """Return what the means of these rows hide: the broken limits, and the draws that were replaced."""
        task, lines = self.trial.task(1), []
        for row in results:
            who = "It" if row["perturbation"] == "none" else f"Under {row['perturbation']}, it"
            lines += broken_limits(task, row, who)
            if row.get(REDRAWN):
                share = f"{row[REDRAWN]:,} of {row['episodes']:,} draws"
                lines.append(f"Under {row['perturbation']}, {share} were no real body, and were drawn again.")
        return lines

    def tabulate(self, episodes: Sequence[Row], results: Sequence[Row]) -> str:
        self.write(episodes, results)
        return _with_notes(self.table(), self.notes(results))


def _with_notes(table: str, notes: Sequence[str]) -> str:
    return "\n".join([table, "", *notes]) if notes else table


def plain(subject: Subject) -> str:
    return subject.tabulate(*evaluate(subject.policy, [subject.trial]))


def robustness(subject: Subject) -> str:
    return subject.tabulate(*evaluate(subject.policy, subject.trial.robustness()))


def margin_search(subject: Subject) -> str:
    points, limits = margins(subject.policy, subject.trial)
    write_csv(subject.folder.file("results.csv"), points)
    subject.results[:] = points
    write_csv(subject.folder.file("margins.csv"), limits)
    success = success_metric(make_task(subject.trial.problem), "margins").name
    plots.save(margin_curves(points, success, f"Margins of {subject.name}"), subject.folder.file("margins.png"))
    margin_factors = {row["perturbation"]: row["factor"] for row in limits}
    at_margins = [
        row | {"perturbation": f"{row['perturbation']}={row['magnitude']:.3g}"}
        for row in points
        if row["factor"] == margin_factors[row["perturbation"]]
    ]
    return _with_notes(format_rows(limits), subject.notes(at_margins))


def worst_case_search(subject: Subject) -> str:
    with progress("Searching", worst_case.ROUNDS * subject.trial.steps):
        cases, searched = worst_case.search(subject.policy, subject.trial)
    subject.trial, task = cases, cases.task(1)
    episodes, results = evaluate(subject.policy, [cases])
    subject.write([{"case": case, **row} for case, row in enumerate(episodes, start=1)], results)
    worst_case.save_cases(path := subject.folder.file("worst_cases.json"), cases)
    failures = int((searched[success_metric(task, "worst_case").name] == 0).sum())
    summary = summarise(searched, [])
    found = f"{failures} failures" if failures else "No failure; the worst episode is saved"
    notes = [f"{found}, of {summary['episodes']} episodes searched.", *broken_limits(task, summary)]
    return _with_notes(subject.table(), [*notes, f"To fly one again, use: replay={path} case=1"])


def scenario_suite(suite: str, subject: Subject) -> str:
    episodes, results, problem = [], [], subject.trial.problem
    for name, scenario in make_task(problem).scenarios[suite].items():
        trial = Trial(problem.with_env(**scenario.env), 1, subject.trial.seed, scenario.options)
        episode, result = evaluate(subject.policy, [trial])
        episodes.append(episode[0] | {"perturbation": name})
        results.append(result[0] | {"perturbation": name})
        picture = plots.episode(trial.first_episode(subject.policy), trial.task(1).panels(), f"{subject.name}: {name}")
        plots.save(picture, subject.folder.file(f"{name}.png"))
    return subject.tabulate(episodes, results)


def _record(policy: Policy, task: Task, options: Options) -> dict:
    return trace(task, policy, options)[1]


def probe_suite(suite: str, subject: Subject) -> str:
    """Probe the policy and the task's baseline, which gets the same estimator."""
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
        write_csv(subject.folder.file(f"{table}.csv"), rows)
    plots.save(plots.charts(findings.charts, tables), subject.folder.file(f"{suite}.png"))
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
