"""The slow steps between a resolved experiment and its training: compile, tune, choose the law, and judge it."""

from importlib import import_module

from adr.compiling import compile_ahead
from adr.curricula.catalogue import check_curriculum, try_own_curriculum
from adr.envs.problem import Problem
from adr.envs.task import Task, make_task
from adr.envs.trial_run import try_own_parts
from adr.errors import UserError
from adr.experiment.announcement import announcement
from adr.experiment.model import Experiment, stored_experiment
from adr.experiment.resolve import resolve
from adr.experiment.statement import Statement
from adr.store.run_folder import RunFolder
from adr.tuning.fitness import COMPARED, EPISODES, compare_laws, fitness_of
from adr.tuning.gains import with_rivals_tuned
from adr.tuning.inherited import with_gains_of


def prepare(experiment: Experiment, statement: Statement, train_anyway: bool) -> Experiment:
    """Return the experiment with its laws' gains, and built on the better law where that choice is open."""
    check_curriculum(experiment)
    introduce(make_task(experiment.problem), described=bool(experiment.spacecraft))
    compile_ahead(experiment.problem, None, meanwhile=lambda: import_module("adr.training.run"))
    try_own_parts(experiment.problem)
    try_own_curriculum(experiment)
    experiment = experiment.model_copy(update={"env": with_rivals_tuned(_inheriting(experiment)).env})
    if _may_choose_law(experiment) and _lqr_is_better(experiment):
        tuned_for = {"env": experiment.env, "estimator": experiment.estimator}
        experiment = resolve(statement, prefers_lqr=True).model_copy(update=tuned_for)
        compile_ahead(experiment.problem, [])
    task = make_task(experiment.problem)
    print(announcement(experiment, task), flush=True)
    if task.pipeline().guided and (experiment.env.get("from_file") or "lqr" in task.laws):
        _judge_law(experiment, train_anyway)
    return experiment


def _inheriting(experiment: Experiment) -> Problem:
    if not experiment.init:
        return experiment.problem
    return with_gains_of(stored_experiment(RunFolder.at(experiment.init)).problem, experiment.problem)


def introduce(task: Task, described: bool) -> None:
    """Print the spacecraft as it was understood, and warn of what no controller can be expected to fly."""
    if described:
        lines = [f"  {label + ':':<13}{text}" for label, text in task.description().items()]
        print("The spacecraft, as understood:", *lines, sep="\n", flush=True)
    task.warn()


def _may_choose_law(experiment: Experiment) -> bool:
    """Only where the user has left the choice open, and `lqr` would bring no other change with it."""
    is_default = (experiment.recipe, experiment.chosen_recipe) == ("fast", "steering")
    chosen = "observation.name" in experiment.origin.stated_keys or experiment.init
    given = {"pd_tuned", "guide"} & set(experiment.env.get("given_gains", ()))
    return bool(is_default and experiment.env.get("from_file") and not (chosen or given))


def _lqr_is_better(experiment: Experiment) -> bool:
    better, other = compare_laws(experiment.problem)
    print(f"The agent builds on {better.law}. On {COMPARED} episodes, {better}; {other}.", flush=True)
    return better.law == "lqr"


def _judge_law(experiment: Experiment, train_anyway: bool) -> None:
    print(fitness := fitness_of(experiment.problem), flush=True)
    if not (fitness.usable or train_anyway):
        raise UserError(
            f"Tuning failed: the law holds in only {fitness.held} of {EPISODES} episodes, and the agent builds on it. "
            "Check the file's actuators, modes and requirement, or try another estimator=. "
            "To go on all the same, add train_anyway=true."
        )
