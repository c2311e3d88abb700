"""The overrides that a run takes over from the one that `init=` names. Nothing stored chooses code to import."""

from adr.cli.command_line import CommandLine, quoted
from adr.experiment.model import Experiment, stored_experiment
from adr.experiment.naming import key_of
from adr.experiment.stored import is_literal
from adr.options import load_option, options
from adr.own.plugins import targets_in
from adr.store.run_folder import RunFolder

INHERITED = ("env", "agent", "recipe", "reward", "observation", "estimator", "critic_observation", "teacher")


def _group_of(override: str) -> str:
    return key_of(override).split(".")[0]


def _custom_groups(stored: Experiment) -> set[str]:
    """Return the groups whose files may not be at hand. They are taken over by their values."""
    chosen = [word.split("=", 1) for word in stored.overrides if key_of(word) in stored.choices and "=" in word]
    custom = {key_of(group) for group, name in chosen if name not in options(key_of(group))}
    custom |= {group for group in ("env", "agent") if stored.choices[group] not in options(group)}
    custom |= {group for group in stored.choices if any(targets_in(stored.model_dump()[group]))}
    return (custom | ({"reward"} if "env" in custom else set())) & {*INHERITED}


def _shipped_env(stored: Experiment) -> str:
    """Return the run's env, or else one with the same task."""
    alike = (name for name in options("env") if load_option("env", name)["env"]["task"] == stored.env.get("task"))
    return stored.env["name"] if stored.env["name"] in options("env") else next(alike, "_own")


def with_inherited(source: RunFolder, line: CommandLine) -> CommandLine:
    """Add the run's own choices and keys, but for the groups and keys that the command changes."""
    stored = stored_experiment(source)
    custom, agents = _custom_groups(stored), (stored.agent.name, stored.agent.family, "sac")
    kept = [f"env={_shipped_env(stored)}", f"agent={next(name for name in agents if name in options('agent'))}"]
    kept += [word for word in stored.overrides if _group_of(word) in {*INHERITED} - custom and is_literal(word)]
    changed = CommandLine([word for word in line.overrides if word not in kept]).changes.keys()
    if custom and stored.chosen_recipe in options("recipe") and not changed & {"env", "observation", "reward"}:
        kept = [word for word in kept if key_of(word) != "recipe"] + [f"recipe={stored.chosen_recipe}"]
    if "spacecraft" in changed:  # these changes were meant for another one
        kept = [word for word in kept if not key_of(word).startswith(("env.spacecraft", "env.pd."))]
    elif stored.spacecraft and "env" not in changed:
        kept.append(f"spacecraft={quoted(source.path / 'spacecraft.yaml')}")
    kept = [word for word in dict.fromkeys(kept) if _group_of(word) not in changed]
    if custom:
        kept.append(f"+inherited=[{','.join(sorted(custom - line.changes.keys() - {'recipe'}))}]")
    return line.with_defaults(*kept)
