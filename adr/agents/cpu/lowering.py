"""The torch operations that the agents and their gradients use, in terms of the machine's few. A truth is 0 or 1."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor

from adr.agents.cpu.instructions import Operand, copy, dense, emit, entrywise, reduce
from adr.agents.cpu.machine import Op

# Their results do not depend on any tensor's values, so they are made once.
CONSTANTS = ("empty", "empty_like", "zeros", "zeros_like", "ones_like", "scalar_tensor", "_unsafe_view")

times, over, less, where = (partial(entrywise, op) for op in (Op.MULTIPLY, Op.DIVIDE, Op.LESS, Op.WHERE))
exp, total = partial(entrywise, Op.EXP), partial(reduce, Op.SUM)


def plus(a: Operand, b: Operand, alpha: float = 1) -> Tensor:
    return entrywise(Op.ADD, a, b if alpha == 1 else times(b, alpha))


def minus(a: Operand, b: Operand, alpha: float = 1) -> Tensor:
    return entrywise(Op.SUBTRACT, a, b if alpha == 1 else times(b, alpha))


def clamp(x: Tensor, min: Operand | None = None, max: Operand | None = None) -> Tensor:
    x = x if min is None else entrywise(Op.MAXIMUM, x, min)
    return x if max is None else entrywise(Op.MINIMUM, x, max)


def absolute(x: Tensor) -> Tensor:
    return entrywise(Op.MAXIMUM, x, times(x, -1))


def power(x: Tensor, exponent: float) -> Tensor:
    return x.view(x.shape) if exponent == 1 else times(x, x) if exponent == 2 else entrywise(Op.POWER, x, exponent)


def mean(x: Tensor, *axes: Any, **options: Any) -> Tensor:
    summed = total(x, *axes, **options)
    return times(summed, summed.numel() / x.numel())


def deviation(x: Tensor) -> Tensor:
    return entrywise(Op.SQRT, over(total(power(minus(x, mean(x)), 2)), x.numel() - 1))


def softplus(x: Tensor, beta: float = 1, threshold: float = 20) -> Tensor:
    return plus(clamp(x, 0), entrywise(Op.LOG1P, exp(times(absolute(x), -beta))), 1 / beta)


def cat(parts: Sequence[Tensor], dim: int = 0) -> Tensor:
    widths, shape = [part.shape[dim] for part in parts], list(parts[0].shape)
    shape[dim] = sum(widths)
    out = torch.empty(shape)
    for target, part in zip(out.split_with_sizes(widths, dim), parts, strict=True):
        copy(target, part)
    return out


def slice_gradient(gradient: Tensor, shape: Sequence[int], *where: int) -> Tensor:
    out = torch.zeros(shape)
    copy(torch.ops.aten.slice(out, *where), gradient)
    return out


def blend_each(targets: Sequence[Tensor], sources: Sequence[Tensor], weight: float) -> None:
    for target, source in zip(targets, sources, strict=True):
        copy(target, plus(target, minus(source, target), weight))


def add_to_each(targets: Sequence[Tensor], value: float) -> None:
    for target in targets:
        copy(target, plus(target, value))


def adam(*lists: Sequence[Tensor], lr: Tensor, beta1: float, beta2: float, eps: float, **unused: Any) -> None:
    constants = torch.tensor([beta1, beta2, eps], dtype=torch.float64)
    for weights, gradient, first, second, step in zip(*lists[:4], lists[5], strict=True):
        emit(Op.ADAM, weights.numel(), weights, dense(gradient, gradient.shape), first, second, step, lr, constants)


RULES: dict[str, Callable[..., Any]] = {
    "add": plus,
    "sub": minus,
    "rsub": lambda a, b, alpha=1: minus(b, a, alpha),
    "mul": times,
    "div": over,
    "reciprocal": lambda x: over(1, x),
    "neg": lambda x: times(x, -1),
    "addcmul": lambda a, b, c, value=1: plus(a, times(b, c), value),
    "abs": absolute,
    "sgn": lambda x: minus(less(0, x), less(x, 0)),
    "pow": power,
    "sqrt": partial(entrywise, Op.SQRT),
    "exp": exp,
    "tanh": partial(entrywise, Op.TANH),
    "tanh_backward": lambda gradient, y: times(gradient, minus(1, times(y, y))),
    "softplus": softplus,
    "softplus_backward": lambda gradient, x, beta, threshold: over(gradient, plus(1, exp(times(x, -beta)))),
    "softshrink": lambda x, reach: minus(x, clamp(x, -reach, reach)),
    "softshrink_backward": lambda gradient, x, reach: times(gradient, less(reach, absolute(x))),
    "mse_loss": lambda a, b: mean(power(minus(a, b), 2)),
    "mse_loss_backward": lambda gradient, a, b, reduction: times(minus(a, b), times(gradient, 2 / a.numel())),
    "clamp": clamp,
    "clamp_min": clamp,
    "minimum": partial(entrywise, Op.MINIMUM),
    "maximum": partial(entrywise, Op.MAXIMUM),
    "lt": less,
    "ge": lambda a, b: minus(1, less(a, b)),
    "le": lambda a, b: minus(1, less(b, a)),
    "eq": partial(entrywise, Op.EQUAL),
    "logical_and": times,
    "where": where,
    "sum": total,
    "mean": mean,
    "std": deviation,
    "amin": partial(reduce, Op.SMALLEST),
    "amax": lambda x, *axes: times(reduce(Op.SMALLEST, times(x, -1), *axes), -1),
    "cat": cat,
    "clone": lambda x, memory_format=None: copy(torch.empty(x.shape), x),
    "copy_": copy,
    "slice_backward": slice_gradient,
    "_foreach_lerp_": blend_each,
    "_foreach_add_": add_to_each,
    "_fused_adam_": adam,
}
