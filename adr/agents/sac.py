"""Soft actor-critic with a learned temperature (Haarnoja et al., 2018)."""

import math
from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn import functional

from adr.agents.base import Shape
from adr.agents.networks import blend, frozen_copy
from adr.agents.off_policy import OffPolicyAgent
from adr.agents.own_network import make_network
from adr.agents.replay import Batch
from adr.agents.settings import SACSettings
from adr.control.network import Layer

LOG_STD_RANGE = (-20.0, 2.0)


class SAC(OffPolicyAgent):
    takes_critic_observation = True

    def __init__(self, settings: SACSettings, shape: Shape) -> None:
        super().__init__(settings, shape)
        self.settings = settings
        states, actions = shape.observation_size, shape.action_size
        critic_sizes, activation = (
            [shape.critic_observation_size + actions, *settings.critic_widths, 1],
            settings.activation,
        )
        actor_sizes = [states, *settings.actor_widths, 2 * actions]
        self.actor = make_network("actor", settings.actor, actor_sizes, activation, ignored=shape.critic_columns)
        if shape.guided:
            self.actor.silence(actions)
        self.critic = make_network("critic", settings.critic, critic_sizes, activation, settings.critics)
        self.target_critic = frozen_copy(self.critic)
        self.make_anchor()
        self.log_temperature = nn.Parameter(torch.tensor(math.log(settings.temperature)))
        self.critic_optimiser = self.adam(self.critic.parameters())
        learned = [self.log_temperature] if settings.learn_temperature else []
        self.actor_optimiser = self.adam([*self.actor.parameters(), *learned])

    def draw(self, observation: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """A Gaussian action before its tanh, with the standard noise and the log-deviation that made it."""
        mean, log_std = self.actor(observation).chunk(2, dim=1)
        log_std = (log_std + math.log(self.settings.initial_std)).clamp(*LOG_STD_RANGE)
        noise = self.noise_like(mean)
        return torch.addcmul(mean, log_std.exp(), noise), noise, log_std

    def sample(self, observation: Tensor) -> tuple[Tensor, Tensor]:
        """A squashed Gaussian action and its log-density."""
        raw, noise, log_std = self.draw(observation)
        # log(1 − tanh² x) = log 4 + 2x − 2·softplus(2x), which stays exact where tanh saturates.
        constant = -0.5 * noise.square() - 0.5 * math.log(2 * math.pi) - math.log(4)
        log_density = torch.add(constant - log_std, functional.softplus(raw, beta=2), alpha=4).sub(raw, alpha=2)
        return raw.tanh(), log_density.sum(dim=1, keepdim=True)

    def act(self, observation: Tensor) -> Tensor:
        return self.draw(observation)[0].tanh()

    def mean_action(self, observation: Tensor) -> Tensor:
        return self.actor(observation)[:, : self.shape.action_size].tanh()

    def branch(self) -> bool:
        return self.updates % self.settings.target_interval == 0

    def update(self, batch: Batch) -> None:
        with torch.no_grad():
            temperature = self.log_temperature.exp()
            next_action, next_log_density = self.sample(batch.next_observation)
            next_value = self.target_critic(self.critic_input(batch.next_observation, next_action)).amin(dim=0)
            target = batch.reward + self.gamma * batch.continues * (next_value - temperature * next_log_density)
        values = self.critic(self.critic_input(batch.observation, batch.action))
        critic_loss = functional.mse_loss(values, target.expand_as(values)) * (0.5 * len(values))
        self.critic_optimiser.descend(critic_loss)

        action, log_density = self.sample(batch.observation)
        value = self.critic(self.critic_input(batch.observation, action), frozen=True).amin(dim=0)
        entropy = -log_density.mean()
        actor_loss = -value.mean() - temperature * entropy
        if self.anchor is not None:
            actor_loss = actor_loss + self.departure_cost(self.actor(batch.observation), batch.observation)
        surplus = entropy.detach() - self.settings.target_entropy * self.shape.action_size
        self.actor_optimiser.descend(actor_loss + self.correction_cost(action) + self.log_temperature * surplus)

        if self.branch():
            blend(self.target_critic, self.critic, self.settings.tau)
        self.losses.update(critic=critic_loss.detach(), actor=actor_loss.detach())
        self.watched.update(q=values.detach(), q_target=target, entropy=entropy.detach(), temperature=temperature)

    def actor_layers(self) -> list[Layer]:
        layers: list[Layer] = []
        self.actor.append_to(layers, squash=True)
        last, means = layers.pop(), self.shape.action_size
        return [*layers, replace(last, weight=last.weight[:, :means].copy(), bias=last.bias[:means])]


AGENT = SAC, SACSettings
