"""The slow steps between a resolved experiment and its training: compile, tune, choose the law, and judge it."""

from importlib import import_module

from adr.compiling import compile_ahead
from adr.control.policy import Policy
from adr.curricula.catalogue import check_curriculum, try_own_curriculum
from adr.envs.task import Task, make_task
from adr.envs.tasks.capture import PostCapture
from adr.envs.trial_run import try_own_parts
from adr.errors import UserError
from adr.evaluation.verification.checks import VerifySettings
from adr.evaluation.verification.design_limits import design_limits
from adr.evaluation.verification.failures import Failure
from adr.evaluation.verification.precheck import failed_checks
from adr.experiment.announcement import announcement
from adr.experiment.model import Experiment, stored_experiment
from adr.experiment.resolve import resolve
from adr.experiment.spacecraft import is_refit
from adr.experiment.statement import Statement
from adr.spacecraft.description import printout
from adr.spacecraft.wording import listed
from adr.store.run_folder import RunFolder
from adr.tuning.aims import Aims
from adr.tuning.fitness import EPISODES, Fitness, compare_laws, fitness_of
from adr.tuning.gains import with_rivals_tuned
from adr.tuning.handed_down import Starts, handed_down
from adr.tuning.torque_cut import with_less_torque


def prepare(experiment: Experiment, statement: Statement, train_anyway: bool) -> Experiment:
    """Return the experiment with its laws' gains, and built on the better law where that choice is open."""
    check_curriculum(experiment)
    task, limits = make_task(experiment.problem), design_limits(experiment.verify)
    if experiment.evaluation.checked_episodes:
        assert isinstance(task, PostCapture)
        limits.check(task)
    introduce(task, described=bool(experiment.spacecraft))
    compile_ahead(experiment.problem, None, meanwhile=lambda: import_module("adr.training.run"))
    try_own_parts(experiment.problem)
    try_own_curriculum(experiment)
    designed, law = _designed(experiment, starts := _earlier_gains(experiment), statement, limits)
    if starts:
        judged = law or fitness_of(designed.problem, task.laws[0], lambda _: [])
        if judged.held < 1 or judged.failures:
            print("The search from the earlier run's gains falls short, so it starts anew.", flush=True)
            designed, law = _designed(experiment, {}, statement, limits)
    print(announcement(designed, make_task(designed.problem)), flush=True)
    return _built_on(law, designed, train_anyway) if law else designed


def _designed(
    experiment: Experiment, starts: Starts, statement: Statement, limits: VerifySettings
) -> tuple[Experiment, Fitness | None]:
    """Tune the gains that are lacking. Return the experiment with them, and how its law fares if it is judged."""
    aims, episodes = Aims.of(limits), experiment.evaluation.checked_episodes
    tuned = with_rivals_tuned(experiment.problem, aims, starts)
    if weaker := with_less_torque(tuned):
        torque_nm = listed(weaker.env["spacecraft"]["max_torque"])
        print(f"Full torque would bend a part beyond the model's range, so max_torque is {torque_nm} N m.", flush=True)
        tuned = with_rivals_tuned(weaker, aims)
    experiment = experiment.model_copy(update={"env": tuned.env})

    def check(controller: Policy) -> list[Failure]:
        return failed_checks(tuned, controller, limits, episodes) if episodes else []

    if _may_choose_law(experiment):
        law, other = compare_laws(tuned, check)
        print(f"The agent builds on {law.law}. On {EPISODES} episodes, {law}; {other}.", flush=True)
        if law.law == "lqr":
            tuned_for = {"env": experiment.env, "estimator": experiment.estimator}
            experiment = resolve(statement, prefers_lqr=True).model_copy(update=tuned_for)
            compile_ahead(experiment.problem, [])
        return experiment, law
    task = make_task(tuned)
    if not (task.pipeline().guided and (episodes or tuned.env.get("from_file") or "lqr" in task.laws)):
        return experiment, None
    law = fitness_of(tuned, task.laws[0], check)
    print(f"On {EPISODES} episodes, {law}.", flush=True)
    return experiment, law


def _earlier_gains(experiment: Experiment) -> Starts:
    """Return the gains of `init=`, if this run's spacecraft is a refit of that run's."""
    problem = experiment.problem
    earlier = stored_experiment(RunFolder.at(experiment.init)).problem if experiment.init else problem
    return handed_down(earlier, problem) if is_refit(problem, earlier) else {}


def introduce(task: Task, described: bool) -> None:
    """Print the spacecraft as it was understood, and warn of what no controller can be expected to fly."""
    if described:
        print(printout(task.description()), flush=True)
    task.warn()


def _may_choose_law(experiment: Experiment) -> bool:
    """Only where the user has left the choice open, and `lqr` would bring no other change with it."""
    is_default = (experiment.recipe, experiment.chosen_recipe) == ("fast", "steering")
    chosen = "observation.name" in experiment.origin.stated_keys or experiment.init
    given = {"pd_tuned", "guide"} & set(experiment.env.get("given_gains", ()))
    return bool(is_default and experiment.env.get("from_file") and not (chosen or given))


def _built_on(law: Fitness, experiment: Experiment, train_anyway: bool) -> Experiment:
    """Refuse a law that hardly holds. Say what else it fails, and keep that for the end of the run."""
    failures = {failure.check: str(failure) for failure in law.failures}
    if not law.usable:
        cause = f"the law holds in only {law.held:.0%} of {EPISODES} episodes, and the agent builds on it."
        remedy = "Check the file's actuators, modes and requirement, or try another estimator=."
        if not train_anyway:
            raise UserError(f"Tuning failed: {cause} {remedy} To go on all the same, add train_anyway=true.")
        failures = {"held_probability": f"held_probability: {cause} {remedy}"}
    if failures:
        lines = (f"  {line}" for line in failures.values())
        print("No law passes the checks, so expect this run to FAIL suite=verify:", *lines, sep="\n", flush=True)
    return experiment.model_copy(update={"law_failures": failures})
