"""The model that each episode really flies, read from the simulator's rows as plain SI values."""

import numpy as np

from adr.dynamics.attitude import FIRST_MODE, INVERSE, MODE_WIDTH
from adr.dynamics.jit import Array
from adr.spacecraft.flight import TrueState
from adr.spacecraft.model import Spacecraft

MODEL_VALUES = ("inertia", "frequencies", "damping", "coupling", "torque_matrix", "delay_s")


class DrawnModel:
    """The values of `MODEL_VALUES`, with one row for each of `rows`."""

    def __init__(self, craft: Spacecraft, truth: TrueState, rows: Array | slice = slice(None)) -> None:
        self._craft, self._truth, self._rows = craft, truth, rows

    @property
    def _modes(self) -> Array:
        bodies = self._truth.bodies[self._rows]
        return bodies[:, FIRST_MODE:].reshape(len(bodies), self._craft.modes, MODE_WIDTH)

    @property
    def inertia(self) -> Array:
        return self._truth.bodies[self._rows, :INVERSE].reshape(-1, 3, 3)

    @property
    def frequencies(self) -> Array:
        return np.sqrt(self._modes[..., 3])

    @property
    def damping(self) -> Array:
        return self._modes[..., 4] / (2 * self.frequencies)

    @property
    def coupling(self) -> Array:
        return self._modes[..., :3]

    @property
    def delay_s(self) -> Array:
        return self._truth.delay_s[self._rows]

    @property
    def torque_matrix(self) -> Array:
        """The real torque for each unit of commanded torque. With hardware, it is the best fit over all actuators."""
        craft, truth, rows = self._craft, self._truth, self._rows
        actuation = truth.actuation[rows].reshape(-1, 3, 3)
        if not craft.hardware_count:
            return actuation / craft.max_torque_nm
        thrusters = craft.thrusters.torques_nm - np.cross(truth.centre_m[rows, None], craft.thrusters.forces_n)
        wheels = truth.wheel_axes[rows] * craft.wheels.max_torque_nm[:, None]
        real = np.concatenate([wheels, thrusters @ actuation.swapaxes(1, 2)], axis=1) * truth.strength[rows, :, None]
        nominal = np.vstack([craft.wheels.torques_nm, craft.thrusters.torques_nm])
        return np.eye(3) + np.einsum("eai,ja->eij", real - nominal, np.linalg.pinv(nominal))
