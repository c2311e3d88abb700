"""The settings of a run: from the command line, from a run to start from, or from one to go on with."""

import re
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig

from adr.commands.launch import (
    in_multirun,
    is_multirun,
    key_of,
    only_prints,
    plain,
    print_description,
    quoted,
    task_overrides,
    value_of,
)
from adr.commands.naming import job_folder, run_name
from adr.commands.recipe_note import check_recipe, print_recipe
from adr.compat import REVISION, former_default_observation
from adr.envs.choices import same_spacecraft, with_spacecraft
from adr.envs.problem import options
from adr.envs.task import make_task
from adr.errors import UserError, unknown
from adr.nested import get_nested, set_nested
from adr.run_folder import RunFolder
from adr.training.settings import RunSettings
from adr.tuning.gains import with_tuned_gains

GROUPS = ("env", "agent", "reward", "observation", "estimator", "perturb", "recipe")
INHERITED = ("env", "agent", "recipe", "reward", "observation", "estimator", "teacher")
# What the networks' shapes and meaning depend on, which a later recipe may have changed.
STRUCTURE = (
    *("observation.name", "observation.history", "observation.actions", "agent.actor_widths", "agent.critic_widths"),
    *("agent.encoder_widths", "agent.embedding_size", "agent.normalise_entry", "agent.activation", "agent.lstm"),
    *("agent.reward_scale", "agent.action_gain"),
)


def stored_settings(folder: RunFolder) -> RunSettings:
    settings = RunSettings.parse(folder.read_config())
    for group in ("env", "agent"):  # these two go back onto a command line
        if (name := getattr(settings, group).get("name")) not in options(group):
            raise unknown(f"{group} in {folder.config}:", name, options(group))
    return settings


def prepare(arguments: list[str]) -> list[str]:
    """Studies and sweeps are multiruns. `resume=` and `init=` take their choices from the run that they name."""
    given = {key_of(argument) for argument in arguments}
    if any("interval(" in argument for argument in arguments) and not {"sweep", "hydra/sweeper"} & given:
        arguments = ["sweep=custom", *arguments]
    if only_prints(arguments):  # Hydra prints the config of one job
        arguments = [word for word in arguments if not is_multirun([word])]
    elif (value_of(arguments, "study") or value_of(arguments, "sweep")) and not is_multirun(arguments):
        arguments = ["-m", *arguments]
    if (resume := value_of(arguments, "resume")) and not is_multirun(arguments):
        source = RunFolder(Path(resume).expanduser())
        choices = stored_settings(source).choices
        defaults = [f"env={choices['env']}", f"agent={choices['agent']}", f"hydra.run.dir={quoted(source.path)}"]
        return [default for default in defaults if key_of(default) not in given] + arguments
    if (init := value_of(arguments, "init")) and "','" not in init:  # one run, not a list to sweep over
        return _inherited(RunFolder(Path(init).expanduser()), arguments) + arguments
    return arguments


def _inherited(source: RunFolder, arguments: list[str]) -> list[str]:
    """The run's own choices and keys, but for the groups and keys that the command changes."""
    stored = stored_settings(source)
    choices = [f"{group}={stored.choices[group]}" for group in ("env", "agent")]
    own = [override for override in stored.overrides if key_of(override).split(".")[0] in INHERITED]
    kept = choices + [override for override in own if _is_literal(override)]
    given = {key_of(argument) for argument in arguments}
    if former_default_observation(stored.revision, stored.choices["observation"]) and "env" not in given:
        kept.insert(0, f"observation={stored.choices['observation']}")  # the rest of the recipe follows from it
    changed = {key_of(argument) for argument in arguments if argument not in kept}
    if stored.spacecraft and "env" not in changed:
        kept.append(f"spacecraft={quoted(source.path / 'spacecraft.yaml')}")
    return [o for o in dict.fromkeys(kept) if key_of(o) not in given and key_of(o).split(".")[0] not in changed]


def _is_literal(override: str) -> bool:
    """A stored interpolation is never resolved again: it could read this user's environment."""
    return not re.search(r"[$\\]", override)


