"""Numba decorators, with a cache that notices edits in imported modules.

A `helper` stays a plain function outside kernels, so the same code runs on floats, on NumPy columns and on the
symbols that export traces. Traced helpers choose with `select`, never with `if`, wherever data decides.
"""

import gc
import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target
from numba.extending import overload, register_jitable

Array = np.ndarray
# Without the runtime, array views cost no reference counting; the price is no allocation. A wrapper would double the
# time to compile.
CALLED: Any = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
INLINED: Any = CALLED | {"forceinline": True}
Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _source(module: str) -> bytes:
    """As it was on import. Or else a run would store its old code under the digest of a file that was edited since."""
    path = getattr(sys.modules.get(module), "__file__", None)
    return Path(path).read_bytes() if path else b""


def helper(function: Function) -> Function:
    _source(function.__module__)
    return register_jitable(**INLINED)(function)


def subroutine(function: Function) -> Function:
    """A helper that is too large to copy into each caller."""
    _source(function.__module__)
    return register_jitable(**CALLED)(function)


def kernel(function: Function, owner: Callable[..., Any] | None = None) -> Function:
    """A closure names the function that it wraps as `owner`."""
    return _compiled(function, owner or function)


@contextmanager
def _no_collection() -> Iterator[None]:
    """Compiling makes so many objects that Python would search all of torch's for garbage again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


class Bound:
    """A kernel whose arguments keep their types. Numba takes longer to find those than a small batch runs."""

    def __init__(self, compiled: Any) -> None:
        self._compiled, self._entry = compiled, None

    def __call__(self, *arguments: Any) -> None:
        if self._entry is None:
            with _no_collection():
                self._entry = self._compiled.compile(tuple(map(numba.typeof, arguments)))
        self._entry(*arguments)  # type: ignore[misc]

    def __reduce__(self) -> Any:
        return Bound, (self._compiled,)


def _compiled(function: Function, owner: Callable[..., Any]) -> Function:
    """Compile on first use, cached under a digest of every source file that `owner` can reach."""
    default = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(cache_folder() / f"{owner.__name__}-{source_digest(owner.__module__)}")  # type: ignore[attr-defined]
    jit: Any = partial(numba.njit, **CALLED)
    compiled = jit()(function)
    try:
        with suppress(RuntimeError):  # nowhere to write a cache
            compiled._cache = _ForgivingCache(function)
    finally:
        numba.config.CACHE_DIR = default  # type: ignore[attr-defined]
    return compiled  # type: ignore[no-any-return]


@cache
def processor() -> tuple[str, list[str]]:
    """The name and the features of the processor that kernels are compiled for."""
    _, name, features = cpu_target.target_context.codegen().magic_tuple()
    return name, features.split(",")


def cache_folder() -> Path:
    """Unlike processors may share a home folder, and Numba's index of their kernels has no lock."""
    chosen = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    root = Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "adr")
    name, features = processor()
    return root / f"{name}-{hashlib.sha256(str(features).encode()).hexdigest()[:8]}"


class _ForgivingCache(FunctionCache):
    """A cache that is damaged or cannot be written costs a compilation, and nothing more."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a truncated file can raise nearly anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


@cache
def source_digest(module: str) -> str:
    reached, waiting = set(), [module]
    while waiting:
        name = waiting.pop()
        if name not in reached:
            reached.add(name)
            origins = (getattr(value, "__module__", None) for value in vars(sys.modules[name]).values())
            waiting += [origin for origin in origins if isinstance(origin, str) and origin.startswith("adr.")]
    return hashlib.sha256(b"".join(map(_source, sorted(reached)))).hexdigest()[:16]


def select(condition: Any, if_true: Any, if_false: Any) -> Any:
    if hasattr(condition, "select"):
        return condition.select(if_true, if_false)
    return np.where(condition, if_true, if_false)[()]


@overload(select, jit_options=INLINED)
def _select(condition, if_true, if_false):  # type: ignore[no-untyped-def]
    return lambda condition, if_true, if_false: if_true if condition else if_false


def record_of(**shapes: int | tuple[int, ...]) -> np.dtype:
    """A record of floats, with () for a single one. A field with no entries is left out."""
    return np.dtype([(name, "f8", shape) for name, shape in shapes.items() if np.prod(shape)])


def records(rows: Array, fields: np.dtype) -> Array:
    """The rows of a float array under the names of their columns. Checkpoints hold the plain array."""
    return rows.view(fields).reshape(-1)


def blank_rows(count: int, fields: np.dtype) -> Array:
    return np.zeros((count, fields.itemsize // 8))
