"""The model that each episode really flies, as plain SI values in place of the simulator's rows."""

from collections.abc import Collection

import numpy as np

from adr.dynamics.attitude import FIRST_MODE, INVERSE, MODE_WIDTH, pack_bodies
from adr.dynamics.jit import Array
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.base import by_number
from adr.spacecraft.true_state import TrueState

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

    def _spin_inertia(self) -> Array:
        return self._craft.wheels.spin_inertia(self._truth.wheel_axes[self._rows])

    def hub_inertia(self, inertia: Array, coupling: Array) -> Array:
        """Return what is left of these inertias without the modes and the wheels' rotors."""
        return inertia - coupling.swapaxes(1, 2) @ coupling - self._spin_inertia()

    def set_body(self, inertia: Array, frequencies: Array, damping: Array, coupling: Array) -> None:
        self._truth.bodies[self._rows] = pack_bodies(inertia, coupling, frequencies, damping, self._spin_inertia())

    def set_torque_matrix(self, matrix: Array) -> None:
        """Every actuator's torque is turned and scaled alike, so each keeps the error that was drawn for it."""
        craft, truth, rows = self._craft, self._truth, self._rows
        if not craft.hardware_count:
            truth.actuation[rows] = (matrix * craft.max_torque_nm).reshape(-1, 9)
            return
        change = matrix @ np.linalg.pinv(self.torque_matrix)
        truth.actuation[rows] = (change @ truth.actuation[rows].reshape(-1, 3, 3)).reshape(-1, 9)
        axes = truth.wheel_axes[rows] @ change.swapaxes(1, 2)
        lengths = np.linalg.norm(axes, axis=2, keepdims=True)
        truth.wheel_axes[rows] = np.divide(axes, lengths, out=truth.wheel_axes[rows].copy(), where=lengths > 0)
        truth.strength[rows, : craft.wheel_count] *= lengths[..., 0]

    def columns(self, names: Collection[str]) -> dict[str, Array]:
        """Return these values as columns of episodes.csv. A ratio is to the stated model."""
        craft, columns = self._craft, dict[str, Array]()
        if "inertia" in names:
            ratios = np.diagonal(self.inertia, axis1=1, axis2=2) / np.diag(craft.inertia)
            columns |= {f"inertia_{axis}_ratio": ratio for axis, ratio in zip("xyz", ratios.T, strict=True)}
        if "frequencies" in names:
            columns |= by_number("frequency_{}_ratio", self.frequencies / craft.frequency_rad_s)
        if "damping" in names:
            columns |= by_number("damping_{}", self.damping)
        if "coupling" in names:
            columns |= by_number("coupling_{}", np.linalg.norm(self.coupling, axis=2))
        if "torque_matrix" in names:
            matrix = self.torque_matrix
            along, across = np.diagonal(matrix, axis1=1, axis2=2), np.linalg.norm(matrix * (1 - np.eye(3)), axis=1)
            gains = np.hypot(along, across)
            columns |= {f"torque_{axis}_ratio": gain for axis, gain in zip("xyz", gains.T, strict=True)}
            columns["misalignment_deg"] = np.degrees(np.arctan2(across, along).max(axis=1))
        if "delay_s" in names:
            columns["delay_s"] = self.delay_s.copy()
        return {f"drawn_{name}": values for name, values in columns.items()}
