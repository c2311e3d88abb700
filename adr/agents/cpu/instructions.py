"""Write the machine's instructions for tensors. Each runs at once, and joins the program being recorded, if any."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from adr.agents.cpu.machine import ALONE, MEMBERS, PARTS, ROW_WIDTH, SPAN, Op, execute
from adr.dynamics.jit import Array

Operand = Tensor | float


PART_COST = 400_000  # in multiply-adds: less is not worth the wait for another core
ENTRY_COST = 20  # of an entry that is only passed over, which memory limits


@dataclass
class Program:
    rows: list[Array] = field(default_factory=list)
    memory: list[Any] = field(default_factory=list)  # whatever the rows point at, so that it is never freed
    cost: int = 0


_program: ContextVar[Program | None] = ContextVar("program", default=None)


@contextmanager
def recording(program: Program) -> Iterator[None]:
    token = _program.set(program)
    try:
        yield
    finally:
        _program.reset(token)


@contextmanager
def independent(members: int) -> Iterator[None]:
    """Within it, each member in turn emits as many rows as the others, and touches nothing that another writes."""
    program = _program.get()
    first = len(program.rows) if program else 0
    yield
    if program and members > 1:
        program.rows[first][0, [MEMBERS, SPAN]] = members, len(program.rows) - first


def emit(op: Op, *fields: Any, cost: int = 0) -> None:
    """A tensor stands for its address. Only an operation that the machine can split states its `cost`."""
    row = np.zeros((1, ROW_WIDTH), dtype=np.int64)
    row[0, : 1 + len(fields)] = op, *(entry.data_ptr() if isinstance(entry, Tensor) else entry for entry in fields)
    row[0, PARTS] = max(1, cost // PART_COST)
    execute(row, ALONE, 0, 1)
    if program := _program.get():
        program.rows.append(row)
        program.memory.append(fields)
        program.cost += cost


def _checked(tensor: Tensor) -> Tensor:
    if tensor.dtype is not torch.float32:
        raise TypeError(f"A recorded update takes float32, not {tensor.dtype}.")
    return tensor


def copy(target: Tensor, source: Tensor, non_blocking: bool = False) -> Tensor:
    source = _checked(source).expand(_checked(target).shape)
    axes: list[tuple[int, int, int]] = []
    for size, ahead, behind in zip(target.shape, target.stride(), source.stride(), strict=True):
        if axes and axes[-1][1:] == (4 * size * ahead, 4 * size * behind):
            size *= axes.pop()[0]
        axes += [(size, 4 * ahead, 4 * behind)] * (size != 1)
    if axes and axes[-1][0] < 8:  # a short innermost loop is mostly overhead
        axes.sort()
    sizes, target_steps, source_steps = zip(*[(1, 0, 0)] * (3 - len(axes)), *axes, strict=True)
    if len(sizes) > 3:
        raise NotImplementedError("A recorded update copies tensors of three axes at most.")
    emit(
        Op.COPY, *sizes, target, *target_steps, source, *source_steps, cost=ENTRY_COST * target.numel() * (sizes[1] > 8)
    )
    return target


def dense(value: Operand, shape: Sequence[int]) -> Tensor:
    if not isinstance(value, Tensor):
        return torch.full(tuple(shape), float(value))
    whole = value.numel() == math.prod(shape) and value.is_contiguous()
    return _checked(value) if whole else copy(torch.empty(tuple(shape)), value)


def entrywise(op: Op, *operands: Operand) -> Tensor:
    shape = np.broadcast_shapes(*(operand.shape for operand in operands if isinstance(operand, Tensor)))
    out, filled = torch.empty(shape), [dense(operand, shape) for operand in operands]
    emit(op, out.numel(), out, *(filled * 3)[:3])
    return out


def reduce(op: Op, x: Tensor, dim: Sequence[int] | None = None, keepdim: bool = False) -> Tensor:
    axes = sorted(axis % x.dim() for axis in dim) if dim else list(range(x.dim()))
    if axes and axes != list(range(axes[0], axes[-1] + 1)):
        raise NotImplementedError("A recorded update reduces over neighbouring axes only.")
    first, last = (axes[0], axes[-1] + 1) if axes else (0, 0)
    before, over, after = x.shape[:first], x.shape[first:last], x.shape[last:]
    out = torch.empty((*before, *[1] * (len(over) * keepdim), *after))
    emit(op, math.prod(before), math.prod(over), math.prod(after), out, dense(x, x.shape))
    return out
