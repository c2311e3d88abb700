"""One model within the uncertainty, in words: how it departs from the stated one, and which of its modes lies where."""

from typing import NamedTuple

import numpy as np

from adr.dynamics.attitude import FIRST_MODE, INVERSE, MODE_WIDTH
from adr.dynamics.jit import Array
from adr.dynamics.swing import free_modes
from adr.envs.task import Options
from adr.envs.tasks.capture import PostCapture
from adr.spacecraft.model import Spacecraft

MOST_LISTED = 4  # More factors than this are given as a range.
NEAR = 0.15  # An oscillation is put down to a mode whose frequency lies within this share of its own.
LEAST_SHARE = 0.002  # A mode that carries less of the inertia can hardly move the body.


class Oscillation(NamedTuple):
    rad_s: float = np.nan
    mode: str = ""  # This mode lies at that frequency.
    is_alias: bool = False  # The mode is faster, and only its samples have that frequency.

    def __str__(self) -> str:
        whose = f", the {'aliased ' * self.is_alias}frequency of {self.mode}" if self.mode else ""
        return f"{self.rad_s / (2 * np.pi):.3g} Hz{whose}"


def mode_name(craft: Spacecraft, mode: int) -> str:
    names = craft.catalogue.mode_names
    return f"mode {mode + 1}" + (f" ({names[mode]})" if mode < len(names) and names[mode] else "")


def _factors(values: Array) -> str:
    if len(values) <= MOST_LISTED:
        return " ".join(f"{value:.2f}" for value in values)
    return " to ".join(dict.fromkeys(f"{value:.2f}" for value in (values.min(), values.max())))


class TrueModel:
    """The spacecraft that one episode flies. It resets `task`, which must have one row, with that episode's options."""

    def __init__(self, task: PostCapture, options: Options) -> None:
        task.reset(options=options)
        self._craft, self._truth = task.craft, task.plant.truth
        body = self._truth.bodies[0]
        modes = body[FIRST_MODE:].reshape(-1, MODE_WIDTH)
        self._inertia, self._coupling, self._held_rad_s = body[:INVERSE].reshape(3, 3), modes[:, :3], modes[:, 3] ** 0.5

    def __str__(self) -> str:
        craft, truth, debris = self._craft, self._truth, self._truth.debris[0]
        gains = np.linalg.norm(truth.actuation[0].reshape(3, 3), axis=1) / craft.max_torque_nm
        stated_moments = np.linalg.eigvalsh(craft.catalogue.stacks().inertia[debris])
        factors = {
            "principal moments": np.linalg.eigvalsh(self._inertia) / stated_moments,
            "frequencies": self._held_rad_s / craft.frequency_rad_s,
            "actuators": truth.strength[0] if craft.hardware_count else gains,
        }
        parts = [f"{name} x {_factors(each)}" for name, each in factors.items() if not np.allclose(each, 1, atol=0.005)]
        if craft.debris_count > 1:
            parts.insert(0, craft.catalogue.names[debris])
        return "; ".join([*parts, f"delay {truth.delay_s[0]:.3g} s"])

    def oscillation(self, rad_s: float) -> Oscillation:
        """Find any mode that lies at this frequency as the controller samples it, with the body held or free."""
        if not self._craft.modes:
            return Oscillation(rad_s)
        free = free_modes(self._inertia, self._coupling, self._held_rad_s)
        modes = np.r_[np.arange(self._craft.modes), np.abs(free.shapes * free.from_held.T).argmax(axis=0)]
        sampling_rad_s, true_rad_s = 2 * np.pi / self._craft.period_s, np.r_[self._held_rad_s, free.frequency_rad_s]
        sampled_rad_s = np.abs(true_rad_s - sampling_rad_s * np.round(true_rad_s / sampling_rad_s))
        held_shares = (self._coupling @ np.linalg.inv(self._inertia) * self._coupling).sum(axis=1)
        shares = np.r_[held_shares, (free.turns @ self._inertia * free.turns).sum(axis=1)]
        apart = np.where(shares > LEAST_SHARE, np.abs(sampled_rad_s - rad_s), np.inf)
        if not apart[nearest := apart.argmin()] < NEAR * rad_s:
            return Oscillation(rad_s)
        is_alias = bool(true_rad_s[nearest] > (1 + NEAR) * sampling_rad_s / 2)
        return Oscillation(rad_s, mode_name(self._craft, modes[nearest]), is_alias)
