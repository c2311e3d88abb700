"""What an export is made from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adr.control.network import Layer, NetworkPolicy
from adr.control.policy import Policy
from adr.deploy.tracing import Chain, trace
from adr.dynamics.jit import Array
from adr.envs.task import Task


@dataclass(frozen=True)
class Design:
    name: str
    digest: str
    policy: Policy
    task: Task

    @property
    def layers(self) -> list[Layer]:
        """A classical law has none: its action is the first of its features."""
        return self.policy.layers if isinstance(self.policy, NetworkPolicy) else []

    @cached_property
    def chain(self) -> Chain:
        return trace(self.policy.pipeline, self.task.actuation_stage(), None if self.layers else self.task.action_size)

    @property
    def command_count(self) -> int:
        return len(self.chain.actuate.outputs) if self.chain.actuate else self.task.action_size

    @property
    def command_scale(self) -> tuple[Array, Array]:
        """The middle and the reach that turn the chain's last values into physical commands."""
        if self.task.command_range() is not None:
            return np.zeros(self.command_count), np.ones(self.command_count)
        low, high = self.task.command_low, self.task.command_high
        return (high + low) / 2, (high - low) / 2

    def facts(self) -> dict[str, str]:
        task = self.task
        made = {"Controller": self.name, "SHA-256": self.digest, "Task": str(task.problem.env["task"])}
        ports = {"Measurement": task.observation_layout, "Command": task.command_unit, "Period": f"{task.period_s:g} s"}
        return made | {"Estimator": str(task.problem.estimator["name"])} | ports | task.conventions | task.description()