def _inherit_values(values: dict[str, Any], stored: RunSettings, typed: list[str]) -> None:
    """What `_inherited` cannot put on the command line."""
    keys = [*STRUCTURE, *(key_of(override) for override in stored.overrides if not _is_literal(override))]
    same = {group: values[group]["name"] == stored.choices[group] for group in ("agent", "reward", "estimator")}
    same |= {"observation": "observation" not in typed and values["env"]["task"] == stored.env["task"]}
    same |= {"env": values["env"]["name"] == stored.env["name"]}
    for key in keys if values["recipe"] == stored.recipe else ():
        value = get_nested(stored.model_dump(), key)
        if (
            same.get(key.split(".")[0])
            and "." in key
            and value is not ...
            and not any(t.startswith(key) for t in typed)
        ):
            set_nested(values, key, value)


def fresh_settings(config: DictConfig, folder: RunFolder) -> RunSettings:
    values, overrides = plain(config, "tuning", "resume", "trials"), task_overrides()
    vehicle = values["env"]["name"]
    if values["spacecraft"]:
        file = Path(str(values["spacecraft"]))
        vehicle = file.absolute().parent.name if values["init"] and file.name == "spacecraft.yaml" else file.stem
    name = values["name"] or run_name(overrides, vehicle, values["agent"]["name"], values["seed"])
    if in_multirun() and values["wandb"]["group"] is None:
        values["wandb"]["group"] = "-".join(Path(HydraConfig.get().sweep.dir).parts[-2:])
    if values["init"]:
        _inherit_values(
            values, stored_settings(RunFolder(Path(str(values["init"])).expanduser())), [*map(key_of, overrides)]
        )
    settings = RunSettings.parse(values | {"name": str(name), "overrides": overrides, "revision": REVISION})
    problem = with_spacecraft(settings.problem, settings.spacecraft)
    check_recipe(config, settings)
    task = make_task(problem)  # bad input is refused before any tuning
    if settings.spacecraft:
        print_description(task)
    task.warn()
    stored = stored_settings(folder) if folder.config.exists() else None
    same_command = stored and _without_steps(stored.overrides) == _without_steps(overrides)
    if (
        stored
        and same_command
        and stored.revision < REVISION
        and (not settings.spacecraft or same_spacecraft(stored, problem))
    ):
        print(f"{folder.path} was begun by an earlier release, and keeps that release's recipe.")
        free = {"trainer", "wandb", "objective"} | ({"steps"} if value_of(overrides, "steps") else set())
        return RunSettings.parse(stored.model_dump() | settings.model_dump(include=free))
    print_recipe(config, settings, task)
    if stored and stored.env.get("retune") and same_spacecraft(stored, problem):
        problem = problem.with_env(pd_tuned=stored.env["pd_tuned"])  # another machine might round its way to others
    for aid in (problem.estimator["name"], "none"):  # the run keeps the gains of both of its tuned rivals
        problem = problem.replace(
            env=with_tuned_gains(problem.replace(estimator=problem.estimator | {"name": aid})).env
        )
    return RunSettings.parse(settings.model_dump() | problem.model_dump())


def _without_steps(overrides: list[str]) -> str:
    return job_folder([override for override in overrides if key_of(override) != "steps"])


def resumed_settings(source: RunFolder) -> RunSettings:
    stored = stored_settings(source)
    values, identity = stored.model_dump(), stored.identity()
    for override in OverridesParser.create().parse_overrides(task_overrides()):
        key, value = override.key_or_group, override.value()
        if key in GROUPS:
            same = ("+".join(value) if isinstance(value, list) else value) == stored.choices[key]
            same |= override.input_line in stored.overrides or (key, value) == ("recipe", stored.chosen_recipe)
        elif key != "resume":
            set_nested(values, key, value)
            changed = RunSettings.parse(values)
            same = changed.identity() == identity and changed.spacecraft == stored.spacecraft
        if key != "resume" and not same:
            raise UserError(
                f"{override.input_line} differs from the run's own config, so it cannot be resumed with it. "
                f"Drop it, or start a new run from this one with init={source.path}."
            )
    return RunSettings.parse(values)
