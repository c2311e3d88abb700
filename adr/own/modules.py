"""An own torch module, as an actor or a critic. Only its weights are stored, and never the module itself."""

from collections.abc import Callable, Mapping
from functools import partial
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
    """Build the module in evaluation mode, and try it once."""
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


@torch.no_grad()
def refuse_memory(module: nn.Module, label: str, inputs: int) -> None:
    """A row's output must follow from that row alone, since nothing tells a module when an episode starts."""
    generator = torch.Generator().manual_seed(0)
    # A memory may sit behind weights that start at zero.
    weights = {
        name: values + 0.1 * torch.randn(values.shape, generator=generator)
        for name, values in module.named_parameters()
    }

    def outputs(rows: torch.Tensor) -> torch.Tensor:
        with torch.random.fork_rng([]):  # any noise is then the same in each call
            return torch.func.functional_call(module, weights, rows.clone()).clone()

    probe, other = probe_inputs(inputs), torch.randn(PROBES, inputs, generator=generator)
    first, _, *again = map(outputs, (probe, other, probe, probe))
    in_other_company = outputs(torch.cat([other[:-1], probe[-1:]]))[-1]
    agree = partial(torch.allclose, rtol=1e-4, atol=1e-6, equal_nan=True)
    advice = "For memory, use observation.history=N or agent=ppo_lstm."
    if not all(agree(first, later) for later in again):
        raise UserError(f"{label} keeps a hidden state between calls, which would outlive an episode. {advice}")
    if not agree(first[-1], in_other_company):
        raise UserError(f"{label} mixes its rows, which are separate episodes and not a sequence. {advice}")


def stored_module(stored: Mapping[str, Any], outputs: int) -> Callable[[Array], Array]:
    """Return the function that a policy file holds."""
    with torch.random.fork_rng([]):  # scoring a policy must not change the run that goes on
        if "shape" in stored:  # it is the `mean_action` of an own agent
            agent = plugins.locate_class(stored["config"][plugins.TARGET], nn.Module, "agent")
            module = agent.rebuilt_policy(stored["config"], stored["shape"])
        else:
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
