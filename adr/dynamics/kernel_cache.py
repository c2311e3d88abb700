"""Compiled kernels on disk, under a digest of all that went into them. Numba's own cache watches one file only."""

import hashlib
import os
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import IndexDataCacheFile, NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.types import BaseNamedTuple, BaseTuple

LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))

_compiled: dict[str, dict[str, Any]] = defaultdict(dict)  # each module's helpers and kernels


def watch(function: Callable[..., Any]) -> None:
    _source(function.__module__)
    _compiled[function.__module__][function.__qualname__] = function


@cache
def processor() -> tuple[str, list[str]]:
    """The name and the features of the processor that kernels are compiled for."""
    _, name, features = cpu_target.target_context.codegen().magic_tuple()
    return name, features.split(",")


def cache_folder() -> Path:
    """Unlike processors may share a home folder."""
    chosen = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    root = Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "adr")
    name, features = processor()
    return root / f"{name}-{hashlib.sha256(str(features).encode()).hexdigest()[:8]}"


@cache
def _source(module: str) -> bytes:
    """As it was on import. Or else a run would store its old code under the digest of a file that was edited since."""
    path = getattr(sys.modules.get(module), "__file__", None)
    return Path(path).read_bytes() if path and os.path.isfile(path) else b""


def _is_editable(module: object) -> bool:
    if not isinstance(module, str) or module not in sys.modules:
        return False
    path = vars(sys.modules[module]).get("__file__")
    return module.startswith("adr.") or module in _compiled or bool(path and not path.startswith(LIBRARIES))


def _reached(module: str) -> list[str]:
    reached, waiting = set(), {module}
    while waiting:
        reached.add(name := waiting.pop())
        values = list(vars(sys.modules[name]).values()) if name in sys.modules else []
        origins = (v.__name__ if isinstance(v, ModuleType) else getattr(v, "__module__", None) for v in values)
        waiting |= set(map(str, filter(_is_editable, origins))) - reached - {"adr"}
    return sorted(reached)


def source_digest(module: str) -> str:
    """Of the source files that this module takes anything from."""
    return hashlib.sha256(b"".join(map(_source, _reached(module)))).hexdigest()[:16]


def _frozen(value: Any, names: tuple[str, ...]) -> Iterator[str]:
    """What numba would build into a kernel that reads this global. `names` may be attributes of it."""
    if isinstance(value, ModuleType) and _is_editable(value.__name__):
        for name in filter(vars(value).__contains__, names):
            yield from _frozen(vars(value)[name], tuple(other for other in names if other != name))
    elif isinstance(value, tuple):
        yield from (text for entry in value for text in _frozen(entry, names))
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{value.tobytes().hex()}"
    elif isinstance(value, int | float | complex | str | np.generic | np.dtype):
        yield repr(value)


def _code(code: CodeType, namespace: dict[str, Any]) -> Iterator[str]:
    yield code.co_code.hex()
    for value in (*code.co_consts, *map(namespace.get, code.co_names)):
        yield from _code(value, namespace) if isinstance(value, CodeType) else _frozen(value, code.co_names)


def _classes(types: Any) -> Iterator[Any]:
    for kind in types:
        if isinstance(kind, BaseTuple):
            yield from [vars(kind)["instance_class"]] if isinstance(kind, BaseNamedTuple) else []
            yield from _classes(kind)


class KernelCache(NullCache):
    """One that is damaged or cannot be written costs a compilation, and nothing more."""

    def __init__(self, owner: Callable[..., Any]) -> None:
        self._owner = owner
        source_digest(owner.__module__)  # reads the files before they can be edited

    def _file(self, signature: Any) -> IndexDataCacheFile:
        """Each signature has its own, because processes share the folder and numba's index has no lock."""
        owner, classes = self._owner, list(_classes(signature))
        roots = {owner.__module__, *filter(_is_editable, (kind.__module__ for kind in classes))}
        modules = sorted({module for root in roots for module in _reached(root)})
        functions = (function for module in modules for function in _compiled.get(module, {}).values())
        facts = [sys.version, owner.__module__, owner.__qualname__, signature, [kind._fields for kind in classes]]
        facts += [text for function in functions for text in _code(function.__code__, function.__globals__)]
        digest = hashlib.sha256(str(facts).encode() + b"".join(map(_source, modules))).hexdigest()[:24]
        return IndexDataCacheFile(str(cache_folder()), f"{owner.__name__}-{digest}", None)

    def holds(self, signature: Any) -> bool:
        return os.path.exists(self._file(signature)._index_path)

    def code_size(self) -> int:
        """The bytecode of the kernel and of the helpers that it calls, which the time to compile roughly follows."""
        reached, waiting = set(), {self._owner}
        while waiting:
            reached.add(function := waiting.pop())
            called = (function.__globals__.get(name) for name in function.__code__.co_names)
            waiting |= {
                own for own in called if isinstance(own, FunctionType) and own.__module__ in _compiled
            } - reached
        return sum(len(function.__code__.co_code) for function in reached)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with suppress(Exception):  # a truncated file can raise nearly anything
            return CompileResult._rebuild(target_context, *self._file(sig).load("kernel"))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(Exception):
            if not cres.library.has_dynamic_globals:
                cache_folder().mkdir(parents=True, exist_ok=True)
                (file := self._file(sig)).flush()
                file.save("kernel", cres._reduce())
