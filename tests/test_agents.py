"""Each update against values worked out in NumPy, from the papers' formulas."""

from copy import deepcopy

import numpy as np
import pytest
import torch
from conftest import resolved
from hypothesis import given
from hypothesis import strategies as st

from adr.agents.base import Rollout, Shape
from adr.agents.catalogue import make_agent
from adr.agents.multi_step import MultiStep
from adr.agents.networks import MLP
from adr.agents.optimiser import Adam
from adr.agents.ppo import advantages
from adr.agents.replay import Batch, LAPSampler, Replay
from adr.agents.sum_tree import SumTree
from adr.control.network import NetworkPolicy
from adr.control.pipeline import Pipeline

RNG = np.random.default_rng(0)
S, A, S2 = RNG.normal(size=(4, 3)), RNG.uniform(-1, 1, (4, 2)), RNG.normal(size=(4, 3))
R, GOES_ON = np.array([[1.0], [-3.0], [0.2], [0.5]]), np.array([[1.0], [0.0], [1.0], [1.0]])
BATCH = Batch(*(torch.tensor(part, dtype=torch.float32) for part in (S, A, S2, R, GOES_ON, 0 * R, S2)))
NOISE = 1.5
FUNCTIONS = {
    "linear": lambda x: x,
    "relu": lambda x: x * (x > 0),
    "elu": lambda x: np.where(x > 0, x, np.exp(x) - 1),
    "avg_l1": lambda x: x / np.abs(x).mean(1, keepdims=True),
}


def agent_of(name, *overrides, envs=1):
    torch.manual_seed(0)
    torch.set_num_threads(1)
    widths = ["agent.actor_widths=[5,4]", "agent.critic_widths=[5,4]"]
    experiment = resolved("recipe=published", f"agent={name}", *widths, *overrides)
    return make_agent(experiment.agent.model_dump(), Shape(3, 2, envs))


def net(mlp, *inputs, member=None):
    x = np.hstack(inputs)
    for (weight, bias), activation in zip(mlp.pairs(), mlp.activations, strict=True):
        weight, bias = (
            p.detach().double().numpy() if member is None else p[member].detach().numpy() for p in (weight, bias)
        )
        x = FUNCTIONS[activation](x @ weight + bias)
    return x


def twins(mlp, *inputs):
    return np.array([net(mlp, *inputs, member=member) for member in (0, 1)])


def assert_descended(before, after, loss):
    """Adam's first step moves each weight by the learning rate, against the sign of its numerical gradient."""
    moved, flat, checked = (after.weights - before.weights).detach().flatten(), before.weights.data.view(-1), 0
    for index, value in enumerate(flat.tolist()):
        values = []
        for shift in (1e-4, -1e-4, 0):
            flat[index] = value + shift
            values.append(loss())
        if abs(values[0] - values[1]) > 2e-8:
            assert moved[index].item() == pytest.approx(-3e-4 * np.sign(values[0] - values[1]), rel=0.1)
            checked += 1
    assert checked >= 4


@pytest.fixture
def fixed_noise(monkeypatch):
    monkeypatch.setattr(torch, "randn_like", lambda like: torch.full_like(like, NOISE))


def test_sac_update(fixed_noise):
    agent = agent_of("sac", "agent.temperature=0.5")
    old = deepcopy(agent)

    def sample(states):
        mean, log_std = np.hsplit(net(old.actor, states), 2)
        action = np.tanh(mean + np.exp(log_std) * NOISE)
        return action, (-0.5 * NOISE**2 - log_std - 0.5 * np.log(2 * np.pi) - np.log(1 - action**2)).sum(
            1, keepdims=True
        )

    action, log_density = sample(S2)
    target = R + 0.99 * GOES_ON * (twins(old.target_critic, S2, action).min(0) - 0.5 * log_density)
    agent.update(BATCH)
    for name, loss in {
        "critic": lambda: 0.5 * ((twins(old.critic, S, A) - target) ** 2).mean(1).sum(),
        "actor": lambda: (0.5 * sample(S)[1] - twins(agent.critic, S, sample(S)[0]).min(0)).mean(),
    }.items():
        assert agent.losses[name].item() == pytest.approx(loss(), rel=1e-4)
        assert_descended(getattr(old, name), getattr(agent, name), loss)
    step = (agent.log_temperature - old.log_temperature).item()
    assert step == pytest.approx(3e-4 * np.sign(sample(S)[1].mean() - 2), rel=0.01)
    assert torch.allclose(
        agent.target_critic.weights, 0.995 * old.critic.weights + 0.005 * agent.critic.weights, atol=1e-7, rtol=0
    )


