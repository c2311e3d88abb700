"""What SAC, TD3 and TD7 share: a random start, a replay buffer and a budget of updates."""

from abc import abstractmethod
from typing import Any

import torch
from torch import Tensor
from torchrl.data.replay_buffers import Sampler

from adr.agents.base import Agent, Rollout, Shape
from adr.agents.multi_step import MultiStep
from adr.agents.optimiser import Adam
from adr.agents.replay import Batch, Replay
from adr.agents.settings import OffPolicySettings
from adr.errors import UserError

BATCHES_PER_DRAW = 8
SATURATED = 2.0


class OffPolicyAgent(Agent):
    """An algorithm with a replay buffer builds its networks and optimisers, and defines `act` and `update`."""

    counters: tuple[str, ...] = (*Agent.counters, "updates_owed", "warmed_up", "skips_random_start")
    needs_successors = False
    actor_optimiser: Adam  # `critic_steps` and `actor_rate_factor` act on it

    def __init__(self, settings: OffPolicySettings, shape: Shape, sampler: Sampler | None = None) -> None:
        super().__init__(settings, shape)
        self.off_policy = settings
        returns = MultiStep(settings.n_step, self.gamma)
        self.replay = Replay(settings.buffer_size, shape, returns, sampler, self.needs_successors)
        self.updates_owed = 0.0
        self.warmed_up = False
        self.skips_random_start = False  # an adopted actor fills the buffer better than random actions do

    @abstractmethod
    def act(self, observation: Tensor) -> Tensor:
        """Return the behaviour policy's action, before exploration noise."""

    @abstractmethod
    def update(self, batch: Batch) -> Any:
        """Make one gradient step."""

    def mean_action(self, observation: Tensor) -> Tensor:
        return self.act(observation)

    def needs_fresh_batches(self) -> str:
        return self.off_policy.needs_fresh_batches()

    def correction_cost(self, action: Tensor) -> Tensor | float:
        """Holds a guided actor to its classical law wherever the critics see little to gain. Not in the papers."""
        weight = self.off_policy.correction_weight * self.shape.guided
        return weight * action.square().mean() if weight else 0.0

    def amplified(self, action: Tensor) -> Tensor:
        """Scale an action for the critics, which would hardly notice a small one. This is not in the papers."""
        return action if self.off_policy.action_gain == 1 else action * self.off_policy.action_gain

    def critic_input(self, observation: Tensor, action: Tensor) -> Tensor:
        return torch.cat([observation, self.amplified(action)], dim=1)

    def explore(self, observation: Tensor, is_init: Tensor) -> Tensor:
        if not (self.warmed_up or self.skips_random_start):
            reach = self.off_policy.random_scale
            action = torch.empty(len(observation), self.shape.action_size)
            return action.uniform_(-reach, reach, generator=self.noise_source).to(self.device)
        action = self.act(observation)
        if self.off_policy.exploration_noise:
            action = action.add(self.noise_like(action), alpha=self.off_policy.exploration_noise).clamp_(-1, 1)
        return action

    def set_rates(self) -> None:
        super().set_rates()
        factor = self.off_policy.actor_rate_factor * (self.env_steps >= self.off_policy.critic_steps)
        if factor != 1:
            self.actor_optimiser.set_rate(factor * self.learning_rate())

    def check_networks(self) -> None:
        super().check_networks()
        slows_actor = self.off_policy.critic_steps or self.off_policy.actor_rate_factor != 1
        if slows_actor and not hasattr(self, "actor_optimiser"):
            raise UserError(
                f"agent.critic_steps and agent.actor_rate_factor need {type(self).__name__}.actor_optimiser. "
                "Give the actor's optimiser that name."
            )

    def release_actor(self) -> None:
        self.actor_optimiser.restart()

    def learn(self, rollout: Rollout) -> None:
        self.replay.add(rollout)
        if self.warmed_up:
            self.earn_updates(rollout)
            self.spend_updates()
        elif self.env_steps >= self.off_policy.random_steps:
            self.warmed_up = True

    def earn_updates(self, rollout: Rollout) -> None:
        self.updates_owed += rollout.reward.numel() * self.off_policy.updates_per_step

    def spend_updates(self) -> None:
        while self.updates_owed >= 1 and len(self.replay):
            count = min(int(self.updates_owed), BATCHES_PER_DRAW)
            self.updates_owed -= count
            self.run_updates(count)

    def run_updates(self, count: int) -> None:
        for rows in self.replay.sample(count * self.common.batch_size, self.device)[0].chunk(count):
            self.update_on(rows)

    def update_on(self, rows: Tensor) -> Any:
        self.updates += 1
        return self.run_recorded(lambda packed: self.update(self.replay.unpack(packed)), rows)

    def add_demonstrations(self, demonstration: Rollout) -> None:
        self.replay.add_demonstration(demonstration._replace(reward=demonstration.reward * self.reward_scale))

    def adopt(self, weights: dict[str, Tensor]) -> None:
        super().adopt(weights)
        self.skips_random_start = True

    def finish_imitation(self) -> None:
        super().finish_imitation()
        self.skips_random_start = True

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["replay"] = self.replay.state_dict()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self.replay.load_state_dict(checkpoint.pop("replay"))


def saturation_cost(raw_action: Tensor, weight: float) -> Tensor | float:
    """Deep in tanh's flat ends an actor gets no gradient and never comes back. Not in the papers."""
    return weight * torch.nn.functional.softshrink(raw_action, SATURATED).square().mean() if weight else 0.0


def smoothed(action: Tensor, noise: float, clip: float) -> Tensor:
    """Target policy smoothing."""
    return (action + (torch.randn_like(action) * noise).clamp_(-clip, clip)).clamp_(-1, 1)
