"""The two conditions under which a run reports its controllers: on the exact model, and on a wrong one."""

from dataclasses import replace

from adr.envs.tasks.capture import PostCapture
from adr.errors import UserError
from adr.evaluation.trials import Trial

EXACT_MODEL, ORDINARY_ERRORS = "exact_model", "ordinary_errors"
DELAYS = ("delay", "random_delay")


def on_exact_model(trial: Trial) -> Trial:
    """Return the trial with the same sensors and disturbances, on the model as it is stated."""
    task, problem = trial.task(1), trial.problem
    assert isinstance(task, PostCapture)
    errors = {*task.uncertainties, *DELAYS, "wrong_model"}
    exact = trial.under({name: size for name, size in problem.perturb.items() if name not in errors})
    if not any(dict(task.craft.uncertainty).values()):
        return exact
    return replace(exact, problem=exact.problem.with_env(exact=True), label=EXACT_MODEL)


def under_errors(trial: Trial) -> Trial:
    """Return the trial under `wrong_model`.

    A spacecraft file flies under its stated uncertainty instead, which `env.ordinary_errors` widens.
    """
    task, problem = trial.task(1), trial.problem
    if not isinstance(task, PostCapture):
        raise UserError(f"evaluation.under_errors does not apply to env={problem.env['name']}. Drop it.")
    if not problem.env.get("from_file"):
        perturb = problem.perturb | {"wrong_model": problem.perturb.get("wrong_model")}
        return replace(trial, problem=problem.replace(perturb=perturb))
    widened = replace(trial, problem=problem.with_env(reserve=problem.env["ordinary_errors"]))
    is_wider = widened.task(1).plant.craft.uncertainty != task.craft.uncertainty  # type: ignore[attr-defined]
    return replace(widened, label=ORDINARY_ERRORS) if is_wider else trial
