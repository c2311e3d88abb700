"""The MLP kernels as one differentiable torch operation."""

from collections.abc import Callable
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
    for inputs, own, outputs in zip(
        _members(x.contiguous(), 2, count), _members(weights, 1, count), _members(out, 2, count), strict=True
    ):
        tape = torch.empty(batch * (sum(sizes[1:-1]) + len(sizes) - 1))
        spans = (field for part in (inputs, own, tape, outputs) for field in (part, part.numel()))
        passes.append((len(sizes) - 1, layout.table, *spans))
    with independent(count):
        for fields in passes:
            emit(Op.FORWARD, *fields, cost=batch * weights.shape[-1])
    return out, passes


class _Differentiable(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weights: Tensor, layout: Layout, by_torch: Formula) -> Tensor:
        output, ctx.passes = _forward(x.detach(), weights.detach(), layout)
        ctx.save_for_backward(x, weights)
        ctx.by_torch = by_torch
        ctx.sizes, ctx.shared_input, ctx.weight_shape = layout.sizes, x.dim() < output.dim(), weights.shape
        # The passes point into `output`. They must not keep its graph alive, nor see a change that the caller makes.
        return output.detach() if layout.ends_linear else output.clone()

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        given = ctx.saved_tensors  # raises if they were changed since, as torch's own operations do
        if torch.is_grad_enabled():  # create_graph=True: the gradient must have a gradient of its own
            wanted = [tensor for tensor in given if tensor.requires_grad]
            found = iter(torch.autograd.grad(ctx.by_torch(*given), wanted, gradients, create_graph=True))
            return *(next(found) if tensor.requires_grad else None for tensor in given), None, None
        by_output, count, batch = gradients[0].contiguous(), len(ctx.passes), gradients[0].shape[-2]
        by_input = torch.empty(*by_output.shape[:-1], ctx.sizes[0]) if ctx.needs_input_grad[0] else None
        by_weight = torch.empty(ctx.weight_shape) if ctx.needs_input_grad[1] else None
        by_sums, cost = torch.empty(count, batch * sum(ctx.sizes[1:])), batch * ctx.weight_shape[-1]
        parts = [
            [0] * count if whole is None else _members(whole, axes, count)
            for whole, axes in ((by_output, 2), (by_input, 2), (by_weight, 1))
        ]
        with independent(count):
            for fields, by_sum, outputs, inputs, weights in zip(ctx.passes, by_sums, *parts, strict=True):
                emit(Op.BACKWARD, *fields, by_sum, len(by_sum), outputs, inputs, cost=cost)
                if by_weight is not None:
                    emit(Op.WEIGHT_GRADIENT, *fields, by_sum, len(by_sum), ONE, weights, cost=cost)
        return by_input.sum(dim=0) if by_input is not None and ctx.shared_input else by_input, by_weight, None, None


def fused_mlp(x: Tensor, weights: Tensor, layout: Layout, by_torch: Formula) -> Tensor:
    if torch.is_grad_enabled() and (x.requires_grad or weights.requires_grad):
        return _Differentiable.apply(x, weights, layout, by_torch)
    return _forward(x, weights, layout)[0]
