"""Make Lightning count environment steps, so that `global_step`, `max_steps` and every logger are on that axis."""

from typing import Any

from pytorch_lightning import Callback, Trainer

from adr.agents.base import Agent
from adr.training.collection import Collection
from adr.training.tracking import Tracker


class StepAxis(Callback):
    """It is the first callback, so that the others find the counters set and the collection at rest."""

    def __init__(self, agent: Agent, collection: Collection) -> None:
        self._agent, self._collection = agent, collection

    def _set_counters(self, trainer: Trainer) -> None:
        # Lightning has no public setter for either. It would count optimiser steps in one, and batches in the other.
        loop, step = trainer.fit_loop.epoch_loop, self._agent.env_steps
        loop.manual_optimization.optim_step_progress.total.completed = loop._batches_that_stepped = step
        for logger in trainer.loggers:
            if isinstance(logger, Tracker):
                logger.move_to(step)

    def on_fit_start(self, trainer: Trainer, *_: Any) -> None:
        self._set_counters(trainer)

    def on_train_batch_start(self, trainer: Trainer, *_: Any) -> None:
        trainer.fit_loop.epoch_loop._batches_that_stepped = self._agent.env_steps

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        self._collection.catch_up()
        self._set_counters(trainer)
