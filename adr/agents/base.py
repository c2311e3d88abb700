"""What training needs of an agent."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping
from copy import copy, deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from pytorch_lightning import LightningModule
from tensordict import TensorDictBase
from torch import Tensor, nn

from adr.agents.cpu.updates import Recordings
from adr.agents.networks import blend, frozen_copy
from adr.agents.optimiser import Adam
from adr.agents.own_network import OwnNetwork
from adr.agents.settings import AgentSettings
from adr.agents.traced_policy import MeanAction, check_mean_action, traced_layers
from adr.control.network import Layer
from adr.errors import DivergedError, UserError
from adr.own.plugins import is_local, package_of
from adr.own.state import decode, encode
from adr.schema import Settings
from adr.store.tensors import to_arrays, to_tensors

ACTING_METHODS = ("explore", "act", "mean_action", "draw", "standardise", "noise_like")


@dataclass(frozen=True)
class Shape:
    """The sizes that an agent is built for, and how its batches are collected."""

    observation_size: int
    action_size: int
    envs: int
    discount_exponent: float = 1.0
    guided: bool = False  # the action corrects a classical law's, so it starts at zero
    ahead: bool = False  # each batch is collected before the agent has learned from the one before
    critic_columns: int = 0  # of a `critic_observation`

    @property
    def critic_observation_size(self) -> int:
        """The columns of an observation that the agent learns from. The actor's come first."""
        return self.observation_size + self.critic_columns


def _for_critics(steps: TensorDictBase) -> Tensor:
    further = steps.get("critic_observation", None)
    return steps["observation"] if further is None else torch.cat([steps["observation"], further], dim=-1)


class Rollout(NamedTuple):
    """A collector batch, time first. `next_observation` is never from after a reset.

    Both observations end in the columns of any `critic_observation`.
    """

    observation: Tensor
    action: Tensor
    reward: Tensor
    next_observation: Tensor
    terminated: Tensor
    done: Tensor
    is_init: Tensor

    @classmethod
    def from_collector(cls, batch: TensorDictBase) -> "Rollout":
        following = batch["next"]
        vectors = _for_critics(batch), batch["action"], _for_critics(following)
        scalars = following["reward"], following["terminated"], following["done"], batch["is_init"]
        observation, action, next_observation = (values.transpose(0, 1) for values in vectors)
        reward, terminated, done, is_init = (values[..., 0].T for values in scalars)
        return cls(observation, action, reward, next_observation, terminated, done, is_init)


def critic_observation_misfit(agent: "Agent", fault: str) -> UserError:
    return UserError(
        f"With a critic_observation, the agent {type(agent).__name__} {fault}. It learns from observations of "
        "shape.critic_observation_size columns: build its critics for those, and give its actor only the first "
        "shape.observation_size. Or use critic_observation=none."
    )


