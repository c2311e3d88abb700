"""What an export is made from."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from adr.control.actuation.identified import Findings
from adr.control.actuation.skeleton import COMMANDS
from adr.control.network import Layer, NetworkPolicy
from adr.control.pipeline import Stage
from adr.control.policy import Policy
from adr.dynamics.jit import Array
from adr.envs.task import Task
from adr.errors import UserError


def no_export(cause: str) -> UserError:
    return UserError(f'{cause}, so an export cannot hold it. See "Writing a stage" in docs/architecture.md.')


@dataclass(frozen=True)
class Design:
    name: str
    digest: str
    policy: Policy
    task: Task
    # It says how the policy scored, and whether it was verified.
    standing: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for stage in self.policy.pipeline.stages:
            if stage.own:
                raise no_export(f"The observation {stage.parameters} is Python")
        for module in (layer.module for layer in self.layers if layer.module):
            raise no_export(f"The actor {module['config']['_target_']} is not made of plain layers: {module['reason']}")

    @property
    def layers(self) -> list[Layer]:
        """The network's layers. A classical law has none, as its action is the first of its features."""
        return self.policy.layers if isinstance(self.policy, NetworkPolicy) else []

    @property
    def actuation(self) -> Stage | None:
        return self.task.actuation_stage()

    @property
    def findings(self) -> Findings | None:
        """Where the first stage's output holds what it has identified, if it does."""
        return self.actuation.parameters.at if self.actuation and self.actuation.follows_intake else None

    @property
    def calibrated(self) -> dict[str, slice]:
        """Where the field `health` holds each estimate of a calibrating filter. Empty without one."""
        stages = self.policy.pipeline.stages
        return {name: stage.health[name] for stage in stages for name, width in stage.health.widths.items() if width}

    @property
    def command_count(self) -> int:
        return self.actuation.output_size - COMMANDS if self.actuation else self.task.action_size

    @property
    def command_scale(self) -> tuple[Array, Array]:
        """The middle and the reach that turn the last values into physical commands."""
        if self.task.command_range() is not None:
            return np.zeros(self.command_count), np.ones(self.command_count)
        low, high = self.task.command_low, self.task.command_high
        return (high + low) / 2, (high - low) / 2

    def facts(self) -> dict[str, str]:
        task = self.task
        made = {"Controller": self.name, "SHA-256": self.digest, "Task": str(task.problem.env["task"])}
        ports = {"Measurement": task.observation_layout, "Command": task.command_unit, "Period": f"{task.period_s:g} s"}
        return (
            made
            | dict(self.standing)
            | {"Estimator": str(task.problem.estimator["name"])}
            | ports
            | task.conventions
            | task.description()
        )
