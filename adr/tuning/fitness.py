"""Judge the tuned laws before training. An agent that builds on a law cannot mend one that fails."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from adr.control.policy import Policy
from adr.envs.problem import Problem
from adr.envs.task import make_task
from adr.envs.tasks.capture import PostCapture
from adr.evaluation.episodes import TUNING, fly
from adr.evaluation.verification.failures import Failure
from adr.parallel.forks import side_by_side

EPISODES, USABLE = 64, 0.5
CLEARLY_MORE_HELD, CLEARLY_CHEAPER = 0.04, 0.97
MANOEUVRES = 6  # An episode lasts at least this many, so that a short one is not held against the law.
Checker = Callable[[Policy], list[Failure]]  # It gives the checks of `suite=verify` that a controller fails.


class Fitness(NamedTuple):
    law: str
    held: float
    settling_s: float
    cost: float  # It is the settling time, or with a deadline what the slew spends.
    failures: tuple[Failure, ...] = ()

    @property
    def usable(self) -> bool:
        return self.held >= USABLE

    @property
    def gravity(self) -> tuple[bool, int]:
        """Losing the target as the spacecraft is stated is worse than failing any number of margins."""
        return any(failure.check == "held_probability" for failure in self.failures), len(self.failures)

    def __str__(self) -> str:
        fails = f", but FAILS {', '.join(failure.check for failure in self.failures)}" if self.failures else ""
        return f"{self.law} holds in {self.held:.0%} and settles in {self.settling_s:.3g} s{fails}"


def _flown(problem: Problem, law: str) -> Fitness:
    task = make_task(problem.without_own_parts().replace(perturb={}).with_env(reserve={}), EPISODES, (1, TUNING))
    assert isinstance(task, PostCapture)
    if not task.craft.cone_count:  # A target is clear of the cones only for as long as the episode lasts.
        task.max_steps = max(task.max_steps, round(MANOEUVRES * task.manoeuvre_steps))
    table = fly(task, task.controller(law))
    held, settling_s, cost = (float(table[name].mean()) for name in ("held", "settling_time_s", task.gain_metric))
    return Fitness(law, held, settling_s, cost)


def _checked(fitness: Fitness, problem: Problem, check: Checker) -> Fitness:
    """A law that hardly holds fails everything, and checking it would take long."""
    if not fitness.usable:
        return fitness
    return fitness._replace(failures=tuple(check(make_task(problem).controller(fitness.law))))


def fitness_of(problem: Problem, law: str, check: Checker) -> Fitness:
    return _checked(_flown(problem, law), problem, check)


def compare_laws(problem: Problem, check: Checker) -> list[Fitness]:
    """Return both laws, the better one first. Failing fewer checks counts most, and a tie goes to `pd_tuned`."""
    steered, lqr = side_by_side([partial(_flown, problem, law) for law in ("pd_tuned", "lqr")])
    cheaper = lqr.held > steered.held - CLEARLY_MORE_HELD and lqr.cost < CLEARLY_CHEAPER * steered.cost
    first, second = (lqr, steered) if cheaper or lqr.held > steered.held + CLEARLY_MORE_HELD else (steered, lqr)
    first = _checked(first, problem, check)
    if first.failures and second.usable:
        second = _checked(second, problem, check)
        if second.gravity < first.gravity:
            return [second, first]
    return [first, second]
