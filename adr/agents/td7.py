"""TD7 (Fujimoto et al., 2023): TD3 with learned embeddings, prioritised replay, value clipping and checkpoints."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from adr.agents.base import Rollout, Shape
from adr.agents.networks import MLP, blend, frozen_copy, without_last
from adr.agents.off_policy import OffPolicyAgent, saturation_cost, smoothed
from adr.agents.own_network import make_network
from adr.agents.replay import Batch, LAPSampler
from adr.agents.settings import TD7Settings
from adr.control.network import FEATURES, Layer
from adr.errors import UserError

UNSET = 1e8
RANGES = ("bounds", "seen_range")


class Encoder(nn.Module):
    def __init__(self, settings: TD7Settings, shape: Shape) -> None:
        super().__init__()
        size, widths = settings.embedding_size, settings.encoder_widths
        self.state = MLP(
            [shape.observation_size, *widths, size], settings.activation, "avg_l1", ignored=shape.critic_columns
        )
        self.state_action = MLP([size + shape.action_size, *widths, size], settings.activation)

    def zsa(self, zs: Tensor, action: Tensor) -> Tensor:
        return self.state_action.on_parts([zs, action])


class Actor(nn.Module):
    """An own network takes the observation and its embedding directly, with no entry layer."""

    def __init__(self, settings: TD7Settings, shape: Shape) -> None:
        super().__init__()
        widths, size = settings.actor_widths, shape.observation_size
        self._size, self._ignored = size, shape.critic_columns
        self.entry = None if settings.actor else MLP([size, widths[0]], "linear", settings.entry_activation)
        sizes = [(widths[0] if self.entry else size) + settings.embedding_size, *widths, shape.action_size]
        self.body = make_network("actor", settings.actor, sizes, settings.actor_activation)
        if shape.guided:
            self.body.silence(shape.action_size)

    def forward(self, observation: Tensor, zs: Tensor) -> Tensor:
        """Return the action before its tanh."""
        observation = without_last(observation, self._ignored, self._size)
        return self.body.on_parts([self.entry(observation) if self.entry else observation, zs])


class Critics(nn.Module):
    def __init__(self, settings: TD7Settings, shape: Shape) -> None:
        super().__init__()
        widths, size = settings.critic_widths, shape.critic_observation_size + shape.action_size
        self.entry = None if settings.critic else MLP([size, widths[0]], "linear", settings.entry_activation, members=2)
        sizes = [(widths[0] if self.entry else size) + 2 * settings.embedding_size, *widths, 1]
        self.body = make_network("critic", settings.critic, sizes, settings.activation, members=2)

    def forward(self, observation: Tensor, action: Tensor, zsa: Tensor, zs: Tensor, frozen: bool = False) -> Tensor:
        pair = torch.cat([observation, action], dim=1)
        entry = self.entry(pair, frozen=frozen) if self.entry else pair.expand(2, -1, -1)
        return self.body.on_parts([entry, zsa.expand(2, -1, -1), zs.expand(2, -1, -1)], frozen=frozen)


class TD7(OffPolicyAgent):
    takes_critic_observation = True
    counters = (*OffPolicyAgent.counters, "record", "worst", "assessed", "late")
    needs_successors = True  # the encoder predicts one step ahead, whatever `n_step` is
    acting_parts = ("actor", "fixed_encoder")
    bounds: Tensor
    seen_range: Tensor
    episode_return: Tensor
    credited: Tensor

    def __init__(self, settings: TD7Settings, shape: Shape) -> None:
        sampler = LAPSampler(settings.buffer_size)
        super().__init__(settings, shape, sampler)
        self.settings, self.sampler = settings, sampler
        self.encoder = Encoder(settings, shape)
        self.actor = Actor(settings, shape)
        self.critic = Critics(settings, shape)
        self.fixed_encoder, self.target_encoder, self.checkpoint_encoder = (frozen_copy(self.encoder) for _ in range(3))
        self.target_actor, self.checkpoint_actor = frozen_copy(self.actor), frozen_copy(self.actor)
        self.target_critic = frozen_copy(self.critic)
        self.make_anchor()
        self.encoder_optimiser = self.adam(self.encoder.parameters(), rate_factor=settings.encoder_rate_factor)
        self.critic_optimiser = self.adam(self.critic.parameters())
        self.actor_optimiser = self.adam(self.actor.parameters())
        self.register_buffer("bounds", torch.zeros(2), persistent=False)
        self.register_buffer("seen_range", torch.tensor([UNSET, -UNSET]), persistent=False)
        self.record, self.worst, self.assessed, self.late = -UNSET, UNSET, 0, False
        self.register_buffer("episode_return", torch.zeros(shape.envs))
        self.register_buffer("credited", torch.zeros(shape.envs, dtype=torch.bool))  # flown wholly by today's policy

    def act(self, observation: Tensor) -> Tensor:
        return self.actor(observation, self.fixed_encoder.state(observation)).tanh()

    def pupil_action(self, observation: Tensor) -> Tensor:
        """Act without the embedding, which is yet to be learned and would take the lesson with it as it changed."""
        if self.settings.actor:
            raise UserError("teacher= cannot keep TD7's embedding out of an own actor. Use agent=td3, sac or ppo.")
        return self.actor(observation, observation.new_zeros(len(observation), self.settings.embedding_size)).tanh()

    @torch.no_grad()
    def finish_imitation(self) -> None:
        assert isinstance(self.actor.body, MLP)
        self.actor.body.pairs()[0][0][-self.settings.embedding_size :] = 0.0
        super().finish_imitation()
        blend(self.target_actor, self.actor)
        blend(self.checkpoint_actor, self.actor)

    def branch(self) -> bool:
        return self.updates % self.settings.policy_delay == 0

    def update(self, batch: Batch) -> Tensor:
        """One gradient step. Returns the batch's new priorities."""
        settings, observation, following = self.settings, batch.observation, batch.next_observation
        taken = self.amplified(batch.action)
        with torch.no_grad():
            next_zs = self.encoder.state(batch.successor)
        encoder_loss = functional.mse_loss(self.encoder.zsa(self.encoder.state(observation), taken), next_zs)
        self.encoder_optimiser.descend(encoder_loss)

        with torch.no_grad():
            zs = self.target_encoder.state(following)
            action = self.target_actor(following, zs).tanh()
            action = self.amplified(smoothed(action, settings.target_noise, settings.target_noise_clip))
            next_value = self.target_critic(following, action, self.target_encoder.zsa(zs, action), zs).amin(dim=0)
            target = batch.reward + self.gamma * batch.continues * next_value.clamp(*self.bounds)
            self.seen_range[0].clamp_(max=target.amin())
            self.seen_range[1].clamp_(min=target.amax())
            zs = self.fixed_encoder.state(observation)
            zsa = self.fixed_encoder.zsa(zs, taken)
        estimates = self.critic(observation, taken, zsa, zs)
        error = (estimates - target).abs()
        critic_loss = self.huber(error).sum(dim=0).mean()
        self.critic_optimiser.descend(critic_loss)
        self.losses.update(encoder=encoder_loss.detach(), critic=critic_loss.detach())
        self.watched.update(q=estimates.detach(), q_target=target)

        if self.branch():
            raw = self.actor(observation, zs)
            action = raw.tanh()
            chosen = self.amplified(action)
            values = self.critic(observation, chosen, self.fixed_encoder.zsa(zs, chosen), zs, frozen=True)
            actor_loss = self.departure_cost(raw, observation, zs) - values.mean()
            if settings.cloning_weight:
                cloning = (batch.demonstrated * (action - batch.action).square()).mean()
                actor_loss = actor_loss + settings.cloning_weight * values.detach().abs().mean() * cloning
            self.actor_optimiser.descend(
                actor_loss + self.correction_cost(action) + saturation_cost(raw, settings.saturation_weight)
            )
            self.losses["actor"] = actor_loss.detach()
        return error.detach().amax(dim=0)[:, 0].clamp_min(settings.min_priority) ** settings.priority_exponent

    def huber(self, error: Tensor) -> Tensor:
        """It turns where the priorities begin to rise, so that they undo it. The slope beyond is one."""
        turn = self.settings.min_priority
        return torch.where(error < turn, 0.5 / turn * error.square(), error)

    def run_updates(self, count: int) -> None:
        """Where batches are collected ahead, a few are also drawn ahead, by the priorities from before them all."""
        for batches in [count] if self.shape.ahead else [1] * count:
            drawn, index = self.replay.sample(batches * self.settings.batch_size, self.device)
            priorities, refreshes = [], False
            for rows in drawn.chunk(batches):
                priorities.append(self.update_on(rows).nan_to_num(1.0, 1.0))
                if self.updates % self.settings.target_interval == 0:
                    self.refresh_targets()
                    refreshes = True
                self.ease_record()
            self.sampler.set_priority(index, torch.cat(priorities))
            if refreshes:
                self.sampler.refresh_max_priority(len(self.replay))

    def ease_record(self) -> None:
        """Lower the record once, when the late updates begin."""
        if not self.late and self.updates >= self.settings.late_updates:
            # The paper multiplies by the weight, which would raise a negative record and freeze the checkpoint.
            self.record -= (1 - self.settings.reset_weight) * abs(self.record)
            self.late = True

    def refresh_targets(self) -> None:
        blend(self.target_actor, self.actor)
        blend(self.target_critic, self.critic)
        blend(self.target_encoder, self.fixed_encoder)
        blend(self.fixed_encoder, self.encoder)
        self.bounds.copy_(self.seen_range)

    def learn(self, rollout: Rollout) -> None:
        self.replay.add(rollout)
        self.ease_record()
        if not self.warmed_up:
            self.warmed_up = self.env_steps >= self.settings.random_steps and bool(rollout.done.any())
            return
        self.earn_updates(rollout)
        if not self.settings.checkpoints or self.assessment_ends(rollout):
            self.spend_updates()

    def assessment_ends(self, rollout: Rollout) -> bool:
        """Follow the frozen policy's episodes. The quota counts for each environment."""
        for reward, done, is_init in zip(rollout.reward, rollout.done, rollout.is_init, strict=True):
            self.credited |= is_init
            self.episode_return.masked_fill_(is_init, 0.0).add_(reward)
            finished = self.episode_return[done & self.credited]
            if len(finished):
                self.worst, self.assessed = min(self.worst, finished.min().item()), self.assessed + len(finished)
        if self.worst >= self.record:
            if self.assessed < self.shape.envs * (self.settings.late_episodes if self.late else 1):
                return False
            self.record = self.worst
            blend(self.checkpoint_actor, self.actor)
            blend(self.checkpoint_encoder, self.fixed_encoder)
        self.worst, self.assessed = UNSET, 0
        self.credited.zero_()
        return True

    def adopt(self, weights: dict[str, Tensor]) -> None:
        super().adopt(weights)
        # Bounds of zero would drag the adopted critics toward the bare reward.
        self.bounds.copy_(torch.tensor([-UNSET, UNSET]))

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["counters"] |= {name: getattr(self, name).tolist() for name in RANGES}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        for name in RANGES:
            getattr(self, name).copy_(torch.tensor(checkpoint["counters"][name]))

    def actor_layers(self) -> list[Layer]:
        kept = self.settings.checkpoints
        encoder = self.checkpoint_encoder if kept else self.fixed_encoder
        actor = self.checkpoint_actor if kept else self.actor
        layers: list[Layer] = []
        zs = encoder.state.append_to(layers)
        actor.body.append_to(layers, (actor.entry.append_to(layers) if actor.entry else FEATURES, zs), squash=True)
        return layers


AGENT = TD7, TD7Settings
