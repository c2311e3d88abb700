"""Our trainer and its peers take short turns, so that a change in the machine's speed meets them all."""

import sys
import time
from collections.abc import Callable
from typing import Any

import torch
from pytorch_lightning import Callback

from adr.agents.base import Rollout, Shape
from adr.agents.catalogue import make_agent
from adr.agents.off_policy import OffPolicyAgent
from adr.experiment.model import Experiment
from adr.training.collection import Collection
from adr.training.lightning_trainer import make_trainer
from adr.training.run import assemble
from adr.training.threads import configure_threads
from benchmarks import peer

TURNS, TURN_S, UPDATES = 6, 1.0, 64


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


def our_updates(name: str, seed: int) -> Callable[[int], None]:
    configure_threads(1)
    torch.manual_seed(seed)
    sizes = {"actor_widths": peer.WIDTHS, "critic_widths": peer.WIDTHS, "batch_size": peer.BATCH, "n_step": 1}
    agent = make_agent(
        peer.settings_of([f"agent={name}"]).agent.model_dump() | sizes, Shape(peer.FEATURES, peer.ACTIONS, 1)
    )
    assert isinstance(agent, OffPolicyAgent)
    states, never = torch.randn(peer.STORED + 1, 1, peer.FEATURES), torch.zeros(peer.STORED, 1, dtype=torch.bool)
    actions = 2 * torch.rand(peer.STORED, 1, peer.ACTIONS) - 1
    agent.replay.add(Rollout(states[:-1], actions, states[1:, :, 0], states[1:], never, never, never))

    def update(count: int) -> None:
        agent.updates_owed = count
        agent.spend_updates()

    return update


def updates_per_second(name: str, seed: int) -> dict[str, float]:
    """Of each trainer that can be built, sampling included."""
    trainers = {"adr": our_updates(name, seed), "SBX": peer.sbx_updates(name, seed)}
    try:
        trainers["RLtools"] = peer.rltools_updates(name, seed)
    except Exception as error:
        print(f"RLtools cannot be built here, and is left out: {error}", file=sys.stderr)
    seconds = dict.fromkeys(trainers, 0.0)
    for turn in range(4 * TURNS + 1):
        for trainer, update in trainers.items():
            began = time.perf_counter()
            update(UPDATES)
            seconds[trainer] += (time.perf_counter() - began) * (turn > 0)  # the first turn compiles
    return {trainer: 4 * TURNS * UPDATES / spent for trainer, spent in seconds.items()}
