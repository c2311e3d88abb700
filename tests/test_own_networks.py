"""Own agents, actors, critics and callbacks."""

import numpy as np
import own_lab
import pytest
import torch
from conftest import adr, refusal, same, skip_closing, small, state_of
from torch import nn

import adr as library
from adr.agents.own_network import OwnNetwork
from adr.control.network import feed_forward
from adr.deploy import export
from adr.own.objects import describe
from adr.policies import SavedPolicy

pytestmark = pytest.mark.slow

BRIEF = "env.spacecraft.episode_duration=20"


def with_networks(agent, module, *overrides):
    own = [f"agent.{role}={{_target_:own_lab.{module}}}" for role in ("actor", "critic")]
    return [word for word in small(agent, BRIEF, *own, *overrides) if "_widths" not in word]


@pytest.mark.parametrize("agent", ["ppo", "sac", "td3", "td7"])
def test_any_module_trains_resumes_exactly_and_flies(agent, tmp_path):
    command = with_networks(agent, "Exotic", "agent.critic_steps=0")
    whole = adr("train", *command, "steps=256", into=tmp_path / "whole")
    halves = adr("train", *command, "steps=128", into=tmp_path / "halves")
    before = state_of(halves)["state_dict"]
    adr("train", f"resume={halves}", "steps=256")
    ours, theirs = state_of(halves), state_of(whole)
    assert [key for key in theirs if not same(ours[key], theirs[key])] == []
    moved = {
        name.split(".")[0] for name in before if "mix" in name and not same(before[name], ours["state_dict"][name])
    }
    assert {"actor", "critic"} <= moved
    assert np.isfinite(library.load_policy(whole / "policy_final.pt")([0.6, 0, 0, 0.8, 0, 0, 0, 0.8])).all()
    assert "own_lab.Exotic is not made of plain layers" in refusal("export", f"policy={whole}", into=tmp_path / "c")


@pytest.mark.parametrize("agent", ["sac", "td7"])
def test_layer_norm_takes_the_tuned_path_and_exports(agent, tmp_path, monkeypatch):
    run = adr("train", *with_networks(agent, "Residual", "observation=scaled", "steps=256"), into=tmp_path / "run")
    assert state_of(run)["recordings"]["refusal"] == "" and state_of(run)["counters"]["updates"] > 8
    assert any(layer.norm for layer in SavedPolicy.read(run / "policy_final.pt").layers)
    monkeypatch.setattr(export, "CHECK_STEPS", 50)
    for form in ("c", "onnx"):  # each is written only if it agrees with the policy
        adr("export", f"policy={run}/policy_final.pt", f"format={form}", into=tmp_path / "flight")


def sequence(*middle):
    class Sequence(nn.Sequential):
        def __init__(self, inputs, outputs):
            super().__init__(nn.Linear(inputs, 6), *middle, nn.Linear(6, outputs), nn.Tanh())

    return Sequence


@pytest.mark.parametrize(
    ("module", "plain"),
    [
        (nn.Linear, True),
        (own_lab.Residual, True),
        (sequence(nn.ReLU(), nn.LayerNorm(6, elementwise_affine=False), nn.Dropout(), nn.ELU()), True),
        (sequence(nn.LeakyReLU(0.3)), False),
        (own_lab.Exotic, False),
    ],
)
def test_the_saved_policy_is_the_network_and_a_guided_one_starts_at_zero(module, plain):
    network, inputs = OwnNetwork("actor", describe(module), 5, 4, None), torch.randn(9, 5)
    for silenced in (0, 2):
        network.silence(silenced)
        network.append_to(layers := [], squash=True)
        with torch.no_grad():
            wanted = network(inputs).tanh().numpy()
        assert np.allclose(feed_forward(layers, inputs.numpy()), wanted, atol=1e-5)
        assert not wanted[:, :silenced].any() and wanted[:, silenced:].all()
        assert any(layer.module for layer in layers) != plain


def test_an_agents_and_a_callbacks_own_state_is_resumed(tmp_path, monkeypatch):
    skip_closing(monkeypatch)
    monkeypatch.setattr("adr.evaluation.plots.save", lambda *_: None)
    own = {"agent": [own_lab.Counting, {"patience": 2}], "trainer.callbacks": [own_lab.Tally]}
    whole, halves = (
        library.run("train", *small("sac", BRIEF)[1:], steps=steps, **own, hydra__run__dir=tmp_path / str(steps))
        for steps in (256, 128)
    )
    adr("train", f"resume={halves}", "steps=256")
    ours, theirs = state_of(halves), state_of(whole)
    assert {"own", "own_callbacks"} <= theirs.keys() and [k for k in theirs if not same(ours[k], theirs[k])] == []
