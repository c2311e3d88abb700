"""What a training env and a training run ask of a curriculum. `adr.curricula` has those that do something."""

from collections.abc import Callable, Mapping
from typing import Any

from adr.control.policy import Policy
from adr.dynamics.jit import Array
from adr.envs.task import Options, Task

# For a task, it builds the agent's present policy, and the law that the policy steers if there is one.
Controllers = Callable[[Task], tuple[Policy, Policy | None]]


class RunningCurriculum:
    """A curriculum at work on the training task. This base is `curriculum=none`, and changes nothing."""

    def begin(self) -> None:
        """A new run begins. A resumed one gets `load_state_dict` instead."""

    def reset_options(self, count: int) -> Options | None:
        """Return the options with which this many episodes start now."""
        return None

    def note_ended(self, rows: Array) -> None:
        """The task's episodes in these rows have ended, and have not yet been reset."""

    def before_batch(self, env_steps: int, controllers: Controllers) -> None:
        """The agent has learned from this many steps, and the task is at rest before it flies the next batch."""

    def numbers(self) -> dict[str, float]:
        """Return what is logged under train/curriculum/."""
        return {}

    def state_dict(self) -> dict[str, Any]:
        return {}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        pass
