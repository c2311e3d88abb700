"""An algorithm from scratch: deep deterministic policy gradient (Lillicrap et al., 2016), in plain torch."""

import torch
from torch import nn

from adr.agents import OffPolicyAgent, blend, frozen_copy


def network(inputs, first, second, outputs):
    hidden = nn.Linear(inputs, first), nn.ReLU(), nn.Linear(first, second), nn.ReLU()
    return nn.Sequential(*hidden, nn.Linear(second, outputs))


class DDPG(OffPolicyAgent):
    def __init__(self, settings, shape, tau):
        super().__init__(settings, shape)
        self.actor = network(shape.observation_size, *settings.actor_widths, shape.action_size)
        self.critic = network(shape.observation_size + shape.action_size, *settings.critic_widths, 1)
        for weights in self.actor[-1].parameters():
            nn.init.zeros_(weights)  # where it steers a classical law, it starts as that law
        self.tau, self.target_actor, self.target_critic = tau, frozen_copy(self.actor), frozen_copy(self.critic)
        self.actor_optimiser = self.adam(self.actor.parameters())
        self.critic_optimiser = self.adam(self.critic.parameters())

    def act(self, observation):
        return self.actor(observation).tanh()

    def update(self, batch):
        with torch.no_grad():
            following = self.critic_input(batch.next_observation, self.target_actor(batch.next_observation).tanh())
            target = batch.reward + self.gamma * batch.continues * self.target_critic(following)
        loss = nn.functional.mse_loss(self.critic(self.critic_input(batch.observation, batch.action)), target)
        self.critic_optimiser.descend(loss)
        value = self.critic(self.critic_input(batch.observation, self.act(batch.observation)))
        self.actor_optimiser.descend(-value.mean())
        blend(self.target_actor, self.actor, self.tau)
        blend(self.target_critic, self.critic, self.tau)
        self.losses["critic"] = loss.detach()
