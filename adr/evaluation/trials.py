"""Evaluate policies under a list of conditions, all on the same starts."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from adr.control.policy import Policy
from adr.envs.problem import Problem
from adr.envs.task import REWARD, Metric, Options, Task, make_task
from adr.errors import UserError
from adr.evaluation.episodes import Row, Table, first_episode, fly, joined, means, rank, summarise, to_rows
from adr.files import write_csv
from adr.parallel.forks import side_by_side
from adr.progress import progress
from adr.tuning.gains import tuned_rivals, with_rivals_tuned
from adr.tuning.laws import TUNABLE

BATCH, BATCHES_AT_ONCE = 600, 64
Result = TypeVar("Result")


@dataclass(frozen=True)
class Trial:
    """A set of episodes that any policy can fly."""

    problem: Problem
    episodes: int
    seed: tuple[int, int]
    options: Options | None = None
    label: str = ""  # where the problem's perturbations do not say what sets it apart

    @property
    def name(self) -> str:
        """The entry in the `perturbation` column."""
        return self.label or self.problem.perturbation

    def task(self, count: int | None = None) -> Task:
        return make_task(self.problem, count or self.episodes, self.seed)

    @cached_property
    def steps(self) -> int:
        return self.episodes * self.task(1).max_steps

    def draws(self, size: int | None = None) -> Iterator[tuple[int, Options]]:
        """Equal batches of the episodes, with their sizes. They bound the memory, and each can have a core."""
        source, parts = self.task(1), -(-self.episodes // (size or BATCH))
        parts += parts % 2 * (parts > 1 and not size)  # so that two cores finish together
        for first, last in pairwise(self.episodes * part // parts for part in range(parts + 1)):
            own = {
                name: values[first:last] if self.episodes > 1 else values
                for name, values in (self.options or {}).items()
            }
            yield last - first, source.draw(last - first) | own

    def batches(self, size: int | None = None) -> Iterator[tuple[Task, Options]]:
        return ((self.task(count), options) for count, options in self.draws(size))

    def in_batches(self, work: Callable[[Task, Options], Result]) -> list[Result]:
        def batch(count: int, options: Options) -> Result:
            return work(self.task(count), options)

        draws, results = self.draws(), []
        while jobs := [partial(batch, *own) for own in islice(draws, BATCHES_AT_ONCE)]:
            results += side_by_side(jobs)
        return results

    def fly(self, policy: Policy) -> Table:
        with progress("Flying", self.steps):
            return joined(self.in_batches(lambda task, options: fly(task, policy, options)))

    def first_episode(self, policy: Policy) -> Table:
        per_episode = self.episodes > 1  # then each option has a row for each episode
        options = {name: values[:1] if per_episode else values for name, values in (self.options or {}).items()}
        return first_episode(make_task(self.problem, 1, self.seed), policy, options)

    def under(self, perturb: Mapping[str, Any]) -> "Trial":
        return Trial(self.problem.replace(perturb=dict(perturb)), self.episodes, self.seed, self.options)

    def robustness(self) -> list["Trial"]:
        """Unperturbed, then each of the task's list, at any magnitude that the problem sets, then each own one."""
        names = dict.fromkeys([*make_task(self.problem).robustness, *self.problem.own_perturbations])
        return [self.under({}), *(self.under({name: self.problem.perturb.get(name)}) for name in names)]


def evaluate(policy: Policy, trials: Sequence[Trial]) -> tuple[list[Row], list[Row]]:
    """A row for each episode, and a row for each trial."""
    episodes, results = [], []
    with progress("Evaluating", sum(trial.steps for trial in trials)):
        for trial, table in zip(trials, side_by_side([partial(own.fly, policy) for own in trials]), strict=True):
            name = trial.name
            episodes += to_rows(table, perturbation=name)
            results.append({"perturbation": name, **summarise(table, trial.task(1).all_metrics)})
    return episodes, results


def write_evaluation(folder: Path, episodes: Sequence[Row], results: Sequence[Row]) -> None:
    write_csv(folder / "episodes.csv", episodes)
    write_csv(folder / "results.csv", results)


def aided(controller: str, problem: Problem) -> str:
    """Its name in tables, with the estimator that it flies behind."""
    return controller if problem.estimator["name"] == "none" else f"{controller}+{problem.estimator['name']}"


def rivals(problem: Problem) -> dict[str, Policy]:
    """The task's classical controllers: as published, and behind the problem's estimator if it has one.

    Those with every aid that the agent has come first.
    """
    found: dict[str, Policy] = {}
    estimator, problem = problem.estimator["name"], with_rivals_tuned(problem)
    for aid in dict.fromkeys([estimator, "none"]):
        task = make_task(problem.replace(estimator=problem.estimator | {"name": aid}))
        left_out = {*task.unlisted, *(law for law in TUNABLE if (law, aid) not in tuned_rivals(problem))}
        listed = [name for name in task.controllers if name not in left_out]
        found |= {aided(name, task.problem): task.controller(name) for name in listed}
    return found


def baselines(trial: Trial, classical: Mapping[str, Policy], ranking: Sequence[str]) -> dict[str, dict[str, float]]:
    """The scores of `rivals`. First comes the law that the agent steers, or else the best that has the agent's aids."""
    task = trial.task(1)
    aided_names = [name for own in task.controllers if (name := aided(own, trial.problem)) in classical]
    names = list(dict.fromkeys([*aided_names, *task.controllers[:1]]))  # and the source's own, as published
    tables = side_by_side([partial(trial.fly, classical[name]) for name in names])
    scores = {name: means(table, task.all_metrics) for name, table in zip(names, tables, strict=True)}
    laws = [name for own in task.laws if (name := aided(own, trial.problem)) in scores]
    best = sorted(aided_names, key=lambda name: rank(scores[name], ranking, task.all_metrics), reverse=True)
    return {name: scores[name] for name in [*(laws if task.pipeline().guided else best)[:1], *names]}


def success_of(task: Task) -> Metric | None:
    """Return the rate that the task ranks first, such as `held`. An episode that lacks it has failed."""
    rates = {metric.name: metric for metric in task.metrics if metric.is_rate and metric.sign > 0}
    return next((rates[name] for name in (*task.ranking, *rates) if name in rates), None)


def success_metric(task: Task, suite: str) -> Metric:
    success = success_of(task)
    if success is None:
        raise UserError(f"suite={suite} needs a rule for success, and env={task.problem.env['name']} has none.")
    return success


def headline_metrics(task: Task) -> list[Metric]:
    return [*task.metrics[: task.headline_count], REWARD]


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}" if abs(value) < 10 else f"{value:.1f}"


def format_table(rows: Sequence[Row], labels: Sequence[str], metrics: Sequence[Metric]) -> str:
    lines = [[label.replace("_", " ").capitalize() for label in labels] + [metric.label for metric in metrics]]
    for row in rows:
        values = [float(row.get(m.name, "nan")) for m in metrics]  # an earlier release's runs lack some
        cells = [
            "-" if np.isnan(v) else f"{v:.1%}" if m.is_rate else number(v) for v, m in zip(values, metrics, strict=True)
        ]
        lines.append([str(row[label]) for label in labels] + cells)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(cell.ljust(widths[i]) if i < len(labels) else cell.rjust(widths[i]) for i, cell in enumerate(line))
        for line in lines
    )


def format_rows(rows: Sequence[Row]) -> str:
    """Any rows, text columns first."""
    labels = [key for key, value in rows[0].items() if isinstance(value, str)]
    return format_table(rows, labels, [Metric(key, key) for key in rows[0] if key not in labels])
