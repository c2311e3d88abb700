"""Hydra's errors in this project's terms."""

import re
from difflib import get_close_matches
from typing import Any

from hydra.errors import MissingConfigException
from omegaconf import OmegaConf

from adr.cli.command_line import CommandLine
from adr.errors import UserError, unknown
from adr.nested import flattened
from adr.options import config_folder, options

KEYS_OF = {"describe": "train"}  # These commands take the keys of another.


def explain(error: Exception, command: str) -> str:
    text = str(error)
    if match := re.match(r"UserError raised while resolving interpolation: (.*)", text):
        return match[1]
    if isinstance(error, MissingConfigException):
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        if options(group):
            return str(unknown(group, name, options(group)))
    if match := re.match(r"Could not override '([^']+)'", text):
        if (config_folder() / match[1]).is_dir():
            return f"{match[1]}= does not apply here. Set the env's own keys; --cfg job --resolve lists them."
        if error.__cause__ is None or "not in struct" in str(error.__cause__) or "To append" in text:
            return _unknown_key(match[1], command)
    return "\n".join(line for line in text.splitlines()[:4] if line.strip() and not line.startswith("    "))


def _written(command: str) -> Any:
    return OmegaConf.to_container(OmegaConf.load(config_folder() / f"{KEYS_OF.get(command, command)}.yaml"))


def refuse_deletions(line: CommandLine, command: str) -> None:
    """A command reads these keys before any model has checked them."""
    for key in (key for key, override in line.parsed.items() if override.is_delete()):
        if key in (*_written(command), "env", "env.name", "estimator", "estimator.name"):
            raise UserError(f"{key} cannot be deleted. Drop ~{key}, or give it a value.")


def _unknown_key(key: str, command: str) -> str:
    written = flattened(_written(command))
    groups = [path.name for path in config_folder().iterdir() if path.is_dir()]
    known = [*written, *(".".join([group, *key.split(".")[1:]]) for group in groups)]
    close = get_close_matches(key, [name for name in known if name != key], n=1, cutoff=0.75)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    return f"Unknown key '{key}'.{hint} Add --cfg job --resolve to the rest of the command to list the keys."