def test_td3_update(fixed_noise):
    agent = agent_of("td3", "agent.target_noise=0.4")
    old = deepcopy(agent)
    action = np.clip(np.tanh(net(old.target_actor, S2)) + 0.5, -1, 1)  # 0.4 × 1.5, clipped to 0.5
    target = R + 0.99 * GOES_ON * twins(old.target_critic, S2, action).min(0)
    agent.updates = 2
    agent.update(BATCH)
    for name, loss in {
        "critic": lambda: ((twins(old.critic, S, A) - target) ** 2).mean(1).sum(),
        "actor": lambda: -twins(agent.critic, S, np.tanh(net(old.actor, S)))[0].mean(),
    }.items():
        assert agent.losses[name].item() == pytest.approx(loss(), rel=1e-4)
        assert_descended(getattr(old, name), getattr(agent, name), loss)
    agent.updates, before = 3, agent.actor.weights.clone()
    agent.update(BATCH)
    assert torch.equal(agent.actor.weights, before)


@pytest.mark.parametrize("name", ["sac", "td3"])
def test_the_critics_see_every_action_amplified(name, fixed_noise):
    """A gain on the actions is the same as that gain on their weights."""
    amplified, plain = agent_of(name, "agent.action_gain=6"), agent_of(name)
    for critic in (plain.critic, plain.target_critic):
        critic.pairs(critic.weights.data)[0][0][:, 3:] *= 6
    for agent in (amplified, plain):
        agent.critic_optimiser.set_rate(0.0)
        agent.update(BATCH)
    for loss in ("critic", "actor"):
        assert amplified.losses[loss].item() == pytest.approx(plain.losses[loss].item(), rel=1e-5)


TD7 = ["agent.encoder_widths=[4,4]", "agent.embedding_size=3", "agent.buffer_size=100"]


@pytest.mark.parametrize(("bounds", "cloning"), [((0.0, 0.0), 0), ((-5.0, 5.0), 1)])
def test_td7_update(fixed_noise, bounds, cloning):
    agent = agent_of("td7", *TD7)
    for parameter in agent.parameters():  # the copies start equal, which would hide a mix-up
        parameter.data += 0.1 * torch.randn(parameter.shape)
    agent.bounds[:], agent.updates = torch.tensor(bounds), 2
    old = deepcopy(agent)

    def act(actor, encoder, states):
        return np.tanh(net(actor.body, net(actor.entry, states), net(encoder.state, states)))

    def value(critic, encoder, states, action):
        zs = net(encoder.state, states)
        zsa = net(encoder.state_action, zs, action)
        return np.array(
            [net(critic.body, net(critic.entry, states, action, member=m), zsa, zs, member=m) for m in (0, 1)]
        )

    action = np.clip(act(old.target_actor, old.target_encoder, S2) + 0.2 * NOISE, -1, 1)
    target = R + 0.99 * GOES_ON * value(old.target_critic, old.target_encoder, S2, action).min(0).clip(*bounds)
    next_zs = net(old.encoder.state, S2)
    priorities = agent.update(BATCH._replace(demonstrated=torch.full((4, 1), float(cloning))))
    size = np.abs(value(agent.critic, old.fixed_encoder, S, act(old.actor, old.fixed_encoder, S))).mean()

    def error():
        return np.abs(value(old.critic, old.fixed_encoder, S, A) - target)

    def actor_loss():
        action = act(old.actor, old.fixed_encoder, S)
        return (
            -value(agent.critic, old.fixed_encoder, S, action).mean()
            + cloning * 0.1 * size * ((action - A) ** 2).mean()
        )

    for name, part, loss in (
        (
            "encoder",
            "state",
            lambda: ((net(old.encoder.state_action, net(old.encoder.state, S), A) - next_zs) ** 2).mean(),
        ),
        ("critic", "body", lambda: np.where(error() < 1, error() ** 2 / 2, error()).sum(0).mean()),
        ("actor", "body", actor_loss),
    ):
        assert agent.losses[name].item() == pytest.approx(loss(), rel=1e-4)
        assert_descended(*(getattr(getattr(owner, name), part) for owner in (old, agent)), loss)
    assert np.allclose(priorities, np.maximum(error().max(0)[:, 0], 1) ** 0.4) and priorities.max() > 1
    assert agent.seen_range.tolist() == pytest.approx((target.min(), target.max()))

    agent.replay.add(steps_of([0.0], [False]))
    agent.refresh_targets()
    assert torch.allclose(agent.target_encoder.state.weights, old.fixed_encoder.state.weights)
    assert torch.allclose(agent.fixed_encoder.state.weights, agent.encoder.state.weights)
    assert torch.equal(agent.bounds, agent.seen_range)


