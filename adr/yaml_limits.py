"""Refuse YAML that would take unbounded time or memory to load."""

import re
from typing import Any

import yaml

from adr.errors import UserError

MAX_YAML_DEPTH, MAX_YAML_VALUES = 12, 20_000


def check_yaml_size(text: str, loader: Any) -> None:
    """Refuse deep nesting, and aliases that make a small file expand without bound, before anything is built."""
    count, opened, sizes = 0, list[tuple[str | None, int]](), dict[str | None, int]()
    if re.search(rf"[\[{{]{{{MAX_YAML_DEPTH + 1}}}", text):  # The parser looks far ahead, and would give up first.
        raise UserError(f"It is nested too deeply: the limit is {MAX_YAML_DEPTH} levels. Write it out more simply.")
    for event in yaml.parse(text, Loader=loader):
        if isinstance(event, yaml.AliasEvent):
            count += sizes.get(event.anchor, MAX_YAML_VALUES)  # An anchor that is still open would repeat for ever.
        elif isinstance(event, yaml.ScalarEvent):
            sizes[event.anchor] = 1 + len(event.value) // 100
            count += sizes[event.anchor]
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, began = opened.pop()
            sizes[anchor] = count - began
        if len(opened) > MAX_YAML_DEPTH or count > MAX_YAML_VALUES:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise UserError(
                f"Line {line} is nested too deeply, or repeats itself: the limits are "
                f"{MAX_YAML_DEPTH} levels and {MAX_YAML_VALUES:,} values, aliases expanded. Write it out more simply."
            )
