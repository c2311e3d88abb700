"""Build the classical controllers that a policy is compared with, and tune those that have no gains yet."""

from adr.control.policy import Policy
from adr.envs.problem import Problem
from adr.envs.task import make_task
from adr.evaluation.baselines import aided
from adr.tuning.gains import tuned_rivals, with_rivals_tuned, with_tuned_gains
from adr.tuning.laws import TUNABLE


def tuned_controller(problem: Problem, law: str) -> Policy:
    """Return the controller `law`, with gains that suit the problem's spacecraft and estimator."""
    return make_task(with_tuned_gains(problem, law)).controller(law)


def rivals(problem: Problem) -> dict[str, Policy]:
    """Return the task's classical controllers, first behind the problem's estimator and then as published."""
    found: dict[str, Policy] = {}
    problem = with_rivals_tuned(problem)
    for estimator in dict.fromkeys([problem.estimator["name"], "none"]):
        task = make_task(problem.replace(estimator=problem.estimator | {"name": estimator}))
        left_out = {*task.unlisted, *(law for law in TUNABLE if (law, estimator) not in tuned_rivals(problem))}
        listed = [name for name in task.controllers if name not in left_out]
        found |= {aided(name, task.problem): task.controller(name) for name in listed}
    return found
