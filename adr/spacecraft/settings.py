"""A spacecraft as configs and users' files state it, checked, with what is left out derived."""

import warnings
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from adr.dynamics.jit import Array
from adr.dynamics.orbit import mean_motion_rad_s
from adr.errors import UserError
from adr.schema import Fraction, Settings
from adr.spacecraft.body import MAX_MODES, ModeSettings, checked_inertia, numbers
from adr.spacecraft.envelope import reach
from adr.spacecraft.environment import OrbitSettings
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.sensors import SensorSettings
from adr.spacecraft.thrusters import Thrusters, ThrusterSettings, build_thrusters, check_thrusters
from adr.spacecraft.uncertainty import UncertaintySettings
from adr.spacecraft.units import RATE_BOUND, SHARE, Amount, Size, Unit
from adr.spacecraft.wheels import Wheels, WheelSettings, build_wheels

MAX_SUBSTEPS = 1000
LARGE_ROTORS = 0.05  # of the inertia
MAX_EPISODE_STEPS = 100_000
MAX_DELAY_STEPS = 100
IDEAL_KEYS = {
    **dict.fromkeys(
        ("name", "inertia", "max_torque", "control_period", "episode_duration", "modes", "requirement"), True
    ),
    "sensors": {"attitude_noise_deg", "gyro_noise_deg_s"},
}


class RequirementSettings(Settings):
    angle_deg: Annotated[float, Field(ge=1e-12, le=90), Unit("deg", "_deg", bound=True)] = 1.0
    rate_deg_s: Annotated[Size, RATE_BOUND] = 0.1


class StartSettings(Settings):
    rate_deg_s: Annotated[Amount, RATE_BOUND] = 0.0
    wheel_momentum: Annotated[Fraction, SHARE] = 0.0


class LimitSettings(Settings):
    rate_deg_s: Annotated[Size | None, RATE_BOUND] = None


class SpacecraftSettings(Settings):
    name: str | None = None
    inertia: Annotated[Any, Unit("kg·m²")]
    max_torque: Annotated[Any, Unit("N·m", bound=True)] = None
    control_period: Annotated[Size | None, Unit("s", period=True)] = None
    episode_duration: Annotated[Size | None, Unit("s")] = None
    delay: Annotated[Amount, Unit("s")] = 0.0
    modes: list[ModeSettings] = []
    wheels: list[WheelSettings] = []
    thrusters: list[ThrusterSettings] = []
    requirement: RequirementSettings = Field(default_factory=RequirementSettings)
    sensors: SensorSettings = Field(default_factory=SensorSettings)
    start: StartSettings = Field(default_factory=StartSettings)
    uncertainty: UncertaintySettings = Field(default_factory=UncertaintySettings)
    limits: LimitSettings = Field(default_factory=LimitSettings)
    orbit: OrbitSettings | None = None

    def build(self, duty: float = 1.0) -> Spacecraft:
        if len(self.modes) > MAX_MODES:
            raise UserError(f"The spacecraft has {len(self.modes)} modes. Keep the {MAX_MODES} that couple most.")
        wheels, thrusters = build_wheels(self.wheels), build_thrusters(self.thrusters)
        stated = self.model_dump(exclude=IDEAL_KEYS, exclude_defaults=True)  # type: ignore[arg-type]
        craft = Spacecraft(
            inertia=checked_inertia(self.inertia),
            max_torque_nm=self._max_torque_nm(wheels, thrusters),
            coupling=np.array([mode.coupling for mode in self.modes]).reshape(-1, 3),
            frequency_rad_s=np.array([mode.frequency for mode in self.modes]),
            damping=np.array([mode.damping for mode in self.modes]),
            period_s=self.control_period or 1.0,
            angle_limit_rad=float(np.radians(self.requirement.angle_deg)),
            rate_limit_rad_s=float(np.radians(self.requirement.rate_deg_s)),
            sensors=self.sensors.build(),
            wheels=wheels,
            thrusters=thrusters,
            uncertainty=self.uncertainty,
            delay_s=self.delay,
            start_rate_rad_s=float(np.radians(self.start.rate_deg_s)),
            start_wheel_share=self.start.wheel_momentum,
            orbit_rad_s=float(mean_motion_rad_s(1e3 * self.orbit.altitude_km)) if self.orbit else 0.0,
            guard_rad_s=float(np.radians(self.limits.rate_deg_s or np.inf)),
            ideal=not any(stated.values()),
            duty=duty,
        )
        if self.control_period is None:
            craft = replace(craft, period_s=float(f"{craft.time_unit_s:.2g}"))
        _check(craft)
        check_thrusters(self.thrusters, craft.period_s, craft.inertia)
        return craft

    def episode_steps(self, craft: Spacecraft) -> int:
        natural_s = 500 * max(craft.period_s, float(f"{craft.time_unit_s:.2g}"))
        duration_s = self.episode_duration or max(
            natural_s, 0 if craft.ideal else float(f"{6 * craft.manoeuvre_s:.2g}")
        )
        steps = round(duration_s / craft.period_s)
        if not 1 <= steps <= MAX_EPISODE_STEPS:
            raise UserError(
                f"An episode would last {steps:,} control periods. "
                f"Set episode_duration and control_period so that it lasts 1 to {MAX_EPISODE_STEPS:,}."
            )
        return steps

    def _max_torque_nm(self, wheels: Wheels, thrusters: Thrusters) -> Array:
        if self.max_torque is None and not (self.wheels or self.thrusters):
            raise UserError("max_torque is missing. Give it a value, or list wheels or thrusters.")
        cap = np.full(3, np.inf) if self.max_torque is None else numbers(self.max_torque)
        if cap.shape not in ((), (1,), (3,)) or not (cap >= 1e-12).all():
            raise UserError("max_torque must be one positive number or three, in N·m.")
        available = np.full(3, np.inf)
        for key, torques, lowest in (("thrusters", thrusters.torques_nm, 0.0), ("wheels", wheels.torques_nm, -1.0)):
            if len(torques):  # where there are both, the wheels point
                available = _reach(torques.tobytes(), lowest)
                if lacking := [axis for axis, most in zip("xyz", available, strict=True) if most < 1e-12]:
                    advice = "three or more whose axes are not in one plane" if lowest else "an opposing one for each"
                    raise UserError(
                        f"The {len(torques)} {key} cannot turn the body both ways about {' and '.join(lacking)} "
                        f"alone. Check the entries of {key}, and give {advice}."
                    )
        return np.minimum(cap, available)


