"""Refuse what cannot work, before anything slow begins."""

import warnings
from pathlib import Path

from adr.agents.settings import CustomAgentSettings, OffPolicySettings, PPOSettings
from adr.control.flight_software import ESTIMATORS, OBSERVATIONS
from adr.envs.critic_view import check_critic_observation
from adr.envs.problem import Problem
from adr.envs.task import Task, make_task
from adr.errors import UserError, unknown
from adr.experiment.model import MAX_BATCH, Experiment
from adr.experiment.recipes import STEERING, periods_held
from adr.options import options
from adr.own.plugins import CONTROLLER_NAME, TARGET, is_part, trust

WITH_LAW, WITHOUT_LAW = ("steering", "steering_dense", "residual"), ("direct", "taught")


def check_problem(problem: Problem) -> Task:
    """Building its task checks the env, the reward and the perturbations."""
    if problem.observation.name in OBSERVATIONS and problem.observation.name not in options("observation"):
        raise UserError(
            f"observation={problem.observation.name} only flies stored policies. Use observation=steering or residual."
        )
    task = make_task(problem)
    refuse_idle_keys(problem)
    if problem.estimator["name"] == "none" and (keys := problem.estimator.keys() - {"name"}):
        raise UserError(f"estimator.{min(keys)} would do nothing, since there is no estimator. Choose one, or drop it.")
    if estimator := ESTIMATORS.get(problem.estimator["name"]):
        estimator.settings.parse(problem.estimator, "estimator")
    return task


def refuse_idle_keys(problem: Problem) -> None:
    """A task takes any key in these two places, but a shipped one would never read it."""
    known = [name for name in options("perturb") if name not in ("none", "combined")]
    if not is_part(problem.env) and (keys := problem.env.get("magnitudes", {}).keys() - {*known, *problem.perturb}):
        raise unknown("env.magnitudes key", min(keys), known)
    if problem.env["task"] == "external" and (keys := problem.reward.keys() - {"name", "terms"}):
        raise UserError(f"reward.{min(keys)} would do nothing, since a Gymnasium task has its own reward. Drop it.")


def check_experiment(experiment: Experiment) -> None:
    _check_recipe(experiment)
    task = check_problem(experiment.problem)
    _check_agent(experiment)
    check_critic_observation(experiment.critic_observation, task)
    _check_head_start(experiment, task)
    objectives(experiment, task)
    if task.can_lose_fix and experiment.estimator["name"] == "kalman":
        raise UserError("estimator=kalman cannot train where the tracker loses its fix. Use estimator=adaptive.")
    if not task.takes_spacecraft:
        if any((experiment.collection.reserve or {}).values()):
            raise UserError(f"collection.reserve does not apply to env={experiment.env['name']}. Drop it.")
        if experiment.evaluation.under_errors:
            raise UserError(f"evaluation.under_errors does not apply to env={experiment.env['name']}. Drop it.")
    elif experiment.collection.reserve:
        make_task(experiment.problem.with_env(reserve=experiment.collection.reserve))


def objectives(experiment: Experiment, task: Task) -> list[tuple[str, int]]:
    """Return the metrics that a sweep optimises, each with its sign."""
    signs = {metric.name: metric.sign for metric in task.all_metrics if metric.name != "training_reward"}
    names = [experiment.objective] if isinstance(experiment.objective, str) else experiment.objective
    for name in (names := names or [task.objective]):
        if name == "training_reward":
            raise UserError("objective=training_reward would rise by changing the reward alone. Use objective=reward.")
        if name not in signs:
            raise unknown("objective", name, signs)
    return [(name, signs[name]) for name in names]


