"""From the classes, objects and functions that a program passes to the plain config that names them."""

import inspect
import re
import secrets
from collections.abc import Mapping
from contextlib import suppress
from pathlib import PurePath
from typing import Any

import numpy as np

from adr.errors import UserError
from adr.own import plugins, state
from adr.own.plugins import TARGET
from adr.parts import Controller, Part, from_predictor


def is_plain(value: Any) -> bool:
    if isinstance(value, Mapping | list | tuple):
        return all(map(is_plain, value.values() if isinstance(value, Mapping) else value))
    return isinstance(value, (*state.PLAIN, PurePath))


def short_name(target: str) -> str:
    """Return the last word of a target, as a key: mylab.GyroSpike gives gyro_spike."""
    word = re.split("[.:]", target.split("@")[0])[-1].strip("<>")
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z][a-z])", "_", word).lower()


def _name_of(code: Any) -> str:
    name = f"{code.__module__}.{code.__qualname__}"
    with suppress(UserError):
        if plugins.locate(name) is code:
            return name
    plugins.given[name] = code
    return name


def _keywords_of(part: Part) -> dict[str, Any] | None:
    """Return the keywords that build its like again, if they are plain and it has not been changed since."""
    (arguments, keywords), kind, package = part._arguments, type(part), plugins.package_of(type(part).__module__)
    names = list(inspect.signature(kind.__init__).parameters)[1:]
    stated = as_plain(dict(zip(names, arguments, strict=False)) | keywords) if is_plain([arguments, keywords]) else None
    with suppress(TypeError):
        if stated is not None and "weight" not in stated:
            present, rebuilt = (state.encode(one, package) for one in (part, kind(**stated)))
            if state.same(present, rebuilt) and not any(map(state.is_foreign, present["items"])):
                return stated
    return None


def describe(thing: Any) -> dict[str, Any]:
    """Name a class, or an object's class and keywords. Any other object gets a name that only this program knows."""
    if isinstance(thing, type):
        return {TARGET: _name_of(thing)}
    if isinstance(thing, Part) and not isinstance(thing, Controller) and (stated := _keywords_of(thing)) is not None:
        return {TARGET: _name_of(type(thing)), **stated}
    code = thing if hasattr(thing, "__qualname__") else type(thing)
    name = f"{code.__module__}:{getattr(thing, 'name', None) if code.__module__ == 'adr.parts' else code.__qualname__}"
    token = next((known for known, given in plugins.given.items() if given is thing), f"{name}@{secrets.token_hex(4)}")
    plugins.given[token] = thing
    return {TARGET: token}


def as_plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: as_plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(entry) for entry in value]
    return str(value) if isinstance(value, PurePath) else value if is_plain(value) else describe(value)


def split_choice(group: str, choice: Any) -> tuple[list[str], dict[str, Any]]:
    """Return the options' names in a choice, and the keys that the rest of it sets. A list may mix the two."""
    names, keys = list[str](), dict[str, Any]()
    for entry in choice if isinstance(choice, list | tuple) else [] if choice is None else [choice]:
        values = as_plain(entry)
        if isinstance(values, str):
            names.append(values)
        elif not isinstance(values, dict):
            raise UserError(f"{group}={entry!r:.60} is not an option's name, a dict of keys or a part.")
        elif plugins.is_part(values) and group in ("reward", "perturb"):
            listed = keys.setdefault("terms", {}) if group == "reward" else keys
            name = short_name(values[TARGET])
            listed[f"{name}_{len(listed) + 1}" if name in listed else name] = values
        else:
            keys |= values
    if len(names) > 1 and group != "perturb":
        raise UserError(f"{group} takes one option, not {' and '.join(names)}. Keep one.")
    return names, keys


def controller_values(source: Any, keywords: Mapping[str, Any] | None = None) -> dict[str, Any] | None:
    """Return the config of an own controller, from `module:Name`, a config or an object. Other policies give None."""
    if isinstance(source, PurePath) or (isinstance(source, str) and not plugins.CONTROLLER_NAME.fullmatch(source)):
        return None
    if isinstance(source, Mapping) and not plugins.is_part(source):
        raise UserError(f"A controller's config needs a {TARGET}, such as mylab.Sliding.")
    values = {TARGET: source} if isinstance(source, str) else dict(source) if isinstance(source, Mapping) else {}
    found = plugins.locate(str(values[TARGET])) if values else source
    if isinstance(found, type):
        return (values or describe(found)) | dict(keywords or {})
    if keywords or len(values) > 1:
        raise UserError(f"{values.get(TARGET, found)} is not a class, so it takes no keys. Drop them.")
    if hasattr(found, "predict") and not isinstance(found, Controller):
        found = from_predictor(found)
    if not callable(found):
        raise UserError(f"{values.get(TARGET, found)!s:.80} is not a Controller, a function or a model with predict.")
    return describe(found)
