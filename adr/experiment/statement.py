"""What the user said, however it was said: on a command line, in config files or as keywords."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from omegaconf import DictConfig, OmegaConf

from adr.nested import flattened, get_nested, with_key
from adr.options import is_open


@dataclass(frozen=True)
class Statement:
    values: dict[str, Any]  # as they are written, so a key may still be left to the recipe
    recipes: dict[str, Any] = field(default_factory=dict)  # the values of each recipe, for the chosen agent
    files: Mapping[str, Any] = field(default_factory=dict)  # the name of the file that was chosen in each group
    changes: Mapping[str, Any] = field(default_factory=dict)  # the keys and groups that the command itself names
    overrides: Sequence[str] = ()  # the words of the command, which name the run

    def __getitem__(self, key: str) -> Any:
        """Return the value of a dotted key, or `...` if it is missing or left to the recipe."""
        written = get_nested(self.values, key)
        if written is ... or is_open(written):
            return ...
        return self.published(key) if "${" in str(written) else written

    def published(self, key: str) -> Any:
        """Return the value that a key has without a recipe."""
        value = OmegaConf.select(self._config, key)
        return OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value

    def get(self, key: str) -> Any:
        return None if (value := self[key]) is ... else value

    @cached_property
    def _config(self) -> DictConfig:
        return OmegaConf.create(self.values)

    @property
    def stated_keys(self) -> frozenset[str]:
        return frozenset(key for key, value in flattened(self.values).items() if not is_open(value))

    def with_key(self, key: str, value: Any) -> "Statement":
        return replace(self, values=with_key(self.values, key, value))