def steps_of(rewards, done, starts=None, terminated=None):
    reward, done = (torch.tensor(values).reshape(len(values), -1) for values in (rewards, done))
    is_init = torch.cat([torch.tensor([starts or [True] * done.shape[1]]), done[:-1]])
    states, ended = torch.randn(*done.shape, 3), torch.tensor(terminated or False).expand_as(done.T).T
    return Rollout(states, torch.randn(*done.shape, 2), reward, torch.randn(*done.shape, 3), ended, done, is_init)


def test_td7_checkpoints_keep_the_best_worst_case():
    agent = agent_of("td7", *TD7, "agent.late_updates=6", "agent.late_episodes=2", "agent.batch_size=4")
    agent.warmed_up, history = True, []
    for total in (-100.0, -120.0, -90.0, -95.0, -98.0):
        flying = agent.actor.body.weights.clone()
        agent.learn(steps_of([total, 0.0], [False, True]))
        history.append((round(agent.record), agent.updates, torch.equal(agent.checkpoint_actor.body.weights, flying)))
    # At six updates the record eases from -90 to -99, and an assessment takes two episodes.
    assert history == [(-100, 2, True), (-100, 4, False), (-99, 6, True), (-99, 6, False), (-98, 10, True)]


def test_td7_credits_no_episode_that_spans_an_update():
    agent = agent_of("td7", *TD7, envs=2)
    agent.record = 0.0
    assert agent.assessment_ends(steps_of([[-1.0, 5.0]], [[True, False]]))
    assert not agent.assessment_ends(steps_of([[3.0, -50.0]], [[True, True]], starts=[True, False]))
    assert (agent.assessed, agent.worst) == (1, 3)


def test_ppo_update():
    agent = agent_of("ppo", "agent.entropy_weight=0.01", "agent.max_grad_norm=1e9")
    agent.actor.weights.data += 0.3 * torch.randn(agent.actor.weights.shape)
    ends = torch.tensor([[False], [True], [True], [False]])  # a termination, then a time limit
    rollout = Rollout(
        *(part[:, None] for part in BATCH[:2]),
        BATCH.reward,
        BATCH.next_observation[:, None],
        BATCH.continues == 0,
        ends,
        ends,
    )
    old, batch = deepcopy(agent), agent.prepare(rollout)
    value = net(old.critic, S)[:, 0]
    advantage = (R + 0.99 * GOES_ON * net(old.critic, S2))[:, 0] - value
    advantage[0] += 0.99 * 0.95 * advantage[1]
    assert np.allclose(batch.advantage[0], advantage, atol=1e-5)
    shift, before = np.array([0.5, -0.5, 0.1, -0.1]), -0.5 * ((A - net(old.actor, S)) ** 2).sum(1)
    agent.update(batch._replace(log_density=batch.log_density - torch.tensor(shift, dtype=torch.float32)))
    scaled = (advantage - advantage.mean()) / advantage.std(ddof=1)

    def actor_loss():
        ratio = np.exp(-0.5 * ((A - net(old.actor, S)) ** 2).sum(1) - before + shift)
        return -np.minimum(ratio * scaled, ratio.clip(0.8, 1.2) * scaled).mean()

    for name, loss in {
        "actor": actor_loss,
        "critic": lambda: ((net(old.critic, S)[:, 0] - advantage - value) ** 2).mean(),
    }.items():
        assert agent.losses[name].item() == pytest.approx(loss(), rel=1e-4)
        assert_descended(getattr(old, name), getattr(agent, name), loss)


