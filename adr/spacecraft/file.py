"""A user's spacecraft file, as people really save it."""

import re
from pathlib import Path
from typing import Any

import yaml

from adr.errors import UserError, unknown
from adr.files import read_text
from adr.schema import Settings
from adr.spacecraft.settings import ModeSettings, RequirementSettings, SensorSettings, SpacecraftSettings

MAX_BYTES = 100_000
MAX_DEPTH = 6
SECTIONS: dict[str, type[Settings]] = {
    "modes": ModeSettings,
    "requirement": RequirementSettings,
    "sensors": SensorSettings,
}
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?")


def read_spacecraft(path: Path) -> dict[str, Any]:
    text = _without_title(read_text(path, MAX_BYTES)).expandtabs(2)
    try:
        # Nodes, not values: YAML would read 010 as eight, 1e5 as text, and keep the last of two equal keys.
        root = yaml.compose(text, Loader=yaml.BaseLoader)
        if not isinstance(root, yaml.MappingNode):
            raise UserError("It must hold keys, such as 'inertia: [1, 2, 3]' and 'max_torque: 0.1'.")
        settings = SpacecraftSettings.parse(_Reader().mapping(root, SpacecraftSettings, 0))
        settings.episode_steps(settings.build())
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}" if mark else ""
        raise UserError(f"{path} is not valid YAML{where}: {getattr(error, 'problem', 'a stray character')}.") from None
    except RecursionError:
        raise UserError(f"{path} is nested too deeply to be a spacecraft.") from None
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    return settings.model_dump()


def _without_title(text: str) -> str:
    """Blank the lines above the first key that cannot be keys, and keep the line numbers."""
    lines = text.split("\n")
    for index, line in enumerate(lines):
        if ":" in line.split("#")[0] or line.lstrip().startswith(("{", "[", "-")):
            break
        lines[index] = ""
    return "\n".join(lines)


class _Reader:
    def __init__(self) -> None:
        self._nodes_left = 10_000  # aliases can make a small file expand without bound

    def mapping(self, node: yaml.MappingNode, section: type[Settings], depth: int) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for key_node, value_node in node.value:
            typed = key_node.value if isinstance(key_node, yaml.ScalarNode) else "?"
            known = {name.replace("_", ""): name for name in section.model_fields}
            key = known.get(re.sub(r"[\s_-]", "", typed).lower())
            if key is None:
                raise unknown(f"key on line {key_node.start_mark.line + 1}:", typed.lower(), section.model_fields)
            if key in values:
                raise UserError(f"'{key}' appears twice, again on line {key_node.start_mark.line + 1}. Keep one.")
            values[key] = str(value_node.value)[:200] if key == "name" else self.value(value_node, key, depth + 1)
        return {key: value for key, value in values.items() if value is not None}

    def value(self, node: yaml.Node, key: str, depth: int) -> Any:
        self._nodes_left -= 1
        line = node.start_mark.line + 1
        if depth > MAX_DEPTH or self._nodes_left < 0:
            raise UserError(f"'{key}' on line {line} is nested too deeply, or repeats itself.")
        if isinstance(node, yaml.MappingNode):
            if key not in SECTIONS:
                raise UserError(f"'{key}' on line {line} takes numbers, not keys.")
            return self.mapping(node, SECTIONS[key], depth)
        if isinstance(node, yaml.SequenceNode):
            parts = [part for part in node.value if isinstance(part, yaml.ScalarNode)]
            if any(";" in part.value for part in parts):  # [1,5; 2,5], which YAML has split at the commas
                return _semicolon_list(",".join(part.value for part in parts), key, line)
            return [self.value(part, key, depth + 1) for part in node.value]
        if node.value.strip().lower() in ("", "null", "~"):
            return None
        return _semicolon_list(node.value, key, line) if ";" in node.value else _number(node.value, key, line)


def _semicolon_list(text: str, key: str, line: int) -> list[float]:
    return [_number(part, key, line) for part in text.split(";") if part.strip()]


def _number(text: str, key: str, line: int) -> float:
    text = text.strip()
    if not NUMBER.fullmatch(text):
        raise UserError(
            f"'{key}' on line {line} is '{text[:40]}', not a number. Write it like 1.5 or 1e5, with no unit."
        )
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        raise UserError(
            f"'{key}' on line {line} is '{text}', whose comma could mark decimals or thousands. "
            f"Write {text.replace(',', '.')} or {text.replace(',', '')}."
        )
    return float(text.replace(",", "."))
