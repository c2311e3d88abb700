"""The source of a user's module, found without importing it."""

import ast
import inspect
import sys
import textwrap
from contextlib import suppress
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from adr.dynamics.fingerprint import LIBRARIES
from adr.own import syntax

_as_imported: WeakKeyDictionary[ModuleType, tuple[ModuleSpec | None, "Source"]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Source:
    statements: list[ast.stmt]
    package: str  # relative imports start from it


def _spec_of(name: str) -> ModuleSpec | None:
    if name in sys.modules:
        return getattr(sys.modules[name], "__spec__", None)
    parent, _, last = name.rpartition(".")
    if not parent:
        return find_spec(name)  # for a dotted name, this would import the parent
    folders = (spec := _spec_of(parent)) and spec.submodule_search_locations
    return PathFinder.find_spec(last, list(folders)) if folders else None


def is_library(name: str) -> bool:
    """Return whether the module came with Python or was installed by pip, other than as an editable package."""
    spec = _spec_of(name) if name != "__main__" else None
    places = [spec.origin] if spec and spec.origin else list(spec.submodule_search_locations or []) if spec else []
    return any(place in ("built-in", "frozen") or str(place).startswith(LIBRARIES) for place in places)


def source_of(name: str) -> Source | None:
    """An imported module's source is read once, since later edits to its file do not change the code that runs."""
    module, spec = sys.modules.get(name), _spec_of(name)
    if module is None:
        if spec is None:
            return None
        is_package = spec.submodule_search_locations is not None
        return Source(_read(name, spec.origin), name if is_package else name.rpartition(".")[0])
    if spec is None and not str(getattr(module, "__file__", "")).endswith(".py"):
        return Source(ast.parse(_notebook_source(module)).body, "")
    if module not in _as_imported or _as_imported[module][0] is not spec:  # a reload makes a new spec
        _as_imported[module] = spec, Source(_read(name, getattr(module, "__file__", None)), module.__package__ or "")
    return _as_imported[module][1]


def _read(name: str, file: str | None) -> list[ast.stmt]:
    """A namespace package, a compiled module and a file that does not parse have no statements."""
    with suppress(OSError, SyntaxError, ValueError):
        text = Path(file).read_bytes() if file and file.endswith(".py") else b""
        return list(syntax.top_level(ast.parse(text), is_script=name == "__main__"))
    return []


def _notebook_source(module: ModuleType) -> str:
    """A notebook has no file, so write one from what it holds now."""
    lines = []
    for name, value in list(vars(module).items()):
        with suppress(SyntaxError):
            lines.append(ast.unparse(ast.parse(_definition(name, value, module.__name__))))
    return "\n".join(lines)


def _definition(name: str, value: Any, home: str) -> str:
    if isinstance(value, ModuleType):
        return f"import {value.__name__} as {name}"
    value = getattr(value, "__func__", value.fget if isinstance(value, property) else value)
    if isinstance(value, type) or inspect.isfunction(value):
        if value.__module__ != home:
            return f"from {value.__module__} import {value.__name__} as {name}"
        if isinstance(value, type):
            members = (item for item in vars(value).items() if item[0][:2] != "__" or inspect.isfunction(item[1]))
            body = "\n".join(["pass", *(_definition(key, member, home) for key, member in members)])
            bases = ", ".join(base.__name__ for base in value.__bases__)
            return f"class {name}({bases}):\n{textwrap.indent(body, ' ')}"
        with suppress(OSError):  # a bare prompt keeps no source
            return textwrap.dedent(inspect.getsource(value))
    return f"{name} = {_literal(value)}"


def _literal(value: Any, depth: int = 3) -> str:
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.ravel()[:1000].tolist()) if value.dtype.kind in "biufc" else "..."
    if isinstance(value, dict | list | tuple) and depth:
        entries = value.items() if isinstance(value, dict) else value
        return f"[{', '.join(_literal(entry, depth - 1) for entry in entries)}]"
    return repr(value) if type(value) in (bool, int, float, str, type(None)) else "..."