def test_advantages_do_not_leak_between_episodes():
    first, second = (steps_of([1.0, 2.0, later, later], [False, True, False, False]) for later in (0.0, 100.0))
    values = torch.randn(2, 4, 1)
    ours, changed = (advantages(rollout, *values, 0.9, 0.9) for rollout in (first, second))
    assert torch.equal(ours[:2], changed[:2]) and not torch.equal(ours[2:], changed[2:])


def test_replay_bootstraps_through_time_limits_only():
    replay = Replay(10, Shape(3, 2, 1), MultiStep(1, 0.9))
    replay.add(steps_of([0.0, 1.0, 2.0], [False, True, True], terminated=[[False, False, True]]))
    batch = replay.unpack(replay.sample(50, torch.device("cpu"))[0])
    assert torch.equal(batch.continues, (batch.reward != 2).float()) and len(batch.reward.unique()) == 3


@pytest.mark.parametrize("skip", ["true", "false"])
def test_lstm_sequences_reproduce_the_collecting_policy(skip):
    lstm = ["agent.lstm.size=4", "agent.lstm.sequence_length=2", f"agent.lstm.skip={skip}"]
    agent = agent_of("ppo_lstm", *lstm, "agent.initial_std=1e-9", "agent.normalise_observations=true", envs=2)
    agent.actor.weights.data += 0.2 * torch.randn(agent.actor.weights.shape)
    agent.track_moments(torch.randn(9, 3) * 2 + 1)
    policy = NetworkPolicy(Pipeline([], 3, 2), agent.actor_layers(), -np.ones(2), np.ones(2))
    for starts in ([True, True], [False, False]):
        rollout = steps_of([[0.0, 0.0]] * 4, [[True, False], [False, False], [False, True], [False, False]], starts)
        with torch.no_grad():
            actions = torch.stack(
                [agent.explore(*step) for step in zip(rollout.observation, rollout.is_init, strict=True)]
            )
        for observation, is_init, action in zip(rollout.observation, rollout.is_init, actions, strict=True):
            policy.reset(is_init.numpy())
            assert np.allclose(policy(observation.numpy()), action.clamp(-1, 1), atol=1e-5)
        pieces = agent.prepare(rollout._replace(action=actions))
        features, _ = agent.actor_memory(pieces.observation, pieces.is_init, pieces.actor_state[0])
        assert torch.allclose(agent.actor(features.flatten(0, 1)), pieces.action.flatten(0, 1), atol=1e-5)


@pytest.mark.parametrize("name", ["sac", "td3", "td7"])
def test_saved_layers_are_the_actor(name, monkeypatch):
    monkeypatch.setattr(torch, "randn_like", torch.zeros_like)
    agent = agent_of(name, *(TD7 if name == "td7" else []))
    policy = NetworkPolicy(Pipeline([], 3, 2), agent.actor_layers(), -np.ones(2), np.ones(2))
    assert np.allclose(policy(S), agent.act(BATCH.observation).detach(), atol=1e-6)


@pytest.mark.parametrize("hidden", ["relu", "leaky_relu", "elu", "tanh", "sigmoid"])
@pytest.mark.parametrize(
    ("output", "shape", "sizes"),
    [("linear", (9, 5), [7, 6, 4]), ("avg_l1", (2, 9, 5), [7, 6, 4]), ("linear", (137, 5), [141, 27, 1])],
)
def test_cpu_kernels_agree_with_the_path_of_other_devices(hidden, output, shape, sizes):
    torch.manual_seed(0)
    torch.set_num_threads(1)
    mlp, x, pull, results = (
        MLP([5, *sizes], hidden, output, members=2),
        3 * torch.randn(shape),
        torch.randn(2, shape[-2], sizes[-1]),
        [],
    )
    for dtype in (torch.float32, torch.float64):
        network, inputs = deepcopy(mlp).to(dtype), x.clone().to(dtype).requires_grad_()
        y = network(inputs)
        results.append([y, *torch.autograd.grad(y, [inputs, network.weights], pull.to(dtype))])
    assert "Differentiable" in results[0][0].grad_fn.name() and "Differentiable" not in results[1][0].grad_fn.name()
    assert all(torch.allclose(a.double(), b, atol=1e-4) for a, b in zip(*results, strict=True))


