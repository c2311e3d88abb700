"""Adam with as little Python as possible between a loss and the fused kernel."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor


class Adam(torch.optim.Adam):
    """On small networks, `zero_grad`, `backward` and `step` spend longer on bookkeeping than on arithmetic."""

    def __init__(self, parameters: Iterable[Tensor], learning_rate: float, eps: float = 1e-8) -> None:
        super().__init__(parameters, lr=learning_rate, eps=eps, fused=True)
        self._rate = torch.tensor(learning_rate)  # a recorded update reads it anew each time

    def set_rate(self, learning_rate: float) -> None:
        self.param_groups[0]["lr"] = learning_rate
        self._rate.fill_(learning_rate)

    def descend(self, loss: Tensor, max_grad_norm: float | None = None) -> None:
        """One step down `loss`. No gradient is computed for any other parameters."""
        group = self.param_groups[0]
        parameters = group["params"]
        gradients = [gradient.contiguous() for gradient in torch.autograd.grad(loss, parameters)]
        if not self.state:
            for parameter in parameters:
                moments = {name: torch.zeros_like(parameter) for name in ("exp_avg", "exp_avg_sq")}
                self.state[parameter] = {"step": torch.zeros((), device=parameter.device), **moments}
        states = [self.state[parameter] for parameter in parameters]
        steps, first, second = ([state[name] for state in states] for name in ("step", "exp_avg", "exp_avg_sq"))
        with torch.no_grad():
            if max_grad_norm is not None:
                norm = torch.cat([gradient.view(-1) for gradient in gradients]).square().sum().sqrt()
                excess = ((norm + 1e-6) / max_grad_norm).clamp_min(1.0)
                gradients = [gradient / excess for gradient in gradients]
            rate = self._rate if parameters[0].is_cpu else group["lr"]
            constants = {"beta1": group["betas"][0], "beta2": group["betas"][1], "eps": group["eps"]}
            unused: Any = {"weight_decay": 0.0, "amsgrad": False, "maximize": False}
            torch._foreach_add_(steps, 1)
            torch._fused_adam_(parameters, gradients, first, second, [], steps, lr=rate, **constants, **unused)
