"""Threads, for work that spends its time in kernels, which release Python's lock."""

import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from functools import lru_cache
from typing import Any, Generic, TypeVar

from adr.parallel.cores import allowance

SHORTEST_PART_S = 120e-6  # Waking a thread and waiting for it takes about half of this.
Result = TypeVar("Result")

_working: set[object] = set()  # These jobs have been given a core.
_waiting: set[object] = set()  # The owners of these jobs are waiting for them, which frees their cores.


@lru_cache(maxsize=1)
def _pool(cores: int, flushes_denormals: bool) -> ThreadPoolExecutor:
    """Return the pool. A thread rounds as the one that made it did, so a change in rounding takes new threads."""
    return ThreadPoolExecutor(cores, "adr")


def _start_afresh() -> None:
    for forget in (_pool.cache_clear, _working.clear, _waiting.clear):
        forget()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)


def spare_cores() -> int:
    return allowance.cores - 1 - len(_working) + len(_waiting)


class Beside(Generic[Result]):
    """A call of `function(*arguments)` on another core. If none has begun it when it is needed, its owner runs it."""

    def __init__(self, function: Callable[..., Result], *arguments: Any) -> None:
        self._function, self._arguments = function, arguments
        _working.add(self)
        pool = _pool(allowance.cores, sys.float_info.min / 2 == 0)
        self._future: Future[Result] = pool.submit(copy_context().run, self._run)

    def _run(self) -> Result:
        try:
            return self._function(*self._arguments)
        finally:
            _working.discard(self)

    def result(self, lend_core: bool = False) -> Result:
        if self._future.cancel():
            _working.discard(self)
            return self._function(*self._arguments)
        if lend_core:
            _waiting.add(self)
        try:
            return self._future.result()
        finally:
            _waiting.discard(self)


def together(function: Callable[[int], None], parts: int) -> None:
    """Call `function(part)` for each part, all at once."""
    others = [Beside(function, part) for part in range(1, parts)]
    try:
        function(0)
    finally:
        for other in others:
            other.result()


class RowSplitter:
    """Shares out the rows of a batch, among as many of the spare cores as their last timing makes worth while."""

    def __init__(self) -> None:
        self._row_s = 0.0

    def __call__(self, function: Callable[[Any, int], None], rows: Any) -> None:
        """Call `function(rows, part)` on each part of the rows. A part's number picks its work space."""
        if allowance.cores == 1:
            return function(rows, 0)
        count = len(rows)
        parts = max(1, min(1 + spare_cores(), count, int(count * self._row_s / SHORTEST_PART_S)))

        def run(part: int) -> None:
            its_rows, began = rows[count * part // parts : count * (part + 1) // parts], time.perf_counter()
            function(its_rows, part)
            # The estimate rises slowly, since a call may have compiled or been interrupted.
            if not part and len(its_rows):
                self._row_s = min((time.perf_counter() - began) / len(its_rows), 2 * self._row_s + 1e-7)

        return together(run, parts)


class WorkSpaces(dict[int, Any]):
    """A copy of a scratch array for each part."""

    def __missing__(self, part: int) -> Any:
        return self.setdefault(part, self[0].copy())
