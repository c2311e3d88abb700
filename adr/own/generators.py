"""The state of a random generator of NumPy, torch or Python, as plain data."""

import random
import sys
from typing import Any

import numpy as np

BIT_GENERATORS = {
    kind.__name__: kind
    for kind in (np.random.MT19937, np.random.PCG64, np.random.PCG64DXSM, np.random.Philox, np.random.SFC64)
}


def generator_state(value: Any) -> dict[str, Any] | None:
    """Return None for anything but a generator. `source` says which class to make again."""
    torch, state = sys.modules.get("torch"), {"kind": "generator"}
    if isinstance(value, np.random.Generator):
        return state | {"state": value.bit_generator.state}
    if isinstance(value, np.random.BitGenerator):
        return state | {"source": "bits", "state": value.state}
    if isinstance(value, np.random.RandomState):
        return state | {"source": "legacy", "state": value.get_state(legacy=False)}
    if isinstance(value, random.Random) and not isinstance(value, random.SystemRandom):
        version, words, spare_normal = value.getstate()
        return state | {"source": "python", "state": [version, np.array(words), spare_normal]}
    if torch and isinstance(value, torch.Generator):
        return state | {"source": "torch", "device": str(value.device), "state": value.get_state().numpy()}
    return None


def restored_generator(stored: dict[str, Any], current: Any) -> Any:
    """The `current` one is restored in place, since other objects may draw from it. A missing one is made."""
    source, state = stored.get("source"), stored["state"]
    generator = _new_generator(stored) if generator_state(current) is None else current
    if source == "torch":
        import torch

        generator.set_state(torch.tensor(state))
    elif source == "python":
        generator.setstate((state[0], tuple(state[1].tolist()), state[2]))
    elif source == "legacy":
        generator.set_state(state)
    else:
        (generator if source == "bits" else generator.bit_generator).state = state
    return generator


def _new_generator(stored: dict[str, Any]) -> Any:
    source = stored.get("source")
    if source == "torch":
        import torch

        return torch.Generator(stored["device"])
    if source == "python":
        return random.Random()
    bits = BIT_GENERATORS[stored["state"]["bit_generator"]]()
    return bits if source == "bits" else np.random.RandomState(bits) if source else np.random.Generator(bits)
