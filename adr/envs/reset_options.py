"""Reset options, by which a caller chooses what an episode would otherwise draw."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adr.dynamics.jit import Array
from adr.errors import UserError

Options = Mapping[str, Any]


@dataclass(frozen=True)
class Scenario:
    """One fixed episode of a suite that a task offers."""

    options: Options
    env: Mapping[str, Any] = field(default_factory=dict)


def option(options: Options, name: str, default: Array) -> Array:
    """Return a reset option in the shape of `default`. It may be given once, or for each episode."""
    if name not in options:
        return default
    try:
        value = np.asarray(options[name], dtype=np.float64)
        if value.shape[-1:] == default.shape[1:] or default.ndim == 1:
            value = np.broadcast_to(value, default.shape)
    except (TypeError, ValueError):
        value = np.empty(0)
    if value.shape != default.shape or not np.isfinite(value).all():
        raise UserError(f"The reset option '{name}' must hold {default[0].size} finite numbers an episode.")
    return value
