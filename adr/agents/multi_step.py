"""Multi-step returns, which stop at the end of an episode and run on across collector batches."""

from typing import NamedTuple

import torch
from torch import Tensor

from adr.agents.base import Rollout


class Transitions(NamedTuple):
    """Each field is (time, env, ...). The target is reward + γ·continues·value(next_observation)."""

    observation: Tensor
    action: Tensor
    next_observation: Tensor
    reward: Tensor
    continues: Tensor
    successor: Tensor


class MultiStep:
    def __init__(self, steps: int, gamma: float) -> None:
        self.steps, self._gamma = steps, gamma
        self.waiting: list[Tensor] = []  # a rollout of the latest steps, whose returns are not yet complete

    def advance(self, rollout: Rollout) -> Transitions:
        """The transitions that this batch completes."""
        if self.waiting:
            pairs = zip(self.waiting, rollout, strict=True)
            rollout = Rollout._make(torch.cat([earlier.to(later.device), later]) for earlier, later in pairs)
        ready = max(0, len(rollout.reward) - self.steps + 1)
        self.waiting = [field[ready:].clone() for field in rollout] if self.steps > 1 else []
        return self._first(ready, rollout)

    def whole(self, rollout: Rollout) -> Transitions:
        """Every transition of a rollout that nothing follows. Its last returns are shorter."""
        return self._first(len(rollout.reward), rollout)

    def _first(self, count: int, rollout: Rollout) -> Transitions:
        if self.steps == 1:
            following, continues = rollout.next_observation, (~rollout.terminated).to(rollout.reward.dtype)
            return Transitions(rollout.observation, rollout.action, following, rollout.reward, continues, following)
        length, envs = rollout.reward.shape
        reward, discount = rollout.reward[:count].clone(), torch.ones_like(rollout.reward[:count])
        last = torch.arange(count, device=reward.device)[:, None].repeat(1, envs)
        going = ~rollout.done[:count]
        for ahead in range(1, min(self.steps, length)):
            now = slice(min(count, length - ahead))
            later = slice(ahead, ahead + now.stop)
            reward[now] += self._gamma**ahead * rollout.reward[later] * going[now]
            discount[now].masked_fill_(going[now], self._gamma**ahead)
            last[now] += going[now]
            going[now] &= ~rollout.done[later]
        end = (last, torch.arange(envs, device=reward.device))
        observation, action, successor = (
            field[:count] for field in (rollout.observation, rollout.action, rollout.next_observation)
        )
        continues = discount * ~rollout.terminated[end]
        return Transitions(observation, action, rollout.next_observation[end], reward, continues, successor)
