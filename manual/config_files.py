"""Read a config file together with its comments, which say what each key means.

A key's comment ends its line, or else stands on the lines above it. It may begin with a unit in brackets.
A key that only changes a value of a file among its `defaults` needs none.
"""

import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import yaml

SUFFIX_UNITS = {"_deg_s": "°/s", "_rad_s": "rad/s", "_m_s": "m/s", "_nms": "N·m·s", "_nm": "N·m", "_deg": "°"}
SUFFIX_UNITS |= {"_db": "dB", "_kg": "kg", "_km": "km", "_m": "m", "_s": "s"}
# These sections steer Hydra and the recipes, and these keys only say which option a file is.
SECTIONS = ("defaults", "hydra", "recipes", "tuning")
LABELS = ("name", "family", "recipe", "env.name", "env.task", "env.gym_id", "env.default_observation", "reward.name")


class Key(NamedTuple):
    name: str
    default: str
    unit: str
    meaning: str
    set_by_recipes: bool


class ConfigFile:
    def __init__(self, path: Path) -> None:
        self.path, self._text = path, path.read_text("utf-8")
        self._lines, self._root = self._text.splitlines(), yaml.compose(self._text)

    @property
    def is_global(self) -> bool:
        return self._lines[0] == "# @package _global_"

    @property
    def summary(self) -> str:
        comments = takewhile(lambda line: line.startswith("#"), self._lines[self.is_global :])
        return " ".join(line.removeprefix("# ") for line in comments)

    @property
    def bases(self) -> list["ConfigFile"]:
        """The files of the same group that this one starts from."""
        entries = [entry for entry in yaml.safe_load(self._text).get("defaults", []) if isinstance(entry, str)]
        paths = [self.path.with_name(f"{entry}.yaml") for entry in entries if "/" not in entry]
        return [ConfigFile(path) for path in paths if path.exists()]

    def keys(self) -> list[Key]:
        inherited = self._inherited()
        found = []
        for key in self._keys_in(self._root, ""):
            if not key.meaning and key.name in inherited:
                key = key._replace(unit=inherited[key.name].unit, meaning=inherited[key.name].meaning)
            if key.meaning or key.name not in LABELS:
                found.append(key)
        return found

    def _inherited(self) -> dict[str, Key]:
        found: dict[str, Key] = {}
        for base in self.bases:
            found |= base._inherited() | {key.name: key for key in base.keys()}  # noqa: SIM118
        return found

    def _keys_in(self, mapping: yaml.MappingNode, prefix: str) -> Iterator[Key]:
        for name_node, value in mapping.value:
            name = prefix + name_node.value
            if name in SECTIONS:
                continue
            is_block = isinstance(value, yaml.MappingNode) and not value.flow_style
            if is_block and name not in ("env.magnitudes", "env.spacecraft"):
                yield from self._keys_in(value, f"{name}.")
                continue
            unit, meaning = re.findall(r"^(?:\[(.+?)\] )?(.*)", self._comment(name_node.start_mark.line))[0]
            unit = unit or next((unit for suffix, unit in SUFFIX_UNITS.items() if name.endswith(suffix)), "")
            text = _flow_text(value)
            left_open = re.fullmatch(r"\$\{recipe:(.*)\}", text)
            yield Key(name, left_open[1] if left_open else text, unit, meaning, bool(left_open))

    def _comment(self, line: int) -> str:
        if trailing := self._lines[line].partition("  # ")[2]:
            return trailing
        above = takewhile(lambda text: text.lstrip().startswith("# "), reversed(self._lines[self.is_global : line]))
        return " ".join(text.strip().removeprefix("# ") for text in reversed(list(above)))


def _flow_text(node: yaml.Node) -> str:
    """Return a value on one line, with its numbers as they were written."""
    if isinstance(node, yaml.SequenceNode):
        return f"[{', '.join(map(_flow_text, node.value))}]"
    if isinstance(node, yaml.MappingNode):
        return "{" + ", ".join(f"{name.value}: {_flow_text(value)}" for name, value in node.value) + "}"
    return str(node.value)
