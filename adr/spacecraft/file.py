"""A user's spacecraft file, as people really save it."""

import re
import warnings
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args

import yaml

from adr.errors import UserError, unknown
from adr.files import check_yaml_size, read_text
from adr.schema import Settings
from adr.spacecraft.quantities import Quantity
from adr.spacecraft.settings import SpacecraftSettings
from adr.spacecraft.units import RATIO, Unit, factor

MAX_BYTES = 100_000
MAX_NAME = 200
UNIT_MARK = "="  # starts the last entry of a list that had a unit behind its bracket
MATRIX_FORM = "inertia: [[Jxx, Jxy, Jxz], [Jxy, Jyy, Jyz], [Jxz, Jyz, Jzz]]"


def read_spacecraft(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_BYTES)
    advice = "Indent with spaces, not tabs" if re.search(r"(?m)^ *+\t", text) else "Write each setting as 'key: value'"
    try:
        text = _as_yaml(_without_title(text, path))
        check_yaml_size(text, yaml.BaseLoader)
        # Nodes, not values: YAML would read 010 as eight, 1e5 as text, and keep the last of two equal keys.
        root = yaml.compose(text, Loader=yaml.BaseLoader)
        if not isinstance(root, yaml.MappingNode):
            raise UserError("It must hold keys, such as 'inertia: [1, 2, 3]' and 'max_torque: 0.1'.")
        settings = SpacecraftSettings.parse(_section(root, SpacecraftSettings))
        settings.episode_steps(settings.build())
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", "a stray character")
        raise UserError(f"{path} is not valid YAML{where}: {problem:.100}. {advice}.") from None
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    return settings.model_dump()


def _plain(key: str) -> str:
    return re.sub(r"[\s_-]", "", key).lower()


def _without_title(text: str, path: Path) -> str:
    """Blank the lines above the first key that cannot be settings, and keep the line numbers."""
    lines, titles = text.split("\n"), []
    for index, line in enumerate(lines):
        content = line.split("#")[0].strip()
        if content and not re.fullmatch(r"[-=_*~]{3,}", content):
            if ":" in content or content.startswith(("{", "[", "-")):
                break
            words = _plain(re.split(r"[-+.]?[0-9]|[=\[;,]", content[:60])[0])
            near = get_close_matches(words, map(_plain, SpacecraftSettings.model_fields), cutoff=0.75)
            if "=" in content or near or not words:
                raise UserError(
                    f"line {index + 1} is '{content:.40}'. Write it as 'key: value', or put # before a title."
                )
            titles.append(content)
        lines[index] = ""
    if titles:
        warnings.warn(f"{path}: took '{' '.join(titles):.80}' for a title. Put # before it to say so.", stacklevel=1)
    return "\n".join(lines)


def _as_yaml(text: str) -> str:
    """Mend the forms that are plain to a reader but not to YAML, and keep the line numbers."""
    lines = []
    for line in text.expandtabs(2).split("\n"):
        if not re.match(r"(?i)\s*+name\s*+:", line):
            line = re.sub(
                r"(?:np\.|numpy\.)?\barray\((?=\[)|(?<=\])\)",
                "",
                re.split(r"(?:^|\s)#", line)[0] if "[" in line else line,
            )
            line = re.sub(r"\] *+([^\s,;\[\]{}#:'\"][^,;\[\]{}#:]*+)", rf", {UNIT_MARK}\1]", line)
            line = re.sub(r"\];\s*+$", "]", line)
        lines.append(line)
    return re.sub(r"\];?(\s*+)(?=\[)", r"],\1", "\n".join(lines))


def _unit_of(section: type[Settings], key: str) -> Unit:
    return next((mark for mark in section.model_fields[key].metadata if isinstance(mark, Unit)), RATIO)


