"""An own torch module, as an actor or a critic. Only its weights are stored, and never the module itself."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import nn

from adr.dynamics.jit import Array
from adr.errors import UserError
from adr.own import plugins

PROBES = 7


def probe_inputs(size: int) -> torch.Tensor:
    return torch.randn(PROBES, size, generator=torch.Generator().manual_seed(0))


def build_module(role: str, values: Mapping[str, Any], inputs: int, outputs: int) -> nn.Module:
    """In evaluation mode, and tried once."""
    module, label = (
        plugins.instantiate(nn.Module, role, values, inputs, outputs),
        f"The {role} {values[plugins.TARGET]}",
    )
    if module is plugins.given.get(values[plugins.TARGET]):
        raise UserError(f"The {role} is built for each network, from (inputs, outputs). Give its class, not an object.")
    with torch.no_grad():
        try:
            result = module.eval()(probe_inputs(inputs))
        except RuntimeError as error:
            if "shape" not in str(error) and "size" not in str(error):
                raise
            raise UserError(f"{label} cannot take {inputs} inputs: {error!s:.160}. Use its first argument.") from None
    if not isinstance(result, torch.Tensor) or result.shape != (PROBES, outputs):
        found = f"the shape {tuple(result.shape)}" if isinstance(result, torch.Tensor) else f"a {type(result).__name__}"
        raise UserError(f"{label} returned {found} for {PROBES} rows. Return the shape (rows, {outputs}).")
    if not result.isfinite().all():
        raise UserError(f"{label} returned NaN or infinity. Check its arithmetic and its initial weights.")
    if not any(weights.requires_grad for weights in module.parameters()):
        raise UserError(f"{label} has no weights to learn. Keep its layers in attributes or in an nn.ModuleList.")
    return module


def stored_module(stored: Mapping[str, Any], outputs: int) -> Callable[[Array], Array]:
    """The function that a policy file holds."""
    with torch.random.fork_rng([]):  # scoring a policy must not change the run that goes on
        module = build_module("actor", stored["config"], stored["inputs"], outputs)
    try:
        module.load_state_dict({name: torch.as_tensor(values) for name, values in stored["weights"].items()})
    except RuntimeError:
        target = stored["config"][plugins.TARGET]
        raise UserError(f"The stored weights do not fit {target}. Restore that class as it was in training.") from None

    @torch.no_grad()
    def forward(inputs: Array) -> Array:
        return module(torch.tensor(inputs, dtype=torch.float32)).numpy()

    return forward
