"""A command's words: its overrides, as Hydra's parser reads them, and its flags."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from adr.experiment.naming import key_of
from adr.nested import literal
from adr.options import config_folder, interpolated

OUTPUT_KEYS = ("hydra.run.dir", "hydra.sweep.dir", "hydra.launcher.submitit_folder")
PATH_KEYS = ("policy", "teacher", "resume", "init", "runs", "starts", "spacecraft", "replay", "baseline", "name")
FLAGS_WITH_VALUE = ("--config-dir", "-cd", "--config-path", "-cp", "--config-name", "-cn", "--package", "-p")
MULTIRUN_FLAGS, PRINTING_FLAGS = ("-m", "--multirun"), ("--cfg", "-c", "--info", "-i", "--help", "-h")


@dataclass(frozen=True)
class CommandLine:
    overrides: Sequence[str]
    flags: Sequence[str] = ()  # with their values

    @classmethod
    def read(cls, words: Sequence[str]) -> "CommandLine":
        """Tell the overrides from the flags, and quote the text that Hydra could not read as it was typed."""
        overrides, flags = list[str](), list[str]()
        for last, word in zip(["", *words], words, strict=False):
            is_override = ("=" in word or word.startswith("~")) and word[0] != "-" and last not in FLAGS_WITH_VALUE
            (overrides if is_override else flags).append(word)
        takes_lists = bool({*MULTIRUN_FLAGS} & {*flags} or {"study", "sweep"} & {*map(key_of, overrides)})
        overrides = [re.sub(r"^([+~]*)perturbation\b", r"\1perturb", word) for word in overrides]
        return cls([with_text_quoted(word, takes_lists) for word in overrides], flags)

    @cached_property
    def parsed(self) -> dict[str, Override]:
        """The last override of each key."""
        return {each.key_or_group: each for each in OverridesParser.create().parse_overrides(list(self.overrides))}

    @cached_property
    def changes(self) -> dict[str, Any]:
        """The value of each key and group that the command names. `agent={gamma:0.9}` names only `agent.gamma`."""
        found: dict[str, Any] = {}
        for override in OverridesParser.create().parse_overrides(list(self.overrides)):
            key, value = override.key_or_group, _one_value(override)
            is_section = isinstance(value, dict) and (config_folder() / key).is_dir()
            found |= {f"{key}.{name}": entry for name, entry in value.items()} if is_section else {key: value}
        return found

    @property
    def swept_keys(self) -> list[str]:
        return [key for key, override in self.parsed.items() if override.is_sweep_override()]

    def value(self, key: str) -> Any:
        """Return the one value that the command gives this key. A key that it sweeps or deletes has None."""
        return self.changes.get(key)

    def path(self, key: str) -> str | None:
        return None if (value := self.value(key)) is None else str(interpolated({key: value})[key])

    def flag(self, *names: str) -> str | None:
        """Return the word after the flag with one of these names, which is empty if there is none; or None."""
        words = [part for word in self.flags for part in (word.split("=", 1) if word[:1] == "-" else [word])]
        return next((value for word, value in zip(words, [*words[1:], ""], strict=False) if word in names), None)

    @property
    def is_multirun(self) -> bool:
        return self.flag(*MULTIRUN_FLAGS) is not None

    def as_multirun(self, wanted: bool) -> "CommandLine":
        flags = [word for word in self.flags if word not in MULTIRUN_FLAGS]
        return replace(self, flags=["-m", *flags] if wanted else flags)

    def with_defaults(self, *overrides: str) -> "CommandLine":
        """Put in front those of these overrides whose keys the command does not give."""
        return replace(
            self, overrides=[*(word for word in overrides if key_of(word) not in self.changes), *self.overrides]
        )

    def with_overrides(self, *overrides: str) -> "CommandLine":
        return replace(self, overrides=[*self.overrides, *overrides])


def _one_value(override: Override) -> Any:
    return None if override.is_sweep_override() or override.is_delete() else override.value()


def _in_quotes(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def quoted(text: object) -> str:
    """Return `text` as a literal string, in which nothing is interpolated."""
    return _in_quotes(literal(str(text)))


def _hydra_can_read(value: str) -> bool:
    try:
        OverridesParser.create().parse_override(f"key={value}")
    except HydraException:
        return False
    return True


def _as_path(key: str, value: str, multirun: bool) -> str:
    """Hydra's grammar gives commas, brackets and backslashes a meaning that they do not have in a path."""
    if value in ("", "null") or (value[0] in "'\"{" and _hydra_can_read(value)):
        return value
    if key in OUTPUT_KEYS:
        value = os.path.expanduser(value)  # Hydra would make a folder that is named ~
    if os.path.exists(value):
        return quoted(value)
    if "${" in value:
        return value if _hydra_can_read(value) else _in_quotes(value)
    return ",".join(map(quoted, value.split(","))) if multirun and key in PATH_KEYS else quoted(value)


def with_text_quoted(override: str, multirun: bool) -> str:
    """Quote a path, and any other plain text that Hydra could not read, such as a file name for an own part."""
    target, equals, value = override.partition("=")
    if not equals:
        return override
    if key_of(override) in (*PATH_KEYS, *OUTPUT_KEYS):
        return f"{target}={_as_path(key_of(override), value, multirun)}"
    if re.match(r"[\[{'\"]|\w+\(", value) or _hydra_can_read(value):  # a slip in a list or a range stays an error
        return override
    return f"{target}={','.join(map(_in_quotes, value.split(',') if multirun else [value]))}"
