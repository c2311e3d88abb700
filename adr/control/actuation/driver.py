"""The actuation at work for a batch, on the hardware's side: from measurements and actions to commands."""

import numpy as np

from adr.control.pipeline import Pipeline, Stage
from adr.dynamics.jit import Array


class Driver:
    """Runs the actuation of a batch. If that follows an intake, give `take_in` every measurement before `command`."""

    def __init__(self, actuation: Stage, intake: Stage | None, sizes: tuple[int, int], count: int) -> None:
        measurements, actions = sizes
        self.intake = Pipeline([intake], measurements, actions) if intake and actuation.follows_intake else None
        self.actuation = Pipeline([actuation], self.intake.output_size if self.intake else measurements, actions)
        self._pipelines = [self.actuation, *filter(None, [self.intake])]
        for pipeline in self._pipelines:
            pipeline.allocate(count)
        self.memory, self.layout = self.actuation.memory[0], actuation.layout

    def forget(self, rows: Array) -> None:
        for pipeline in self._pipelines:
            pipeline.forget(rows)
        self.actuation.latest[rows] = 0.0

    def take_in(self, measured: Array, last_action: Array, rows: Array | None = None) -> None:
        if self.intake:
            self.intake.keep(measured, last_action, rows)

    def command(self, measured: Array, action: Array) -> Array:
        """Return the actuators' mean torque, and then the commands."""
        self.actuation.keep(self.intake.latest if self.intake else np.asarray(measured), action)
        return self.actuation.latest
