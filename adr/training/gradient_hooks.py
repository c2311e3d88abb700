"""Fire Lightning's hooks around each gradient step, for a callback or an agent that overrides one of them."""

from typing import Any

from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.trainer import call
from pytorch_lightning.utilities.model_helpers import is_overridden

from adr.agents.base import Agent

HOOKS = ("on_before_zero_grad", "on_before_backward", "on_after_backward", "on_before_optimizer_step")


def connect_gradient_hooks(trainer: Trainer, agent: Agent) -> None:
    """A recorded update runs no Python and sets no `.grad`, so these hooks make the update run as plain torch."""

    def fire(hook: str, *arguments: Any) -> None:
        call._call_callback_hooks(trainer, hook, *arguments)
        call._call_lightning_module_hook(trainer, hook, *arguments)

    callbacks = trainer.callbacks  # type: ignore[attr-defined]
    listeners = [(agent, LightningModule), *((callback, Callback) for callback in callbacks)]
    overriding = [
        f"{type(listener).__name__} overrides {hook}"
        for listener, base in listeners
        for hook in HOOKS
        if is_overridden(hook, listener, base)
    ]
    if overriding:
        agent.recordings.suspend(overriding[0])
        for optimiser in agent.adams:
            optimiser.fire_hook = fire
