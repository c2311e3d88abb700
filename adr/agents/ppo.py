"""Proximal policy optimisation (Schulman et al., 2017), feed-forward or recurrent.

A feed-forward agent is the case with an empty memory and sequences one step long.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from adr.agents.base import Agent, Rollout, Shape
from adr.agents.networks import MLP, blend, frozen_copy
from adr.agents.own_network import Network, make_network
from adr.agents.recurrent import LSTMMemory, Memory
from adr.agents.settings import PPOSettings
from adr.control.network import FEATURES, Layer
from adr.errors import UserError

LARGEST_LOG_RATIO = 20.0  # with little noise, one long step could overflow the ratio
HEAVIEST_WEIGHT = 2.0  # of a step that an earlier policy took


class Sequences(NamedTuple):
    """Each field is (time, sequence, ...). The states are those before each step."""

    observation: Tensor
    is_init: Tensor
    action: Tensor
    log_density: Tensor
    advantage: Tensor
    value_target: Tensor
    actor_state: Tensor
    critic_state: Tensor


def advantages(rollout: Rollout, value: Tensor, next_value: Tensor, gamma: float, gae_lambda: float) -> Tensor:
    """Generalised advantage estimation. A time limit bootstraps, and nothing crosses the end of an episode."""
    advantage = rollout.reward + gamma * next_value * ~rollout.terminated - value
    carry = gamma * gae_lambda * ~rollout.done
    for step in reversed(range(len(advantage) - 1)):
        advantage[step].addcmul_(carry[step], advantage[step + 1])
    return advantage


def _orthogonal(network: Network, output_gain: float) -> Network:
    """An own network keeps its own initial weights."""
    return network.orthogonal(output_gain) if isinstance(network, MLP) else network


def _log_density(actor: nn.Module, log_std: Tensor, features: Tensor, action: Tensor) -> Tensor:
    deviation = (action - actor(features.flatten(0, 1)).view_as(action)) * (-log_std).exp()
    return -0.5 * deviation.square().sum(dim=-1) - log_std.sum()


def _shuffle(field: Tensor, order: Tensor) -> Tensor:
    return field.transpose(0, 1).index_select(0, order).transpose(0, 1)


class PPO(Agent):
    takes_critic_observation = True
    acting_parts = ("actor", "log_std")
    acting_state: Tensor
    actor_state: Tensor
    critic_state: Tensor
    moments: Tensor
    behaviour_log_std: Tensor

    def __init__(self, settings: PPOSettings, shape: Shape) -> None:
        super().__init__(settings, shape)
        self.settings, lstm, size = settings, settings.lstm, shape.observation_size
        self.sequence_length = lstm.sequence_length if lstm else 1
        ignored = shape.critic_columns
        self.actor_memory = LSTMMemory(size, lstm.size, lstm.skip, ignored) if lstm else Memory(size, ignored)
        wide = shape.critic_observation_size
        self.critic_memory = LSTMMemory(wide, lstm.size, lstm.skip) if lstm and lstm.critic else Memory(wide)
        actor_sizes = [self.actor_memory.output_size, *settings.actor_widths, shape.action_size]
        critic_sizes = [self.critic_memory.output_size, *settings.critic_widths, 1]
        self.actor = _orthogonal(make_network("actor", settings.actor, actor_sizes, settings.activation), 0.01)
        self.critic = _orthogonal(make_network("critic", settings.critic, critic_sizes, settings.activation), 1)
        if shape.guided and settings.actor:
            self.actor.silence(shape.action_size)
        self.make_anchor()
        self.log_std = nn.Parameter(torch.full((shape.action_size,), settings.initial_std).log())
        self.log_std.requires_grad_(settings.final_std is None)
        self.optimiser = self.adam((weights for weights in self.parameters() if weights.requires_grad), eps=1e-5)
        if shape.ahead and not self.needs_fresh_batches():  # the policy that collected the next batch
            self.behaviour = frozen_copy(self.actor)
            self.register_buffer("behaviour_log_std", self.log_std.detach().clone())
        # The actor's state as it collects, and both memories' as the next rollout begins.
        self.register_buffer("acting_state", torch.zeros(shape.envs, self.actor_memory.state_size))
        self.register_buffer("actor_state", self.acting_state.clone())
        self.register_buffer("critic_state", torch.zeros(shape.envs, self.critic_memory.state_size))
        # For each observation: the count, the running mean and the running variance.
        self.register_buffer("moments", torch.tensor([[0.0], [0.0], [1.0]]).repeat(1, wide))

    def needs_fresh_batches(self) -> str:
        return self.settings.needs_fresh_batches()

    def standardise(self, observation: Tensor) -> Tensor:
        if not self.settings.normalise_observations:
            return observation
        size = observation.shape[-1]  # in collection, only the actor's columns
        return (observation - self.moments[1, :size]) * self.inverse_spread()[:size]

    def inverse_spread(self) -> Tensor:
        return (self.moments[2] + 1e-6).rsqrt()

    def explore(self, observation: Tensor, is_init: Tensor) -> Tensor:
        if self.settings.normalise_observations and not self.moments[0, 0]:  # a first guess, until a rollout is in
            self.moments[0] = 1e-3
            self.moments[2, : observation.shape[1]] = observation.square().mean(dim=0) + 1
        features, states = self.actor_memory(self.standardise(observation)[None], is_init[None], self.acting_state)
        self.acting_state.copy_(states[0])
        mean = self.actor(features[0])
        return torch.addcmul(mean, self.log_std.exp(), self.noise_like(mean))

    def mean_action(self, observation: Tensor) -> Tensor:
        if self.settings.lstm:  # asking it would advance its memory, so collection holds its whole action
            return observation.new_zeros(len(observation), self.shape.action_size)
        return self.actor(self.standardise(observation))

    def pupil_action(self, observation: Tensor) -> Tensor:
        if self.settings.lstm or self.settings.normalise_observations:
            raise UserError("teacher= needs an actor without an LSTM or agent.normalise_observations. Use agent=ppo.")
        action = self.mean_action(observation)
        return action + (action.clamp(-1, 1) - action).detach()  # beyond full scale, it acts as full scale

    def log_density(self, features: Tensor, action: Tensor) -> Tensor:
        """Return the log-density without its constant, which cancels in every ratio."""
        return _log_density(self.actor, self.log_std, features, action)

    def reweighted(self, advantage: Tensor, features: Tensor, action: Tensor, log_density: Tensor) -> Tensor:
        """Weight a batch of the previous policy, so that the clip stays around this one (Hilton et al., 2022)."""
        if not self.updates:
            self.remember_behaviour()
        weight = (log_density - _log_density(self.behaviour, self.behaviour_log_std, features, action)).exp()
        self.remember_behaviour()
        return (advantage - advantage.mean()) * weight.clamp_max(HEAVIEST_WEIGHT)

    def remember_behaviour(self) -> None:
        blend(self.behaviour, self.actor)
        self.behaviour_log_std.copy_(self.log_std)

    def value(self, features: Tensor) -> Tensor:
        return self.critic(features.flatten(0, 1)).view(features.shape[:2])

    @torch.no_grad()
    def prepare(self, rollout: Rollout) -> Sequences:
        observation, starts = self.standardise(rollout.observation).contiguous(), rollout.is_init
        actor_features, actor_states = self.actor_memory(observation, starts, self.actor_state)
        critic_features, critic_states = self.critic_memory(observation, starts, self.critic_state)
        # The value of each next observation, as the critic would see it if the episode went on.
        following = self.standardise(rollout.next_observation).flatten(0, 1)[None]
        goes_on = torch.zeros_like(starts).reshape(1, -1)
        next_features, _ = self.critic_memory(following, goes_on, critic_states.flatten(0, 1))
        value, next_value = self.value(critic_features), self.value(next_features).view(starts.shape)
        advantage = advantages(rollout, value, next_value, self.gamma, self.settings.gae_lambda)
        value_target, log_density = advantage + value, self.log_density(actor_features, rollout.action)
        self.watched["value"] = value
        self.watched["explained_variance"] = 1 - advantage.var(correction=0) / (value_target.var(correction=0) + 1e-30)
        if hasattr(self, "behaviour"):
            advantage = self.reweighted(advantage, actor_features, rollout.action, log_density)
        whole = Sequences(
            observation,
            starts,
            rollout.action,
            log_density,
            advantage,
            value_target,
            torch.cat([self.actor_state[None], actor_states[:-1]]),
            torch.cat([self.critic_state[None], critic_states[:-1]]),
        )
        self.actor_state.copy_(self.acting_state)
        self.critic_state.copy_(critic_states[-1])
        cut = [field.unflatten(0, (-1, self.sequence_length)).transpose(0, 1).flatten(1, 2) for field in whole]
        return Sequences._make([*cut[:-2], cut[-2][:1], cut[-1][:1]])

    def branch(self) -> bool:
        """Whether only the critic learns. Until it knows the first policy, its advantages would shake the actor."""
        return self.env_steps < self.settings.critic_steps

    def release_actor(self) -> None:
        self.optimiser.restart([*self.actor.parameters(), *self.actor_memory.parameters(), self.log_std])

    def update(self, batch: Sequences) -> bool:
        """One gradient step, unless the policy has already moved further than `target_kl` allows."""
        settings = self.settings
        features, _ = self.actor_memory(batch.observation, batch.is_init, batch.actor_state[0])
        log_ratio = self.log_density(features, batch.action) - batch.log_density
        ratio, advantage = log_ratio.clamp(max=LARGEST_LOG_RATIO).exp(), batch.advantage
        if settings.target_kl and (ratio - 1 - log_ratio).mean() > 1.5 * settings.target_kl:
            return False
        if advantage.numel() > 1:
            advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
        # Where the clipped term is the smaller it is a constant, so it needs no graph.
        gain, clipped = ratio * advantage, ratio.detach().clamp(1 - settings.clip, 1 + settings.clip) * advantage
        actor_loss = -torch.where(clipped < gain, clipped, gain).mean()
        if self.anchor is not None:
            actor_loss = actor_loss + self.departure_cost(self.actor(features[0]), features[0])
        features, _ = self.critic_memory(batch.observation, batch.is_init, batch.critic_state[0])
        critic_loss = nn.functional.mse_loss(self.value(features), batch.value_target)
        loss = torch.add(0 * actor_loss if self.branch() else actor_loss, critic_loss, alpha=settings.value_weight)
        if settings.entropy_weight:
            loss = loss - settings.entropy_weight * self.log_std.sum()
        self.optimiser.descend(loss, settings.max_grad_norm)
        self.losses.update(actor=actor_loss.detach(), critic=critic_loss.detach())
        self.watched["log_ratio"] = log_ratio.detach()
        return True

    def diagnostics(self) -> dict[str, float]:
        """The KL divergence and the clipped share are of the last update, when the policy has moved the furthest."""
        found = super().diagnostics()
        if found.pop("log_ratio", None) is not None:
            change = (log_ratio := self.watched["log_ratio"]).expm1()
            found["kl"] = (change - log_ratio).mean().item()
            found["clipped_share"] = (change.abs() > self.settings.clip).float().mean().item()
        return found | {"entropy": (self.log_std + 0.5 * math.log(2 * math.pi * math.e)).sum().item()}

    def update_on(self, *fields: Tensor) -> bool:
        if self.settings.lstm or self.settings.target_kl:  # these branch on the data, so they cannot be recorded
            made = self.update(Sequences(*fields))
        else:
            made = self.run_recorded(lambda *inputs: self.update(Sequences(*inputs)), *fields)
        self.updates += made
        return made

    def learn(self, rollout: Rollout) -> None:
        sequences = self.prepare(rollout)
        per_batch = max(1, self.settings.batch_size // self.sequence_length)
        for _ in range(self.settings.epochs):
            order = torch.randperm(sequences.action.shape[1], device=self.device)
            shuffled = [_shuffle(field, order).split(per_batch, dim=1) for field in sequences]
            if not all(self.update_on(*fields) for fields in zip(*shuffled, strict=True)):
                break
        if self.settings.normalise_observations:
            self.track_moments(rollout.observation.flatten(0, 1))
        if self.settings.final_std:
            self.log_std.fill_(math.log(self.annealed(self.settings.initial_std, self.settings.final_std)))

    def track_moments(self, observations: Tensor) -> None:
        count, mean, variance = self.moments
        share, shift = len(observations) / (count + len(observations)), observations.mean(dim=0) - mean
        variance = (1 - share) * (variance + share * shift**2) + share * observations.var(dim=0, correction=0)
        self.moments.copy_(torch.stack([count + len(observations), mean + share * shift, variance]))

    def adoptable(self) -> dict[str, Tensor]:
        return {name: weights for name, weights in super().adoptable().items() if not name.startswith("behaviour.")}

    def adopt(self, weights: dict[str, Tensor]) -> None:
        super().adopt(weights)
        self.moments.copy_(weights["moments"])

    def actor_layers(self) -> list[Layer]:
        layers: list[Layer] = []
        if self.settings.normalise_observations:
            size = self.shape.observation_size
            gain, mean = self.inverse_spread()[:size].numpy(force=True), self.moments[1, :size].numpy(force=True)
            layers.append(Layer(np.diag(gain), -mean * gain, "linear", (FEATURES,)))
        self.actor.append_to(layers, self.actor_memory.append_to(layers, len(layers)))
        return layers


AGENT = PPO, PPOSettings
