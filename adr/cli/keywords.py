"""From the keywords of `adr.run` to a command line."""

import re
from collections.abc import Mapping
from typing import Any

from adr.cli.command_line import quoted
from adr.options import options
from adr.own.objects import as_plain, controller_values, describe, split_choice
from adr.own.plugins import TARGET, given, is_part, locate

GROUPS = ("env", "agent", "reward", "observation", "estimator", "perturb", "curriculum", "critic_observation")
CONTROLLERS = ("policy", "teacher", "demonstrations")


def _dict_key(key: object) -> str:
    """Hydra's grammar takes no quotes around a dict's key."""
    return re.sub(r"([\\()\[\]{}:=, ])", r"\\\1", str(key))


def _literal(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{_dict_key(key)}:{_literal(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_literal, value)) + "]"
    return quoted(value) if isinstance(value, str) else "null" if value is None else repr(value)


def _setting(key: str, value: Any) -> list[str]:
    if isinstance(value, dict) and value:
        return [word for name, entry in value.items() for word in _setting(f"{key}.{name}", entry)]
    return [f"++{key}={_literal(value)}"]


def _starting_option(group: str, keys: Mapping[str, Any]) -> list[str]:
    """The shipped option under an own part that was given without one."""
    if not is_part(keys):
        return []
    if group != "agent":
        return {"env": ["_own"], "observation": ["raw"]}.get(group, [])
    # The nearest base class decides, since TD3 is an OffPolicyAgent too.
    by_module = {f"adr.agents.{name}": name for name in options("agent")} | {"adr.agents.base": "on_policy"}
    bases = getattr(locate(keys[TARGET], trusted=True), "__mro__", ())
    return [by_module[base.__module__] for base in bases if base.__module__ in by_module][:1]


def _choosing(group: str, choice: Any) -> list[str]:
    names, keys = split_choice(group, choice)
    names = names or _starting_option(group, keys)
    chosen = [f"{group}={names[0] if len(names) == 1 else '[' + ','.join(names) + ']'}"] if names else []
    return chosen + (_setting(group, keys) if keys else [])


def command_line(keys: Mapping[str, Any]) -> list[str]:
    """`config_dir` stands for --config-dir, and two underscores in a keyword for a dot."""
    words: list[str] = []
    for key, value in keys.items():
        key = re.sub(r"(?<=[a-z0-9])__(?=[a-z])", ".", key)
        if key == "config_dir":
            words.insert(0, f"--config-dir={value}")
        elif key == "labels":  # Its names are any text, and no keys of the config.
            words.append(f"labels={_literal(as_plain(value))}")
        elif key in GROUPS:
            words += _choosing(key, value)
        elif key in CONTROLLERS and not isinstance(value, Mapping) and isinstance(as_plain(value), dict):
            target = (controller_values(value) or describe(value))[TARGET]
            words.append(f"{key}={quoted(target if ':' in target else _with_colon(target))}")
        else:
            plain = as_plain(value)
            simple = isinstance(plain, str) and re.fullmatch(r"[A-Za-z_]\w*", plain)
            words += (
                _setting(key, plain) if isinstance(plain, dict) else [f"{key}={plain if simple else _literal(plain)}"]
            )
    return words


def _with_colon(target: str) -> str:
    """As `policy=` names a class."""
    kind = locate(target)
    given[named := f"{kind.__module__}:{kind.__qualname__}"] = kind
    return named
