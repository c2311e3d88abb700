"""Adam with as little Python as possible between a loss and the fused kernel."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor


class Adam(torch.optim.Adam):
    """On small networks, `zero_grad`, `backward` and `step` spend longer on bookkeeping than on arithmetic."""

    fire_hook: Callable[..., None] | None = None  # of Lightning, by its name. It is set only if one is in use

    def __init__(self, parameters: Iterable[Tensor], learning_rate: float, eps: float = 1e-8, **options: Any) -> None:
        super().__init__(parameters, lr=learning_rate, eps=eps, fused=True, **options)
        self._rate = torch.tensor(learning_rate)  # a recorded update reads it anew each time
        self._gradients: list[Tensor] = []  # the latest, before any clipping

    def set_rate(self, learning_rate: float) -> None:
        self.param_groups[0]["lr"] = learning_rate
        self._rate.fill_(learning_rate)

    def allocate(self) -> None:
        """Make the moments, once the parameters are on their device."""
        for group in self.param_groups if not self.state else ():
            names = ("exp_avg", "exp_avg_sq", *["max_exp_avg_sq"] * group["amsgrad"])
            for parameter in group["params"]:
                moments = {name: torch.zeros_like(parameter) for name in names}
                self.state[parameter] = {"step": torch.zeros((), device=parameter.device), **moments}

    def restart(self, parameters: Iterable[Tensor] | None = None) -> None:
        """Forget the moments and the count of steps, in place."""
        for parameter in self.state if parameters is None else parameters:
            for values in self.state.get(parameter, {}).values():
                values.zero_()

    def gradient_norm(self) -> float | None:
        return math.hypot(*(gradient.norm().item() for gradient in self._gradients)) if self._gradients else None

    def _differentiate(self, loss: Tensor, parameters: list[Tensor]) -> list[Tensor]:
        found = torch.autograd.grad(loss, parameters, materialize_grads=True)  # an own network may leave some unused
        return [gradient.contiguous() for gradient in found]

    def _differentiate_with_hooks(
        self, loss: Tensor, parameters: list[Tensor], fire: Callable[..., None]
    ) -> list[Tensor]:
        """Follow Lightning's order. What a hook does to `.grad` acts on the step."""
        fire("on_before_zero_grad", self)
        self.zero_grad()
        fire("on_before_backward", loss)
        for parameter, gradient in zip(parameters, self._differentiate(loss, parameters), strict=True):
            parameter.grad = gradient.clone()  # autograd may give two parameters one tensor
        fire("on_after_backward")
        fire("on_before_optimizer_step", self)
        return [
            torch.zeros_like(weights) if weights.grad is None else weights.grad.contiguous() for weights in parameters
        ]

    def descend(self, loss: Tensor, max_grad_norm: float | None = None) -> None:
        """Take one step down `loss`. No gradient is computed for any other parameters."""
        self.allocate()
        parameters = [parameter for group in self.param_groups for parameter in group["params"]]
        if self.fire_hook:
            gradients = self._differentiate_with_hooks(loss, parameters, self.fire_hook)
        else:
            gradients = self._differentiate(loss, parameters)
        self._gradients = gradients[:]
        with torch.no_grad():
            if max_grad_norm is not None:
                norm = torch.cat([gradient.view(-1) for gradient in gradients]).square().sum().sqrt()
                excess = ((norm + 1e-6) / max_grad_norm).clamp_min(1.0)
                gradients = [gradient / excess for gradient in gradients]
            for group in self.param_groups:
                self._step_group(group, gradients[: len(group["params"])])
                del gradients[: len(group["params"])]

    def _step_group(self, group: dict[str, Any], gradients: list[Tensor]) -> None:
        parameters = group["params"]
        steps, first, second, largest = (
            [self.state[parameter][name] for parameter in parameters if name in self.state[parameter]]
            for name in ("step", "exp_avg", "exp_avg_sq", "max_exp_avg_sq")
        )
        rate = self._rate if parameters[0].is_cpu and group is self.param_groups[0] else group["lr"]
        options = {name: group[name] for name in ("eps", "weight_decay", "amsgrad", "maximize")}
        step = torch._fused_adamw_ if group.get("decoupled_weight_decay") else torch._fused_adam_
        torch._foreach_add_(steps, 1)
        beta1, beta2 = group["betas"]
        step(parameters, gradients, first, second, largest, steps, lr=rate, beta1=beta1, beta2=beta2, **options)
