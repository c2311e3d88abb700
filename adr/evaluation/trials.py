"""Evaluate policies under a list of conditions, all on the same starts."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, TypeVar

from adr.control.policy import Policy
from adr.envs.problem import Problem
from adr.envs.task import Options, Task, make_task
from adr.evaluation.episodes import Row, Table, first_episode, fly, joined, summarise, to_rows
from adr.files import write_csv
from adr.parallel.forks import side_by_side
from adr.progress import progress

BATCH, BATCHES_AT_ONCE = 600, 64
Result = TypeVar("Result")


@dataclass(frozen=True)
class Trial:
    """A set of episodes that any policy can fly."""

    problem: Problem
    episodes: int
    seed: tuple[int, ...]
    options: Options | None = None
    label: str = ""  # It is given where the problem's perturbations do not say what sets the trial apart.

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
        """Yield the size and the reset options of equal batches. Batches bound the memory, and each can have a core."""
        source, parts = self.task(1), -(-self.episodes // (size or BATCH))
        parts += parts % 2 * (parts > 1 and not size)  # An even number lets two cores finish together.
        for first, last in pairwise(self.episodes * part // parts for part in range(parts + 1)):
            given = {
                name: values[first:last] if self.episodes > 1 else values
                for name, values in (self.options or {}).items()
            }
            yield last - first, source.draw(last - first) | given

    def batches(self, size: int | None = None) -> Iterator[tuple[Task, Options]]:
        return ((self.task(count), options) for count, options in self.draws(size))

    def in_batches(self, work: Callable[[Task, Options], Result]) -> list[Result]:
        def batch(count: int, options: Options) -> Result:
            return work(self.task(count), options)

        draws, results = self.draws(), []
        while jobs := [partial(batch, *draw) for draw in islice(draws, BATCHES_AT_ONCE)]:
            results += side_by_side(jobs)
        return results

    def fly(self, policy: Policy) -> Table:
        with progress("Flying", self.steps):
            return joined(self.in_batches(lambda task, options: fly(task, policy, options)))

    def first(self) -> tuple[Task, Options]:
        """Return a task and the options with which it flies the first episode alone."""
        per_episode = self.episodes > 1  # Only then does each option have a row for each episode.
        options = {name: values[:1] if per_episode else values for name, values in (self.options or {}).items()}
        return make_task(self.problem, 1, self.seed), options

    def first_episode(self, policy: Policy) -> Table:
        task, options = self.first()
        return first_episode(task, policy, options)

    def under(self, perturb: Mapping[str, Any]) -> "Trial":
        return Trial(self.problem.replace(perturb=dict(perturb)), self.episodes, self.seed, self.options)

    def robustness(self) -> list["Trial"]:
        """Return the trials of `suite=robustness`.

        The first is unperturbed. Then come the task's perturbations, at any magnitude that the problem sets, and the
        user's.
        """
        names = dict.fromkeys([*make_task(self.problem).robustness, *self.problem.own_perturbations])
        return [self.under({}), *(self.under({name: self.problem.perturb.get(name)}) for name in names)]


def evaluate(policy: Policy, trials: Sequence[Trial]) -> tuple[list[Row], list[Row]]:
    """Fly the policy in each trial. Return a row for each episode, and a row for each trial."""
    episodes, results = [], []
    with progress("Evaluating", sum(trial.steps for trial in trials)):
        for trial, table in zip(trials, side_by_side([partial(trial.fly, policy) for trial in trials]), strict=True):
            name = trial.name
            episodes += to_rows(table, perturbation=name)
            results.append({"perturbation": name, **summarise(table, trial.task(1).all_metrics)})
    return episodes, results


def write_evaluation(folder: Path, episodes: Sequence[Row], results: Sequence[Row]) -> None:
    write_csv(folder / "episodes.csv", episodes)
    write_csv(folder / "results.csv", results)
