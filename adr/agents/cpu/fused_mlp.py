"""The MLP kernels as one differentiable torch operation."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import torch
from torch import Tensor

from adr.agents.cpu.instructions import emit, independent
from adr.agents.cpu.machine import Op
from adr.agents.cpu.mlp_kernels import KINDS

Formula = Callable[[Tensor, Tensor], Tensor]  # the same network, in torch's own operations
ONE = torch.ones(1, dtype=torch.float32)


class Layout(NamedTuple):
    sizes: list[int]
    table: Tensor  # the sizes, then each layer's activation
    ends_linear: bool

    @classmethod
    def of(cls, sizes: list[int], activations: list[str]) -> "Layout":
        return cls(
            sizes,
            torch.tensor([*sizes, *map(KINDS.index, activations)], dtype=torch.int64),
            activations[-1] == "linear",
        )


def _members(tensor: Tensor, axes: int, count: int) -> list[Tensor]:
    """A tensor of only `axes` axes serves every member."""
    return list(tensor.unbind()) if tensor.dim() > axes else [tensor] * count


def _forward(x: Tensor, weights: Tensor, layout: Layout) -> tuple[Tensor, list[tuple[Any, ...]]]:
    """The output, and the fields that describe each member's pass."""
    sizes, batch, count = layout.sizes, x.shape[-2], len(weights) if weights.dim() > 1 else 1
    if x.shape[-1] != sizes[0]:
        raise ValueError(f"This network takes {sizes[0]} inputs, not {x.shape[-1]}.")
    out, passes = torch.empty(*weights.shape[:-1], batch, sizes[-1]), []
    for inputs, member, outputs in zip(
        _members(x.contiguous(), 2, count), _members(weights, 1, count), _members(out, 2, count), strict=True
    ):
        tape = torch.empty(batch * (sum(sizes[1:-1]) + len(sizes) - 1))
        spans = (field for part in (inputs, member, tape, outputs) for field in (part, part.numel()))
        passes.append((len(sizes) - 1, layout.table, *spans))
    with independent(count):
        for fields in passes:
            emit(Op.FORWARD, *fields, cost=batch * weights.shape[-1])
    return out, passes


def joined(parts: Sequence[Tensor]) -> Tensor:
    return torch.cat(list(parts), dim=-1) if len(parts) > 1 else parts[0]


class _Differentiable(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, layout: Layout, by_torch: Formula, weights: Tensor, *parts: Tensor) -> Tensor:
        output, ctx.passes = _forward(joined(parts).detach(), weights.detach(), layout)
        ctx.save_for_backward(weights, *parts)
        ctx.by_torch, ctx.sizes = by_torch, layout.sizes
        # The passes point into `output`. They must not keep its graph alive, nor see a change that the caller makes.
        return output.detach() if layout.ends_linear else output.clone()

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        given = weights, *parts = ctx.saved_tensors  # raises if they were changed since, as torch's own operations do
        if torch.is_grad_enabled():  # create_graph=True: the gradient must have a gradient of its own
            wanted = [tensor for tensor in given if tensor.requires_grad]
            found = iter(
                torch.autograd.grad(ctx.by_torch(joined(parts), weights), wanted, gradients, create_graph=True)
            )
            return None, None, *(next(found) if tensor.requires_grad else None for tensor in given)
        edges = [0, *accumulate(part.shape[-1] for part in parts)]
        spans = {index: edges[index : index + 2] for index, needs in enumerate(ctx.needs_input_grad[3:]) if needs}
        first, last = (spans[min(spans)][0], spans[max(spans)][1]) if spans else (0, 0)
        by_weight = torch.empty(weights.shape) if ctx.needs_input_grad[2] else None
        by_input = _backward(ctx, gradients[0].contiguous(), range(first, last), by_weight, weights.shape[-1])
        if spans and parts[0].dim() < by_input.dim():  # every member took the same input
            by_input = by_input.sum(dim=0)
        by_part = {index: by_input[..., begin - first : end - first] for index, (begin, end) in spans.items()}
        return None, None, by_weight, *map(by_part.get, range(len(parts)))


def _backward(ctx: Any, by_output: Tensor, inputs: range, by_weight: Tensor | None, weight_count: int) -> Tensor:
    """The gradient of these `inputs`. Fills `by_weight`, if there is one."""
    count, batch = len(ctx.passes), by_output.shape[-2]
    by_input = torch.empty(*by_output.shape[:-1], len(inputs))
    by_sums, cost = torch.empty(count, batch * sum(ctx.sizes[1:])), batch * weight_count
    outputs, wanted = _members(by_output, 2, count), _members(by_input, 2, count)
    with independent(count):
        for member, (fields, by_sum) in enumerate(zip(ctx.passes, by_sums, strict=True)):
            shared = (*fields, by_sum, len(by_sum))
            emit(Op.BACKWARD, *shared, outputs[member], wanted[member], batch * len(inputs), inputs.start, cost=cost)
            if by_weight is not None:
                emit(Op.WEIGHT_GRADIENT, *shared, ONE, _members(by_weight, 1, count)[member], cost=cost)
    return by_input


def fused_mlp(parts: Sequence[Tensor], weights: Tensor, layout: Layout, by_torch: Formula) -> Tensor:
    """The input is its `parts`, side by side. Parts at either end that need no gradient cost none."""
    if torch.is_grad_enabled() and any(tensor.requires_grad for tensor in (weights, *parts)):
        return _Differentiable.apply(layout, by_torch, weights, *parts)
    return _forward(joined(parts), weights, layout)[0]
