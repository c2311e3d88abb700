"""The settings of a run: from the command line, from a run to start from, or from one to go on with."""

import warnings
from copy import deepcopy
from importlib import import_module
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf, read_write

from adr.cli.compiling import compile_ahead
from adr.cli.edited_parts import ALLOW_EDITS, refuse_edited_parts
from adr.cli.inheritance import inherit_values, inherited_arguments
from adr.cli.launch import (
    chosen_options,
    in_multirun,
    is_multirun,
    only_prints,
    plain,
    print_description,
    task_overrides,
    unchecked,
)
from adr.cli.naming import SWEEP_KEYS, job_folder, run_name
from adr.cli.overrides import key_of, quoted, value_of
from adr.cli.recipe_note import check_recipe, print_recipe
from adr.cli.studies import prepare_study, refuse_a_changed_spacecraft
from adr.cli.sweeps import prepare_sweep
from adr.compat import REVISION
from adr.envs.problem import Problem, stand_in_env
from adr.envs.task import make_task
from adr.envs.trial_run import try_own_parts
from adr.errors import UserError
from adr.experiment.model import Experiment, stored_experiment
from adr.experiment.problems import same_spacecraft, with_own_names, with_spacecraft
from adr.nested import set_nested
from adr.options import follows_recipe
from adr.own.plugins import trust
from adr.policies import own_values
from adr.recipes.choice import BETTER_LAW, pick
from adr.store.run_folder import RunFolder
from adr.tuning.fitness import COMPARED, EPISODES, compare_laws, fitness_of
from adr.tuning.gains import lacks_gains, with_rivals_tuned
from adr.tuning.laws import TUNABLE

GROUPS = ("env", "agent", "reward", "observation", "estimator", "perturb", "recipe")
COMMAND_KEYS = ("resume", "plugins", ALLOW_EDITS)  # they steer the command, and are no part of the run


def prepare(arguments: list[str]) -> list[str]:
    """Studies and sweeps are multiruns. `resume=` and `init=` take their choices from the run that they name."""
    given = {key_of(argument) for argument in arguments}
    arguments = prepare_study(prepare_sweep(arguments))
    if only_prints(arguments):  # Hydra prints the config of one job
        arguments = [word for word in arguments if not is_multirun([word])]
    elif (value_of(arguments, "study") or value_of(arguments, "sweep")) and not is_multirun(arguments):
        arguments = ["-m", *arguments]
    if (resume := value_of(arguments, "resume")) and not is_multirun(arguments):
        source = RunFolder(Path(resume).expanduser())
        defaults = [f"env={stand_in_env(stored_experiment(source).env)}", f"hydra.run.dir={quoted(source.path)}"]
        return [default for default in defaults if key_of(default) not in given] + unchecked(arguments, GROUPS)
    if (init := value_of(arguments, "init")) and "','" not in init:  # one run, not a list to sweep over
        return inherited_arguments(RunFolder(Path(init).expanduser()), arguments) + arguments
    return arguments


def _warn_of_unused_widths(agent: dict[str, Any], overrides: list[str]) -> None:
    for role in ("actor", "critic"):
        if agent.get(role) and f"agent.{role}_widths" in map(key_of, overrides):
            warnings.warn(f"agent.{role}_widths does not apply to an own {role}. Set its own keys.", stacklevel=1)


def _judge_law(problem: Problem, train_anyway: Any) -> None:
    if not isinstance(train_anyway, bool):
        raise UserError(f"train_anyway={train_anyway!r:.40} is not valid. Give true or false.")
    print(fitness := fitness_of(problem), flush=True)
    if not (fitness.usable or train_anyway):
        raise UserError(
            f"Tuning failed: the law holds in only {fitness.held} of {EPISODES} episodes, and the agent builds on it. "
            "Check the file's actuators, modes and requirement, or try another estimator=. "
            "To go on all the same, add train_anyway=true."
        )


def _import_training() -> None:
    import_module("adr.training.run")


def _as_composed(config: DictConfig, repeat: int) -> Experiment:
    skipped = "tuning", "trials", "train_anyway", *COMMAND_KEYS, *SWEEP_KEYS
    values = with_own_names(plain(config, *skipped), chosen_options())
    trust(values)
    for key in ("teacher", "demonstrations")[bool(values["init"]) :]:  # a teacher that `init=` hands down is not used
        own_values(str(values[key]))
    overrides = [override for override in task_overrides() if key_of(override) not in ("inherited", ALLOW_EDITS)]
    if repeat:
        values["seed"] += repeat
        overrides = [*(word for word in overrides if key_of(word) != "seed"), f"seed={values['seed']}"]
    if values["init"]:
        source = stored_experiment(RunFolder(Path(str(values["init"])).expanduser()))
        inherit_values(values, source, [*map(key_of, overrides)])
    _warn_of_unused_widths(values["agent"], overrides)
    vehicle = values["env"]["name"]
    if values["spacecraft"]:
        file = Path(str(values["spacecraft"]))
        vehicle = file.absolute().parent.name if values["init"] and file.name == "spacecraft.yaml" else file.stem
    name = values["name"] or run_name(overrides, vehicle, values["agent"]["name"], values["seed"])
    if in_multirun() and values["wandb"]["group"] is None:
        values["wandb"]["group"] = "-".join(Path(HydraConfig.get().sweep.dir).parts[-2:])
    return Experiment.parse(values | {"name": str(name), "overrides": overrides, "revision": REVISION})


