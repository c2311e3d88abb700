"""`critic_observation=truth`: the true state and the drawn model, at about unit size on any spacecraft."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from adr.control.features import scales_of
from adr.dynamics.jit import Array
from adr.envs.tasks._attitude.task import AttitudeTask
from adr.spacecraft.drawn_model import DrawnModel

UNIT_ERROR = 0.1  # A model that is off by this share of its stated value gives a column of about one.
LEAST_DAMPING = 1e-3  # Errors of damping are relative to at least this, since a stated ratio may be zero.
UPPER_TRIANGLE = np.triu_indices(3)


class TruthView:
    """Scaled values pass through arcsinh, so that small errors stay visible and large ones stay moderate."""

    def __init__(self, task: AttitudeTask) -> None:
        self._task, craft = task, task.craft
        scales = scales_of(craft, 0, np.inf)
        self._angle_rad, self._rate_rad_s = scales.angle_rad[0], scales.rate_rad_s
        self._modes, self._wheels_rad_s = scales.modes, craft.wheels.max_speed_rad_s
        self._state_size = 13 + 2 * craft.modes + craft.wheel_count
        self.columns = np.zeros((task.count, self._state_size + 16 + 5 * craft.modes), dtype=np.float32)

    def _of_state(self, rows: Array | slice) -> Array:
        state = self._task.craft.state.split(self._task.errors[rows])
        quaternion, rate = state["attitude"], state["rate"]
        fine = [2 * quaternion[:, :3] * quaternion[:, 3:] / self._angle_rad, rate / self._rate_rad_s[1]]
        modes = np.hstack([state["modes"], state["mode_rates"]]) / self._modes
        scaled = np.hstack([rate / self._rate_rad_s[0], *fine, modes, state["wheel_speeds"] / self._wheels_rad_s])
        return np.hstack([quaternion, np.arcsinh(scaled, dtype=np.float32)])

    def _of_model(self, rows: Array) -> Array:
        craft = self._task.craft
        model, size = DrawnModel(craft, self._task.plant.truth, rows), np.sqrt(np.diag(craft.inertia))
        errors = [
            ((model.inertia - craft.inertia) / np.outer(size, size))[:, *UPPER_TRIANGLE],
            model.torque_matrix - np.eye(3),
            model.frequencies / craft.frequency_rad_s - 1,
            (model.coupling - craft.coupling) / size,
        ]
        damping = (model.damping - craft.damping) / np.maximum(craft.damping, LEAST_DAMPING)
        delay = (model.delay_s - craft.delay_s) / craft.period_s
        flat = (error.reshape(len(rows), -1) / UNIT_ERROR for error in errors)
        return np.arcsinh(np.column_stack([*flat, damping, delay]))

    def restart(self, rows: Array) -> None:
        self.columns[rows] = np.hstack([self._of_state(rows), self._of_model(rows)])

    def advance(self, previous_action: Array) -> None:
        self.columns[:, : self._state_size] = self._of_state(slice(None))

    def state(self) -> dict[str, Any]:
        return {"columns": self.columns.copy()}

    def restore(self, stored: Mapping[str, Any]) -> None:
        self.columns[:] = stored["columns"]
