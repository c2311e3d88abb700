"""Record what a torch function does, gradients and optimiser steps included, and replay it without Python.

As with a CUDA graph, a replay repeats the same operations on the same memory. So a recorded function may not branch on
a tensor's values, and any number that changes between calls must be held in a tensor.
"""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from adr.agents.cpu.instructions import Program, recording
from adr.agents.cpu.lowering import CONSTANTS, RULES
from adr.agents.cpu.machine import execute


def is_tuned(tensor: Tensor) -> bool:
    return tensor.is_cpu and tensor.dtype is torch.float32 and torch.get_num_threads() == 1


class _Recorder(TorchDispatchMode):
    """Operations run as instructions from the first call on, so that a resumed run rounds as an unbroken one does."""

    def __init__(self) -> None:
        super().__init__()
        self.noise: list[Tensor] = []

    def __torch_dispatch__(self, operation: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name, kwargs = operation.overloadpacket.__name__, kwargs or {}
        if name == "randn_like":
            self.noise.append(torch.randn(args[0].shape))
            return self.noise[-1]
        if operation.is_view or name in CONSTANTS:
            return operation(*args, **kwargs)
        if name in RULES:
            return RULES[name](*args, **kwargs)
        if name.removesuffix("_") in RULES:
            return RULES["copy_"](args[0], RULES[name[:-1]](*args, **kwargs))
        raise NotImplementedError(f"{operation} cannot be recorded. Add a rule for it to adr.agents.cpu.lowering.")


class _Recording:
    def __init__(self, function: Callable[..., Any], inputs: tuple[Tensor, ...]) -> None:
        self._inputs = [tensor.clone(memory_format=torch.contiguous_format) for tensor in inputs]
        self._program, self._recorder = Program(), _Recorder()
        with recording(self._program), self._recorder:
            self.result = function(*self._inputs)
        self._table = np.concatenate(self._program.rows)

    def replay(self, inputs: tuple[Tensor, ...]) -> None:
        torch._foreach_copy_(self._inputs, inputs)
        for noise in self._recorder.noise:
            noise.normal_()
        execute(self._table)


class Recordings:
    """Calls a function of tensors: from a recording on one CPU thread, and as plain torch elsewhere."""

    def __init__(self) -> None:
        self._made: dict[Hashable, _Recording] = {}

    def call(self, function: Callable[..., Any], branch: Hashable, *inputs: Tensor) -> Any:
        """`branch` must tell apart the calls that take different paths. The next call overwrites the result."""
        if not is_tuned(inputs[0]):
            return function(*inputs)
        key = (branch, inputs[0].shape)
        if key in self._made:
            self._made[key].replay(inputs)
        else:
            self._made[key] = _Recording(function, inputs)
        return self._made[key].result
