"""The half of a task that controllers and exports use: its estimators, features, laws and actuation."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from adr.control.own import OwnPolicy, observation_stage
from adr.control.pipeline import Pipeline, Stage, history_stage
from adr.control.policy import Policy
from adr.dynamics.jit import Array
from adr.envs.problem import Problem


class ControlSide:
    """A base of `Task`. By default the agent sees the measurements, and its action is the command, scaled."""

    problem: Problem
    observation_size: int
    action_size: int
    action_low: Array
    action_high: Array
    observation_layout: str
    controllers: ClassVar[tuple[str, ...]] = ()  # the first is the baseline
    laws: tuple[str, ...] = ()  # the controllers over which an agent's gain is measured, by preference
    unlisted: tuple[str, ...] = ()  # controllers that would only repeat another, and stay out of comparisons
    observations: tuple[str, ...]
    estimators: ClassVar[tuple[str, ...]] = ("none",)
    command_unit: str = "body torque in N m"
    conventions: dict[str, str] = {}  # of frames and signs, for an export's header
    command_low: Array  # the physical commands at actions of -1 and +1
    command_high: Array

    @property
    def idle_action(self) -> Array:
        """This action gives the physical command that is nearest to zero."""
        share = np.clip(-self.command_low / np.maximum(self.command_high - self.command_low, 1e-300), 0, 1)
        return self.action_low + share * (self.action_high - self.action_low)

    def pipeline(self) -> Pipeline:
        """Return the stages from the task's default observation to what the agent sees."""
        wanted = self.problem.observation
        stages, columns = self.estimate_stages() if wanted.own else (self.feature_stages(), {})
        if wanted.own:
            stages.append(observation_stage(wanted.own, columns, self.chain(stages).output_size))
        if wanted.history or wanted.actions:
            size = stages[-1].output_size if stages else self.observation_size
            stages.append(history_stage(size, self.action_size, wanted.history, wanted.actions))
        return self.chain(stages)

    def monitored(self, pipeline: Pipeline) -> Pipeline:
        """Add the stage that hands control to the law, if a network steers one."""
        return pipeline

    def chain(self, stages: Sequence[Stage]) -> Pipeline:
        pipeline = Pipeline(stages, self.observation_size, self.action_size)
        pipeline.made_by = self
        return pipeline

    def estimated_signals(self, pipeline: Pipeline) -> dict[str, Array]:
        """Return what this controller's estimator has found of the model, beside the truth."""
        return {}

    def feature_stages(self) -> list[Stage]:
        """Return the estimator and the features that the problem asks for."""
        return []

    def estimate_stages(self) -> tuple[list[Stage], dict[str, slice]]:
        """Return the stages before an own observation, and the columns of their output that it may read by name."""
        return self.feature_stages(), {"measurement": slice(None)}

    def actuation_stage(self) -> Stage | None:
        """Return the stage from a measurement and an action to the hardware's commands, if there is hardware."""
        return None

    def equip(self, pipeline: Pipeline) -> Pipeline | None:
        """Actuate as this controller expects. Return any work of the task that its pipeline may follow."""
        return None

    def equip_for_any(self) -> None:
        """Actuate as suits a controller that is not known."""

    def action_per_command(self) -> Array:
        """Return the action that one unit of each of the actuation's commands amounts to."""
        return np.eye(self.action_size)

    def directions(self) -> dict[str, list[slice]]:
        """Return the measurements that are zero when they are lost: the `attitude`, the `target` and each `cone`."""
        return {}

    def command_range(self) -> Array | None:
        """Return the full scale of each of the hardware's commands, if there is hardware."""
        return None

    def flatten(self, observation: Any) -> Any:
        """Turn an observation of the env that the task wraps into the row that a policy takes."""
        return observation

    def controller(self, name: str) -> Policy:
        """Return one of `controllers`, behind the problem's estimator."""
        raise NotImplementedError

    def own_controller(self, values: Mapping[str, Any]) -> Policy:
        """Build a user's controller, which gets what the problem's Gymnasium env would show it."""
        policy = OwnPolicy(values, self.pipeline(), self.action_low, self.action_high)
        policy.idle_action, policy.flatten = self.idle_action, self.flatten
        return policy
