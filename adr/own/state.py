"""Whatever a part keeps in its attributes, as plain data that a checkpoint can hold."""

import inspect
import logging
import re
from collections import deque
from collections.abc import Iterable, Iterator
from enum import Enum
from functools import partial
from pathlib import PurePath
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from adr.errors import UserError
from adr.own.generators import generator_state, restored_generator

PLAIN = (bool, int, float, str, type(None))
COLLECTIONS: dict[str, type] = {"list": list, "tuple": tuple, "set": set, "deque": deque}
CONSTANTS = (
    *(type, ModuleType, partial, np.ufunc, logging.Logger),
    *(bytes, complex, frozenset, range, slice, Enum, PurePath, re.Pattern, np.dtype, *PLAIN),
)
DEEPEST = 6


def _foreign(value: Any) -> dict[str, Any]:
    """Mark a value that is left as it is. Unless it is known to be constant, note its type for the warning."""
    kind = f"{type(value).__module__}.{type(value).__qualname__}".removeprefix("builtins.")
    is_constant = isinstance(value, CONSTANTS) or inspect.isroutine(value) or kind in ("torch.device", "torch.dtype")
    return {"kind": "foreign"} if is_constant or kind.startswith("adr.") else {"kind": "foreign", "unsaved": kind}


def is_foreign(stored: Any) -> bool:
    return isinstance(stored, dict) and stored["kind"] == "foreign"


def unsaved_in(stored: Any, path: str = "") -> Iterator[str]:
    """Name each value that `encode` has left out although it may change, anywhere in this plain data."""
    if isinstance(stored, list):
        for entry in stored:
            yield from unsaved_in(entry, path)
    elif isinstance(stored, dict):
        if "unsaved" in stored:
            yield f"{path} ({stored['unsaved']})"
        elif "keys" in stored and "items" in stored:
            owner = path or stored.get("class", "")
            for key, item in zip(stored["keys"], stored["items"], strict=True):
                yield from unsaved_in(item, f"{owner}.{key}" if isinstance(key, str) else owner)
        else:
            yield from unsaved_in(list(stored.values()), path)


def encode(value: Any, package: str, depth: int = 0) -> Any:
    """The attributes of objects from this package are followed too."""

    def each(values: Iterable[Any]) -> list[Any]:
        return [encode(entry, package, depth + 1) for entry in values]

    if type(value) in PLAIN:
        return value
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc":
        return {"kind": "array" if isinstance(value, np.ndarray) else "scalar", "array": np.array(value)}
    if type(value).__module__.startswith("torch") and hasattr(value, "numpy"):
        return {"kind": "tensor", "array": value.numpy(force=True).copy()}
    if generator := generator_state(value):
        return generator
    if depth > DEEPEST or isinstance(value, type | ModuleType):
        return _foreign(value)
    if isinstance(value, dict):
        return {"kind": "dict", "keys": each(value), "items": each(value.values())}
    for kind, collection in COLLECTIONS.items():
        if isinstance(value, collection):
            return {"kind": kind, "items": each(value), "longest": getattr(value, "maxlen", None)}  # type: ignore[arg-type]
    if hasattr(value, "state_dict") and hasattr(value, "load_state_dict"):
        return {"kind": "stateful", "items": [encode(value.state_dict(), package, depth)]}
    is_followed = type(value).__module__.split(".")[0] == package or isinstance(value, SimpleNamespace)
    if is_followed and hasattr(value, "__dict__") and not isinstance(value, Enum):
        kept = {name: entry for name, entry in vars(value).items() if name != "_arguments"}
        name = f"{type(value).__module__}.{type(value).__qualname__}"
        kind = "namespace" if isinstance(value, SimpleNamespace) else "object"
        return {"kind": kind, "class": name, "keys": list(kept), "items": each(kept.values())}
    return _foreign(value)


def decode(stored: Any, current: Any) -> Any:
    """Return the value that was encoded. Objects are restored in place, from the `current` one."""
    if not isinstance(stored, dict):
        return stored
    kind = stored["kind"]
    if "array" in stored:
        return _array(kind, np.array(stored["array"]), current)
    if kind == "generator":
        return restored_generator(stored, current)
    if kind == "dict":
        keys, before = [decode(key, None) for key in stored["keys"]], current if isinstance(current, dict) else {}
        items = {key: decode(item, before.get(key)) for key, item in zip(keys, stored["items"], strict=True)}
        return _refilled(current, items) if isinstance(current, dict) else items
    if kind in COLLECTIONS:
        earlier = iter(current if isinstance(current, COLLECTIONS[kind]) else ())  # type: ignore[call-overload]
        entries = [decode(item, next(earlier, None)) for item in stored["items"]]
        rebuild = getattr(current, "_make", COLLECTIONS[kind])
        return deque(entries, stored["longest"]) if kind == "deque" else rebuild(entries)
    if kind == "namespace" and current is None:
        current = SimpleNamespace()
    if kind != "foreign" and current is None:
        raise UserError("A part made an object while it ran, which cannot be restored. Make it in __init__ or reset.")
    if kind == "stateful":
        current.load_state_dict(decode(stored["items"][0], None))
    elif kind in ("object", "namespace"):
        for name, item in zip(stored["keys"], stored["items"], strict=True):
            vars(current)[name] = decode(item, vars(current).get(name))
    return current


def _refilled(mapping: dict[Any, Any], items: dict[Any, Any]) -> dict[Any, Any]:
    """Refill it in place, so that a defaultdict stays one."""
    mapping.clear()
    mapping.update(items)
    return mapping


def _array(kind: str, array: np.ndarray, current: Any) -> Any:
    if kind != "tensor":
        return array if kind == "array" else array[()]
    import torch

    if isinstance(current, torch.Tensor) and current.shape == array.shape:  # an optimiser may hold it
        current.detach().copy_(torch.from_numpy(array))
        return current
    return torch.from_numpy(array)


def same(one: Any, other: Any) -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(same(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(same, one, other))
    return np.array_equal(one, other) if isinstance(one, np.ndarray) else type(one) is type(other) and one == other


def only_in_rows(before: Any, after: Any, rows: np.ndarray, count: int) -> Any:
    """Return the state as if a call had advanced only these episodes. What all episodes share stays as it was."""
    if not (isinstance(before, dict) and isinstance(after, dict)):
        return after if before is None or isinstance(after, dict) else before
    if before["kind"] != after["kind"]:
        return after
    if "array" in after:
        if before["array"].shape != after["array"].shape:
            return after
        merged = before["array"].copy()
        if merged.shape[:1] == (count,):
            merged[rows] = after["array"][rows]
        return after | {"array": merged}
    if "items" not in after or len(before["items"]) != len(after["items"]):
        return after if "keys" in after else before
    pairs = zip(before["items"], after["items"], strict=True)
    return after | {"items": [only_in_rows(*pair, rows, count) for pair in pairs]}