class Agent(LightningModule, ABC):
    """An algorithm builds its `actor` and its optimisers in `__init__`, and defines `explore` and `learn`."""

    takes_critic_observation = False  # whether it keeps the further columns from its actor
    counters: tuple[str, ...] = ("env_steps", "updates")  # the plain attributes that a checkpoint holds
    sequence_length = 1  # of the pieces that it cuts a rollout into
    acting_parts: tuple[str, ...] = ("actor",)  # the networks and parameters that `explore` reads

    def __init__(self, settings: AgentSettings, shape: Shape) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.common, self.shape = settings, shape
        # A faster control loop keeps the horizon, in seconds, and the size of the values.
        self.gamma = settings.gamma**shape.discount_exponent
        self.reward_scale = settings.reward_scale * shape.discount_exponent
        self.env_steps = self.updates = 0
        self.losses: dict[str, Tensor] = {}
        self.watched: dict[str, Tensor] = {}  # of the latest update. They are summed up only when they are logged
        self.recordings = Recordings()
        self.anchor: nn.Module | None = None
        self.noise_source: torch.Generator | None = None  # while it explores ahead of its updates
        self._acting_copies: dict[str, Any] = {}
        self.adams: list[Adam] = []
        self._rate_factors: list[float] = []
        self._config: Mapping[str, Any] = {}
        self._inherited = frozenset(vars(self))

    @abstractmethod
    def explore(self, observation: Tensor, is_init: Tensor) -> Tensor:
        """Return the actions to collect with. ±1 is full scale."""

    def mean_action(self, observation: Tensor) -> Tensor:
        """Return the action without exploration noise. This is the policy that is scored and saved."""
        return self.get_submodule("actor")(observation)

    def noise_like(self, values: Tensor) -> Tensor:
        if self.noise_source is None:
            return torch.randn_like(values)
        return torch.randn(values.shape, generator=self.noise_source).to(values.device)

    def needs_fresh_batches(self) -> str:
        """Return what, if anything, keeps it from learning from a batch that was collected ahead."""
        return f"the agent {type(self).__name__}"

    def copy_for_collection(self) -> "Agent | None":
        """Return a copy that explores as this agent would now. There is none for an own actor or `explore`."""
        if self.device.type == "mps":  # Apple's GPU aborts the process when two threads use it at once
            return None
        methods = (getattr(type(self), name, Agent) for name in ACTING_METHODS)
        parts = {name: getattr(self, name) for name in self.acting_parts if hasattr(self, name)}
        modules = (module for part in parts.values() if isinstance(part, nn.Module) for module in part.modules())
        if self.common.actor or any(package_of(code.__module__) != "adr" for code in (*methods, *modules)):
            return None
        self._acting_copies = self._acting_copies or deepcopy(parts)
        twin = copy(self)
        twin._modules, twin._parameters = dict(self._modules), dict(self._parameters)
        for name, copied in self._acting_copies.items():
            if isinstance(copied, nn.Module):
                blend(copied, parts[name])
            else:
                copied.data.copy_(parts[name].data)
            setattr(twin, name, copied)
        return twin

    def pupil_action(self, observation: Tensor) -> Tensor:
        """Return the action that imitates a teacher's."""
        return self.mean_action(observation)

    def finish_imitation(self) -> None:
        """Go on from an actor that has imitated a teacher."""
        if self.anchor is not None:
            blend(self.anchor, self.get_submodule("actor"))

    def make_anchor(self) -> None:
        """Make room for a copy of the actor as it leaves its teacher."""
        self.anchor = frozen_copy(self.get_submodule("actor")) if self.common.anchor_weight else None

    def departure_cost(self, output: Tensor, *inputs: Tensor) -> Tensor | float:
        """Price the actor's departure from what it was taught, or else noisy gradients undo its fine control."""
        return 0.0 if self.anchor is None else self.common.anchor_weight * (output - self.anchor(*inputs)).abs().mean()

    @abstractmethod
    def learn(self, rollout: Rollout) -> None:
        """Make every update that this batch has earned, and leave the latest `losses`."""

    def actor_layers(self) -> list[Layer]:
        """Return the deterministic policy, as layers that fly without torch. By default, it is `mean_action`."""
        return traced_layers(self, self._config)

    @classmethod
    def rebuilt_policy(cls, config: Mapping[str, Any], shape: Mapping[str, Any]) -> nn.Module:
        """Return the module for the weights of a stored policy that has no plain layers."""
        from adr.agents.catalogue import make_agent  # it imports this module

        return MeanAction(make_agent(config, Shape(**shape))).eval()

    def check_networks(self) -> None:
        """Refuse a user's network that could not fly as it trains."""
        for network in self.modules():
            if isinstance(network, OwnNetwork):
                network.refuse_memory()
        if type(self).actor_layers is Agent.actor_layers:
            check_mean_action(self)

    def adam(self, parameters: Iterable[Tensor], eps: float = 1e-8, rate_factor: float = 1.0, **options: Any) -> Adam:
        """`options` are those of torch's Adam, such as `weight_decay`."""
        learned = [weights for weights in parameters if getattr(weights, "requires_grad", True)]
        self.adams.append(Adam(learned, self.common.learning_rate * rate_factor, eps, **options))
        self._rate_factors.append(rate_factor)
        return self.adams[-1]

    def branch(self) -> Hashable:
        """Return what decides the path through `update`. Each answer gets a recording of its own."""
        return None

    def run_recorded(self, update: Callable[..., Any], *inputs: Tensor) -> Any:
        """Return `update(*inputs)`, from a recording where that gives the same result."""
        for optimiser in self.adams:
            optimiser.allocate()
        return self.recordings.call(self, update, self.branch(), *inputs)

    def diagnostics(self) -> dict[str, float]:
        """Return the mean of each `watched` tensor, and the norm of each optimiser's gradient."""
        named = {name.removesuffix("optimiser"): value for name, value in vars(self).items() if isinstance(value, Adam)}
        norms = {f"{prefix}gradient_norm": optimiser.gradient_norm() for prefix, optimiser in named.items()}
        means = {name: values.mean().item() for name, values in self.watched.items()}
        return means | {name: norm for name, norm in norms.items() if norm is not None}

    def configure_optimizers(self) -> list[Adam]:
        return self.adams

    def annealed(self, start: float, end: float | None) -> float:
        """Interpolate over `anneal_steps`, not over the run's length, so that a longer run extends a shorter one."""
        return start if end is None else start + (end - start) * min(1.0, self.env_steps / self.common.anneal_steps)

    def learning_rate(self) -> float:
        return self.annealed(self.common.learning_rate, self.common.final_learning_rate)

    def set_rates(self) -> None:
        for optimiser, factor in zip(self.adams, self._rate_factors, strict=True):
            optimiser.set_rate(factor * self.learning_rate())

    def release_actor(self) -> None:  # noqa: B027
        """Let the actor learn after `critic_steps`. Had its Adam counted those, its first steps would be too long."""

    def training_step(self, batch: TensorDictBase) -> None:
        rollout = Rollout.from_collector(batch)
        before, self.env_steps = self.env_steps, self.env_steps + rollout.reward.numel()
        if before < getattr(self.common, "critic_steps", 0) <= self.env_steps:
            self.release_actor()
        self.set_rates()
        try:
            self.learn(rollout._replace(reward=rollout.reward * self.reward_scale))
        except (RuntimeError, ValueError) as error:
            if self.shape.critic_columns and self._config and re.search("shape|size|takes .* inputs", str(error)):
                raise critic_observation_misfit(self, f"cannot take its columns ({error!s:.160})") from error
            raise
        for name, loss in self.losses.items():
            if not math.isfinite(loss.item()):
                raise DivergedError(
                    f"The {name} loss is not finite at step {self.env_steps:,}. "
                    "Lower agent.learning_rate or agent.reward_scale."
                )

    def validation_step(self, batch: Tensor, batch_idx: int) -> None:
        """Lightning validates only a module that has this. The run's evaluation has been flown and logged by now."""

    def adopt(self, weights: dict[str, Tensor]) -> None:
        """Start from another run's networks."""
        with torch.no_grad():
            for name, values in self.adoptable().items():
                values.copy_(weights[name])

    def adoptable(self) -> dict[str, Tensor]:
        statistics = {name: buffer for name, buffer in self.named_buffers() if ".members." in name}  # of own networks
        return dict(self.named_parameters()) | statistics

    def _own_attributes(self) -> dict[str, Any]:
        """Return what a user's subclass keeps, beside its networks and what we save ourselves."""
        added = {name: value for name, value in vars(self).items() if name not in self._inherited}
        return {
            name: value
            for name, value in added.items()
            if not (type(value).__module__.startswith("adr.") or isinstance(value, Settings))
        }

    def _own_module_attributes(self) -> dict[str, dict[str, Any]]:
        """Return what each of a user's modules keeps beside its state_dict, such as a generator for its noise."""
        torch_keeps = vars(nn.Module()).keys()
        found = {
            path: {name: value for name, value in vars(module).items() if name not in torch_keeps}
            for path, module in self.named_modules()
            if path and is_local(package_of(type(module).__module__))
        }
        return {path: attributes for path, attributes in found.items() if attributes}

    def own_state(self) -> dict[str, Any]:
        """Return the entries of a checkpoint that hold the attributes of a user's subclass and modules."""
        state: dict[str, Any] = {}
        if (package := package_of(type(self).__module__)) != "adr":
            state["own"] = encode(self._own_attributes(), package)
        for path, attributes in self._own_module_attributes().items():
            package = package_of(type(self.get_submodule(path)).__module__)
            state.setdefault("own_modules", {})[path] = encode(attributes, package)
        return state

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["counters"] = {name: getattr(self, name) for name in self.counters}
        checkpoint["recordings"] = self.recordings.state_dict()
        checkpoint |= to_tensors(self.own_state())

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        for name in self.counters:
            setattr(self, name, checkpoint["counters"][name])
        if "own" in checkpoint:
            vars(self).update(decode(to_arrays(checkpoint["own"]), self._own_attributes()))
        for path, attributes in self._own_module_attributes().items():
            if stored := checkpoint.get("own_modules", {}).get(path):
                vars(self.get_submodule(path)).update(decode(to_arrays(stored), attributes))
        if "recordings" in checkpoint:
            self.recordings.load_state_dict(checkpoint["recordings"])
