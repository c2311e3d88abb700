"""Common torch operations and their gradients, in terms of the machine's few. A truth is 0 or 1."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor

from adr.agents.cpu.instructions import ENTRY_COST, Operand, copy, dense, emit, entrywise, reduce
from adr.agents.cpu.machine import Op

# Their results do not depend on any tensor's values.
UNFILLED = ("empty", "empty_like", "new_empty", "_unsafe_view")
CONSTANTS = (
    *("zeros", "zeros_like", "new_zeros", "ones", "ones_like", "new_ones", "full", "full_like", "new_full"),
    "scalar_tensor",
)
NONE, MEAN = 0, 1  # of a loss's reductions; the third is the sum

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


def clone(x: Tensor, memory_format: Any = None) -> Tensor:
    return copy(torch.empty(x.shape), x)


def to_float(x: Tensor, dtype: torch.dtype = torch.float32, **placement: Any) -> Tensor:
    if dtype is not torch.float32:
        raise TypeError(f"A recorded update takes float32, not {dtype}.")
    return clone(x)


def negation(truth: Tensor) -> Tensor:
    return entrywise(Op.EQUAL, truth, 0)


def reduced(losses: Tensor, reduction: int) -> Tensor:
    return losses if reduction == NONE else mean(losses) if reduction == MEAN else total(losses)


def spread(gradient: Tensor, slopes: Tensor, reduction: int, factor: float = 1) -> Tensor:
    """The gradient of `reduced`."""
    return times(slopes, times(gradient, factor / slopes.numel() if reduction == MEAN else factor))


def huber(a: Tensor, b: Tensor, reduction: int = MEAN, delta: float = 1) -> Tensor:
    error = minus(a, b)
    slope = clamp(error, -delta, delta)
    return reduced(times(slope, minus(error, slope, 0.5)), reduction)


def huber_gradient(gradient: Tensor, a: Tensor, b: Tensor, reduction: int, delta: float) -> Tensor:
    return spread(gradient, clamp(minus(a, b), -delta, delta), reduction)


def matrix_product(left: Tensor, right: Tensor) -> Tensor:
    """Of two matrices, or of two stacks of them."""
    out = torch.empty(*left.shape[:-1], right.shape[-1])
    stacks = (dense(part, part.shape).view(-1, *part.shape[-2:]) for part in (out, left, right))
    for matrices in zip(*stacks, strict=True):
        emit(Op.PRODUCT, *left.shape[-2:], right.shape[-1], *matrices, cost=matrices[0].numel() * left.shape[-1])
    return out


def power(x: Tensor, exponent: float) -> Tensor:
    return clone(x) if exponent == 1 else times(x, x) if exponent == 2 else entrywise(Op.POWER, x, exponent)


def mean(x: Tensor, *axes: Any, **options: Any) -> Tensor:
    summed = total(x, *axes, **options)
    return times(summed, summed.numel() / x.numel())


def variance(
    x: Tensor, dim: Sequence[int] | None = None, correction: float | None = 1, keepdim: bool = False
) -> Tensor:
    squares = total(power(minus(x, mean(x, dim, True)), 2), dim, keepdim)
    return over(squares, x.numel() / squares.numel() - (1 if correction is None else correction))


def softplus(x: Tensor, beta: float = 1, threshold: float = 20) -> Tensor:
    return times(entrywise(Op.SOFTPLUS, times(x, beta)), 1 / beta)


def layer_norm(x: Tensor, shape: Sequence[int], gain: Any, shift: Any, epsilon: float) -> tuple[Tensor, ...]:
    axes = list(range(x.dim() - len(shape), x.dim()))
    middle = mean(x, axes, True)
    centred = minus(x, middle)
    inverse = over(1, entrywise(Op.SQRT, plus(mean(times(centred, centred), axes, True), epsilon)))
    scaled = times(centred, inverse) if gain is None else times(times(centred, inverse), gain)
    return scaled if shift is None else plus(scaled, shift), middle, inverse


def layer_norm_gradient(
    gradient: Tensor,
    x: Tensor,
    shape: Sequence[int],
    middle: Tensor,
    inverse: Tensor,
    gain: Any,
    shift: Any,
    wanted: Any,
) -> tuple[Tensor | None, ...]:
    rows, axes = list(range(x.dim() - len(shape))), list(range(x.dim() - len(shape), x.dim()))
    normal, by_normal = times(minus(x, middle), inverse), gradient if gain is None else times(gradient, gain)
    shared = plus(times(normal, mean(times(by_normal, normal), axes, True)), mean(by_normal, axes, True))
    return (
        times(minus(by_normal, shared), inverse) if wanted[0] else None,
        total(times(gradient, normal), rows) if wanted[1] else None,
        total(gradient, rows) if wanted[2] else None,
    )


def cat(parts: Sequence[Tensor], dim: int = 0) -> Tensor:
    widths, shape = [part.shape[dim] for part in parts], list(parts[0].shape)
    shape[dim] = sum(widths)
    out = torch.empty(shape)
    for target, part in zip(out.split_with_sizes(widths, dim), parts, strict=True):
        copy(target, part)
    return out


def part_gradient(part: Callable[..., Tensor], gradient: Tensor, shape: Sequence[int], *where: int) -> Tensor:
    out = clone(torch.zeros(shape))
    copy(part(out, *where), gradient)
    return out


def blend_each(targets: Sequence[Tensor], sources: Sequence[Tensor], weight: float) -> None:
    for target, source in zip(targets, sources, strict=True):
        blended = dense(target, target.shape)
        fields = blended, dense(source, target.shape), torch.tensor(float(weight))
        emit(Op.BLEND, blended.numel(), *fields, cost=ENTRY_COST * blended.numel())
        if blended is not target:
            copy(target, blended)


def add_to_each(targets: Sequence[Tensor], value: float) -> None:
    for target in targets:
        copy(target, plus(target, value))


def adam(
    *lists: Sequence[Tensor], lr: Tensor, beta1: float, beta2: float, eps: float, weight_decay: float, **variants: bool
) -> None:
    if any(variants.values()):
        raise NotImplementedError("A recorded update has only the usual Adam.")
    constants = torch.tensor([beta1, beta2, eps], dtype=torch.float64)
    for weights, gradient, first, second, step in zip(*lists[:4], lists[5], strict=True):
        gradient = plus(gradient, weights, weight_decay) if weight_decay else gradient
        fields = weights, dense(gradient, gradient.shape), first, second, step, lr, constants
        emit(Op.ADAM, weights.numel(), *fields, cost=4 * ENTRY_COST * weights.numel())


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
    "log": partial(entrywise, Op.LOG),
    "log1p": partial(entrywise, Op.LOG1P),
    "rsqrt": lambda x: over(1, entrywise(Op.SQRT, x)),
    "lerp": lambda a, b, weight: plus(a, times(minus(b, a), weight)),
    "relu": lambda x: clamp(x, 0),
    "threshold_backward": lambda gradient, x, threshold: where(less(threshold, x), gradient, 0),
    "sigmoid": lambda x: over(1, plus(1, exp(times(x, -1)))),
    "sigmoid_backward": lambda gradient, y: times(gradient, times(y, minus(1, y))),
    "leaky_relu": lambda x, slope=0.01: where(less(0, x), x, times(x, slope)),
    "leaky_relu_backward": lambda gradient, x, slope, is_result: where(less(0, x), gradient, times(gradient, slope)),
    "elu": lambda x, alpha=1: where(less(0, x), x, times(minus(exp(x), 1), alpha)),
    "elu_backward": lambda gradient, alpha, scale, input_scale, is_result, x: where(
        less(0, x), gradient, times(gradient, plus(x, alpha) if is_result else times(exp(x), alpha))
    ),
    "mse_loss": lambda a, b, reduction=MEAN: reduced(power(minus(a, b), 2), reduction),
    "mse_loss_backward": lambda gradient, a, b, reduction: spread(gradient, minus(a, b), reduction, 2),
    "huber_loss": huber,
    "huber_loss_backward": huber_gradient,
    "smooth_l1_loss": lambda a, b, reduction=MEAN, beta=1: times(huber(a, b, reduction, beta), 1 / beta),
    "smooth_l1_loss_backward": lambda *same: times(huber_gradient(*same), 1 / same[-1]),
    "native_layer_norm": layer_norm,
    "native_layer_norm_backward": layer_norm_gradient,
    "mm": matrix_product,
    "bmm": matrix_product,
    "addmm": lambda bias, left, right: plus(matrix_product(left, right), bias),
    "clamp_max": lambda x, max: clamp(x, max=max),
    "clamp": clamp,
    "clamp_min": clamp,
    "minimum": partial(entrywise, Op.MINIMUM),
    "maximum": partial(entrywise, Op.MAXIMUM),
    "lt": less,
    "ge": lambda a, b: minus(1, less(a, b)),
    "le": lambda a, b: minus(1, less(b, a)),
    "eq": partial(entrywise, Op.EQUAL),
    "gt": lambda a, b: less(b, a),
    "ne": lambda a, b: negation(entrywise(Op.EQUAL, a, b)),
    "isnan": lambda x: negation(entrywise(Op.EQUAL, x, x)),
    **dict.fromkeys(("logical_and", "bitwise_and"), lambda a, b: negation(negation(times(a, b)))),
    **dict.fromkeys(("logical_or", "bitwise_or"), lambda a, b: negation(times(negation(a), negation(b)))),
    "logical_not": negation,
    "masked_fill": lambda x, mask, value: where(mask, value, x),
    "fill": lambda x, value: clone(dense(value, x.shape).view(x.shape)),
    "zero": lambda x: dense(0, x.shape),
    "_to_copy": to_float,
    "where": where,
    "sum": total,
    "mean": mean,
    "var": variance,
    "std": lambda *same, **options: entrywise(Op.SQRT, variance(*same, **options)),
    "amin": partial(reduce, Op.SMALLEST),
    "amax": lambda x, *axes: times(reduce(Op.SMALLEST, times(x, -1), *axes), -1),
    "cat": cat,
    "stack": lambda parts, dim=0: cat([part.unsqueeze(dim) for part in parts], dim),
    "clone": clone,
    "copy_": copy,
    "slice_backward": partial(part_gradient, torch.ops.aten.slice),
    "select_backward": partial(part_gradient, torch.select),
    "_foreach_lerp_": blend_each,
    "_foreach_add_": add_to_each,
    "_fused_adam_": adam,
}