@lru_cache(maxsize=32)
def _reach(torques: bytes, lowest: float) -> Array:
    return reach(np.frombuffer(torques).reshape(-1, 3), lowest)


def _check(craft: Spacecraft) -> None:
    if np.linalg.eigvalsh(craft.inertia - craft.coupling.T @ craft.coupling).min() <= 0:
        raise UserError(
            "The modes' coupling makes the main body's inertia (J − δᵀδ) indefinite. "
            "Give coupling in √kg·m, and the inertia of the whole spacecraft."
        )
    if np.linalg.eigvalsh(craft.hub_inertia).min() <= 0:
        raise UserError(
            "The wheels' rotors, of max_momentum over top speed, have more inertia than the body. "
            "Check max_momentum and max_speed_rpm, and give the inertia of the whole spacecraft."
        )
    if (
        share := np.linalg.eigvals(
            np.linalg.solve(craft.inertia, craft.wheels.spin_inertia(craft.wheels.axes))
        ).real.max()
    ) > LARGE_ROTORS:
        warnings.warn(
            f"The wheels' rotors would be {share:.0%} of the body's inertia. Check max_momentum, and max_speed_rpm, "
            f"which was read as {craft.wheels.max_speed_rad_s.min() * 30 / np.pi:g}.",
            stacklevel=1,
        )
    if craft.start_wheel_share and not craft.wheel_count:
        raise UserError("start.wheel_momentum needs wheels. List them, or remove it.")
    if craft.delay_s + craft.uncertainty.delay > MAX_DELAY_STEPS * craft.period_s:
        raise UserError(f"delay and uncertainty.delay add up to over {MAX_DELAY_STEPS} control periods. Lower them.")
    if craft.substeps() > MAX_SUBSTEPS:
        raise UserError(
            f"This spacecraft needs over {MAX_SUBSTEPS} integration steps a control period. "
            "Drop its fastest modes, or shorten control_period."
        )
    if craft.wheel_count and not craft.thruster_count:
        signs = np.array(np.meshgrid(*[[-1, 1]] * craft.wheel_count)).reshape(craft.wheel_count, -1).T
        stored = craft.start_wheel_share * (signs * craft.wheels.capacity_nms) @ craft.wheels.axes
        most_nms = np.linalg.norm(stored, axis=1).max() + craft.start_rate_rad_s * np.linalg.norm(craft.inertia, 2)
        if most_nms > craft.wheels.holdable_nms():
            warnings.warn(
                f"The starting momentum can reach {most_nms:.3g} N·m·s, but the wheels hold only "
                f"{craft.wheels.holdable_nms():.3g} in every direction, so some episodes cannot come to rest. "
                "Lower start.rate_deg_s or start.wheel_momentum, or add thrusters.",
                stacklevel=1,
            )