def _key(node: yaml.Node, section: type[Settings]) -> tuple[str, str | None]:
    """The setting that a key means, and the unit that it implies: none stated, its own, or one that is missing."""
    typed, line = node.value[:60] if isinstance(node, yaml.ScalarNode) else "?", node.start_mark.line + 1
    for key in section.model_fields:
        if _plain(key) == _plain(typed):
            return key, ""
    words = re.findall(r"[^\s_()\[\]-]+", typed)
    for key in section.model_fields:
        unit = _unit_of(section, key)
        for count in range(1, len(words) + 1):
            if unit.symbol and _plain("".join(words[:count])) == _plain(key.removesuffix(unit.suffix)):
                rest = [word for word in words[count:] if word != "per"]
                if not rest:
                    return key, None
                if fitting := [given for given in ("/".join(rest), "*".join(rest)) if factor(given, unit)]:
                    return key, fitting[0]
    if _plain(typed).startswith(("controlrate", "controlfreq", "samplerate", "updaterate")):
        raise UserError(f"'{typed}' on line {line} is no key. Give control_period, in seconds: 1 / rate.")
    error = unknown(f"key on line {line}:", typed.lower(), section.model_fields)
    raise UserError(f"{error} Put # before a title or a note.") if section is SpacecraftSettings else error


def _section(node: yaml.MappingNode, section: type[Settings]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key_node, value_node in node.value:
        (key, implied), line = _key(key_node, section), key_node.start_mark.line + 1
        if key in values:
            raise UserError(f"'{key}' appears twice, again on line {line}. Keep one.")
        inner = [kind for kind in _kinds(section.model_fields[key].annotation) if issubclass(kind, Settings)]
        where = f"'{key}' on line {line}"
        if isinstance(value_node, yaml.ScalarNode) and value_node.value.strip().lower() in ("", "null", "~"):
            values[key] = None
        elif key == "name":
            if not isinstance(value_node, yaml.ScalarNode):
                raise UserError(f"{where} is not text, and a name is text. Put it in quotes.")
            values[key] = value_node.value[:MAX_NAME].encode(errors="replace").decode()
        elif inner:
            values[key] = _sections(value_node, inner[0], where)
        else:
            values[key] = _numbers(value_node, Quantity(where, _unit_of(section, key), implied), where)
    return {key: value for key, value in values.items() if value is not None}


def _kinds(annotation: Any) -> list[type]:
    return [kind for kind in (annotation, *get_args(annotation)) if isinstance(kind, type)]


def _sections(node: yaml.Node, section: type[Settings], where: str) -> Any:
    """One section, or a list of them, each checked here so that a message can name its line."""
    if isinstance(node, yaml.SequenceNode):
        key = where.split("'")[1]
        return [
            _sections(entry, section, f"entry {number} of '{key}' on line {entry.start_mark.line + 1}")
            for number, entry in enumerate(node.value, start=1)
        ]
    if not isinstance(node, yaml.MappingNode):
        raise UserError(f"{where} takes the keys {', '.join(section.model_fields)}. Write {{key: value}}.")
    values = _section(node, section)
    try:
        section.parse(values)
    except UserError as error:
        raise UserError(f"In {where}, {error}") from None
    return values


def _numbers(node: yaml.Node, quantity: Quantity, where: str) -> Any:
    if isinstance(node, yaml.MappingNode):
        if where.startswith("'inertia'"):
            raise UserError(
                f"{where} has keys, and the sign of a product of inertia depends on its convention. "
                f"Write the matrix for which H = Jω: {MATRIX_FORM}"
            )
        raise UserError(f"{where} takes numbers, not keys. Write one number, or a list such as [1, 2, 3].")
    if isinstance(node, yaml.ScalarNode):
        return quantity.read(node.value if node.style else _typed(node, node))
    parts = list(node.value)
    if parts and isinstance(parts[-1], yaml.ScalarNode) and parts[-1].value.startswith(UNIT_MARK):
        quantity.implied = parts.pop().value[1:].strip()
    if parts and node.flow_style and all(isinstance(part, yaml.ScalarNode) and not part.style for part in parts):  # type: ignore[attr-defined]
        typed = _typed(parts[0], parts[-1])
        # YAML has split these at their commas: [1,5; 2,5], or MATLAB's rows.
        if ";" in typed or len(parts) == 1 or any(len(_typed(part, part).splitlines()) > 1 for part in parts):
            values = quantity.read(typed, bracketed=True)
            return values if isinstance(values, list) else [values]
    return [_numbers(part, quantity, where) for part in parts]


def _typed(first: yaml.Node, last: yaml.Node) -> str:
    """The text as it stands in the file, where YAML would have folded its lines."""
    return str((first.start_mark.buffer or "")[first.start_mark.pointer : last.end_mark.pointer])
