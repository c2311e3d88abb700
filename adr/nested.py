"""Dotted keys in plain data. OmegaConf would take a stored text such as ${name} for an interpolation."""

from typing import Any


def _step(values: Any, part: str) -> Any:
    return int(part) if isinstance(values, list) and part.isdigit() else part


def get_nested(values: Any, key: str) -> Any:
    """The value, or `...` where there is none."""
    try:
        for part in key.split("."):
            values = values[_step(values, part)]
    except (KeyError, IndexError, TypeError):
        return ...
    return values


def set_nested(values: Any, key: str, value: Any) -> None:
    *parents, last = key.split(".")
    for part in parents:
        if isinstance(values, dict) and not isinstance(values.get(part), dict | list):
            values[part] = {}
        values = values[_step(values, part)]
    values[_step(values, last)] = value


def flattened(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat
