"""The names of a run and of its custom options."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from adr.options import options
from adr.own.objects import short_name
from adr.own.plugins import is_part, targets_in

# These change how a run is watched or how far it goes, not which run it is. `trainer.callbacks` is the exception.
INCIDENTAL = (
    *("hydra", "wandb", "logger", "trainer", "plugins", "study", "sweep", "trials", "cluster", "resume", "objective"),
    *("name", "allow_edited_parts"),
)
SWEEP_KEYS = ("repeats", "prune", "sweep_by")


def key_of(override: str) -> str:
    """Return the key of a stored override. Such text need not be valid, so it is never given to Hydra's parser."""
    return override.split("=")[0].lstrip("+~")


def telling(overrides: Iterable[str], *skipped: str) -> list[str]:
    """Return the overrides that tell one run from another."""
    return [word for word in overrides if re.split("[./]", key_of(word))[0] not in (*INCIDENTAL, *skipped)]


def callback_overrides(overrides: Iterable[str]) -> list[str]:
    return sorted((word for word in overrides if re.match(r"trainer[./]callbacks\b", key_of(word))), key=key_of)


def digest(words: list[str], length: int = 6) -> str:
    return hashlib.sha256("\n".join(words).encode()).hexdigest()[:length]


def run_name(values: Mapping[str, Any], overrides: Iterable[str]) -> str:
    """Return a name such as flexible-td7-perturb=gyro_noise-seed0."""
    vehicle = values["env"]["name"]
    if values["spacecraft"]:
        file = Path(str(values["spacecraft"]))
        vehicle = file.absolute().parent.name if values["init"] and file.name == "spacecraft.yaml" else file.stem
    extras = telling(overrides, "seed", "steps", "evaluation", "spacecraft", *SWEEP_KEYS)
    if callbacks := callback_overrides(overrides):
        extras.append(f"callbacks={digest(callbacks)}")
    extras = [word.lstrip("+").removeprefix("agent.") for word in extras if not re.fullmatch(r"(env|agent)=\w+", word)]
    extras = [re.sub(r"(\.\d*?[1-9]\d\d)\d+", r"\1", re.sub(r"=.*/", "=", word)).replace("'", "") for word in extras]
    shown = extras if len(extras) <= 4 else [*extras[:3], digest(extras)]
    return "-".join([vehicle, str(values["agent"].get("name")), *shown, f"seed{values['seed']}"])


def with_custom_names(values: dict[str, Any], files: Mapping[str, Any]) -> dict[str, Any]:
    """An option with the user's parts must not pass for the shipped one that it starts from."""
    values["reward"].pop("family", None)
    observation = values["observation"]
    family = observation.pop("family", None)
    if family and not is_part(observation) and observation["name"] not in options("observation"):
        observation["name"] = family  # a renamed copy has the same features
    for group in ("env", "agent", "reward", "observation", "curriculum", "critic_observation"):
        section, file = values.get(group) or {}, files.get(group)
        shipped = (*options(group), "published", "own", None)
        targets = list(targets_in(section))
        if targets and section.get("name") in shipped and (is_part(section) or group != "agent"):
            name = file if file not in (*shipped, "_own") else short_name(targets[0])
            if group == "reward" and name != file:
                name = f"{section.get('name')}+{name}"
            section["name"] = f"own_{name}" if name in shipped else name
    if is_part(values["env"]):
        values["env"] = {"task": "own", "default_observation": "raw", "magnitudes": {}} | values["env"]
    return values
