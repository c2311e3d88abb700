"""A TorchRL replay buffer over one packed tensor, sampled uniformly or by TD7's priorities."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torchrl.data.replay_buffers import RandomSampler, ReplayBuffer, Sampler, Storage, TensorStorage

from adr.agents.base import Rollout, Shape
from adr.agents.sum_tree import SumTree


class Batch(NamedTuple):
    observation: Tensor
    action: Tensor
    next_observation: Tensor
    reward: Tensor
    continues: Tensor  # 0 after a termination, 1 otherwise: a time limit still bootstraps
    demonstrated: Tensor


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
    def __init__(self, capacity: int, shape: Shape, sampler: Sampler | None = None) -> None:
        self._capacity = capacity
        self._widths = [shape.observation_size, shape.action_size, shape.observation_size, 1, 1, 1]
        # Rows stay in host memory, untouched until written; only batches go to the agent's device.
        self._rows = torch.empty(capacity, sum(self._widths))
        storage = TensorStorage(self._rows)
        self._buffer = ReplayBuffer(storage=storage, sampler=sampler or RandomSampler())
        self._buffer.empty()
        self._written = 0

    def __len__(self) -> int:
        return len(self._buffer)

    def add(self, rollout: Rollout, demonstrated: bool = False) -> None:
        scalars = [rollout.reward, (~rollout.terminated).float(), torch.full_like(rollout.reward, demonstrated)]
        parts = [rollout.observation, rollout.action, rollout.next_observation, torch.stack(scalars, dim=-1)]
        rows = torch.cat(parts, dim=-1).flatten(0, 1)[-self._capacity :].cpu()
        self._buffer.extend(rows)
        self._written += len(rows)

    def sample(self, batch_size: int, device: torch.device) -> tuple[Batch, Tensor]:
        # The buffer's own `sample` spends longer on its options than on the rows.
        index, _ = self._buffer.sampler.sample(self._buffer.storage, batch_size)
        rows = self._rows.index_select(0, index).to(device)
        return Batch(*rows.split_with_sizes(self._widths, dim=1)), index

    def sample_many(self, count: int, batch_size: int, device: torch.device) -> list[Batch]:
        """One draw for many updates."""
        whole, _ = self.sample(count * batch_size, device)
        return [Batch(*fields) for fields in zip(*(field.split(batch_size) for field in whole), strict=True)]

    def state_dict(self) -> dict[str, Any]:
        # A tensor of its own over the same memory: a slice would save the unused rows, and a clone double the memory.
        rows = torch.from_numpy(self._rows.numpy()[: len(self)])
        return {"rows": rows, "written": self._written, "sampler": self._buffer.sampler.state_dict()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._buffer.empty()
        rows, self._written = state["rows"], state["written"]
        # Writing the newest rows a second time leaves the writer's cursor where it was.
        for part in (rows, rows[: self._written % self._capacity if self._written > self._capacity else 0]):
            if len(part):
                self._buffer.extend(part)
        self._buffer.sampler.load_state_dict(state["sampler"])
