"""All that is known of older formats. Stored data is upgraded in memory as it is read, and no file is rewritten."""

from pathlib import Path
from typing import Any

import numpy as np

from adr.dynamics.blocks import by_field
from adr.errors import UserError
from adr.options import load_option, options
from adr.spacecraft.settings import SpacecraftSettings

FORMAT_VERSION = 2
# Format 1 grew keys over time. A run that lacks one behaves as it does with this value.
FORMAT_1_DEFAULTS: dict[str, Any] = {
    **{"logger": "wandb", "monitor": False, "teacher": None, "teacher_steps": 800_000, "chosen_recipe": None},
    "curriculum": {"name": "none"},
    "critic_observation": {"name": "none"},
    "collection": {"reserve": None, "decisions": None, "hold_action": False, "until_arrival": False, "ahead": False},
    "evaluation": {"first": None, "seed": None, "under_errors": False, "checked_episodes": 0},
    "verify": {},
    "trainer": {"cores": None, "tuned": True, "loggers": None, "callbacks": None},
}
# List each new field of any record in a checkpoint here.
FIELDS_SINCE_FORMAT_1 = frozenset({"rested", "last_innovation", "surprise"})


def upgraded(contents: Any, path: Path, kind: str) -> dict[str, Any]:
    """Return the contents of a stored file in today's format, without their version."""
    version = contents.get("format_version") if isinstance(contents, dict) else None
    if not isinstance(version, int) or version < 1:
        raise UserError(f"{path} is not an adr {kind}: it has no format_version. Check the path.")
    if version > FORMAT_VERSION:
        raise UserError(f"{path} has format version {version}, newer than this adr's {FORMAT_VERSION}. Upgrade adr.")
    contents = {key: value for key, value in contents.items() if key != "format_version"}
    try:
        if version == 1 and kind == "run config":
            _upgrade_config(contents)
        elif version == 1 and kind == contents.get("kind") == "checkpoint":
            _upgrade_checkpoint(contents)
        elif version == 1 and "problem" in contents:
            _upgrade_env(contents["problem"]["env"])
        if kind == "run config" or "problem" in contents:
            _upgrade_spacecraft(contents.get("problem", contents)["env"])
    except (KeyError, TypeError, AttributeError):
        raise UserError(f"{path} is corrupt: it is not a whole {kind}. Restore it from a copy.") from None
    return contents


def _upgrade_config(config: dict[str, Any]) -> None:
    for key, default in FORMAT_1_DEFAULTS.items():
        config[key] = default | config.get(key, {}) if isinstance(default, dict) else config.get(key, default)
    config.pop("revision", None)
    agent, env = config["agent"], config["env"]
    if "_target_" not in agent:
        agent["family"] = agent.get("family") or agent["name"].removesuffix("_lstm")
    if config["spacecraft"] and not env.get("retune"):
        env |= {"from_file": True, "given_gains": ["pd_tuned"]}
    _upgrade_env(env)


def _upgrade_checkpoint(checkpoint: dict[str, Any]) -> None:
    renamed = (("callbacks", "Monitor", "adr.evaluations"), ("counters", "informed", "skips_random_start"))
    for section, former, present in renamed:
        if former in checkpoint[section]:
            checkpoint[section][present] = checkpoint[section].pop(former)


def upgraded_status(status: dict[str, Any], has_law: bool) -> dict[str, Any]:
    """Return a finished run's status with all of today's entries. A `baseline` of None was never measured."""
    defaults = {"law_only": has_law and not status["best"]["step"], "classical": status["baseline"]}
    scored_only_pd = has_law and "classical" not in status
    return defaults | status | ({"baseline": None} if scored_only_pd else {})


def _upgrade_env(env: dict[str, Any]) -> None:
    if env.pop("retune", False):
        env |= {"from_file": True, "spacecraft": SpacecraftSettings.parse(env["spacecraft"]).model_dump()}
    name = "rigid" if env["task"] == "capture" else env["name"]
    if name not in options("env") or (today := load_option("env", name)["env"])["task"] != env["task"]:
        return
    # A newer perturbation gets its magnitude, and its row of the robustness suite.
    newer = [key for key in today["robustness"] if key not in env["magnitudes"]]
    env |= {"magnitudes": today["magnitudes"] | env["magnitudes"], "robustness": [*env.get("robustness", ()), *newer]}
    if "ordinary_errors" in today:
        env.setdefault("ordinary_errors", today["ordinary_errors"])


def _upgrade_spacecraft(env: dict[str, Any]) -> None:
    """Before `slew_on`, wheels slewed wherever there were any. Now a spacecraft with both kinds has that key."""
    if not (stated := env.get("spacecraft")) or "slew_on" in stated:
        return
    if env.get("from_file"):  # It gets every newer key, as its file would today.
        env["spacecraft"] = stated = SpacecraftSettings.parse(stated).model_dump()
    if all(stated.get(key) for key in ("wheels", "thrusters", "debris")):
        stated["slew_on"] = "wheels"


def restore_rows(rows: np.ndarray, layout: np.dtype | None, stored: Any) -> None:
    """Copy from a checkpoint into `rows`. A field that the checkpoint lacks stays as it is.

    Format 1 holds a record's fields by position, and may lack the last ones. Later formats name them.
    """
    if isinstance(stored, dict):
        fields = by_field(rows, layout)
        for name in fields.keys() & stored.keys():
            fields[name][...] = stored[name]
    elif layout is None:
        rows[..., : stored.shape[-1]] = stored
    else:
        for name, columns in by_field(rows, layout).items():
            if name not in FIELDS_SINCE_FORMAT_1:
                values, stored = stored[..., : columns.shape[-1]], stored[..., columns.shape[-1] :]
                columns[..., : values.shape[-1]] = values


def restore_stages(memories: list[np.ndarray], layouts: list[np.dtype | None], stored: list[Any]) -> None:
    """Format 1 may also lack a pipeline's first stages."""
    for memory, layout, values in zip(reversed(memories), reversed(layouts), reversed(stored), strict=False):
        restore_rows(memory, layout, values)
