"""Before a run: refuse a recipe that contradicts the rest of the command, and say what was chosen and derived."""

import warnings
from typing import Any

from omegaconf import DictConfig, OmegaConf

from adr.control.flight_software import OBSERVATIONS
from adr.envs.task import Task
from adr.errors import UserError, unknown
from adr.experiment.model import Experiment
from adr.nested import flattened, get_nested
from adr.options import follows_recipe, is_left_open, options
from adr.recipes.choice import STEERING, USUAL_REASONS, pick, sections
from adr.recipes.resolvers import periods_held

WITH_LAW, WITHOUT_LAW = ("steering", "steering_dense", "guided", "residual"), ("direct", "taught")


def check_recipe(config: DictConfig, settings: Experiment) -> None:
    recipe, observation = settings.chosen_recipe, settings.observation
    if recipe not in config.tuning:
        raise unknown("recipe", recipe, options("recipe"))
    post_capture = settings.env.get("task") == "capture"
    has_law = post_capture and observation.name in OBSERVATIONS and OBSERVATIONS[observation.name].law
    if recipe in (*WITH_LAW, "taught") and not post_capture:
        raise UserError(f"recipe={recipe} is for the post-capture problem, not env={settings.env['name']}. Use direct.")
    if recipe in WITH_LAW and not has_law:
        raise UserError(
            f"recipe={recipe} steers a classical law, and observation={observation.name} has none. Use recipe=direct."
        )
    if has_law and settings.teacher:
        raise UserError("teacher= is for a network with no law behind it. Drop it, or use observation=scaled.")
    if recipe in WITHOUT_LAW and has_law:
        raise UserError(
            f"recipe={recipe} is for a network alone, and observation={observation.name} puts a classical law behind "
            f"it. Use recipe={'steering' if observation.name in STEERING else observation.name}."
        )
    if recipe == "taught" and not (settings.teacher or settings.init):
        raise UserError("recipe=taught only refines what a teacher has shown. Add teacher=, or use recipe=direct.")
    if settings.collection.until_arrival and any(settings.reward.get(key) for key in ("bonus", "requirement")):
        warnings.warn(
            f"reward={settings.reward['name']} pays for staying at the target, but training episodes end on arrival, "
            "so the agent may learn to delay it. Add collection.until_arrival=false, or use recipe=steering_dense.",
            stacklevel=1,
        )
    for override in settings.overrides:
        parts = override.split("=")[0].lstrip("+").split(".")
        known = (get_nested(settings.model_dump(), ".".join(parts[first:])) for first in range(2, len(parts)))
        if parts[0] == "tuning" and not parts[-1].startswith("swept_") and all(value is ... for value in known):
            raise UserError(f"Unknown key '{'.'.join(parts)}'. Set the run's own key, as in agent.gamma=0.9.")


def _additions(config: DictConfig, settings: Experiment) -> list[str]:
    """What `fast` sets beyond the recipe that it picked, as it would be typed."""
    stated: dict[str, Any] = {}
    for section in sections(config, "fast")[:-1]:
        values: Any = OmegaConf.to_container(section)
        stated |= {group: name for group, name in values.pop("options", {}).items() if settings.choices[group] == name}
        stated |= {key: own for key, own in flattened(values).items() if get_nested(settings.model_dump(), key) == own}
    return [f"{key}={value}" for key, value in stated.items()]


def print_recipe(config: DictConfig, settings: Experiment, task: Task) -> None:
    (recipe, reason), choices = pick(config), settings.choices
    groups = " ".join(f"{group}={choices[group]}" for group in ("observation", "reward", "estimator"))
    if settings.recipe != "fast":
        print(f"recipe={recipe}, with {groups}.")
    else:
        chosen = " ".join([f"recipe={recipe}", *_additions(config, settings)])
        print(f"recipe=fast chose {chosen}{f', because {reason}' * bool(reason)}. It trains with {groups}.")
        if reason not in USUAL_REASONS and task.takes_spacecraft:
            print("Its other settings differ from the default's too. To compare runs, give each the same recipe=.")
    collection, derived = settings.collection, []
    if task.takes_spacecraft and recipe != "published":
        derived += [f"estimator={choices['estimator']}"] * bool(
            settings.spacecraft and follows_recipe(config, "estimator")
        )
        derived += [f"steps={settings.steps}"] * is_left_open(config, "steps")
    if collection.decisions:
        derived.append(f"{periods_held(task.manoeuvre_steps, collection.decisions)} control periods in each step")
    elif task.discount_exponent != 1:
        derived.append(f"a discount of agent.gamma to the power {task.discount_exponent:.3g}")
    if collection.episode_steps and task.discount_exponent != 1:
        derived.append(f"training episodes of {round(collection.episode_steps / task.discount_exponent)} periods")
    if settings.spacecraft:
        derived += [
            f"perturb.{name}={size:.3g}" for name, size in task.magnitudes.items() if settings.perturb[name] is None
        ]
    if derived:
        print(f"From the spacecraft: {', '.join(derived)}.", flush=True)
