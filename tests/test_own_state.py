"""What an own part keeps is saved, or else named. An own network may keep nothing between calls."""

import itertools
import random
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import own_lab
import pytest
import torch
from conftest import adr, refusal, same, small, state_of
from pytorch_lightning import Callback
from torch import nn

from adr.agents.base import Shape
from adr.agents.catalogue import make_agent
from adr.agents.own_network import OwnNetwork
from adr.envs.task import EnvSettings, Metric, Task
from adr.errors import UserError
from adr.own.objects import describe
from adr.own.state import decode, encode, unsaved_in
from adr.parts import RewardTerm
from adr.store import tensors
from adr.store.run_folder import RunFolder

BRIEF = "env.spacecraft.episode_duration=20"
GENERATORS = {
    "RandomState": (np.random.RandomState, lambda source: source.normal()),
    "Philox": (lambda seed: np.random.Generator(np.random.Philox(seed)), lambda source: source.normal()),
    "bits": (np.random.SFC64, lambda source: source.random_raw()),
    "Python": (random.Random, lambda source: source.gauss(0, 1)),
    "torch": (torch.Generator().manual_seed, lambda source: torch.randn(1, generator=source).item()),
    "in a namespace": (lambda seed: SimpleNamespace(inner=random.Random(seed)), lambda source: source.inner.random()),
}


@pytest.mark.parametrize("made_later", [False, True])
@pytest.mark.parametrize("name", GENERATORS)
def test_a_generator_goes_on_from_a_checkpoint(name, made_later, tmp_path):
    make, draw = GENERATORS[name]
    draw(source := make(1))  # some then hold a spare normal
    tensors.save(tmp_path / "saved", "checkpoint", {"own": tensors.to_tensors(encode(source, ""))})
    expected = [draw(source) for _ in range(3)]
    stored = tensors.to_arrays(tensors.load(tmp_path / "saved", "checkpoint")["own"])
    restored = decode(stored, None if made_later else make(2))
    assert [draw(restored) for _ in range(3)] == expected


class Ticking(RewardTerm):
    def __init__(self):
        self.constants = [np.tanh, Path("table.csv"), len, np, lambda: 0, torch.float32, b"", RewardTerm]
        self.clocks = {"slow": itertools.count()}

    def __call__(self, step):
        return step.angle * next(self.clocks["slow"]) * np.random.rand()


class Forgetful(Callback):
    batches = 0

    def on_train_batch_end(self, *_):
        self.batches += 1


def test_only_what_may_change_is_called_unsaved():
    assert list(unsaved_in(encode(Ticking(), __name__))) == [f"{__name__}.Ticking.clocks.slow (itertools.count)"]


@pytest.mark.slow
def test_state_that_cannot_be_saved_is_named_at_the_start(tmp_path):
    callbacks = f"trainer.callbacks=[{{_target_:{__name__}.Forgetful}},{{_target_:own_lab.Tally}}]"
    command = small("ppo", BRIEF, "steps=64", f"+reward.terms.a._target_={__name__}.Ticking", callbacks)
    with pytest.warns(UserWarning) as raised:
        adr("train", *command, into=tmp_path)
    text = "\n".join(str(warning.message) for warning in raised)
    assert f"hold {__name__}.Ticking.clocks.slow (itertools.count), the attributes of {__name__}.Forgetful. If" in text
    assert "NumPy's global generator" in text


class Drifting(Task):
    metrics, ranking, objective = (Metric("distance", "Distance"),), ("distance",), "distance"
    observations, observation_layout, command_unit = ("raw",), "position", "speed"
    command_low, command_high = np.array([-1.0]), np.array([1.0])

    def __init__(self, problem, count):
        sizes = {"observation_size": 1, "action_size": 1, "draw_size": 1, "period_s": 1.0, "max_steps": 8}
        super().__init__(problem, count, EnvSettings.parse(problem.env, "env"), **sizes)
        self.wind = np.random.RandomState(0)

    def begin(self, rows, draws, options):
        self.observation[rows] = draws

    def advance(self, previous_action):
        self.observation += self.action + self.wind.normal(size=(self.count, 1))
        self.rewards[:] = -np.abs(self.observation)

    def measure(self):
        return {"distance": np.abs(self.observation[:, 0])}

    def signals(self):
        return {"position": self.observation[:, 0]}

    def panels(self):
        return []


@pytest.mark.slow
def test_an_own_tasks_generator_is_resumed(tmp_path):
    command = small("ppo", "env=_own", f"+env._target_={__name__}.Drifting")
    whole, halves = (adr("train", *command, f"steps={steps}", into=tmp_path / str(steps)) for steps in (192, 64))
    adr("train", f"resume={halves}", "steps=192")
    assert same(state_of(halves)["state_dict"], state_of(whole)["state_dict"])


class Recurrent(nn.Module):
    def __init__(self, inputs, outputs):
        super().__init__()
        self.cell, self.hidden = nn.GRUCell(inputs, outputs), None

    def forward(self, x):
        known = self.hidden is not None and len(self.hidden) == len(x)
        output = self.cell(x, self.hidden if known else None)
        self.hidden = output.detach()
        return output


class Differencing(nn.Linear):
    """Its memory has no effect until a weight has left zero."""

    def __init__(self, inputs, outputs):
        super().__init__(inputs, outputs)
        self.gain, self.last = nn.Parameter(torch.zeros(1)), None

    def forward(self, x):
        change, self.last = 0 if self.last is None else x - self.last, x
        return super().forward(x + self.gain * change)


class AlongTheRows(nn.GRU):
    def __init__(self, inputs, outputs):
        super().__init__(inputs, outputs)

    def forward(self, x):
        return super().forward(x)[0]


class Watched(nn.Linear):
    """It keeps things that its output does not depend on, and adds noise."""

    calls = 0

    def forward(self, x):
        self.calls, self.last = self.calls + 1, x
        return super().forward(x + torch.randn_like(x))


@pytest.mark.parametrize(
    ("module", "cause"), [(Recurrent, "hidden state"), (Differencing, "hidden state"), (AlongTheRows, "mixes its rows")]
)
def test_a_network_with_memory_is_refused(module, cause):
    with pytest.raises(UserError, match=f"The actor .*{cause}.*observation.history.*ppo_lstm"):
        OwnNetwork("actor", describe(module), 5, 4, None).refuse_memory()


@pytest.mark.parametrize("module", [Watched, own_lab.Exotic, own_lab.Residual])
def test_the_check_for_memory_passes_other_networks_and_leaves_no_trace(module):
    network = OwnNetwork("actor", describe(module), 5, 4, None)
    before = {name: values.clone() for name, values in network.state_dict().items()}, torch.get_rng_state()
    network.refuse_memory()
    assert same(before, (network.state_dict(), torch.get_rng_state()))


@pytest.mark.slow
def test_a_run_refuses_an_actor_with_memory_before_it_writes_anything(tmp_path):
    command = [word for word in small("ppo", f"+agent.actor._target_={__name__}.Recurrent") if "actor_w" not in word]
    assert "Recurrent keeps a hidden state" in refusal("train", *command, into=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_no_second_thread_explores_on_apples_gpu(run, monkeypatch):
    agent = make_agent(RunFolder(run).read_config()["agent"], Shape(4, 3, envs=2, ahead=True))
    assert agent.copy_for_collection() is not None
    monkeypatch.setattr(type(agent), "device", torch.device("mps"))
    assert agent.copy_for_collection() is None
