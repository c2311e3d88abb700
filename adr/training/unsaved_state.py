"""Name whatever an own part keeps that a checkpoint cannot hold, since a resumed run would then not be exact."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pytorch_lightning import Callback, LightningModule, Trainer

from adr.agents.base import Agent
from adr.own import state
from adr.own.plugins import is_local, package_of
from adr.training.collection import Collection


def _name(part: Any) -> str:
    return f"{type(part).__module__}.{type(part).__qualname__}"


def _attributes(callback: Callback) -> Any:
    return state.encode(vars(callback), package_of(type(callback).__module__))


def _global_generator() -> Any:
    return np.random.get_state(legacy=False)


class UnsavedState(Callback):
    """It looks at the first checkpoint, which follows the first batch."""

    def __init__(self, agent: Agent, own_callbacks: Sequence[Callback]) -> None:
        self._agent, self._has_looked = agent, False
        self._callbacks = [callback for callback in own_callbacks if is_local(package_of(type(callback).__module__))]

    def on_train_start(self, trainer: Trainer, agent: LightningModule) -> None:
        self._first_attributes = [_attributes(callback) for callback in self._callbacks]
        self._first_generator = _global_generator()

    def _unsaved(self, checkpoint: dict[str, Any]) -> Iterator[str]:
        yield from state.unsaved_in(checkpoint[Collection.__qualname__])
        of_agent = self._agent.own_state()
        yield from state.unsaved_in(of_agent.get("own"), _name(self._agent))
        for path, attributes in of_agent.get("own_modules", {}).items():
            yield from state.unsaved_in(attributes, _name(self._agent.get_submodule(path)))
        for callback, first in zip(self._callbacks, self._first_attributes, strict=True):
            yield from state.unsaved_in(state.encode(callback.state_dict(), ""), _name(callback))
            if not callback.state_dict() and not state.same(first, _attributes(callback)):
                yield f"the attributes of {_name(callback)}"

    def on_save_checkpoint(self, trainer: Trainer, agent: LightningModule, checkpoint: dict[str, Any]) -> None:
        if self._has_looked:
            return
        self._has_looked = True
        if unsaved := ", ".join(dict.fromkeys(self._unsaved(checkpoint))):
            warnings.warn(
                f"Checkpoints cannot hold {unsaved}. If that changes as the run goes on, a "
                "resumed run will not be exact. Keep numbers or arrays instead, or add state_dict and load_state_dict.",
                stacklevel=1,
            )
        if not state.same(self._first_generator, _global_generator()):
            warnings.warn(
                "A part draws from NumPy's global generator, which is neither seeded nor saved, so this run cannot be "
                "repeated or resumed exactly. Use the `random` that `reset` gets, or keep a generator in an attribute.",
                stacklevel=1,
            )
