"""Twin delayed deep deterministic policy gradient (Fujimoto, van Hoof and Meger, 2018)."""

import torch
from torch import Tensor
from torch.nn import functional

from adr.agents.base import Shape
from adr.agents.networks import blend, frozen_copy
from adr.agents.off_policy import OffPolicyAgent, saturation_cost, smoothed
from adr.agents.own_network import make_network
from adr.agents.replay import Batch
from adr.agents.settings import TD3Settings
from adr.control.network import Layer


class TD3(OffPolicyAgent):
    takes_critic_observation = True

    def __init__(self, settings: TD3Settings, shape: Shape) -> None:
        super().__init__(settings, shape)
        self.settings = settings
        states, actions = shape.observation_size, shape.action_size
        critic_sizes, activation = (
            [shape.critic_observation_size + actions, *settings.critic_widths, 1],
            settings.activation,
        )
        actor_sizes = [states, *settings.actor_widths, actions]
        self.actor = make_network("actor", settings.actor, actor_sizes, activation, ignored=shape.critic_columns)
        if shape.guided:
            self.actor.silence(actions)
        self.critic = make_network("critic", settings.critic, critic_sizes, activation, members=2)
        self.target_actor, self.target_critic = frozen_copy(self.actor), frozen_copy(self.critic)
        self.make_anchor()
        self.critic_optimiser = self.adam(self.critic.parameters())
        self.actor_optimiser = self.adam(self.actor.parameters())

    def act(self, observation: Tensor) -> Tensor:
        return self.actor(observation).tanh()

    def finish_imitation(self) -> None:
        super().finish_imitation()
        blend(self.target_actor, self.actor)

    def branch(self) -> bool:
        return self.updates % self.settings.policy_delay == 0

    def update(self, batch: Batch) -> None:
        settings = self.settings
        with torch.no_grad():
            next_action = self.target_actor(batch.next_observation).tanh()
            next_action = smoothed(next_action, settings.target_noise, settings.target_noise_clip)
            next_value = self.target_critic(self.critic_input(batch.next_observation, next_action)).amin(dim=0)
            target = batch.reward + self.gamma * batch.continues * next_value
        values = self.critic(self.critic_input(batch.observation, batch.action))
        critic_loss = 2 * functional.mse_loss(values, target.expand_as(values))
        self.critic_optimiser.descend(critic_loss)
        self.losses["critic"] = critic_loss.detach()
        self.watched.update(q=values.detach(), q_target=target)

        if self.branch():
            raw = self.actor(batch.observation)
            action = raw.tanh()
            actor_loss = -self.critic(self.critic_input(batch.observation, action), member=0, frozen=True).mean()
            actor_loss = actor_loss + self.departure_cost(raw, batch.observation)
            self.actor_optimiser.descend(
                actor_loss + self.correction_cost(action) + saturation_cost(raw, settings.saturation_weight)
            )
            self.losses["actor"] = actor_loss.detach()
            blend(self.target_actor, self.actor, settings.tau)
            blend(self.target_critic, self.critic, settings.tau)

    def actor_layers(self) -> list[Layer]:
        layers: list[Layer] = []
        self.actor.append_to(layers, squash=True)
        return layers


AGENT = TD3, TD3Settings
