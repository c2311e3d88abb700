"""Run an update as plain torch, and note all that it reads and changes, to tell whether a recording could stand in."""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from adr.agents.cpu.recording import can_record
from adr.agents.cpu.switch import plain_torch

PLAIN = (bool, int, float, str, type(None))
ESCAPES = ("numpy", "tolist", "item", "__array__", "__bool__", "__float__", "__int__", "__repr__", "__format__")
OUTPUTS = ("losses", "watched", "recordings")  # attributes that an update may change


def tensors_in(values: Any) -> list[Tensor]:
    return [leaf for leaf in tree_leaves(values) if isinstance(leaf, Tensor)]


def _memory(tensor: Tensor) -> int:
    return tensor.untyped_storage().data_ptr()


class _Operations(TorchDispatchMode):
    def __init__(self, objections: list[str]) -> None:
        super().__init__()
        self._objections = objections
        self._made: dict[int, Tensor] = {}  # kept, so that no address is used twice
        self.changed: dict[int, tuple[Tensor, Tensor]] = {}  # older memory, and what it held before

    def __torch_dispatch__(self, operation: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if operation is torch.ops.aten.lift_fresh.default:
            self._objections.append("it makes a tensor from Python or NumPy values")
        elif not can_record(operation):
            self._objections.append(f"it uses {operation}")
        if operation._schema.is_mutable:
            for argument, value in zip(operation._schema.arguments, args, strict=False):
                if argument.alias_info and argument.alias_info.is_write:
                    self._keep(tensors_in(value))
        result = operation(*args, **kwargs)
        if not (operation.is_view or operation._schema.is_mutable):
            self._made |= {_memory(tensor): tensor for tensor in tensors_in(result)}
        return result

    def _keep(self, tensors: list[Tensor]) -> None:
        for tensor in tensors:
            if _memory(tensor) not in self._made and _memory(tensor) not in self.changed:
                whole = torch.empty(0, dtype=tensor.dtype).set_(tensor.untyped_storage())
                self.changed[_memory(tensor)] = whole, whole.clone()


class _Escapes(TorchFunctionMode):
    def __init__(self, objections: list[str]) -> None:
        super().__init__()
        self._objections = objections

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = getattr(function, "__name__", "")
        if name in ESCAPES:
            self._objections.append(f"it takes a tensor's values into Python ({name.strip('_')})")
        elif name == "backward":
            self._objections.append("it calls backward(), where optimiser.descend(loss) can be recorded")
        return function(*args, **(kwargs or {}))


@contextmanager
def _noting_reads(agent: nn.Module, branch: Any, reads: dict[str, Any], objections: list[str]) -> Iterator[None]:
    """What `branch` reads is left out, since each of its answers has a recording of its own."""

    def read(owner: nn.Module, name: str) -> Any:
        value = object.__getattribute__(owner, name)
        if owner is agent and name == "branch":
            return lambda: branch
        if owner is agent and name == "log":
            objections.append("it calls self.log. Put the tensor in self.watched instead")
        if owner is agent and isinstance(value, PLAIN):
            reads.setdefault(name, value)
        return value

    kind: Any = type(agent)
    kind.__getattribute__ = read
    try:
        yield
    finally:
        del kind.__getattribute__


def _outline(value: Any, depth: int = 2) -> Any:
    """Enough of a value to see that it was replaced, or that it has grown."""
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, np.random.Generator):
        return str(value.bit_generator.state)
    if isinstance(value, dict | list | tuple) and depth:
        return [_outline(entry, depth - 1) for entry in (value.values() if isinstance(value, dict) else value)]
    return repr(value) if isinstance(value, PLAIN) else id(value)


def _python_state(agent: nn.Module) -> dict[str, Any]:
    numpy_state: Any = np.random.get_state()
    state = {
        "NumPy's random state": (numpy_state[1].tobytes(), *numpy_state[2:]),
        "Python's random state": random.getstate(),
    }
    for path, module in agent.named_modules(prefix="self"):
        attributes = vars(module) | module._buffers | module._parameters
        state |= {f"{path}.{name}": _outline(value) for name, value in attributes.items() if name not in OUTPUTS}
    return state


class PlainRun:
    """Making one runs the function. With no `objections`, it has changed nothing but tensors, and can be undone."""

    def __init__(self, agent: nn.Module, branch: Any, function: Callable[..., Any], inputs: tuple[Tensor, ...]) -> None:
        self.objections: list[str] = []
        self.reads: dict[str, Any] = {}
        self._random_before, before = torch.get_rng_state(), _python_state(agent)
        operations = _Operations(self.objections)
        noting_reads = _noting_reads(agent, branch, self.reads, self.objections)
        with plain_torch(), noting_reads, _Escapes(self.objections), operations:
            self.result = function(*inputs)
        after = _python_state(agent)
        self.objections += [f"it changes {name}" for name in after if after[name] != before.get(name)]
        self._memory = [memory for memory, _ in operations.changed.values()]
        self.before = [earlier for _, earlier in operations.changed.values()]
        self.after, self._random_after = self.outcome(self.result), torch.get_rng_state()

    def outcome(self, result: Any) -> list[Tensor]:
        """What the memory that it changed holds now, and then the tensors of `result`."""
        return [tensor.detach().clone() for tensor in (*self._memory, *tensors_in(result))]

    def undo(self) -> None:
        self._write(self.before, self._random_before)

    def redo(self) -> None:
        self._write(self.after, self._random_after)

    def _write(self, values: list[Tensor], random_state: Tensor) -> None:
        for memory, value in zip(self._memory, values, strict=False):
            memory.copy_(value)
        torch.set_rng_state(random_state)
