"""The page of the spacecraft file's keys, from the classes that check a file and the comments on their fields."""

import ast
import inspect
from collections.abc import Iterator
from itertools import takewhile
from typing import Any, get_args

from adr.schema import Settings
from adr.spacecraft.reading.keys import keys_of, unit_of
from adr.spacecraft.settings import SpacecraftSettings

INTRODUCTION = """\
# Keys of the spacecraft file

Look here for a key of your [spacecraft file](../spacecraft.md). Only `inertia` and a source of torque are needed.
A plain number is in the unit that the table gives, and a value may also carry
[its own unit](../spacecraft.md#writing-values). Vectors are in the chaser's axes.
`python -m manual` generates this page from the code.
"""
NAME = "What printouts and messages call it."


def meanings(section: type[Settings]) -> dict[str, str]:
    """Return each key's comment. It ends the key's line, or else stands on the lines above it."""
    lines, found = inspect.getsource(section).splitlines(), {}
    definition = ast.parse("\n".join(lines)).body[0]
    assert isinstance(definition, ast.ClassDef)
    for field in (member for member in definition.body if isinstance(member, ast.AnnAssign)):
        above = takewhile(lambda line: line.startswith("    # "), reversed(lines[: field.lineno - 1]))
        comment = lines[field.lineno - 1].partition("  # ")[2] or " ".join(line[6:] for line in reversed([*above]))
        name = ast.unparse(field.target)
        found[section.model_fields[name].alias or name] = comment or (NAME if name == "name" else "")
    return found


def _section_in(annotation: Any) -> type[Settings] | None:
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)


def sections(section: type[Settings] = SpacecraftSettings, prefix: str = "") -> dict[type[Settings], str]:
    """Return every section with the shortest key that holds it."""
    inner = {kind: key for key, field in keys_of(section).items() if (kind := _section_in(field.annotation))}
    found = {section: prefix}
    for kind, key in inner.items():
        for each, path in sections(kind, f"{prefix}{key}.").items():
            if each is kind or each not in inner:
                found[each] = path
    return found


def _table(section: type[Settings]) -> Iterator[str]:
    yield "|Key|Default|Unit|Meaning|\n|---|---|---|---|"
    for (key, field), meaning in zip(keys_of(section).items(), meanings(section).values(), strict=True):
        default = "needed" if field.is_required() else f"{field.default:g}" if type(field.default) is float else ""
        yield f"|`{key}`|{default}|{unit_of(section, key).symbol}|{meaning}|"
    yield ""


def page() -> str:
    lines = [INTRODUCTION]
    for section, prefix in sections().items():
        lines += [f"## `{prefix.removesuffix('.')}`\n" if prefix else "## At the top\n", *_table(section)]
    return "\n".join(lines)
