"""Words of the command line, and text as a value in Hydra's override grammar."""

import os
import re

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

OUTPUT_KEYS = ("hydra.run.dir", "hydra.sweep.dir", "hydra.launcher.submitit_folder")
PATH_KEYS = ("policy", "teacher", "resume", "init", "runs", "starts", "spacecraft", "replay", "baseline", "name")


def key_of(override: str) -> str:
    return override.split("=")[0].lstrip("+~")


def value_of(arguments: list[str], key: str) -> str | None:
    given = [argument.split("=", 1)[1] for argument in arguments if "=" in argument and key_of(argument) == key]
    if not given or given[-1] == "null":
        return None
    if not re.fullmatch(r"'.*'|\".*\"", given[-1], re.DOTALL):
        return given[-1]
    return re.sub(r"\\+(?='|\$\{|\Z)", lambda slashes: "\\" * (len(slashes[0]) // 2), given[-1][1:-1])


def _in_quotes(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def quoted(text: object) -> str:
    """Return `text` as a literal string, in which nothing is interpolated."""
    return _in_quotes(re.sub(r"(\\*)\$\{", r"\1\1\\${", str(text)))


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
    if not equals or override.startswith("-"):
        return override
    if key_of(override) in (*PATH_KEYS, *OUTPUT_KEYS):
        return f"{target}={_as_path(key_of(override), value, multirun)}"
    if re.match(r"[\[{'\"]|\w+\(", value) or _hydra_can_read(value):  # a slip in a list or a range stays an error
        return override
    return f"{target}={','.join(map(_in_quotes, value.split(',') if multirun else [value]))}"
