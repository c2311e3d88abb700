"""A spacecraft as configs and users' files state it, checked, with what is left out derived."""

import warnings
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from adr.dynamics.jit import Array
from adr.errors import UserError
from adr.schema import Fraction, NonNegative, Positive, Settings
from adr.spacecraft.model import Spacecraft

MAX_MODES = 12
MAX_SUBSTEPS = 1000
MAX_EPISODE_STEPS = 100_000
ASYMMETRY_TOLERANCE = 1e-3  # of the geometric mean of the two moments that an entry couples


class ModeSettings(Settings):
    frequency: Positive
    damping: Fraction
    coupling: Annotated[list[float], Field(min_length=3, max_length=3)]


class RequirementSettings(Settings):
    angle_deg: Annotated[float, Field(gt=0, le=90)] = 1.0
    rate_deg_s: Positive = 0.1


class SensorSettings(Settings):
    attitude_noise_deg: NonNegative = 0.0
    gyro_noise_deg_s: NonNegative = 0.0


class SpacecraftSettings(Settings):
    name: str | None = None
    inertia: Any
    max_torque: Any
    control_period: Positive | None = None
    episode_duration: Positive | None = None
    modes: list[ModeSettings] = []
    requirement: RequirementSettings = Field(default_factory=RequirementSettings)
    sensors: SensorSettings = Field(default_factory=SensorSettings)

    def build(self, duty: float = 1.0) -> Spacecraft:
        if len(self.modes) > MAX_MODES:
            raise UserError(f"The spacecraft has {len(self.modes)} modes. Keep the {MAX_MODES} that couple most.")
        torque = _numbers(self.max_torque)
        if torque.shape not in ((), (1,), (3,)) or not (torque > 0).all():
            raise UserError("max_torque must be one positive number or three, in N·m.")
        craft = Spacecraft(
            inertia=self._checked_inertia(),
            max_torque_nm=torque * np.ones(3),
            coupling=np.array([mode.coupling for mode in self.modes]).reshape(-1, 3),
            frequency_rad_s=np.array([mode.frequency for mode in self.modes]),
            damping=np.array([mode.damping for mode in self.modes]),
            period_s=self.control_period or 1.0,
            angle_limit_rad=float(np.radians(self.requirement.angle_deg)),
            rate_limit_rad_s=float(np.radians(self.requirement.rate_deg_s)),
            attitude_noise_rad=float(np.radians(self.sensors.attitude_noise_deg)),
            gyro_noise_rad_s=float(np.radians(self.sensors.gyro_noise_deg_s)),
            duty=duty,
        )
        if np.linalg.eigvalsh(craft.hub_inertia).min() <= 0:
            raise UserError(
                "The modes' coupling makes the main body's inertia (J − δᵀδ) indefinite. "
                "Give coupling in √kg·m, and the inertia of the whole spacecraft."
            )
        if self.control_period is None:
            craft = replace(craft, period_s=float(f"{craft.time_unit_s:.2g}"))
        if craft.substeps() > MAX_SUBSTEPS:
            raise UserError(
                f"This spacecraft needs over {MAX_SUBSTEPS} integration steps a control period. "
                "Drop its fastest modes, or shorten control_period."
            )
        return craft

    def episode_steps(self, craft: Spacecraft) -> int:
        duration_s = self.episode_duration or 500 * max(craft.period_s, float(f"{craft.time_unit_s:.2g}"))
        steps = round(duration_s / craft.period_s)
        if not 1 <= steps <= MAX_EPISODE_STEPS:
            raise UserError(
                f"An episode would last {steps:,} control periods. "
                f"Set episode_duration and control_period so that it lasts 1 to {MAX_EPISODE_STEPS:,}."
            )
        return steps

    def _checked_inertia(self) -> Array:
        inertia = _numbers(self.inertia)
        if inertia.shape not in ((3,), (3, 3)):
            raise UserError("inertia must be three principal values or a 3×3 matrix of finite numbers, in kg·m².")
        inertia = np.diag(inertia) if inertia.ndim == 1 else inertia
        size = np.sqrt(np.abs(np.outer(inertia.diagonal(), inertia.diagonal())))
        excess = np.abs(inertia - inertia.T) - ASYMMETRY_TOLERANCE * size
        if excess.max() > 0:
            i, j = np.unravel_index(excess.argmax(), (3, 3))
            raise UserError(
                f"inertia is not symmetric: row {i + 1}, column {j + 1} is {inertia[i, j]:g}, "
                f"but its mirror is {inertia[j, i]:g}. Make them equal."
            )
        inertia = 0.5 * (inertia + inertia.T)
        moments = np.linalg.eigvalsh(inertia)
        if moments[0] <= 1e-12 * moments[2]:
            raise UserError(f"inertia is not positive definite: one principal moment is {moments[0]:g}. Check signs.")
        if moments[2] > (moments[0] + moments[1]) * (1 + 1e-9):
            warnings.warn(
                f"The principal moments {moments[0]:g}, {moments[1]:g} and {moments[2]:g} kg·m² break the triangle "
                "inequality: no real body has them. Check the inertia.",
                stacklevel=1,
            )
        return inertia


def _numbers(values: Any) -> Array:
    """`values` as finite floats, or an empty array."""
    try:
        numbers = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        return np.empty(0)
    return numbers if np.isfinite(numbers).all() else np.empty(0)
