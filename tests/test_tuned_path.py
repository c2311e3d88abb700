"""Whatever an update does, its recording gives what plain torch gives."""

from copy import deepcopy

import numpy as np
import pytest
import torch
from conftest import adr, python, small
from test_agents import TD7, agent_of, steps_of
from torch import nn
from torch.nn import functional

from adr.agents.base import Agent, Shape
from adr.agents.cpu import lowering, switch, updates
from adr.agents.networks import MLP
from adr.agents.optimiser import Adam

pytestmark = pytest.mark.slow

OUTSIDE = {"weight": 1.0}


@pytest.fixture(autouse=True)
def tuned_again():
    yield
    switch.enable(True)


def weights(agent):
    return nn.utils.parameters_to_vector(agent.parameters()).detach().clone()


@pytest.mark.parametrize(
    "command",
    [
        ["sac", "agent.target_interval=2", "agent.n_step=2"],
        ["td3", "agent.saturation_weight=0.1"],
        ["td7", *TD7, "agent.checkpoints=false", "agent.target_interval=5", "agent.n_step=3"],
        ["ppo", "agent.entropy_weight=0.01", "agent.epochs=2"],
    ],
    ids=lambda command: command[0],
)
def test_our_agents_are_replayed_and_follow_plain_torch(command):
    ends = []
    for tuned in (True, False):
        switch.enable(tuned)
        agent = agent_of(*command, "agent.batch_size=7", "agent.learning_rate=0.01", envs=2)
        agent.warmed_up, start = True, weights(agent)
        for rate in (0.01, 0.003, 0.02):
            for optimiser in agent.configure_optimizers():
                optimiser.set_rate(rate)
            agent.learn(steps_of(torch.randn(5, 2).tolist(), [[False, step == 2] for step in range(5)]))
        assert (agent.recordings.refusal, bool(agent.recordings._made)) == ("", tuned) and agent.updates >= 12
        ends.append(weights(agent))
    assert torch.allclose(*ends, atol=2e-4) and (ends[1] - start).abs().max() > 0.05


class Edited(Agent):
    """Fits a network to its input's first column, by whatever loss a researcher has written."""

    explore = learn = actor_layers = None

    def __init__(self, loss, **options):
        super().__init__(agent_of("td3", "agent.learning_rate=0.01").common, Shape(3, 1, 1))
        self.net, self.linear, self.loss = MLP([3, 8, 1], "tanh"), nn.Linear(3, 1), loss
        self.optimiser = self.adam(self.parameters(), **options)
        self.mean, self.rng = torch.zeros(()), np.random.default_rng(0)

    def update(self, x):
        self.optimiser.descend(self.loss(self, x, self.net(x) + self.linear(x), x[:, :1]))

    def fit(self, count):
        for _ in range(count):
            self.updates += 1
            self.run_recorded(self.update, torch.randn(16, 3))
        return weights(self)


def both_ways(loss, count=40, **options):
    ends = []
    for tuned in (False, True):
        switch.enable(tuned)
        np.random.seed(0)
        OUTSIDE["weight"], agent = 1.0, Edited(loss, **options)
        ends.append(agent.fit(count))
    assert torch.allclose(*ends, atol=1e-4)
    return agent


def accumulated(agent, x, y, r):
    target = torch.zeros_like(r)
    target += r
    return functional.mse_loss(y, target)


def penalised(agent, x, y, r):
    x = x.clone().requires_grad_()
    (slope,) = torch.autograd.grad(agent.net(x).sum(), x, create_graph=True)
    return functional.mse_loss(y, r) + 10 * (slope - 1).square().mean()


def averaged(agent, x, y, r):
    agent.mean = 0.5 * agent.mean + r.mean()
    return functional.mse_loss(y, r + agent.mean)


def faded(agent, x, y, r):
    return (y - r * OUTSIDE["weight"]).square().mean()


