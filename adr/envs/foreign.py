"""One Gymnasium env of another package, held to the interface that training relies on."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, flatdim, flatten
from gymnasium.wrappers import NormalizeObservation, NormalizeReward

from adr.dynamics.jit import Array
from adr.errors import UserError


class ForeignEnv:
    """It takes and gives flat arrays, and names the cause if the env breaks Gymnasium's interface."""

    def __init__(self, env_id: str, keywords: Mapping[str, Any]) -> None:
        self._id, self._keywords, self._seeds = env_id, keywords, 2**64
        self._env = self._make()
        self.observation_space, actions = self._env.observation_space, self._env.action_space
        if not isinstance(actions, Box) or not actions.is_bounded():
            raise self._refusal(f"has the actions {actions}. Choose a task with bounded continuous actions.")
        if not self.observation_space.is_np_flattenable:
            raise self._refusal(
                f"observes {self.observation_space!s:.250}, which has no fixed size, and a network needs one. "
                "Register it with a wrapper that pads or drops its Sequence or Graph, such as FilterObservation."
            )
        self.action_space, self.observation_size = actions, flatdim(self.observation_space)
        self.takes_integers = not np.issubdtype(actions.dtype, np.floating)
        self.time_limit = self._env.spec and self._env.spec.max_episode_steps

    def _refusal(self, fault: str) -> UserError:
        return UserError(f"env.id={self._id} {fault}")

    def _make(self) -> gymnasium.Env:
        try:
            return gymnasium.make(self._id, **self._keywords)
        except gymnasium.error.DependencyNotInstalled as error:
            raise self._refusal(f"lacks a package: {error!s:.400}") from None
        except (gymnasium.error.Error, ImportError, TypeError) as error:
            cause = error.__cause__ or error  # Gymnasium raises a failed import of the id's module anew
            missing = cause.name if isinstance(cause, ModuleNotFoundError) else None
            if missing and not f"{self._id.rpartition(':')[0]}.".startswith(f"{missing}."):
                raise self._refusal(f"needs the module {missing}, which is not installed. Install it.") from None
            fault = str(error).rstrip(".")
            raise self._refusal(f"cannot be made: {fault:.400}. Check env.id and env.kwargs.") from None

    def _wrappers(self) -> Iterator[gymnasium.Wrapper]:
        env = self._env
        while isinstance(env, gymnasium.Wrapper):
            yield env
            env = env.env

    def _refuse_running_statistics(self) -> None:
        """Each new env starts its statistics anew, so a policy would be scored on other values than it trained on."""
        for wrapper in self._wrappers():
            if isinstance(wrapper, NormalizeObservation) and wrapper.update_running_mean:
                raise self._refusal(
                    "has a NormalizeObservation wrapper, whose running statistics a policy cannot keep. Register the "
                    "env without it, and give agent=ppo agent.normalise_observations=true. Or load the statistics "
                    "in its entry point, and set the wrapper's update_running_mean = False."
                )
            if isinstance(wrapper, NormalizeReward) and wrapper.update_running_mean:
                raise self._refusal(
                    "has a NormalizeReward wrapper, so no two of its scores would be in the same unit. "
                    "Register the env without it, or scale its reward by a constant."
                )

    def reset(self, stream: int) -> Array:
        self._refuse_running_statistics()  # here, so that a stored policy for such an env still opens
        try:
            outcome = self._env.reset(seed=stream % self._seeds)
        except (ValueError, OverflowError, TypeError):  # RandomState and its like take 32 bits at most
            self._env.close()  # its wrappers do not survive a failed reset
            self._env, self._seeds = self._make(), 2**31
            outcome = self._env.reset(seed=stream % self._seeds)
        if not (isinstance(outcome, tuple) and len(outcome) == 2 and isinstance(outcome[1], Mapping)):
            raise self._refusal("has a reset() that follows the old Gym interface. Return (observation, info).")
        return self._flat(outcome[0])

    def rounded(self, action: Array) -> Array:
        """A cast alone would cut toward zero, and no agent would reach the ends of the range."""
        return np.rint(action) if self.takes_integers else action

    def step(self, action: Array) -> tuple[Array, float, bool, bool]:
        sent = self.rounded(action).reshape(self.action_space.shape).astype(self.action_space.dtype)
        try:
            observation, reward, terminated, truncated, _ = self._env.step(sent)
        except ValueError as error:
            if "expected 5, got 4" not in str(error):  # the first of its wrappers to unpack the result raises it
                raise
            raise self._refusal(
                "has a step() that returns four values, as the old Gym did. "
                "Return (observation, reward, terminated, truncated, info)."
            ) from None
        rewards = np.asarray(reward, dtype=np.float64)
        if rewards.size != 1 or not math.isfinite(rewards.item()):
            raise self._refusal(f"gave the reward {reward!s:.60}, which is not one finite number. Mend its step().")
        return self._flat(observation), rewards.item(), terminated, truncated

    def _flat(self, observation: Any) -> Array:
        flat = np.asarray(flatten(self.observation_space, observation))
        if flat.size != self.observation_size:
            raise self._refusal(
                f"gave an observation of {flat.size} values, and its observation_space has {self.observation_size}. "
                "Make them agree."
            )
        if not np.isfinite(flat).all():
            raise self._refusal("gave an observation with NaN or infinity. Mend its arithmetic.")
        return flat

    def close(self) -> None:
        self._env.close()
