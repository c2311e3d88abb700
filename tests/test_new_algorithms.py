"""Algorithms that are none of the four, written with public names alone."""

import ast
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from conftest import adr, python, refusal, resolved, same, small, state_of
from torch import nn

from adr import load_policy
from adr.agents import MLP, Agent
from adr.agents.td3 import TD3
from adr.cli.keywords import command_line
from adr.control.network import feed_forward
from adr.errors import UserError
from adr.policies import SavedPolicy
from adr.training.run import assemble

LAB = Path(__file__).parents[1] / "examples/lab"
DDPG = "agent._target_=ddpg.DDPG", "agent.tau=0.01"
ACTORS = {
    "plain": lambda inputs, outputs: nn.Sequential(nn.Linear(inputs, 8), nn.Dropout(), nn.ELU(), nn.Linear(8, outputs)),
    "ours": lambda inputs, outputs: MLP([inputs, 8, outputs], "relu"),
    "unusual": lambda inputs, outputs: nn.Sequential(nn.Linear(inputs, 8), nn.GELU(), nn.Linear(8, outputs)),
    "wide": lambda inputs, outputs: nn.Linear(inputs, 2 * outputs),
}


class Reinforce(Agent):
    def __init__(self, settings, shape, network="plain"):
        super().__init__(settings, shape)
        self.actor, self.std = ACTORS[network](shape.observation_size, shape.action_size), settings.initial_std
        self.optimiser = self.adam(self.actor.parameters())

    def explore(self, observation, is_init):
        action = self.actor(observation)
        return action + self.std * self.noise_like(action)

    def learn(self, rollout):
        distance = (rollout.action.flatten(0, 1) - self.actor(rollout.observation.flatten(0, 1))).square().sum(dim=1)
        self.optimiser.descend((distance * (rollout.reward - rollout.reward.mean()).flatten()).mean())


class Noisy(Reinforce):
    def mean_action(self, observation):
        return self.explore(observation, None)


class Derived(TD3):
    pass


def reinforce(network, *overrides):
    words = small("ppo", f"agent._target_={__name__}.Reinforce", f"agent.network={network}", *overrides)
    return ["agent=on_policy", *words[1:]]


@pytest.fixture
def lab(monkeypatch):
    monkeypatch.syspath_prepend(LAB)
    yield
    sys.modules.pop("ddpg", None)


@pytest.mark.parametrize("choice", [[], ["recipe=direct"], ["recipe=published"], ["env=gym"]], ids=str)
def test_a_base_gets_the_recipe_of_the_agent_that_it_stands_beside(choice, lab):
    bases = {"td3": ["agent=off_policy", *DDPG], "ppo": ["agent=on_policy", f"agent._target_={__name__}.Reinforce"]}
    for built_in, words in bases.items():
        ours, theirs = resolved(f"agent={built_in}", *choice), resolved(*words, *choice)
        for key in ("steps", "collection", "evaluation", "reward", "observation", "estimator"):
            assert getattr(theirs, key) == getattr(ours, key)
        assert (theirs.agent.gamma, theirs.agent.actor_widths) == (ours.agent.gamma, ours.agent.actor_widths)


def test_a_class_given_to_run_starts_from_the_config_of_its_nearest_base(lab):
    import ddpg

    starts = [command_line({"agent": kind})[0] for kind in (ddpg.DDPG, Reinforce, Derived)]
    assert starts == ["agent=off_policy", "agent=on_policy", "agent=td3"]


def test_a_base_without_a_class_is_refused():
    with pytest.raises(UserError, match=r"agent\._target_"):
        resolved("agent=on_policy")


@pytest.mark.parametrize(("network", "is_plain"), [("plain", True), ("ours", True), ("unusual", False)])
def test_the_default_policy_is_the_mean_action(network, is_plain):
    agent, _ = assemble(resolved(*reinforce(network, "recipe=direct", "estimator=none")))
    seen, random_state = torch.randn(9, agent.shape.observation_size), torch.get_rng_state()
    layers = agent.actor_layers()
    assert agent.actor.training and torch.get_rng_state().equal(random_state)
    assert np.allclose(feed_forward(layers, seen.numpy()), agent.eval().mean_action(seen).detach(), atol=1e-5)
    assert any(layer.module for layer in layers) != is_plain


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["wide"], r"shape \(rows, 3\)"), (["plain", f"agent._target_={__name__}.Noisy"], "draws noise")],
)
def test_an_actor_that_could_not_fly_is_refused(words, cause):
    agent, _ = assemble(resolved(*reinforce(*words, "recipe=direct", "estimator=none")))
    with pytest.raises(UserError, match=cause):
        agent.check_networks()


@pytest.mark.slow
def test_any_module_steers_a_law_and_its_policy_loads(tmp_path):
    folder = adr("train", *reinforce("unusual", "steps=128"), into=tmp_path / "run")
    final = folder / "policy_final.pt"
    assert SavedPolicy.read(final).layers[0].module and np.isfinite(load_policy(final)([0, 0, 0, 1, 0, 0, 0, 1])).all()
    assert "GELU" in refusal("export", f"policy={final}", into=tmp_path / "export")


def test_the_labs_algorithm_is_short_and_imports_only_public_names():
    text = (LAB / "ddpg.py").read_text()
    modules = {node.module for node in ast.walk(ast.parse(text)) if isinstance(node, ast.ImportFrom)}
    assert modules == {"torch", "adr.agents"} and len(text.splitlines()) < 40


@pytest.mark.slow
def test_the_labs_algorithm_trains_resumes_and_exports(lab, tmp_path):
    widths = "agent.actor_widths=[8,8]", "agent.critic_widths=[8,8]"
    command = [f"--config-dir={LAB / 'conf'}", *small("ddpg", "recipe=direct", "estimator=none", *widths)]
    whole = adr("train", *command, into=tmp_path / "whole")
    halves = adr("train", *command, "steps=256", into=tmp_path / "halves")
    adr("train", f"resume={halves}", "steps=512")
    assert same(state_of(halves), state_of(whole)) and state_of(whole)["state_dict"]["actor.4.weight"].any()
    del sys.modules["ddpg"]
    adr("export", f"policy={whole}", into=tmp_path / "export")
    assert list((tmp_path / "export").glob("*.onnx"))


@pytest.mark.slow
def test_checking_an_agents_settings_imports_no_torch():
    assert python("-c", "import sys, adr.agents.settings; print('torch' in sys.modules)") == "False\n"
