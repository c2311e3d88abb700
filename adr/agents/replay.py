"""A TorchRL replay buffer over one packed tensor, sampled uniformly or by TD7's priorities."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torchrl.data.replay_buffers import RandomSampler, ReplayBuffer, Sampler, Storage, TensorStorage

from adr.agents.base import Rollout, Shape
from adr.agents.multi_step import MultiStep, Transitions
from adr.agents.sum_tree import SumTree


class Batch(NamedTuple):
    """Each field has a row for each transition. Observations end in the columns of any `critic_observation`."""

    observation: Tensor
    action: Tensor
    next_observation: Tensor
    reward: Tensor
    continues: Tensor  # γ^(k − 1) after k steps, or 0 after a termination: a time limit still bootstraps
    demonstrated: Tensor
    successor: Tensor  # the observation one step on, where the replay keeps it; or else `next_observation`


class LAPSampler(Sampler):
    """Proportional to priority, with replacement and no importance weights.

    TorchRL's own prioritised sampler needs a compiled extension that loads beside one torch version only.
    """

    def __init__(self, capacity: int) -> None:
        super().__init__()
        self.tree = SumTree(capacity)
        self.max_priority = 1.0

    def sample(self, storage: Storage, batch_size: int) -> tuple[Tensor, dict[str, Any]]:
        return torch.from_numpy(self.tree.find(torch.rand(batch_size, dtype=torch.float64).numpy())), {}

    def extend(self, index: Tensor) -> None:
        self.tree.set(index.numpy(force=True).ravel(), np.full(index.numel(), self.max_priority))

    def set_priority(self, index: Tensor, priority: Tensor) -> None:
        values = priority.numpy(force=True).astype(np.float64)
        self.tree.set(index.numpy(force=True), values)
        self.max_priority = max(self.max_priority, float(values.max()))

    def refresh_max_priority(self, stored: int) -> None:
        self.max_priority = float(self.tree.leaves[:stored].max())

    def state_dict(self) -> dict[str, Any]:
        return {"priorities": torch.tensor(np.trim_zeros(self.tree.leaves, "b")), "max_priority": self.max_priority}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        priorities = state_dict["priorities"].numpy(force=True)
        self._empty()
        self.tree.set(np.arange(len(priorities)), priorities)
        self.max_priority = state_dict["max_priority"]

    def _empty(self) -> None:
        self.tree.nodes[:] = 0.0

    def dumps(self, path: Path) -> None:
        torch.save(self.state_dict(), Path(path) / "lap.pt")

    def loads(self, path: Path) -> None:
        self.load_state_dict(torch.load(Path(path) / "lap.pt", weights_only=True))


class Replay:
    def __init__(
        self, capacity: int, shape: Shape, returns: MultiStep, sampler: Sampler | None = None, successors: bool = False
    ) -> None:
        self._capacity, self._returns = capacity, returns
        observed = shape.critic_observation_size
        self._widths = [observed, shape.action_size, observed, 1, 1, 1]
        if successors and returns.steps > 1:
            self._widths.append(observed)
        # Rows stay in host memory, untouched until written; only batches go to the agent's device.
        self._rows = torch.empty(capacity, sum(self._widths))
        storage = TensorStorage(self._rows)
        self._buffer = ReplayBuffer(storage=storage, sampler=sampler or RandomSampler())
        self._buffer.empty()
        self._written = 0

    def __len__(self) -> int:
        return min(self._written, self._capacity)  # the buffer's own count takes a lock

    def add(self, rollout: Rollout) -> None:
        self._write(self._returns.advance(rollout), demonstrated=False)

    def add_demonstration(self, rollout: Rollout) -> None:
        self._write(self._returns.whole(rollout), demonstrated=True)

    def _write(self, steps: Transitions, demonstrated: bool) -> None:
        scalars = [steps.reward, steps.continues, torch.full_like(steps.reward, demonstrated)]
        parts = [steps.observation, steps.action, steps.next_observation, *(part[..., None] for part in scalars)]
        rows = torch.cat([*parts, steps.successor][: len(self._widths)], dim=-1).flatten(0, 1)[-self._capacity :]
        if len(rows):
            self._buffer.extend(rows.cpu())
        self._written += len(rows)

    def sample(self, count: int, device: torch.device) -> tuple[Tensor, Tensor]:
        """Return rows to `unpack`, and their places."""
        # The buffer's own `sample` spends longer on its options than on the rows.
        index, _ = self._buffer.sampler.sample(self._buffer.storage, count)
        return self._rows.index_select(0, index).to(device), index

    def unpack(self, rows: Tensor) -> Batch:
        fields = [field.contiguous() for field in rows.split_with_sizes(self._widths, dim=1)]
        return Batch._make([*fields, fields[2]][: len(Batch._fields)])

    def state_dict(self) -> dict[str, Any]:
        # A tensor of its own over the same memory: a slice would save the unused rows, and a clone double the memory.
        rows = torch.from_numpy(self._rows.numpy()[: len(self)])
        parts = {"sampler": self._buffer.sampler.state_dict(), "waiting": self._returns.waiting}
        return {"rows": rows, "written": self._written, **parts}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._buffer.empty()
        rows, self._written = state["rows"], state["written"]
        # Writing the newest rows a second time leaves the writer's cursor where it was.
        for part in (rows, rows[: self._written % self._capacity if self._written > self._capacity else 0]):
            if len(part):
                self._buffer.extend(part)
        self._buffer.sampler.load_state_dict(state["sampler"])
        self._returns.waiting = state.get("waiting", [])
