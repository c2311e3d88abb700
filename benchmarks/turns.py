"""Our trainer and its peer take short turns, so that a change in the machine's speed meets both."""

import time
from typing import Any

from pytorch_lightning import Callback

from adr.experiment.model import Experiment
from adr.training.collection import Collection
from adr.training.lightning_trainer import make_trainer
from adr.training.run import assemble
from benchmarks import peer

TURNS, TURN_S = 6, 1.0


class Turns(Callback):
    """After each turn of ours, the peer takes as many steps. Timing starts once both have made updates."""

    def __init__(self, settings: Experiment, collection: Collection) -> None:
        self.collection = collection
        self.peer = peer.sbx_trainer(settings)
        self.peer.learn(2 * settings.collection.envs * settings.collection.rollout)
        self.turns = self.steps = 0
        self.ours_s = self.theirs_s = 0.0
        self.began: tuple[float, int] | None = None

    def on_train_batch_end(self, trainer: Any, agent: Any, *_: Any) -> None:
        self.collection.catch_up()
        now = time.perf_counter()
        if self.began is not None:
            if now - self.began[0] < TURN_S:
                return
            steps = agent.env_steps - self.began[1]
            self.peer.learn(steps, reset_num_timesteps=False)
            self.ours_s += now - self.began[0]
            self.theirs_s += time.perf_counter() - now
            self.turns, self.steps = self.turns + 1, self.steps + steps
            trainer.should_stop = self.turns == TURNS
        if agent.updates > 300:
            self.began = (time.perf_counter(), agent.env_steps)


def steps_per_second(settings: Experiment) -> tuple[float, float]:
    """Ours, then the peer's, with no evaluation."""
    agent, collection = assemble(settings)
    turns = Turns(settings, collection)
    make_trainer(settings.trainer, [turns]).fit(agent, datamodule=collection)
    return turns.steps / turns.ours_s, turns.steps / turns.theirs_s
