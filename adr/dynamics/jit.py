"""Numba decorators.

A `helper` stays a plain function outside kernels, so the same code runs on floats, on NumPy columns and on the
symbols that export traces. Traced helpers choose with `select`, never with `if`, wherever data decides.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import overload, overload_method, register_jitable

from adr.dynamics.kernel_cache import KernelCache

Array = np.ndarray
# Without the runtime, array views cost no reference counting; the price is no allocation. A wrapper would double the
# time to compile.
CALLED: Any = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
INLINED: Any = CALLED | {"forceinline": True}
Function = TypeVar("Function", bound=Callable[..., Any])


def helper(function: Function) -> Function:
    return register_jitable(**INLINED)(function)


def subroutine(function: Function) -> Function:
    """Mark a helper that is too large to copy into each caller."""
    return register_jitable(**CALLED)(function)


def intrinsic(function: Callable[..., Any]) -> Any:
    """Mark a function that writes machine code which Python cannot express. Callers leave out its first argument."""
    return numba.extending.intrinsic(function)


def method(function: Function) -> Function:
    """Mark a helper that belongs to a named tuple. Compiled code calls that of the tuple which it is given."""
    _dispatch(function.__name__)
    return helper(function)


@cache
def _dispatch(name: str) -> None:
    @overload_method(numba.types.BaseNamedTuple, name, jit_options=INLINED)  # type: ignore[call-arg]
    def _(owner, *arguments):  # type: ignore[no-untyped-def]
        own = getattr(owner.instance_class, name, None)
        return own and (lambda owner, *arguments: own(owner, *arguments))


def through(name: str) -> Callable[..., Any]:
    """Return `f(owners, value, *context)` for kernels. It hands the value through each owner that has this method."""

    def hand_on(owners: Any, value: Any, *context: Any) -> Any:
        raise NotImplementedError

    @overload(hand_on, jit_options=INLINED, strict=False)
    def _(owners, value, *context):  # type: ignore[no-untyped-def]
        if not len(owners):
            return lambda owners, value, *context: value
        if not (found := getattr(owners[0].instance_class, name, None)):
            return lambda owners, value, *context: hand_on(owners[1:], value, *context)
        return lambda owners, value, *context: hand_on(owners[1:], found(owners[0], value, *context), *context)

    return hand_on


def kernel(function: Function, owner: Callable[..., Any] | None = None) -> Function:
    """Mark a function that is compiled on first use, and cached. A closure names the function it wraps as `owner`."""
    compiled = numba.njit(nogil=True, **CALLED)(function)
    compiled._cache = KernelCache((owner or function).__name__, function, CALLED, _dispatch)
    return compiled  # type: ignore[no-any-return]


@contextmanager
def _no_collection() -> Iterator[None]:
    """Pause the garbage collector. Compiling makes so many objects that it would search all of torch's repeatedly."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


Uncompiled = dict[tuple[Any, tuple[Any, ...]], None]  # The keys are kernels, with the types of their arguments.
_uncompiled: ContextVar[Uncompiled | None] = ContextVar("uncompiled", default=None)


@contextmanager
def rehearsal() -> Iterator[Uncompiled]:
    """Within this block, a `Bound` kernel that is not in the cache does nothing, and is noted instead of compiled."""
    token = _uncompiled.set(noted := Uncompiled())
    try:
        yield noted
    finally:
        _uncompiled.reset(token)


def compile_kernel(compiled: Any, signature: tuple[Any, ...]) -> Any:
    with _no_collection():
        return compiled.compile(signature)


class Bound:
    """A kernel whose arguments keep their types. Numba takes longer to find those than a small batch runs."""

    def __init__(self, compiled: Any) -> None:
        self._compiled, self._entry = compiled, None

    def __call__(self, *arguments: Any) -> None:
        if self._entry is None:
            compiled, signature = self._compiled, tuple(map(numba.typeof, arguments))
            noted = None if signature in compiled.overloads else _uncompiled.get()
            if noted is not None and not compiled._cache.holds(signature):
                noted[compiled, signature] = None
                return
            self._entry = compile_kernel(compiled, signature)
        self._entry(*arguments)  # type: ignore[misc]

    def __reduce__(self) -> Any:
        return Bound, (self._compiled,)


def select(condition: Any, if_true: Any, if_false: Any) -> Any:
    if hasattr(condition, "select"):
        return condition.select(if_true, if_false)
    return np.where(condition, if_true, if_false)[()]


@overload(select, jit_options=INLINED)
def _select(condition, if_true, if_false):  # type: ignore[no-untyped-def]
    return lambda condition, if_true, if_false: if_true if condition else if_false


def record_of(**shapes: int | tuple[int, ...]) -> np.dtype:
    """Return a record of floats, with () for a single one. A field with no entries is left out."""
    return np.dtype([(name, "f8", shape) for name, shape in shapes.items() if np.prod(shape)])


def records(rows: Array, fields: np.dtype) -> Array:
    """Return the rows of a float array under the names of their columns."""
    return rows.view(fields).reshape(-1)


def blank_rows(count: int, fields: np.dtype) -> Array:
    return np.zeros((count, fields.itemsize // 8))
