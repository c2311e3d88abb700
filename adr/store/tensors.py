"""Versioned files of tensors and plain data. They are read with `weights_only=True`, so they run no code."""

import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch

from adr.errors import UserError
from adr.files import atomic
from adr.store.migrate import FORMAT_VERSION, upgraded

MAX_DEPTH, MAX_VALUES = 32, 5_000_000


def save(path: Path, kind: str, contents: dict[str, Any]) -> None:
    with atomic(path) as scratch, scratch.open("wb") as file:
        try:
            torch.save({**contents, "kind": kind, "format_version": FORMAT_VERSION}, file)
        except RuntimeError as error:  # torch hides the system's reason behind one of its own
            raise error.__context__ if isinstance(error.__context__, OSError) else error from None


def _check_size(contents: Any) -> None:
    """Like YAML's aliases, shared references can make a small file expand without bound."""
    level, count = [contents], 0
    for _ in range(MAX_DEPTH):
        groups = [
            value.values() if isinstance(value, dict) else value
            for value in level
            if isinstance(value, dict | list | tuple)
        ]
        count += sum(map(len, groups))
        if count > MAX_VALUES:
            break
        level = [value for group in groups for value in group]
    if level:
        raise ValueError


def load(path: Path, kind: str) -> dict[str, Any]:
    if not path.is_file():
        raise UserError(f"There is no {kind} at {path}. Check the path.")
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:  # torch does not verify its own checksums
                raise zipfile.BadZipFile
        contents = torch.load(path, map_location="cpu", weights_only=True)
        _check_size(contents)
    except Exception:  # a damaged archive can raise nearly anything
        raise UserError(f"{path} is truncated, corrupt or not an adr {kind}. Copy it again, or retrain.") from None
    contents = upgraded(contents, path, kind)
    if contents.get("kind") != kind:
        raise UserError(f"{path} is a {contents.get('kind', 'foreign file')}, not a {kind}. Give the run folder.")
    return contents


def _convert(value: Any, kind: type, convert: Callable[[Any], Any]) -> Any:
    if isinstance(value, dict):
        return {key: _convert(entry, kind, convert) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_convert(entry, kind, convert) for entry in value]
    return convert(value) if isinstance(value, kind) else value


def to_tensors(value: Any) -> Any:
    return _convert(value, np.ndarray, lambda array: torch.from_numpy(array.copy()))


def to_arrays(value: Any) -> Any:
    return _convert(value, torch.Tensor, lambda tensor: tensor.numpy(force=True))
