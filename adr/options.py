"""The config options that ship, read as plain data. The Python interface uses them without starting Hydra."""

from copy import deepcopy
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from adr.errors import unknown
from adr.nested import merged

# `${recipe:X}` leaves a key to the recipe. Where no recipe fills it in, it is X, the published value.
OmegaConf.register_resolver("recipe", lambda published=0.0: published, replace=True)


def is_open(value: Any) -> bool:
    """Return whether this value, as a file writes it, is left to the recipe."""
    return isinstance(value, str) and value.startswith("${recipe:")


def interpolated(values: dict[str, Any]) -> Any:
    return OmegaConf.to_container(OmegaConf.create(values), resolve=True, throw_on_missing=True)


@cache
def config_folder() -> Path:
    return Path(str(files("adr.configs")))


@cache
def options(group: str) -> list[str]:
    return sorted(path.stem for path in (config_folder() / group).glob("[a-z]*.yaml"))


@cache
def _read(group: str, name: str) -> dict[str, Any]:
    values: Any = OmegaConf.to_container(OmegaConf.load(config_folder() / group / f"{name}.yaml"))
    bases = [entry for entry in values.pop("defaults", []) if isinstance(entry, str) and entry != "_self_"]
    return merged({}, *(_read(group, base) for base in bases if not base.startswith("/")), values)


def as_written(group: str, name: str) -> dict[str, Any]:
    """Return an option on top of those of its group that it starts from, with nothing interpolated."""
    if name not in options(group):
        raise unknown(group, name, options(group))
    return deepcopy(_read(group, name))


@cache
def _published(group: str, name: str) -> dict[str, Any]:
    return {key: value for key, value in interpolated(as_written(group, name)).items() if key != "family"}


def load_option(group: str, name: str) -> dict[str, Any]:
    """Return an option's published values."""
    return deepcopy(_published(group, name))


def locate(name: str | Path) -> Path:
    """Return the path of a spacecraft file, or of the shipped example with this name."""
    if str(name) in options("examples") and not Path(name).is_file():
        return config_folder() / "examples" / f"{name}.yaml"
    return Path(name).expanduser()
