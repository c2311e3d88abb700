"""What a command takes from a stored run or policy: to go on with it, to start from it, or to fly it."""

import re
import shlex
from dataclasses import replace
from typing import Any

from adr.envs.problem import Problem
from adr.errors import UserError
from adr.experiment.model import Experiment, Origin, stored_experiment
from adr.experiment.naming import key_of, telling
from adr.experiment.spacecraft import SPACECRAFT_KEYS, equipped, refuse_file, same_spacecraft
from adr.experiment.statement import Statement
from adr.nested import flattened, get_nested, literal, merged, with_key
from adr.own.plugins import TARGET, package_of, targets_in, trust
from adr.store.run_folder import RunFolder

# What the networks' shapes and meaning depend on, which a later recipe may have changed.
STRUCTURE = (
    *("observation.name", "observation.history", "observation.actions", "agent.actor_widths", "agent.critic_widths"),
    *("agent.encoder_widths", "agent.embedding_size", "agent.normalise_entry", "agent.activation", "agent.lstm"),
    *("agent.reward_scale", "agent.action_gain"),
)


def resumed(source: RunFolder, statement: Statement) -> Experiment:
    """Return the run in `source`, with those of the command's changes that leave it the same run."""
    stored = stored_experiment(source)
    values = stored.model_dump()
    for key, value in statement.changes.items():
        if key in stored.choices:
            same = _option_name(value) == stored.choices[key] or f"{key}={value}" in stored.overrides
            same |= (key, value) == ("recipe", stored.chosen_recipe)
        else:
            trust({key.rpartition(".")[2]: value})
            changed = Experiment.parse(values := with_key(values, key, value))
            same = changed.identity() == stored.identity() and changed.spacecraft == stored.spacecraft
        if not same:
            raise UserError(
                f"{key}={value} differs from the run's own config, so it cannot be resumed with it. "
                f"Drop it, or start a new run from this one with init={source.path}."
            )
    return Experiment.parse(
        values | {"origin": Origin(stated_keys=frozenset(statement.changes) - stored.choices.keys())}
    )


def _option_name(choice: Any) -> Any:
    return "+".join(choice) if isinstance(choice, list) else choice


def check_replay(problem: Problem, statement: Statement) -> None:
    """Saved cases fly on the problem that they were found on. The command may repeat it, but not change it."""
    for key, value in statement.changes.items():
        if key in problem.choices:
            same = _option_name(value) == problem.choices[key]
        else:
            alone = statement if key == "spacecraft" else statement.with_key("spacecraft", None)
            same = with_changes(problem, replace(alone, changes={key: value})) == problem
        if not same:
            raise UserError(f"replay= flies its cases on the problem that they were found on. Drop {key}=.")


def resume_command(folder: RunFolder, experiment: Experiment, *overrides: str) -> str:
    words = [f"resume={folder.path}", *overrides]
    if packages := dict.fromkeys(map(package_of, targets_in(experiment.model_dump()))):
        words.append(f"plugins=[{','.join(packages)}]")
    return f"python -m adr.train {shlex.join(words)}"


def continued(folder: RunFolder, new: Experiment) -> Experiment:
    """Return the run in `folder`, for a command that asks for it again.

    It keeps what its recipe and its tuning gave it then. All that the user states must still be the same.
    """
    stored = stored_experiment(folder)
    values, asked = stored.model_dump(), new.model_dump()
    if _course(stored) == _course(new):
        # A key that the command gave then, and no longer gives, goes back to its default.
        dropped = {key for key in map(key_of, stored.overrides) if key.split(".")[0] in ("steps", "evaluation")}
        for key in (new.origin.stated_keys | dropped) - {"recipe"}:
            if ... not in (get_nested(values, key), get_nested(asked, key)):
                values = with_key(values, key, get_nested(asked, key))
        values |= {key: asked[key] for key in ("trainer", "wandb", "logger", "objective", "name", "overrides")}
    else:
        tuned = {"pd_tuned", "lqr"}.difference(new.env.get("given_gains", ())) & stored.env.keys()
        tuned |= {"spacecraft", "torque_was_cut"} if stored.env.get("torque_was_cut") else set()
        values = merged(asked, {"env": {key: stored.env[key] for key in tuned}})
    experiment = Experiment.parse(values)
    if experiment.identity() != stored.identity() or (new.spacecraft and not same_spacecraft(stored, new)):
        raise UserError(f"{folder.path} holds a different run. Choose another folder, or continue it with resume=.")
    return experiment


