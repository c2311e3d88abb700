"""Digests of code, which tell when something that was made from it is out of date."""

import dis
import hashlib
import os
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.typing.templates import builtin_registry

LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
PLAIN_VALUES = int | float | complex | str | bytes | np.generic | np.dtype | types.Type | None


def _is_editable(module: object) -> bool:
    """Return whether the module is ours or the user's. A library is told apart by its version."""
    if not isinstance(module, str) or module not in sys.modules:
        return False
    path = vars(sys.modules[module]).get("__file__")
    return module.startswith("adr.") or module == "__main__" or bool(path and not path.startswith(LIBRARIES))


def source_digest(module: str) -> str:
    """Digest every source file that this module takes anything from. Call it on import, before they can be edited."""
    reached, waiting = set(), {module}
    while waiting:
        reached.add(name := waiting.pop())
        values = list(vars(sys.modules[name]).values())
        origins = (v.__name__ if isinstance(v, ModuleType) else getattr(v, "__module__", None) for v in values)
        waiting |= set(map(str, filter(_is_editable, origins))) - reached - {"adr"}
    paths = (getattr(sys.modules[name], "__file__", None) for name in sorted(reached))
    sources = (Path(path).read_bytes() for path in paths if path and os.path.isfile(path))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:16]


@cache
def _bytecode(code: CodeType) -> tuple[str, tuple[str, ...]]:
    """Return a digest of the instructions, and the names that they use. Line numbers and docstrings play no part."""
    steps: list[Any] = [code.co_argcount, code.co_kwonlyargcount, code.co_varnames, code.co_exceptiontable]
    names = list(code.co_names)
    for instruction in dis.get_instructions(code):
        value = code.co_consts[instruction.arg or 0] if instruction.opcode in dis.hasconst else instruction.arg
        if isinstance(value, CodeType):
            value, inner_names = _bytecode(value)
            names += inner_names
        steps.append((instruction.opcode, sorted(map(repr, value)) if isinstance(value, frozenset) else value))
    return hashlib.sha256(str([steps, names]).encode()).hexdigest(), tuple(dict.fromkeys(names))


class CompiledCode:
    """Everything that numba builds into a kernel: the functions that it reaches, and the constants that they read."""

    def __init__(self, roots: Iterable[Any]) -> None:
        self._overloads: dict[FunctionType, list[Any]] = defaultdict(list)
        for function, kind in builtin_registry.globals:
            if isinstance(function, FunctionType):
                self._overloads[function] += [each for each in kind.templates if hasattr(each, "_overload_func")]
        self._visited: dict[Any, int] = {}
        facts = [fact for root in roots for fact in self._describe(root, ())]
        self.digest = hashlib.sha256(str(facts).encode()).hexdigest()[:24]

    def size(self) -> int:
        """Return the length of all the bytecode, which the time to compile roughly follows."""
        return sum(len(value.__code__.co_code) for value in self._visited if isinstance(value, FunctionType))

    def _describe(self, value: Any, names: tuple[str, ...]) -> Iterator[str]:
        """Yield the facts about a value.

        `names` are those that the reading function uses, and may be its attributes.
        """
        if isinstance(value, types.BaseTuple):  # The type of an argument may bring methods.
            value = (str(value), vars(value).get("instance_class"), *value)  # type: ignore[misc]
        if isinstance(value, PLAIN_VALUES):
            yield repr(value)
        elif isinstance(value, ir.Type):
            yield str(value)
        elif isinstance(value, np.ndarray):
            yield f"{value.dtype}{value.shape}{value.tobytes().hex()}"
        elif isinstance(value, tuple | list | dict):
            yield f"{type(value).__name__} of {len(value)}"
            for entry in value.items() if isinstance(value, dict) else value:
                yield from self._describe(entry, names)
        elif isinstance(value, ModuleType):
            yield value.__name__
            for name in filter(vars(value).__contains__, names if _is_editable(value.__name__) else ()):
                yield from self._describe(vars(value)[name], tuple(other for other in names if other != name))
        elif isinstance(value, FunctionType | type):
            yield from self._definition(value)
        else:  # Numba's kernels and intrinsics keep their function here, as functools' wrappers do.
            yield getattr(value, "__name__", type(value).__name__)
            yield from self._describe(getattr(value, "__wrapped__", None), ())

    def _definition(self, value: FunctionType | type) -> Iterator[str]:
        yield f"{value.__module__}.{value.__qualname__} {self._visited.get(value)}"
        if value in self._visited or not _is_editable(value.__module__):
            return
        self._visited[value] = len(self._visited)
        if isinstance(value, FunctionType):
            digest, names = _bytecode(value.__code__)
            read = [value.__globals__.get(name) for name in names]
            enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
            overloads = [(each._overload_func, each._jit_options) for each in self._overloads.get(value, ())]
            yield digest
            yield from self._describe([read, enclosed, value.__defaults__, overloads], names)
        else:
            methods = [member for member in vars(value).values() if isinstance(member, FunctionType)]
            if issubclass(value, tuple):  # Compiled code can call only a named tuple's helpers.
                methods = [method for method in methods if method in self._overloads]
            yield from self._describe([getattr(value, "_fields", ()), methods], ())
