"""A task as a natively batched TorchRL env. Its observations are the agent's features."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from tensordict import TensorDict, TensorDictBase
from torchrl.data import Bounded, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase

from adr.control.decoupling import undo_decoupling
from adr.control.laws.correction import correction_for
from adr.control.network import stretch
from adr.dynamics.jit import Array
from adr.envs.critic_view import critic_view
from adr.envs.running_curriculum import RunningCurriculum
from adr.envs.task import Task


class TorchRLEnv(EnvBase):
    """`episode_steps` replaces the task's time limit. `stagger` shortens each env's first by a random amount.

    A step lasts for `hold` of the task's. In each, any law that the agent corrects acts anew, and so does `actor`, if
    one is set: only the action's offset from it is held. A policy trained on held actions can fail without the hold.
    With a `critic_observation`, its columns come under that key.
    """

    def __init__(
        self,
        task: Task,
        episode_steps: int | None = None,
        stagger: bool = False,
        hold: int = 1,
        until_arrival: bool = False,
        critic_observation: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(batch_size=torch.Size([task.count]))
        self.hold, self.until_arrival = hold, until_arrival
        self.curriculum = RunningCurriculum()
        self.actor: Callable[[Array], Array] | None = None
        self.task, self.pipeline = task, task.pipeline()
        self.pipeline.allocate(task.count)
        self.pipeline.follow(task.equip(self.pipeline))
        count, self.episode_steps = task.count, episode_steps or task.max_steps
        task.max_steps = max(task.max_steps, self.episode_steps)
        flag = Categorical(2, shape=(count, 1), dtype=torch.bool)
        features = Unbounded((count, self.pipeline.output_size))
        self.observation_spec = Composite(observation=features, is_init=flag, shape=(count,))
        self._critic_view = critic_view(critic_observation, task) if critic_observation else None
        self.critic_columns = self._critic_view.columns.shape[1] if self._critic_view else 0
        if self._critic_view:
            self.observation_spec["critic_observation"] = Unbounded((count, self.critic_columns))
        self.action_spec = Bounded(-1.0, 1.0, (count, task.action_size))
        self.reward_spec = Unbounded((count, 1))
        self.done_spec = Composite(done=flag.clone(), terminated=flag.clone(), truncated=flag.clone(), shape=(count,))
        self.features = np.zeros((count, self.pipeline.output_size), dtype=np.float32)
        self._deadline, self._stagger = np.zeros(count, dtype=np.int64), stagger
        self._restored = False
        self.totals: Any = Counter()  # over the episodes that have ended

    def close(self, *, raise_if_closed: bool = True) -> None:
        self.task.close()
        super().close(raise_if_closed=raise_if_closed)

    def _set_seed(self, seed: int | None) -> None:
        self.task.seed(seed)

    def _pack(self, **arrays: Array) -> TensorDict:
        if self._critic_view:
            arrays["critic_observation"] = self._critic_view.columns.copy()
        entries: Any = {name: torch.from_numpy(array.reshape(len(array), -1)) for name, array in arrays.items()}
        return TensorDict._new_unsafe(entries, batch_size=self.batch_size)

    def _restart(self, mask: Array) -> None:
        self.pipeline.forget(mask)
        rows = np.flatnonzero(mask)
        measurement = self.task.reset(mask, self.curriculum.reset_options(len(rows)))
        features = self.pipeline(measurement, self.task.action, rows)
        self.features[mask], self._deadline[mask] = features[mask], self.episode_steps
        if self._critic_view:
            self._critic_view.restart(rows)

    def _present(self) -> TensorDict:
        flags = {name: np.zeros(self.task.count, dtype=bool) for name in ("done", "terminated", "truncated")}
        return self._pack(observation=self.features.copy(), is_init=self.task.steps == 0, **flags)

    def _reset(self, tensordict: TensorDictBase | None, **kwargs: Any) -> TensorDictBase:
        chosen = None if tensordict is None else tensordict.get("_reset", None)
        if chosen is not None:
            self._restart(chosen.numpy(force=True)[:, 0])
        elif not self._restored:
            self._restart(np.ones(self.task.count, dtype=bool))
            if self._stagger:
                self._deadline[:] = self.task.rng.integers(self.episode_steps, size=self.task.count) + 1
        self._restored = False
        return self._present()

    def output_for(self, action: Array) -> Array:
        """Return the network's output that comes nearest to this action, at the present features."""
        if self.pipeline.guided:
            return correction_for(self.features, action, self.pipeline.guide_scale)
        correction = self.pipeline.correction
        return undo_decoupling(self.features, action, correction.parameters) if correction else action

    def _period(self, action: Array) -> tuple[Array, Array, Array]:
        task = self.task
        if self._critic_view:
            self._previous_action = task.action
        action = self.pipeline.corrected(self.features, action)
        measured, reward, terminated, truncated = task.step(stretch(action, task.action_low, task.action_high))
        self.features[:] = self.pipeline(measured, task.action)
        return reward, terminated, truncated

    def _step(self, tensordict: TensorDictBase) -> TensorDictBase:
        action = tensordict.get("action").numpy(force=True)
        actor = self.actor if self.hold > 1 else None
        held = action - actor(self.features) if actor else action
        reward, terminated, truncated = self._period(action)
        for _ in range(self.hold - 1):
            earned, ended, truncated = self._period(held + actor(self.features) if actor else held)
            reward += earned * ~terminated
            terminated |= ended
        if self.until_arrival:
            arrived, remainder = self.task.arrivals()
            reward += (holding := remainder * (arrived & ~terminated))
            self.totals.update({"return": (paid := float(holding.sum())), "reward/holding": paid})
            terminated |= arrived
        truncated = (truncated | (self.task.steps >= self._deadline)) & ~terminated
        if self._critic_view:
            self._critic_view.advance(self._previous_action)
        return self._pack(
            observation=self.features.copy(),
            is_init=np.zeros_like(terminated),
            reward=reward.astype(np.float32),
            done=terminated | truncated,
            terminated=terminated,
            truncated=truncated,
        )

    def step_and_maybe_reset(self, tensordict: TensorDictBase) -> tuple[TensorDictBase, TensorDictBase]:
        """The collector's hot path. The inherited one spends longer on checks than the simulator does on physics."""
        outcome = self._step(tensordict)
        done = outcome.get("done").numpy()[:, 0]
        if done.any():
            self._count_ended(np.flatnonzero(done))
            self._restart(done)
        return tensordict.set("next", outcome), self._present()

    def _count_ended(self, rows: Array) -> None:
        task = self.task
        whole = {"return": float(task.returns[rows, 1].sum()), "episode_periods": int(task.steps[rows].sum())}
        terms = {f"reward/{name}": total for name, total in task.term_sums(rows).items() if total}
        redrawn = {"redrawn": int(task.redrawn[rows].sum())} if task.redrawn[rows].any() else {}
        self.totals.update({"episodes": len(rows), **whole, **terms, **redrawn})
        self.curriculum.note_ended(rows)

    def snapshot(self) -> dict[str, Any]:
        state = {
            "task": self.task.state_dict(),
            "memory": self.pipeline.saved_memory(),
            "features": self.features.copy(),
            "own": [part.state() for part in self.pipeline.own.values()],
            "deadline": self._deadline.copy(),
            "totals": dict(self.totals),
            "curriculum": self.curriculum.state_dict(),
        }
        if self._critic_view:
            state["critic_view"] = self._critic_view.state()
        return state

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go on from a snapshot. The next full reset returns its observations instead of starting anew."""
        self.curriculum.load_state_dict(snapshot.get("curriculum", {}))
        self.task.load_state_dict(snapshot["task"])
        self.totals = Counter(snapshot.get("totals", {}))
        self.pipeline.restore(snapshot["memory"])
        for part, stored in zip(self.pipeline.own.values(), snapshot.get("own", []), strict=True):
            part.restore(stored)
        if self._critic_view:
            self._critic_view.restore(snapshot["critic_view"])
        self.features[:], self._deadline[:], self._restored = snapshot["features"], snapshot["deadline"], True