def _course(experiment: Experiment) -> tuple[list[str], set[str]]:
    """Return the words that set a run's course, and the keys that its files may gain or lose between two commands."""
    keys = flattened(experiment.identity())
    parts = [key.removesuffix(TARGET) for key in keys if key.endswith(f".{TARGET}")]
    optional = {key for key in keys if key.startswith((*parts, "perturb.", "env.kwargs."))}
    return sorted(telling(experiment.overrides, "steps", "evaluation")), optional


def is_literal(override: str) -> bool:
    """A stored override may be typed again only if it can neither read the environment nor name code to import."""
    return not re.search(r"[$\\]", override) and TARGET not in override


def with_inheritance(statement: Statement) -> Statement:
    """Add what `init=` hands down by value: the groups under `inherited`, and the keys that shape the networks."""
    if not (source := statement.get("init")):
        return statement
    stored = stored_experiment(RunFolder.at(source))
    theirs, values, typed = stored.model_dump(), dict(statement.values), statement.changes
    for group in (inherited := values.pop("inherited", [])):
        values[group] = literal(theirs[group])
        for key in (key for key in typed if key.startswith(f"{group}.")):
            values = with_key(values, key, None if (value := get_nested(statement.values, key)) is ... else value)
    same = {group: values[group].get("name") == stored.choices[group] for group in ("env", "agent")}
    same |= {group: group not in typed or typed[group] == stored.choices[group] for group in ("reward", "estimator")}
    same["observation"] = "observation" not in typed and values["env"].get("task") == stored.env["task"]
    if (statement["recipe"] == "published") == (stored.recipe == "published"):
        for key in (*STRUCTURE, *(key_of(word) for word in stored.overrides if not is_literal(word))):
            value, group = get_nested(theirs, key), key.split(".")[0]
            if same.get(group) and "." in key and value is not ... and not any(name.startswith(key) for name in typed):
                values = with_key(values, key, literal(value))
    if "env" in inherited and statement.get("spacecraft"):
        values["env"] = literal(with_changes(stored.problem, statement).env)
    return replace(statement, values=values)


def with_changes(problem: Problem, statement: Statement) -> Problem:
    """Return a stored problem with the command's spacecraft file, and with the keys and groups that it names."""
    values, changes = problem.model_dump(), dict[str, Any]()
    for key in statement.changes:
        group, _, rest = key.partition(".")
        if group == "env" and rest.split(".")[0] in SPACECRAFT_KEYS and problem.env["task"] == "capture":
            changes = with_key(changes, rest, statement.get(key))
        elif group in Problem.model_fields and rest:
            values = with_key(values, key, statement.get(key))
    file = statement.get("spacecraft")
    if file and problem.env["task"] != "capture":
        raise refuse_file(problem.env)
    if file or changes:
        env = equipped(values["env"], file and str(file), changes)
        is_its_own = problem.env.get("from_file") and same_spacecraft(problem, problem.replace(env=env))
        values["env"] = equipped(values["env"], None, changes) if is_its_own else env  # with its rival's tuned gains
    trust({key.rpartition(".")[2]: value for key, value in statement.changes.items()})
    return Problem.parse(values)


def is_finished(folder: RunFolder, experiment: Experiment) -> bool:
    """Return whether the run in `folder` has done all that this experiment asks."""
    status = folder.read_status()
    if status.get("state") != "finished" or not folder.comparison.exists():
        return False
    stored = stored_experiment(folder)
    if status.get("stopped_early") and experiment.trainer.callbacks != stored.trainer.callbacks:
        return False
    return experiment.steps <= stored.steps and experiment.evaluation == stored.evaluation
