"""Critics that see more than the actor."""

import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from conftest import adr, refusal, resolved, same, small, state_of

from adr import load_policy
from adr.agents import Rollout
from adr.agents.td3 import TD3
from adr.control.network import feed_forward
from adr.errors import UserError
from adr.parts import CriticObservation
from adr.training.run import assemble

LAB = Path(__file__).parents[1] / "examples/lab"
DIRECT = "recipe=direct", "estimator=none"


class Clock(CriticObservation):
    """The episode's time, and a count of its steps that it keeps itself."""

    calls = None

    def reset(self, rows, random):
        self.calls = np.zeros(self.episodes) if self.calls is None else self.calls
        self.calls[rows] = 0

    def __call__(self, step):
        self.calls += 1
        return np.c_[step.time_s, self.calls - 1]


class Flat(CriticObservation):
    def __call__(self, step):
        return step.angle


class Undefined(CriticObservation):
    def __call__(self, step):
        return step.rate / step.time_s[:, None]


class Curious(TD3):
    """It has a further network, which was built with no thought of a critic observation."""

    def __init__(self, settings, shape):
        super().__init__(settings, shape)
        self.model = torch.nn.Linear(shape.observation_size, 1)

    def learn(self, rollout):
        self.model(rollout.observation)


@pytest.fixture
def lab(monkeypatch):
    monkeypatch.syspath_prepend(LAB)
    yield
    for module in ("mylab", "ddpg"):
        sys.modules.pop(module, None)


def own(name):
    return f"critic_observation._target_={__name__}.{name}"


def test_each_observation_gets_the_columns_of_its_own_step():
    agent, collection = assemble(resolved(*small("td3", *DIRECT, own("Clock"), "collection.episode_steps=5")))
    rollout = Rollout.from_collector(collection.collect())
    (time_s, count), (next_time_s, _) = (part[..., -2:].unbind(-1) for part in (rollout[0], rollout.next_observation))
    assert rollout.observation.shape[-1] == agent.shape.observation_size + 2 and rollout.done.sum() > 4
    assert (time_s == 0).equal(rollout.is_init) and next_time_s.equal(time_s + 1) and count.equal(time_s)


@pytest.mark.slow
@pytest.mark.parametrize(
    "choice",
    [
        ["sac"],
        ["td3", "agent.actor={_target_:own_lab.Residual}"],
        ["td7"],
        ["ppo", "agent.normalise_observations=true"],
        ["ppo_lstm"],
    ],
    ids=lambda choice: choice[0],
)
def test_the_columns_reach_the_critics_and_not_the_actor(choice):
    def after_one_update(shift):
        """Return the critic's loss and the actions, with the further columns shifted."""
        words = [word for word in small(*choice, *DIRECT, "critic_observation=truth") if "actor_widths" not in word]
        agent, collection = assemble(resolved(*words))
        rollout, size = Rollout.from_collector(collection.collect()), agent.shape.observation_size
        rollout.observation[..., size:] += shift
        seen = rollout.observation.flatten(0, 1)
        if choice[0].startswith("ppo"):
            agent.update(batch := agent.prepare(rollout))
            return agent.losses["critic"], batch.log_density
        with torch.no_grad():
            action = agent.mean_action(seen)
        assert np.allclose(feed_forward(agent.actor_layers(), seen[:, :size].numpy()), action, atol=1e-5)
        agent.replay.add(rollout)
        agent.run_updates(1)
        assert "own_lab" in choice[-1] or not agent.recordings.refusal
        return agent.losses["critic"], action

    (loss, actions), (other_loss, other_actions) = after_one_update(0.0), after_one_update(3.0)
    assert loss != other_loss and actions.equal(other_actions)


def test_truth_is_of_unit_size_and_zero_for_the_stated_model():
    def columns(*overrides):
        _, collection = assemble(resolved(*small("ppo", *DIRECT, "critic_observation=truth", *overrides)))
        return collection.collect()["critic_observation"].flatten(0, 1)

    assert not columns()[:, 13:].any()
    sizes = columns("perturb=wrong_model", "collection.envs=64").square().mean(dim=0).sqrt()
    assert sizes[13:].min() > 0.1 and sizes.max() < 3  # the rates are small, since these episodes stay near rest


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ([own("Flat")], r"critic observation test_critic_observation.Flat returned the shape \(5,\)"),
        ([own("Undefined")], "Undefined returned NaN"),
        ([own("Curious")], "not a subclass of adr.parts.CriticObservation"),
        (["critic_observation=truth", "env=gym"], "needs an attitude task"),
        (["critic_observation=truth", "critic_observation.scale=2"], "scale would do nothing"),
    ],
)
def test_a_faulty_one_is_refused_by_name_before_anything_runs(overrides, cause):
    with pytest.raises(UserError, match=cause):
        resolved(*DIRECT, *overrides)


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [small("td7", "critic_observation=truth"), small("ppo_lstm", *DIRECT, own("Clock"))],
    ids=["truth", "own"],
)
def test_it_resumes_exactly(command, tmp_path):
    whole = adr("train", *command, "collection.episode_steps=23", into=tmp_path / "whole")
    halves = adr("train", *command, "collection.episode_steps=23", "steps=256", into=tmp_path / "halves")
    adr("train", f"resume={halves}", "steps=512")
    assert same(state_of(halves), state_of(whole))


@pytest.mark.slow
def test_an_older_own_agent_trains_with_it_and_the_policy_needs_no_plugin(lab, tmp_path):
    parts = "agent._target_=mylab.MyTD3", "agent.huber_delta=1", "critic_observation._target_=mylab.Truth"
    folder = adr("train", *small("td3", *DIRECT, *parts), into=tmp_path / "run")
    assert state_of(folder)["counters"]["updates"] > 0
    del sys.modules["mylab"]
    assert np.isfinite(load_policy(folder)([0, 0, 0, 1, 0, 0, 0, 1])).all()
    adr("export", f"policy={folder}", into=tmp_path / "export")
    assert list((tmp_path / "export").glob("*.onnx")) and "mylab" not in sys.modules


@pytest.mark.slow
def test_an_own_agent_that_cannot_take_it_is_refused_with_the_fix(lab, tmp_path):
    from_scratch = small("off_policy", "agent._target_=ddpg.DDPG", "agent.tau=0.1", "agent.actor_widths=[4,4]")
    for command in ([*from_scratch, "agent.critic_widths=[4,4]"], small("td3", f"agent._target_={__name__}.Curious")):
        message = refusal("train", *command, *DIRECT, "critic_observation=truth", into=tmp_path / command[0][6:])
        assert "shape.critic_observation_size" in message