RECORDED = {
    "comparisons": lambda agent, x, y, r: ((y - r).square() * (y > r).logical_or((r != 0).logical_not()).float()).sum(),
    "log": lambda agent, x, y, r: (1 + (y - r).square()).log().mean() + y.sigmoid().mean(),
    "relu": lambda agent, x, y, r: (y - r).relu().mean() + functional.elu(r - y).mean(),
    "stack": lambda agent, x, y, r: torch.stack([y, r]).var(dim=0).mean() + y[:, 0].square().mean(),
    "huber": lambda agent, x, y, r: functional.huber_loss(y, r, delta=0.5) + functional.smooth_l1_loss(y, -r),
    "summed": lambda agent, x, y, r: functional.mse_loss(y, r + torch.rand_like(r), reduction="sum"),
    "accumulated": accumulated,
    "penalised": penalised,
}
REFUSED = {
    "self.updates": lambda agent, x, y, r: functional.mse_loss(y, r * (agent.updates > 20)),
    "numpy": lambda agent, x, y, r: functional.mse_loss(y, r + float(r.numpy().mean())),
    "tolist": lambda agent, x, y, r: functional.mse_loss(y, r + r.tolist()[0][0]),
    "bool": lambda agent, x, y, r: functional.mse_loss(y, r if r.mean() > 0 else -r),
    "NumPy's random state": lambda agent, x, y, r: functional.mse_loss(y, r + np.random.randn()),
    "self.rng": lambda agent, x, y, r: functional.mse_loss(y, r + agent.rng.normal()),
    "NumPy values": lambda agent, x, y, r: functional.mse_loss(y, torch.from_numpy(np.ones((16, 1), "f4"))),
    "aten.sort": lambda agent, x, y, r: functional.mse_loss(y.sort(dim=0)[0], r),
    "float32": lambda agent, x, y, r: functional.mse_loss(y.double(), r.double()),
    "self._buffers|self.mean": averaged,
}


@pytest.mark.parametrize("name", RECORDED)
def test_common_edits_are_recorded(name, capsys):
    assert both_ways(RECORDED[name]).recordings._made and not capsys.readouterr().err


@pytest.mark.parametrize("cause", REFUSED)
def test_other_edits_run_as_plain_torch_and_say_why_once(cause, capsys):
    both_ways(REFUSED[cause])
    (line,) = capsys.readouterr().err.splitlines()
    assert "plain torch" in line and any(words in line for words in cause.split("|"))


@pytest.mark.parametrize(
    "options", [{"weight_decay": 0.5}, {"amsgrad": True}, {"weight_decay": 0.5, "decoupled_weight_decay": True}]
)
def test_adams_options(options):
    both_ways(faded, **options)
    ours, theirs = (nn.Parameter(torch.arange(4.0)) for _ in range(2))
    fused, reference = Adam([ours], 0.1, **options), torch.optim.Adam([theirs], 0.1, **options)
    for size in (5.0, 0.1, -1.0):
        fused.descend(size * ours.sum())
        theirs.grad = torch.full((4,), size)
        reference.step()
    assert torch.allclose(ours, theirs)


def test_a_value_from_outside_the_agent_is_caught_at_the_next_check():
    agent = Edited(faded)
    agent.fit(20)
    OUTSIDE["weight"] += 1e-3
    agent.fit(20)
    assert "by its call 32" in agent.recordings.refusal


def test_a_wrong_rule_is_caught_before_it_changes_a_result(monkeypatch):
    monkeypatch.setitem(lowering.RULES, "sigmoid_backward", lambda gradient, y: lowering.times(gradient, y))
    assert "does not agree" in both_ways(RECORDED["log"]).recordings.refusal


@pytest.mark.parametrize("loss", [RECORDED["summed"], REFUSED["self.updates"]])
@pytest.mark.parametrize("stop", [1, 5, 8])
def test_a_resumed_update_takes_the_same_path(loss, stop):
    agent = Edited(loss)
    agent.fit(stop)
    state, made, agent.recordings = torch.get_rng_state(), agent.recordings, updates.Recordings()
    resumed = deepcopy(agent)
    resumed.recordings.load_state_dict(made.state_dict())
    resumed.optimiser._rate, agent.recordings = agent.optimiser._rate, made
    whole = agent.fit(30)
    torch.set_rng_state(state)
    assert torch.equal(resumed.fit(30), whole)


def test_trainer_tuned_false_records_nothing(tmp_path):
    run = adr("train", *small("sac", "trainer.tuned=false"), into=tmp_path)
    checkpoint = torch.load(run / "checkpoints/last.ckpt", weights_only=True)
    assert checkpoint["counters"]["updates"] and not checkpoint["recordings"]["histories"]


def test_another_processor_has_its_own_cache_and_without_avx2_takes_plain_torch(monkeypatch):
    script = "from adr.agents.cpu import switch; from adr.dynamics import kernel_cache\n"
    script += "print(kernel_cache.cache_folder(), switch.processor_suits())"
    own = python("-c", script).split()
    monkeypatch.setenv("NUMBA_CPU_NAME", "nehalem")
    monkeypatch.setenv("NUMBA_CPU_FEATURES", "+sse2,+sse4.2,-avx,-avx2")
    folder, suits = python("-c", script).split()
    assert folder != own[0] and "nehalem" in folder and suits == "False"
