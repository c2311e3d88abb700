"""From a user's spacecraft file to checked settings."""

import re
import unicodedata
import warnings
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args, get_origin

from yaml import MappingNode, Node, ScalarNode, SequenceNode

from adr.errors import UserError
from adr.schema import Settings
from adr.spacecraft.body import MAX_MODES, ModeSettings
from adr.spacecraft.debris import MAX_DEBRIS, DebrisSettings
from adr.spacecraft.keep_out import MAX_CONES, ConeSettings
from adr.spacecraft.parts.panels import PanelSettings
from adr.spacecraft.parts.tanks import TankSettings
from adr.spacecraft.parts.thrusters import MAX_THRUSTERS, ThrusterSettings
from adr.spacecraft.parts.wheels import MAX_WHEELS, WheelSettings
from adr.spacecraft.reading.document import is_empty, on_line, parse
from adr.spacecraft.reading.keys import keys_of, meaning, plain, unit_of
from adr.spacecraft.reading.plausibility import build_plausible
from adr.spacecraft.reading.quantities import Quantity, stated_unit
from adr.spacecraft.reading.spelling import Key, Spelling
from adr.spacecraft.settings import SpacecraftSettings
from adr.spacecraft.structure.links import MAX_DEFLECTIONS
from adr.user_text import read_text

