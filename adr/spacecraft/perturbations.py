"""The built-in perturbations of a spacecraft. Each is a function, a row of `PERTURBATIONS`, and a magnitude in YAML."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from adr.dynamics.jit import Array
from adr.dynamics.noise import uniform, unit
from adr.dynamics.rotations import rotation_matrices
from adr.errors import UserError
from adr.spacecraft.checks import MAX_DELAY_STEPS
from adr.spacecraft.failures import FAILURES
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.sensors import Sensors

FREEZES_AT = 20  # in the spacecraft's time units
WRONG_MODEL = (
    *("inertia_scaling", "inertia_rotation", "torque_misalignment", "torque_scaling", "modal"),
    *("gyro_noise", "attitude_noise", "random_delay"),
)


@dataclass
class Conditions:
    """The noise, the delay and the disturbances that all episodes meet."""

    sensors: Sensors
    delay_s: float
    random_delay_s: float = 0.0  # the most that an episode adds
    torque_noise_nm: float = 0.0
    disturbance_nm: float = 0.0

    def spoil(self, **changes: Any) -> None:
        self.sensors = self.sensors._replace(**changes)


@dataclass
class Variation:
    """How new episodes depart from the model, with a row for each."""

    gain: Array  # of the torque about each axis
    misalignment: Array = field(default_factory=lambda: np.eye(3))
    rate_rad_s: Any = 0.0
    body: dict[str, Array] = field(default_factory=dict)  # factors on its `moments` and `frequencies`; its `turn`


class Effect(NamedTuple):
    prepare: Callable[[float, Spacecraft, Conditions], None] | None = None
    vary: Callable[[float, Array, Variation], None] | None = None
    draws: Callable[[Spacecraft], int] = lambda craft: 0  # every episode makes them, so more would change all seeds
    unit: Callable[[Spacecraft], float] = lambda craft: 1.0  # carries a magnitude from Envisat to this spacecraft


def _turns(draws: Array, sigma_rad: float) -> Array:
    """Return rotation matrices with a uniform axis and a normal angle."""
    return rotation_matrices(unit(draws[:, :3]) * sigma_rad * draws[:, 3:])


def _inertia_scaling(size: float, draws: Array, variation: Variation) -> None:
    variation.body["moments"] = 1 + size * draws


def _inertia_rotation(size: float, draws: Array, variation: Variation) -> None:
    variation.body["turn"] = _turns(draws, size)


def _torque_misalignment(size: float, draws: Array, variation: Variation) -> None:
    variation.misalignment = _turns(draws, np.radians(size))


def _torque_scaling(size: float, draws: Array, variation: Variation) -> None:
    variation.gain = 1 + size * draws


def _tumble(size: float, draws: Array, variation: Variation) -> None:
    variation.rate_rad_s = uniform(draws, -np.radians(size), np.radians(size))


def _modal(size: float, draws: Array, variation: Variation) -> None:
    variation.body["frequencies"] = 1 + uniform(draws, -size, size)


def _check_modal(size: float, craft: Spacecraft, conditions: Conditions) -> None:
    if not craft.modes:
        raise UserError("perturb=modal needs flexible modes, and this model is rigid. Use env=flexible.")
    if size >= 1:
        raise UserError("perturb.modal must be below 1.")


def _delay(size: float, craft: Spacecraft, conditions: Conditions) -> None:
    if size > MAX_DELAY_STEPS or size % 1:
        raise UserError(f"perturb.delay must be a whole number, of {MAX_DELAY_STEPS} at most.")
    conditions.delay_s += size * craft.period_s


def _random_delay(size: float, craft: Spacecraft, conditions: Conditions) -> None:
    if size > MAX_DELAY_STEPS:
        raise UserError(f"perturb.random_delay must be {MAX_DELAY_STEPS} periods at most.")
    conditions.random_delay_s = size * craft.period_s


def _gyro_bias(size: float, craft: Spacecraft, conditions: Conditions) -> None:
    conditions.spoil(gyro_bias_rad_s=np.hypot(size, craft.sensors.gyro_bias_rad_s))


def _gyro_noise(size: float, craft: Spacecraft, conditions: Conditions) -> None:
    conditions.spoil(gyro_noise_rad_s=np.hypot(size, craft.sensors.gyro_noise_rad_s))


def _gyro_drift(size: float, craft: Spacecraft, conditions: Conditions) -> None:
    conditions.spoil(drift_step_rad_s=size * craft.period_s**0.5)


def _attitude_noise(size: float, craft: Spacecraft, conditions: Conditions) -> None:
    conditions.spoil(attitude_noise_rad=np.hypot(np.radians(size), craft.sensors.attitude_noise_rad))


def _tracker_freeze(size: float, craft: Spacecraft, conditions: Conditions) -> None:
    first, last = (round((FREEZES_AT * craft.time_unit_s + lasted_s) / craft.period_s) for lasted_s in (0, size))
    conditions.spoil(frozen_from_step=first, frozen_until_step=last)


def _bad_samples(size: float, craft: Spacecraft, conditions: Conditions) -> None:
    conditions.spoil(bad_share=size)


def _torque_noise(size: float, craft: Spacecraft, conditions: Conditions) -> None:
    conditions.torque_noise_nm = size


def _disturbance(size: float, craft: Spacecraft, conditions: Conditions) -> None:
    conditions.disturbance_nm = size


def _pace(craft: Spacecraft) -> float:
    return 1 / craft.time_unit_s


def _torque(craft: Spacecraft) -> float:
    return float(craft.max_torque_nm.min()) / 200.0


PERTURBATIONS = {
    "inertia_scaling": Effect(vary=_inertia_scaling, draws=lambda craft: 3),
    "inertia_rotation": Effect(vary=_inertia_rotation, draws=lambda craft: 4),
    "torque_misalignment": Effect(vary=_torque_misalignment, draws=lambda craft: 4),
    "torque_scaling": Effect(vary=_torque_scaling, draws=lambda craft: 3),
    "gyro_bias": Effect(_gyro_bias, draws=lambda craft: 3, unit=_pace),
    "tumble": Effect(vary=_tumble, draws=lambda craft: 3, unit=_pace),
    "modal": Effect(_check_modal, _modal, draws=lambda craft: craft.modes),
    "gyro_noise": Effect(_gyro_noise, unit=_pace),
    "gyro_drift": Effect(_gyro_drift, unit=lambda craft: _pace(craft) ** 1.5),
    "attitude_noise": Effect(_attitude_noise, unit=lambda craft: float(np.degrees(craft.angle_limit_rad))),
    "tracker_freeze": Effect(_tracker_freeze, unit=lambda craft: 1 / _pace(craft)),
    "bad_samples": Effect(_bad_samples),
    "torque_noise": Effect(_torque_noise, unit=_torque),
    "disturbance": Effect(_disturbance, unit=lambda craft: _torque(craft) * craft.duty),
    "delay": Effect(_delay),
    "random_delay": Effect(_random_delay),
    "wrong_model": Effect(),  # `acting_magnitudes` replaces it by its parts
    **dict.fromkeys(FAILURES, Effect()),  # failures.py strikes them
}


def acting_magnitudes(chosen: Mapping[str, float], usual: Mapping[str, float], craft: Spacecraft) -> dict[str, float]:
    """Replace `wrong_model` by its parts. One that is also chosen by name keeps that magnitude."""
    factor, parts = chosen.get("wrong_model"), [name for name in WRONG_MODEL if craft.modes or name != "modal"]
    scaled = {name: factor * usual[name] for name in parts} if factor else {}
    return scaled | {name: size for name, size in chosen.items() if name != "wrong_model"}
