"""The options that ship, read without Hydra."""

from copy import deepcopy
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from adr.errors import unknown

# The groups in which a recipe chooses, and the key that names the choice. An option's `family` is the shipped one that
# its file starts from, or is a copy of.
GROUPS = {"reward": "family", "observation": "name", "estimator": "name"}


@cache
def config_folder() -> Path:
    return Path(str(files("adr.configs")))


@cache
def options(group: str) -> list[str]:
    return sorted(path.stem for path in (config_folder() / group).glob("[a-z]*.yaml"))


@cache
def option_config(group: str, name: str) -> DictConfig:
    """One option with the files it builds on and with no recipe."""
    own = OmegaConf.load(config_folder() / group / f"{name}.yaml")
    assert isinstance(own, DictConfig)
    defaults = OmegaConf.to_container(own.pop("defaults", OmegaConf.create([])))
    parts: list[Any] = []
    for entry in defaults or []:
        if isinstance(entry, dict):
            parts += [{str(other)[1:]: option_config(str(other)[1:], "recipe")} for other in entry]
        elif entry != "_self_" and not str(entry).startswith("/recipe/"):
            parts.append(option_config(group, str(entry)))
    merged = OmegaConf.merge(*parts, own)
    assert isinstance(merged, DictConfig)
    return merged


def load_option(group: str, name: str) -> dict[str, Any]:
    return deepcopy(_resolved(group, name))


@cache
def _resolved(group: str, name: str) -> dict[str, Any]:
    """Resolving takes longer than building a task, and tuning builds hundreds."""
    if name not in options(group):
        raise unknown(group, name, options(group))
    if group in GROUPS:
        return settled(OmegaConf.create({"env": {}, group: option_config(group, name)}), group)
    values: Any = OmegaConf.to_container(option_config(group, name), resolve=True)
    return values


def stated(config: DictConfig, key: str) -> Any:
    """What the files give for a dotted key, with no interpolation resolved; or `...`."""
    node: Any = config
    for part in key.split("."):
        node = node._content.get(part) if isinstance(node, DictConfig) and isinstance(node._content, dict) else None
    return ... if node is None else node if OmegaConf.is_config(node) else node._value()


def is_left_open(config: DictConfig, key: str) -> bool:
    """Whether its value is left to the recipe."""
    return "${recipe:" in str(stated(config, key))


def follows_recipe(config: DictConfig, group: str) -> bool:
    return is_left_open(config, f"{group}.{GROUPS[group]}")


def is_untouched(config: DictConfig, group: str) -> bool:
    """Whether neither the command nor a file chose an option for it, or set any of its keys."""
    return bool(OmegaConf.to_container(config[group]) == OmegaConf.to_container(option_config(group, "recipe")))


def settled(config: DictConfig, group: str) -> dict[str, Any]:
    """A group's values. Where the recipe chose, they are just what typing that choice would give."""
    values: Any = OmegaConf.to_container(config[group], resolve=True, throw_on_missing=True)
    if follows_recipe(config, group) and (name := values[GROUPS[group]]) in options(group):
        chosen, untouched = load_option(group, name), option_config(group, "recipe")
        raw, usual = (dict(node.items_ex(resolve=False)) for node in (config[group], untouched))
        values = chosen | {key: values[key] for key in raw if key in chosen or raw[key] != usual.get(key, ...)}
    family = values.pop("family", None)
    if group == "observation" and family and "_target_" not in values and values["name"] not in options(group):
        values["name"] = family
    return values


def locate(name: str | Path) -> Path:
    """A path, or the name of an example that ships."""
    if str(name) in options("examples") and not Path(name).is_file():
        return config_folder() / "examples" / f"{name}.yaml"
    return Path(name).expanduser()