def _lqr_is_better(config: DictConfig, problem: Problem, stored: Experiment | None) -> bool:
    """Only where the choice is left open, and `lqr` would bring no other change with it."""
    if not (problem.env.get("retune") and pick(config) == ("steering", "") and config.recipe == "fast"):
        return False
    if not follows_recipe(config, "observation") or config.init or problem.env.get("guide"):
        return False
    if stored:
        return stored.chosen_recipe == "residual"
    better, other = compare_laws(problem)
    print(f"The agent builds on {better.law}. On {COMPARED} episodes, {better}; {other}.", flush=True)
    return better.law == "lqr"


def _built_on_lqr(config: DictConfig, problem: Problem, repeat: int) -> tuple[DictConfig, Experiment, Problem]:
    """With the estimator that the laws were tuned for."""
    config = deepcopy(config)
    with read_write(config):
        OmegaConf.update(config, BETTER_LAW, "lqr", force_add=True)
    settings = _as_composed(config, repeat)
    return config, settings, problem.replace(observation=settings.observation, reward=settings.reward)


def fresh_settings(config: DictConfig, folder: RunFolder, repeat: int = 0) -> Experiment:
    """A sweep's further `repeat`s of a trial take the next seeds."""
    settings = _as_composed(config, repeat)
    problem, overrides = with_spacecraft(settings.problem, settings.spacecraft), settings.overrides
    check_recipe(config, settings)
    if in_multirun() and settings.spacecraft:  # it may also change while the multirun goes on
        refuse_a_changed_spacecraft(Path(HydraConfig.get().sweep.dir), [settings.spacecraft])
    task = make_task(problem)  # bad input is refused before any tuning
    if settings.spacecraft:
        print_description(task)
    task.warn()
    started_from = [RunFolder(Path(settings.init).expanduser())] if settings.init else []
    refuse_edited_parts(config, settings, [*started_from, folder])
    compile_ahead(problem, None, meanwhile=_import_training)
    try_own_parts(problem)
    stored = stored_experiment(folder) if folder.config.exists() else None
    same_command = stored and _without_steps(stored.overrides) == _without_steps(overrides)
    if (
        stored
        and same_command
        and stored.revision < REVISION
        and (not settings.spacecraft or same_spacecraft(stored, problem))
    ):
        print(f"{folder.path} was begun by an earlier release, and keeps that release's recipe.")
        free = {"trainer", "wandb", "logger", "objective"} | ({"steps"} if value_of(overrides, "steps") else set())
        return Experiment.parse(stored.model_dump() | settings.model_dump(include=free))
    if stored and same_spacecraft(stored, problem):  # another machine might round its way to other gains
        problem = problem.with_env(**{law: stored.env.get(law) for law in TUNABLE if lacks_gains(problem, law)})
    problem = with_rivals_tuned(problem)
    if _lqr_is_better(config, problem, stored):
        config, settings, problem = _built_on_lqr(config, problem, repeat)
        compile_ahead(problem, [])
        task = make_task(problem)
    print_recipe(config, settings, task)
    if not stored and task.pipeline().guided and (problem.env.get("retune") or "lqr" in task.laws):
        _judge_law(problem, config.train_anyway)
    return Experiment.parse(settings.model_dump() | problem.model_dump())


def _without_steps(overrides: list[str]) -> str:
    return job_folder([override for override in overrides if key_of(override) != "steps"])


def resumed_settings(source: RunFolder) -> Experiment:
    stored = stored_experiment(source)
    values, identity = stored.model_dump(), stored.identity()
    for override in OverridesParser.create().parse_overrides(task_overrides()):
        key, value = override.key_or_group, override.value()
        if key in GROUPS:
            same = ("+".join(value) if isinstance(value, list) else value) == stored.choices[key]
            same |= f"{key}={value}" in stored.overrides or (key, value) == ("recipe", stored.chosen_recipe)
        elif key not in COMMAND_KEYS:
            trust({key.rpartition(".")[2]: value})
            set_nested(values, key, value)
            changed = Experiment.parse(values)
            same = changed.identity() == identity and changed.spacecraft == stored.spacecraft
        if key not in COMMAND_KEYS and not same:
            raise UserError(
                f"{str(override.input_line).lstrip('+')} differs from the run's own config, so it cannot be resumed "
                f"with it. Drop it, or start a new run from this one with init={source.path}."
            )
    return Experiment.parse(values)
