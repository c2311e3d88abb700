"""From what the user said to what will run. Nothing here compiles, tunes or prints."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from adr.envs.problem import Problem
from adr.errors import UserError
from adr.experiment.checks import check_experiment, check_problem
from adr.experiment.curriculum_settings import tested_errors
from adr.experiment.model import Experiment, Origin
from adr.experiment.naming import run_name, with_custom_names
from adr.experiment.recipes import Recipe, choose_recipe
from adr.experiment.spacecraft import SPACECRAFT_KEYS, craft_of, equipped, refuse_file
from adr.experiment.statement import Statement
from adr.experiment.stored import with_inheritance
from adr.nested import flattened, get_nested, literal, with_key
from adr.options import as_written, interpolated, is_open, load_option, options
from adr.own.plugins import locate, targets_in

# The groups in which a recipe may choose, each with the key that names the shipped option which a config starts from.
CHOICE_KEYS = {"reward": "family", "observation": "name", "estimator": "name"}


def resolve(statement: Statement, prefers_lqr: bool = False) -> Experiment:
    """Return a new run, or refuse it. `prefers_lqr` says that tuning has found `lqr` to be the better law."""
    named, statement = {*targets_in(statement.values)}, with_inheritance(statement)
    whole, recipe = completed(statement, prefers_lqr)
    values = _plain(whole, stored_parts={*targets_in(statement.values)} - named)
    values["name"] = str(values["name"] or run_name(values, statement.overrides))
    origin = Origin(stated_keys=statement.stated_keys, reason=recipe.reason, additions=recipe.additions)
    facts = {"chosen_recipe": recipe.name, "overrides": list(statement.overrides), "origin": origin}
    experiment = Experiment.parse(values | facts)
    check_experiment(experiment)
    return experiment


def resolve_problem(statement: Statement) -> Problem:
    """Return the part of an experiment that needs no agent, for an evaluation, an export or a Gymnasium env."""
    values: dict[str, Any] = {"perturb": {}} | _plain(completed(statement)[0])
    problem = Problem.parse({key: values[key] for key in Problem.model_fields})
    check_problem(problem)
    return problem


def completed(statement: Statement, prefers_lqr: bool = False) -> tuple[Statement, Recipe]:
    """Give every key a value. The user's comes first, then the recipe's, and then the published one."""
    if stray := [key for key in flattened(statement.values.get("tuning", {})) if key != "cases"]:
        raise UserError(f"Unknown key 'tuning.{stray[0]}'. Set the run's own key, as in agent.gamma=0.9.")
    statement = _with_spacecraft(statement)
    craft = craft_of({"spacecraft": statement["env.spacecraft"]}) if statement["env.task"] == "capture" else None
    recipe = choose_recipe(statement, craft, prefers_lqr)
    whole = replace(statement, values=_with_recipe(statement, recipe))
    if is_open(get_nested(statement.values, "agent.final_learning_rate")):
        first, last = whole.published("agent.learning_rate"), whole.published("agent.final_learning_rate")
        if last and isinstance(first, int | float) and 0 < first < last:  # The rate rises only if the user says so.
            whole = whole.with_key("agent.final_learning_rate", first)
    for name, size in tested_errors(whole).items():
        if is_open(get_nested(statement.values, key := f"collection.reserve.{name}")):
            whole = whole.with_key(key, max(size, whole.published(key)))
    return whole, recipe


def _plain(statement: Statement, stored_parts: Collection[str] = ()) -> dict[str, Any]:
    """Return the values with nothing left to interpolate, and import the parts that the user has named."""
    values = with_custom_names(interpolated(statement.values), statement.files)
    for target in targets_in(values):
        if target not in stored_parts:
            locate(target, trusted=True)
    return values


def _with_spacecraft(statement: Statement) -> Statement:
    """Put Envisat or the file into the env. What the env itself says of the spacecraft and its gains goes on top."""
    env, file = dict(statement.values["env"]), statement.get("spacecraft")
    if "envisat" not in env:
        if file and not env.get("from_file"):
            raise refuse_file(env)
        return statement
    base = load_option("envisat", env.pop("envisat"))
    changes = {key: statement[f"env.{key}"] for key in SPACECRAFT_KEYS if key in env}
    env |= literal(equipped(base, file and str(file), changes))
    return replace(statement, values=statement.values | {"env": env})


def _with_recipe(statement: Statement, recipe: Recipe) -> dict[str, Any]:
    values, defaults = {key: value for key, value in statement.values.items() if key != "tuning"}, dict(recipe.values)
    for group, key in CHOICE_KEYS.items():
        section = values.get(group, {})
        if group == "reward" and key not in section:  # An own task needs no file for it.
            section = {"name": "published"} | section
        choice = statement[f"{group}.{key}"]
        if is_open(section.get(key)):
            choice = defaults["options"].get(group) or statement.published(f"{group}.{key}")
            section = section | {key: choice}
        values[group] = _on_top_of(as_written(group, choice), section) if choice in options(group) else section
        if group == "reward" and key in section and choice != defaults["options"].get(group):
            defaults.pop(group, None)  # the recipe's weights are for its own reward
    for key, value in flattened(values).items():
        if is_open(value) and (default := get_nested(defaults, key)) is not ...:
            values = with_key(values, key, default)
    return values


def _on_top_of(option: dict[str, Any], section: dict[str, Any]) -> dict[str, Any]:
    """A key that the section leaves to the recipe does not undo a value that the option fixes."""
    fixed = {key for key, value in option.items() if not is_open(value)}
    return option | {key: value for key, value in section.items() if not (is_open(value) and key in fixed)}
