"""Dotted keys in plain data. OmegaConf would take a stored text such as ${name} for an interpolation."""

import re
from typing import Any

from adr.errors import UserError


def get_nested(values: Any, key: str) -> Any:
    """The value, or `...` where there is none."""
    try:
        for part in key.split("."):
            values = values[int(part) if isinstance(values, list) and part.isdigit() else part]
    except (KeyError, IndexError, TypeError):
        return ...
    return values


def with_key(values: Any, key: str, value: Any) -> Any:
    """Return `values` with this value merged in at a dotted key."""
    for part in reversed(key.split(".")):
        value = {part: value}
    return merged(values, value)


def flattened(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat


def merged(base: Any, *layers: Any) -> Any:
    """Return `base` with each layer on top. A mapping from numbers changes those entries of a list."""
    for layer in layers:
        if isinstance(base, dict) and isinstance(layer, dict):
            base = base | {key: merged(base.get(key), value) for key, value in layer.items()}
        elif isinstance(base, list) and isinstance(layer, dict) and all(str(key).isdigit() for key in layer):
            entries = {int(key): value for key, value in layer.items()}
            if max(entries, default=-1) >= len(base):
                raise UserError(f"There is no entry {max(entries)} in a list of {len(base)}. Count from 0.")
            base = [merged(entry, entries[at]) if at in entries else entry for at, entry in enumerate(base)]
        else:
            base = layer
    return base


def literal(values: Any) -> Any:
    """Escape all text, so that OmegaConf gives it back as it is. Stored text could otherwise read the environment."""
    if isinstance(values, dict):
        return {key: literal(value) for key, value in values.items()}
    if isinstance(values, list | tuple):
        return [literal(value) for value in values]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", values) if isinstance(values, str) else values
