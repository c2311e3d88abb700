"""TorchRL collection as Lightning's data: one collector batch for each training step."""

from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

import torch
from pytorch_lightning import LightningDataModule
from tensordict import TensorDict, TensorDictBase
from torchrl.collectors import Collector

from adr.agents.base import Agent, Rollout
from adr.agents.cpu.switch import collecting
from adr.control.policy import Policy
from adr.dynamics.jit import Array
from adr.envs.running_curriculum import Controllers
from adr.envs.torchrl_env import TorchRLEnv
from adr.own.generators import generator_state
from adr.own.state import decode, encode
from adr.parallel.threads import Beside, spare_cores
from adr.store.tensors import to_arrays, to_tensors


def _collector(env: TorchRLEnv, policy: Any, rollout: int) -> Collector:
    return Collector(
        env,
        policy,
        frames_per_batch=env.task.count * rollout,
        trust_policy=True,
        track_traj_ids=False,
        use_buffers=False,
        return_same_td=True,  # without buffers every batch is new, and needs no copy
        no_cuda_sync=True,
        auto_register_policy_transforms=False,
    )


class Collection(LightningDataModule):
    """With `ahead`, it collects each batch before the agent has learned from the last, on another core if it can."""

    def __init__(
        self,
        env: TorchRLEnv,
        agent: Agent,
        controllers: Controllers,
        rollout: int,
        steps: int,
        hold_action: bool = False,
        ahead: bool = False,
    ) -> None:
        super().__init__()
        self._env, self._agent, self._steps, self._frames = env, agent, steps, env.task.count * rollout
        self._actor, self._ahead, self._closed = agent, ahead, False
        self.curriculum, self._controllers = env.curriculum, controllers
        self._live = False  # the collector tries its policy once as it is built, which must leave no trace
        self._collector = _collector(env, self._explore, rollout)
        env.actor = None if hold_action else self._mean_action
        self._random_state: dict[str, torch.Tensor] = {}
        # Exploration draws from a stream of its own, so that its timing cannot change what the updates draw.
        self._noise = torch.Generator().manual_seed(int(torch.randint(2**62, ()))) if ahead else None
        self._next: Beside[TensorDictBase] | TensorDictBase | None = None

    def _explore(self, step: TensorDictBase) -> TensorDictBase:
        if self._closed:
            raise CancelledError
        if not self._live:
            return step.set("action", self._env.action_spec.zero())
        device = self._agent.device
        action = self._actor.explore(step.get("observation").to(device), step.get("is_init")[:, 0].to(device))
        return step.set("action", action.cpu())

    @torch.no_grad()
    def _mean_action(self, features: Array) -> Array:
        return self._actor.mean_action(torch.from_numpy(features).to(self._agent.device)).numpy(force=True)

    def close(self) -> None:
        self._closed = True
        with suppress(Exception):  # whatever ended the run is the error to show
            self.catch_up()
        self._env.task.close()

    @property
    def totals(self) -> dict[str, float]:
        return dict(self._env.totals)

    def train_dataloader(self) -> "Batches":
        return Batches(self)

    def val_dataloader(self) -> list[torch.Tensor]:
        """A validation run is one empty batch, for which `Evaluations` flies its episodes."""
        return [torch.zeros(1, 0)]

    def transfer_batch_to_device(self, batch: TensorDictBase, device: torch.device, dataloader_idx: int) -> Any:
        return batch if device.type == "cpu" else batch.to(device)

    def batches_left(self) -> int:
        return max(0, -((self._agent.env_steps - self._steps) // self._frames))

    def collect(self) -> TensorDictBase:
        if not self._live:
            self._live, self._batches = True, iter(self._collector)
            if self._random_state:
                torch.set_rng_state(self._random_state["cpu"])
            if self._agent.device.type in self._random_state.keys() - {"cpu"}:
                torch.get_device_module(self._agent.device).set_rng_state(self._random_state[self._agent.device.type])
        ready = self.catch_up()
        self.curriculum.before_batch(self._agent.env_steps, self._controllers)
        batch = self._batch_by(self._agent) if ready is None else ready
        if self._ahead:
            twin = (
                self._agent.copy_for_collection() if spare_cores() > 0 and not self._env.task.bound_to_thread else None
            )
            self._next = self._batch_by(self._agent) if twin is None else Beside(self._batch_beside, twin)
        return batch

    def _batch_by(self, actor: Agent) -> TensorDictBase:
        self._actor, actor.noise_source = actor, self._noise
        try:
            return next(self._batches)
        finally:
            actor.noise_source = None

    def _batch_beside(self, actor: Agent) -> TensorDictBase:
        with collecting:
            return self._batch_by(actor)

    def catch_up(self) -> TensorDictBase | None:
        """Wait for the batch that is being collected ahead, if any, and return it."""
        if isinstance(self._next, Beside):
            self._next = self._next.result(lend_core=True)
        return self._next

    def _task_generators(self) -> dict[str, Any]:
        """Return the generators that a user's task keeps beside `rng`, which the task saves itself."""
        task = self._env.task
        return {name: value for name, value in vars(task).items() if value is not task.rng and generator_state(value)}

    def state_dict(self) -> dict[str, Any]:
        ready, device, random_state = self.catch_up(), self._agent.device, {"cpu": torch.get_rng_state()}
        if device.type != "cpu":
            random_state[device.type] = torch.get_device_module(device).get_rng_state()
        state = {"env": to_tensors(self._env.snapshot()), "random": random_state}
        if generators := self._task_generators():
            state["task_generators"] = to_tensors(encode(generators, ""))
        if self._noise is not None and ready is not None:
            state |= {"noise": self._noise.get_state(), "ahead": ready.to_dict()}
        return state

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._env.restore(to_arrays(state_dict["env"]))
        if stored := state_dict.get("task_generators"):
            vars(self._env.task).update(decode(to_arrays(stored), self._task_generators()))
        self._collector.reset()
        self._random_state = state_dict["random"]
        if self._noise is not None and "ahead" in state_dict:
            self._noise.set_state(state_dict["noise"])
            self._next = TensorDict(state_dict["ahead"], state_dict["ahead"]["action"].shape[:2])


class Batches:
    """It has a length so that Lightning fetches no batch early, which would upset the order of a run."""

    def __init__(self, collection: Collection) -> None:
        self._collection, self._length = collection, collection.batches_left()

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[TensorDictBase]:
        return (self._collection.collect() for _ in range(self._length))


def demonstrate(env: TorchRLEnv, controller: Policy, steps: int, noise: float) -> Rollout:
    """Return transitions of a classical controller. A little noise shows the critics what nearby actions do."""

    def follow(step: TensorDictBase) -> TensorDictBase:
        controller.reset(env.task.steps == 0)
        action = torch.from_numpy(env.output_for(controller(env.task.measurement)))
        return step.set("action", (action + noise * torch.randn_like(action)).clamp(-1, 1))

    return Rollout.from_collector(next(iter(_collector(env, follow, -(-steps // env.task.count)))))
