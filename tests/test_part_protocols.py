"""The parts cannot import the model, so mypy cannot check that it has what they ask for."""

from typing import get_args, get_type_hints

import numpy as np

from adr.spacecraft.settings import SpacecraftSettings


def test_the_model_has_whatever_its_parts_read():
    craft = SpacecraftSettings.parse({"inertia": [3, 4, 5], "max_torque": 1}).build()
    protocols = [get_args(type(part).__orig_bases__[0])[0] for part in craft.parts]
    needs = [need for protocol in protocols for need in get_type_hints(protocol).items()]
    assert ("hub_inertia", np.ndarray) in needs
    assert [name for name, kind in needs if not isinstance(getattr(craft, name), kind)] == []