MAX_BYTES = 100_000
MAX_NAME = 200
MOST_ENTRIES: dict[Any, int] = {DebrisSettings: MAX_DEBRIS, ConeSettings: MAX_CONES, ModeSettings: MAX_MODES}
MOST_ENTRIES |= {PanelSettings: MAX_DEFLECTIONS, TankSettings: MAX_DEFLECTIONS // 3}
MOST_ENTRIES |= {WheelSettings: MAX_WHEELS, ThrusterSettings: MAX_THRUSTERS}
AXIS_KEYS, AXIS_NAME = ("axis", "second_axis", "direction", "normal"), re.compile(r"[-+]?[xyz]|[xyz][-+]")
CODE_FENCE = re.compile(r"(?m)^```\w*+[ \t]*+$")  # It surrounds text that was copied from Markdown.
MATRIX_FORM = "inertia: [[Jxx, Jxy, Jxz], [Jxy, Jyy, Jyz], [Jxz, Jyz, Jzz]]"


def read_spacecraft(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_BYTES)
    try:
        root = parse(_without_title(CODE_FENCE.sub("", text), path))
        if not isinstance(root, MappingNode):
            raise UserError("It must hold keys, such as 'inertia: [1, 2, 3]' and 'max_torque: 0.1'.")
        reader = _Reader(1.0)
        settings = SpacecraftSettings.parse(reader.section(root, SpacecraftSettings))
        craft = build_plausible(path, settings, reader.spellings)
        settings.episode_steps(craft)
        # A random walk converts with the control period, which may itself follow from the rest.
        return SpacecraftSettings.parse(_Reader(craft.period_s).section(root, SpacecraftSettings)).model_dump()
    except UserError as error:
        raise UserError(f"{path}: {error}") from None


def _without_title(text: str, path: Path) -> str:
    """Blank the lines above the first key that cannot be settings, and keep the line numbers."""
    lines, titles = text.split("\n"), []
    for index, line in enumerate(lines):
        content = line.split("#")[0].strip()
        if content and not re.fullmatch(r"[-=_*~]{3,}", content):
            if ":" in content or content.startswith(("{", "[", "-")):
                break
            words = plain(re.split(r"[-+.]?[0-9]|[=\[;,]", content[:60])[0])
            near = get_close_matches(words, map(plain, SpacecraftSettings.model_fields), cutoff=0.75)
            if "=" in content or near or not words:
                raise UserError(
                    f"line {index + 1} is '{content:.40}'. Write it as 'key: value', or put # before a title."
                )
            titles.append(content)
        lines[index] = ""
    if titles:
        warnings.warn(f"{path}: took '{' '.join(titles):.80}' for a title. Put # before it to say so.", stacklevel=1)
    return "\n".join(lines)


def _text(node: Node, where: str) -> str:
    if not isinstance(node, ScalarNode):
        raise UserError(f"{where} is not text, and a name is text. Put it in quotes.")
    text = node.value if node.style or not node.start_mark else re.sub(r"\s*\n\s*", " ", node.value)
    text = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")  # Escaped pairs become one.
    return unicodedata.normalize("NFC", text)[:MAX_NAME]


def _word(node: Node, where: str) -> str:
    if not isinstance(node, ScalarNode):
        raise UserError(f"{where} takes one word. For a cone about both the Sun and the Earth, write two entries.")
    return re.sub(r"[\s-]+", "_", _text(node, where).strip().lower())


def _named_axis(node: Node) -> list[float] | None:
    """Return the axis that a letter names, with a sign on either side as in -y or Y+, or else None."""
    name = re.sub("[\u2010-\u2014\u2212]", "-", "".join(node.value.split())) if isinstance(node, ScalarNode) else ""
    if not AXIS_NAME.fullmatch(name := name.lower()):
        return None
    return [(-1.0 if "-" in name else 1.0) * (axis in name) for axis in "xyz"]


def _diagonal(values: Any, where: str) -> Any:
    """Return the diagonal of a 3×3 matrix. Any other form is left as it is."""
    if not (isinstance(values, list) and [isinstance(row, list) and len(row) for row in values] == [3, 3, 3]):
        return values
    if any(values[row][column] for row in range(3) for column in range(3) if row != column):
        raise UserError(f"{where} couples the axes, and each axis has a spring of its own. Give only its diagonal.")
    return [values[axis][axis] for axis in range(3)]


class _Reader:
    """Reads a file's nodes into settings. In each method, `at` is the key of the node that it reads."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self.spellings: dict[Key, Spelling] = {}

    def section(self, node: MappingNode, section: type[Settings], at: Key = ()) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        stated: dict[str, Any] = {}
        # The first spelling of a key is kept, and what `<<` brings gives way to the section's keys.
        for key_node, value in sorted(node.value, key=lambda pair: pair[0].value == "<<"):
            typed, line = key_node.value[:60] if isinstance(key_node, ScalarNode) else "?", on_line(key_node)
            if typed == "<<":
                for source in value.value if isinstance(value, SequenceNode) else [value]:
                    merged = self.section(_mapping(source, section, f"'<<'{line}"), section, at) | merged
                continue
            if typed[:1].isdigit() and is_empty(value):
                raise UserError(
                    f"The comma before '{typed}'{line} ends a value in braces. Write decimals with a point."
                )
            try:
                key, implied = meaning(typed, section, line)
            except UserError as error:
                titled = section is SpacecraftSettings and str(error).startswith("Unknown")
                raise UserError(f"{error}{' Put # before a title or a note.' if titled else ''}") from None
            if key in stated:
                raise UserError(f"'{key}' appears twice, again{line}. Keep one.")
            stated[key] = None if is_empty(value) else self._value(value, section, (*at, key), implied, line)
        return {key: value for key, value in (merged | stated).items() if value is not None}

    def _value(self, node: Node, section: type[Settings], at: Key, implied: str | None, line: str) -> Any:
        key = str(at[-1])
        annotation, where, unit = keys_of(section)[key].annotation, f"'{key}'{line}", unit_of(section, key)
        kinds = [kind for kind in (annotation, *get_args(annotation)) if isinstance(kind, type)]
        if inner := [kind for kind in kinds if issubclass(kind, Settings)]:
            read = self._entries if get_origin(annotation) is list else self._checked
            return read(node, inner[0], at, where)
        if unit.word:
            return _word(node, where)
        if str in kinds:
            return _text(node, where)
        if key in AXIS_KEYS and (axis := _named_axis(node)):
            return axis
        text = node.value.strip() if isinstance(node, ScalarNode) else ""
        if text.lower() in unit.words_for_none:
            self.spellings.setdefault(at, Spelling(line, text))
            return None
        quantity = Quantity(where, unit, implied, self._period_s)
        entries = _parsed(node, quantity)
        self.spellings.setdefault(at, Spelling(line, text, stated_unit(entries) or implied or ""))
        values = quantity.convert(entries)
        if unit.share and isinstance(values, float) and 1 < values <= 100:
            raise UserError(f"{where} is {values:g}, but it is a share of one. Write {values:g} % or {values / 100:g}.")
        return _diagonal(values, where) if unit.diagonal else values

    def _entries(self, node: Node, section: type[Settings], at: Key, where: str) -> list[dict[str, Any]]:
        """Read the entries of a list, or of a mapping from each entry's name."""
        if isinstance(node, ScalarNode):
            raise UserError(f"{where} takes a list of entries with the keys {', '.join(keys_of(section))}.")
        named: list[tuple[str | None, Node]]
        if isinstance(node, SequenceNode):
            named = [(None, entry) for entry in node.value]
        elif all(isinstance(entry, MappingNode) for _, entry in node.value):
            named = [(_text(name, where), entry) for name, entry in node.value]
        elif section.may_stand_alone:
            named = [(None, node)]
        else:
            raise UserError(f"{where} is a list. Start each entry with - and a space.")
        if len(named) > (most := MOST_ENTRIES[section]):
            raise UserError(f"{where} has {len(named):,} entries, and the limit is {most}. Remove some.")
        return [
            self._checked(entry, section, (*at, index), f"entry {index + 1} of '{at[-1]}'{on_line(entry)}", name)
            for index, (name, entry) in enumerate(named)
        ]

    def _checked(
        self, node: Node, section: type[Settings], at: Key, where: str, name: str | None = None
    ) -> dict[str, Any]:
        """Read a section, and check it at once, so that a message can name its line."""
        values = ({"name": name} if name else {}) | self.section(_mapping(node, section, where), section, at)
        try:
            section.parse(values)
        except UserError as error:
            called = f" ({values['name']:.40})" if "name" in values else ""
            raise UserError(f"In {where}{called}, {error}") from None
        return values


def _mapping(node: Node, section: type[Settings], where: str) -> MappingNode:
    if not isinstance(node, MappingNode):
        raise UserError(f"{where} takes the keys {', '.join(keys_of(section))}. Write {{key: value}}.")
    return node


def _parsed(node: Node, quantity: Quantity) -> Any:
    where = quantity.where
    if isinstance(node, ScalarNode):
        return quantity.parse(node.value)
    if isinstance(node, SequenceNode):
        if len(node.value) > 3:
            raise UserError(f"{where} has {len(node.value):,} values. Give three at most in each list.")
        return [_parsed(part, quantity) for part in node.value]
    if where.startswith("'inertia'"):
        raise UserError(
            f"{where} has keys, and the sign of a product of inertia depends on its convention. "
            f"Write the matrix for which H = Jω: {MATRIX_FORM}"
        )
    raise UserError(f"{where} takes numbers, not keys. Write one number, or a list such as [1, 2, 3].")