@pytest.mark.parametrize("stack", [(), (2,)])
@pytest.mark.parametrize("learned", [(), (0,), (1,), (2,), (0, 2), (1, 2)])
def test_an_input_in_parts_has_the_gradients_of_the_joined_input(learned, stack):
    torch.manual_seed(0)
    torch.set_num_threads(1)
    network, pull = MLP([59, 20, 4], "elu", members=2), torch.randn(2, 21, 4)
    parts = [torch.randn(*stack, 21, width, requires_grad=k in learned) for k, width in enumerate((37, 3, 19))]
    wanted = [network.weights, *(parts[k] for k in learned)]
    apart, whole = (
        [y, *torch.autograd.grad(y, wanted, pull)] for y in (network.on_parts(parts), network(torch.cat(parts, -1)))
    )
    assert all(torch.equal(a, b) for a, b in zip(apart, whole, strict=True))


@given(st.lists(st.sampled_from("...tx"), min_size=1, max_size=30), st.integers(1, 5), st.integers(1, 7))
def test_multi_step_returns_stop_at_episode_ends_and_span_batches(ends, steps, batch):
    """`t` is a time limit and `x` a termination."""
    rollout = steps_of(
        [float(i + 1) for i in range(len(ends))], [e != "." for e in ends], terminated=[[e == "x" for e in ends]]
    )
    returns = MultiStep(steps, 0.9)
    parts = [returns.advance(Rollout(*fields)) for fields in zip(*(f.split(batch) for f in rollout), strict=True)]
    streamed, whole = [torch.cat(fields) for fields in zip(*parts, strict=True)], returns.whole(rollout)
    assert len(streamed[0]) == max(0, len(ends) - steps + 1)
    assert all(torch.equal(part, field[: len(part)]) for part, field in zip(streamed, whole, strict=True))
    for first in range(len(ends)):
        span = range(first, min(first + steps, len(ends)))
        last = next((step for step in span if ends[step] != "."), span[-1])
        assert whole.reward[first].item() == pytest.approx(
            sum(0.9 ** (step - first) * (step + 1) for step in range(first, last + 1))
        )
        assert whole.continues[first].item() == pytest.approx(0.9 ** (last - first) * (ends[last] != "x"))
        assert torch.equal(whole.next_observation[first], rollout.next_observation[last])
        assert torch.equal(whole.successor[first], rollout.next_observation[first])


def test_td7_with_no_early_updates_is_late_at_once():
    agent = agent_of("td7", *TD7, "agent.late_updates=0")
    agent.learn(steps_of([0.0], [False]))
    assert agent.late and agent.updates == 0


def test_adam_agrees_with_torch():
    ours, theirs = (torch.nn.Parameter(torch.arange(4.0)) for _ in range(2))
    fused, reference = Adam([ours], 0.1), torch.optim.Adam([theirs], 0.1)
    for limit in (0.5, 100.0, 2.0):
        fused.descend(ours.pow(3).sum(), limit)
        reference.zero_grad()
        theirs.pow(3).sum().backward()
        torch.nn.utils.clip_grad_norm_([theirs], limit)
        reference.step()
    assert torch.allclose(ours, theirs)


@given(st.lists(st.tuples(st.integers(0, 36), st.integers(1, 1000)), min_size=1), st.floats(0, 1))
def test_sum_tree_agrees_with_a_cumulative_sum(writes, fraction):
    tree, plain_list = SumTree(37), np.zeros(37)
    tree.set(np.array([index for index, _ in writes]), np.array([float(value) for _, value in writes]))
    for index, value in writes:
        plain_list[index] = value
    expected = np.searchsorted(plain_list.cumsum(), fraction * plain_list.sum(), side="right")
    assert tree.nodes[1] == plain_list.sum()
    assert tree.find(np.array([fraction]))[0] == min(expected, np.flatnonzero(plain_list)[-1])


def test_lap_samples_by_priority_and_gives_new_rows_the_largest():
    torch.manual_seed(0)
    sampler = LAPSampler(8)
    replay = Replay(8, Shape(3, 2, 1), MultiStep(1, 0.9), sampler)
    replay.add(steps_of([0.0, 1.0], [False, False]))
    sampler.set_priority(torch.tensor([1]), torch.tensor([3.0]))
    replay.add(steps_of([2.0], [False]))
    rewards = replay.unpack(replay.sample(7000, torch.device("cpu"))[0]).reward
    assert np.allclose(rewards.unique(return_counts=True)[1], [1000, 3000, 3000], rtol=0.08)