def _check_recipe(experiment: Experiment) -> None:
    recipe, observation = experiment.chosen_recipe, experiment.observation.name
    post_capture = experiment.env.get("task") == "capture"
    has_law = post_capture and observation in (*STEERING, "residual")
    if recipe in (*WITH_LAW, "taught") and not post_capture:
        raise UserError(
            f"recipe={recipe} is for the post-capture problem, not env={experiment.env['name']}. Use direct."
        )
    if recipe in WITH_LAW and not has_law:
        raise UserError(
            f"recipe={recipe} steers a classical law, and observation={observation} has none. Use recipe=direct."
        )
    if has_law and experiment.teacher:
        raise UserError("teacher= is for a network with no law behind it. Drop it, or use observation=scaled.")
    if recipe in WITHOUT_LAW and has_law:
        raise UserError(
            f"recipe={recipe} is for a network alone, and observation={observation} puts a classical law behind "
            f"it. Use recipe={'steering' if observation in STEERING else observation}."
        )
    if experiment.evaluation.checked_episodes and not has_law:
        raise UserError(
            "evaluation.checked_episodes is for an agent that builds on a law. Drop it, and use suite=verify."
        )
    if experiment.verify and not experiment.evaluation.checked_episodes:
        fix = "Add evaluation.checked_episodes=100" if has_law else "Give it to adr evaluate"
        raise UserError(f"verify.{min(experiment.verify)} would do nothing, since this run makes no checks. {fix}.")
    if recipe == "taught" and not (experiment.teacher or experiment.init):
        raise UserError("recipe=taught only refines what a teacher has shown. Add teacher=, or use recipe=direct.")
    if experiment.collection.until_arrival and any(experiment.reward.get(key) for key in ("bonus", "requirement")):
        warnings.warn(
            f"reward={experiment.reward['name']} pays for staying at the target, but training episodes end on arrival, "
            "so the agent may learn to delay it. Add collection.until_arrival=false, or use recipe=steering_dense.",
            stacklevel=1,
        )


def _check_agent(experiment: Experiment) -> None:
    agent, collection, stated = experiment.agent, experiment.collection, experiment.origin.stated_keys
    if isinstance(agent, CustomAgentSettings):
        from adr.agents.catalogue import settings_of

        agent = settings_of(agent.model_dump())
    if collection.envs * collection.rollout > MAX_BATCH:
        raise UserError(f"collection.envs times collection.rollout is over the limit of {MAX_BATCH:,}. Lower one.")
    if collection.ahead and "collection.ahead" in stated and (cause := agent.needs_fresh_batches()):
        raise UserError(f"collection.ahead=true cannot work with {cause}. Drop one of them.")
    if isinstance(agent, PPOSettings) and agent.lstm and collection.rollout % agent.lstm.sequence_length:
        raise UserError(f"collection.rollout={collection.rollout} must be a multiple of agent.lstm.sequence_length.")
    if experiment.demonstrations and not isinstance(agent, OffPolicySettings):
        raise UserError("demonstrations= needs a replay buffer. Use agent=sac, td3 or td7.")
    for role in ("actor", "critic"):
        if getattr(agent, role) and f"agent.{role}_widths" in stated and not experiment.init:
            warnings.warn(f"agent.{role}_widths does not apply to an own {role}. Set its own keys.", stacklevel=1)


def _check_head_start(experiment: Experiment, task: Task) -> None:
    if experiment.teacher and not task.takes_spacecraft:
        raise UserError(f"teacher= does not apply to env={experiment.env['name']}. Drop it.")
    teacher = experiment.teacher or ""
    is_a_name = teacher.isidentifier() and teacher != "pretrained" and not Path(teacher).exists()
    if is_a_name and teacher not in task.controllers and not experiment.init:
        raise unknown("teacher", teacher, [*task.controllers, "a run folder", "a policy file", "module:Name"])
    for name in (experiment.demonstrations, None if experiment.init else teacher):  # `init=` overrules a teacher
        if name and CONTROLLER_NAME.fullmatch(name) and not Path(name).exists():
            trust({TARGET: name})
    if not (source := experiment.demonstrations):
        return
    if source not in task.controllers and not CONTROLLER_NAME.fullmatch(source):
        raise unknown("demonstrations", source, [*task.controllers, "module:Name"])
    if (periods := periods_held(task.manoeuvre_steps, experiment.collection.decisions)) > 1:
        raise UserError(
            f"demonstrations= cannot show a controller's torque as steps that last {periods} periods. "
            "Use recipe=direct or recipe=steering_dense."
        )
