"""Record what a torch function does, gradients and optimiser steps included, and replay it without Python.

As with a CUDA graph, a replay repeats the same operations on the same memory.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from adr.agents.cpu.instructions import Program, copy, recording
from adr.agents.cpu.lowering import CONSTANTS, RULES, UNFILLED
from adr.agents.cpu.machine import ALONE, execute
from adr.parallel.threads import spare_cores, together

SHARED_COST, WORKER_COST = 10_000_000, 50_000_000  # the multiply-adds that are worth a second thread, and each of more
NOISES: dict[str, Callable[[Tensor], Tensor]] = {
    **dict.fromkeys(("randn", "randn_like"), Tensor.normal_),
    **dict.fromkeys(("rand", "rand_like"), Tensor.uniform_),
}


def can_record(operation: Any) -> bool:
    name = operation.overloadpacket.__name__
    known = name in (*NOISES, *CONSTANTS, *UNFILLED, *RULES) or name.removesuffix("_") in RULES
    return name != "lift_fresh" and (known or operation.is_view)


class _Recorder(TorchDispatchMode):
    """Operations run as instructions from the first call on, so that a resumed run rounds as an unbroken one does."""

    def __init__(self) -> None:
        super().__init__()
        self.noise: list[tuple[Callable[[Tensor], Tensor], Tensor]] = []

    def __torch_dispatch__(self, operation: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name, kwargs = operation.overloadpacket.__name__, kwargs or {}
        if not can_record(operation) or kwargs.get("generator") or "out" in kwargs:
            raise NotImplementedError(f"it uses {operation}")
        if name in NOISES:
            self.noise.append((NOISES[name], operation(*args, **kwargs)))
            return self.noise[-1][1]
        if operation.is_view or name in UNFILLED:
            return operation(*args, **kwargs)
        if name in CONSTANTS:  # written anew in each replay, since the function may go on to change it
            constant = operation(*args, **kwargs)
            return copy(torch.empty_like(constant), constant)
        if name in RULES:
            return RULES[name](*args, **kwargs)
        return copy(args[0], RULES[name[:-1]](*args, **kwargs))


class Recording:
    """Making one runs the function."""

    def __init__(self, function: Callable[..., Any], inputs: tuple[Tensor, ...]) -> None:
        self._inputs = [tensor.clone(memory_format=torch.contiguous_format) for tensor in inputs]
        self._program, self._recorder = Program(), _Recorder()
        with recording(self._program), self._recorder:
            self.result = function(*self._inputs)
        self._table = np.concatenate(self._program.rows)
        self._most_workers = max(1 + (self._program.cost >= SHARED_COST), self._program.cost // WORKER_COST)

    def replay(self, inputs: tuple[Tensor, ...]) -> Any:
        """The next replay overwrites the result."""
        torch._foreach_copy_(self._inputs, inputs)
        for draw, noise in self._recorder.noise:
            draw(noise)
        if (workers := min(1 + spare_cores(), self._most_workers)) > 1:
            board = np.zeros((len(self._table), 1 + workers), dtype=np.int64)
            together(lambda worker: execute(self._table, board, worker, workers), workers)
        else:
            execute(self._table, ALONE, 0, 1)
        return self.result
