"""The lines that tell what a run's recipe chose, and what followed from its spacecraft."""

from adr.envs.task import Task
from adr.experiment.model import Experiment
from adr.experiment.recipes import USUAL_REASONS, periods_held
from adr.nested import flattened, get_nested


def announcement(experiment: Experiment, task: Task) -> str:
    lines = _choices(experiment, task)
    if derived := _derived(experiment, task):
        lines.append(f"From the spacecraft: {', '.join(derived)}.")
    return "\n".join(lines)


def _choices(experiment: Experiment, task: Task) -> list[str]:
    recipe, origin, values = experiment.chosen_recipe, experiment.origin, experiment.model_dump()
    groups = " ".join(f"{group}={experiment.choices[group]}" for group in ("observation", "reward", "estimator"))
    if experiment.recipe != "fast":
        return [f"recipe={recipe}, with {groups}."]
    values["options"] = experiment.choices
    added = {key: value for key, value in flattened(origin.additions).items() if get_nested(values, key) == value}
    chosen = " ".join([f"recipe={recipe}", *(f"{key.removeprefix('options.')}={added[key]}" for key in added)])
    because = f", because {origin.reason}" if origin.reason else ""
    lines = [f"recipe=fast chose {chosen}{because}. It trains with {groups}."]
    if origin.reason not in USUAL_REASONS and task.takes_spacecraft:
        lines.append("Its other settings differ from the default's too. To compare runs, give each the same recipe=.")
    return lines


def _derived(experiment: Experiment, task: Task) -> list[str]:
    collection, stated, derived = experiment.collection, experiment.origin.stated_keys, []
    if task.takes_spacecraft and experiment.chosen_recipe != "published":
        if experiment.spacecraft and "estimator.name" not in stated:
            derived.append(f"estimator={experiment.estimator['name']}")
        if "steps" not in stated:
            derived.append(f"steps={experiment.steps}")
    if collection.decisions:
        derived.append(f"{periods_held(task.manoeuvre_steps, collection.decisions)} control periods in each step")
    elif task.discount_exponent != 1:
        derived.append(f"a discount of agent.gamma to the power {task.discount_exponent:.3g}")
    if collection.episode_steps and task.discount_exponent != 1:
        derived.append(f"training episodes of {round(collection.episode_steps / task.discount_exponent)} periods")
    if experiment.spacecraft:
        scaled = [name for name in task.magnitudes if experiment.perturb[name] is None]
        derived += [f"perturb.{name}={task.magnitudes[name]:.3g}" for name in scaled]
    return derived
