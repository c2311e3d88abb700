"""Our trainer and the peer take short turns in one process, so that a change in the machine's speed meets both."""

import time
from typing import Any

from pytorch_lightning import Callback
from stable_baselines3.common.logger import Logger

from adr.training.run import assemble, make_trainer
from adr.training.settings import RunSettings
from benchmarks.peer import make_peer

TURNS, TURN_S = 6, 1.0


class Turns(Callback):
    """After each turn of ours, the peer takes as many steps. Timing starts once both have made updates."""

    def __init__(self, settings: RunSettings) -> None:
        self.peer = make_peer(settings)
        self.peer.set_logger(Logger(None, []))
        self.peer.learn(settings.agent.get("random_steps", -1) + 2)
        self.turns = self.steps = 0
        self.ours_s = self.theirs_s = 0.0
        self.began: tuple[float, int] | None = None

    def on_train_batch_end(self, trainer: Any, agent: Any, *_: Any) -> None:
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
        if agent.updates > 2:
            self.began = (time.perf_counter(), agent.env_steps)


def steps_per_second(settings: RunSettings) -> tuple[float, float]:
    """Ours, then the peer's, with no evaluation."""
    agent, collection = assemble(settings)
    turns = Turns(settings)
    make_trainer(settings, [turns]).fit(agent, datamodule=collection)
    return turns.steps / turns.ours_s, turns.steps / turns.theirs_s
