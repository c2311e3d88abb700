"""Logic for stages, which may not branch on data. Memory holds a truth as 1 or 0."""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from adr.dynamics.jit import INLINED, helper, select

Truth = Any


@helper
def both(a: Truth, b: Truth) -> Truth:
    return np.logical_and(a, b)


@helper
def either(a: Truth, b: Truth) -> Truth:
    return np.logical_or(a, b)


@helper
def unless(a: Truth, exception: Truth) -> Truth:
    return np.logical_and(a, np.logical_not(exception))


@helper
def flag(truth: Truth) -> Any:
    return select(truth, 1.0, 0.0)


@helper
def is_set(stored: Any) -> Truth:
    return stored > 0.5


def forget(needed: Truth, memory: Any) -> None:
    """Set every field of a stage's memory to zero, if needed."""
    memory.flat[:] = [select(needed, 0.0, value) for value in memory.flat]


@intrinsic
def _zero(_: Any, record: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        cgutils.memset(builder, arguments[0], context.get_constant(types.intp, record.size), 0)

    return types.void(record), generate


@overload(forget, jit_options=INLINED, strict=False)
def _forget(needed, memory):  # type: ignore[no-untyped-def]
    return lambda needed, memory: _zero(memory) if needed else None


def maybe(needed: Truth) -> bool:
    """Return `needed`, for an `if` that only saves time.

    Its body must change nothing unless it is needed, because a trace always enters it.
    """
    return True if hasattr(needed, "select") else bool(needed)


overload(maybe, jit_options=INLINED)(lambda needed: lambda needed: needed)
