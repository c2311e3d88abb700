"""A spacecraft as configs and users' files state it, checked, with what is left out derived."""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from adr.dynamics.jit import Array
from adr.dynamics.orbit import mean_motion_rad_s
from adr.errors import UserError
from adr.schema import Fraction, Settings
from adr.spacecraft.body import MAX_MODES, ModeSettings, checked_inertia, numbers
from adr.spacecraft.checks import check_spacecraft
from adr.spacecraft.deadline import check_deadline
from adr.spacecraft.debris import Catalogue, DebrisSettings, build_catalogue
from adr.spacecraft.envelope import reach
from adr.spacecraft.keep_out import ConeSettings, build_cones, check_cones
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.base import Part
from adr.spacecraft.parts.burn import NO_BURN, BurnPart, BurnSettings, build_burn
from adr.spacecraft.parts.environment import EnvironmentPart, OrbitSettings
from adr.spacecraft.parts.grapple import GrapplePart, GrappleSettings
from adr.spacecraft.parts.ideal_torque import IdealTorquePart
from adr.spacecraft.parts.modes import ModePart
from adr.spacecraft.parts.panels import PanelPart, PanelSettings
from adr.spacecraft.parts.sensors import SensorPart, SensorSettings
from adr.spacecraft.parts.tanks import TankPart, TankSettings
from adr.spacecraft.parts.thrusters import ThrusterPart, Thrusters, ThrusterSettings, build_thrusters
from adr.spacecraft.parts.wheels import WheelPart, Wheels, WheelSettings, build_wheels
from adr.spacecraft.structure.loads import check_loads, within_load_limit
from adr.spacecraft.target import TargetSettings, build_target
from adr.spacecraft.uncertainty import Uncertainty, UncertaintySettings
from adr.spacecraft.units import ANGLE_BOUND, LARGEST, RATE_BOUND, SHARE, WORD, Amount, Size, Unit

MAX_EPISODE_STEPS = 100_000
IDEAL_KEYS = {
    **dict.fromkeys(
        ("name", "mass", "inertia", "max_torque", "control_period", "episode_duration", "modes", "requirement"), True
    ),
    "sensors": {"attitude_noise_deg", "gyro_noise_deg_s"},
}


class RequirementSettings(Settings):
    angle_deg: Annotated[float, Field(ge=1e-12, le=90), ANGLE_BOUND] = 1.0  # The allowed error of the attitude.
    rate_deg_s: Annotated[Size, RATE_BOUND] = 0.1  # The allowed error of the body rate.
    # The allowed swing of the modes. It asks for a quiet slew.
    swing_deg: Annotated[float | None, Field(ge=1e-12, le=90), ANGLE_BOUND] = None
    # A deadline. A run then seeks the least propellant or effort that meets it.
    settling_s: Annotated[Size | None, Unit("s", "_s")] = None


class StartSettings(Settings):
    # Each episode starts in a tumble of uniform direction, and of uniform size up to this.
    rate_deg_s: Annotated[Amount, RATE_BOUND] = 0.0
    wheel_momentum: Annotated[Fraction, SHARE] = 0.0  # Each wheel starts within ± this share of its capacity.


class LimitSettings(Settings):
    rate_deg_s: Annotated[Size | None, RATE_BOUND] = None  # The rate guard keeps the body rate below this.


class SpacecraftSettings(Settings):
    """A spacecraft as it is stated.

    A key that names a `Part` adds that part. Seeds and checkpoints depend on their order, so a new one goes last.
    """

    name: str | None = None  # A title for the verification page and the export's header.
    mass: Annotated[Size | None, Unit("kg")] = None  # The chaser's own mass. It is needed with debris, panels or tanks.
    # Three principal values or a 3×3 matrix, with the wheels and any listed modes. It is J of H = Jω, so its
    # off-diagonal terms are −∫xy dm. With debris or parts, it is the bus's alone.
    inertia: Annotated[Any, Unit("kg·m²")]
    # An ideal torque, as one value or three. With wheels or thrusters, it caps their torque, and a cap that lowers no
    # axis is refused.
    max_torque: Annotated[Any, Unit("N·m", bound=True), IdealTorquePart] = None
    control_period: Annotated[Size | None, Unit("s", period=True)] = None  # It is derived if left out.
    # It is derived if left out. An episode has up to 100,000 periods.
    episode_duration: Annotated[Size | None, Unit("s")] = None
    # The known time from a measurement until its command acts. With the unknown delay, it may be 100 periods.
    delay: Annotated[Amount, Unit("s")] = 0.0
    modes: Annotated[list[ModeSettings], ModePart] = []  # Up to 12 flexible modes, counting those of the debris.
    wheels: Annotated[list[WheelSettings], WheelPart] = []  # Up to 8 reaction wheels.
    thrusters: Annotated[list[ThrusterSettings], ThrusterPart] = []  # Up to 32 thrusters.
    requirement: RequirementSettings = Field(default_factory=RequirementSettings)  # What the controller must achieve.
    # The star tracker and the gyro. Each noise is 1σ, as one value or three.
    sensors: Annotated[SensorSettings, SensorPart] = Field(default_factory=SensorSettings)
    start: StartSettings = Field(default_factory=StartSettings)  # How an episode starts.
    # How far the real spacecraft may differ. Each episode draws it anew, and no controller is told the draw.
    uncertainty: UncertaintySettings = Field(default_factory=UncertaintySettings)
    limits: LimitSettings = Field(default_factory=LimitSettings)  # What the controller must never exceed.
    # A circular orbit, which adds the gravity gradient. Each episode draws its plane and phase.
    orbit: Annotated[OrbitSettings | None, EnvironmentPart] = None
    debris: list[DebrisSettings] = []  # One debris, or a list of up to 16 from which each episode draws one.
    # A target that moves with the orbit, which it needs. Without it, the target is inertial.
    target: TargetSettings | None = None
    keep_out: list[ConeSettings] = []  # Up to 4 cones that an axis of the body must stay out of.
    burn: Annotated[BurnSettings | None, BurnPart] = None  # An engine burn to hold the attitude through.
    panels: Annotated[list[PanelSettings], PanelPart] = []  # Uniform plates on sprung hinges.
    tanks: Annotated[list[TankSettings], TankPart] = []  # Propellant that sloshes, as a point on three equal springs.
    grapple: Annotated[GrappleSettings | None, GrapplePart] = None  # The ball joint that holds the debris.
    # With both kinds, thrusters or wheels. It is thrusters if the file has debris and they are the stronger kind about
    # every axis.
    slew_on: Annotated[Literal["thrusters", "wheels"] | None, WORD] = None

    @field_validator("debris", "keep_out", "panels", "tanks", mode="before")
    @classmethod
    def _listed(cls, entries: Any) -> Any:
        return [entries] if isinstance(entries, Mapping) else entries

    def build(self, duty: float = 1.0) -> Spacecraft:
        """Build the model.

        One with a grapple is cached, as it is slow and a command builds its spacecraft many times.
        """
        return _built(self.model_dump_json(), duty) if self.grapple else self._build(duty)

    def _stated_parts(self) -> tuple[tuple[type[Part], Any], ...]:
        return tuple(
            (kind, getattr(self, key))
            for key, field in type(self).model_fields.items()
            for kind in field.metadata
            if isinstance(kind, type) and issubclass(kind, Part)
        )

    def _build(self, duty: float) -> Spacecraft:
        modes = [*self.modes, *(mode for entry in self.debris for mode in entry.modes)]
        if len(modes) > MAX_MODES:
            raise UserError(f"The spacecraft has {len(modes)} modes in all. Keep the {MAX_MODES} that couple most.")
        if self.target and not self.orbit:
            raise UserError("target needs an orbit. Give orbit: {altitude_km: ...}.")
        links = [link for kind, stated in self._stated_parts() for link in kind.links(stated)]
        inertia = checked_inertia(self.inertia)
        catalogue = build_catalogue(self.mass, inertia, self.modes, self.debris, links, self.grapple)
        stacks, nominal = catalogue.stacks(), catalogue.heaviest
        wheels, thrusters = build_wheels(self.wheels), build_thrusters(self.thrusters)
        reaches_nm = [
            _reaches_nm(wheels, thrusters.about(centre_m), name)
            for centre_m, name in zip(stacks.centre_m, catalogue.names, strict=True)
        ][nominal]
        slew_on = self._slewing_actuators(reaches_nm)
        stated = self.model_dump(exclude=IDEAL_KEYS, exclude_defaults=True)  # type: ignore[arg-type]
        craft = Spacecraft(
            inertia=stacks.inertia[nominal],
            max_torque_nm=np.minimum(self._cap_nm(), reaches_nm.get(slew_on, np.full(3, np.inf))),
            coupling=stacks.coupling[nominal],
            frequency_rad_s=catalogue.frequency_rad_s,
            damping=catalogue.damping,
            period_s=self.control_period or 1e-9,  # Until it is derived, pulses are too close to ring anything.
            angle_limit_rad=float(np.radians(self.requirement.angle_deg)),
            rate_limit_rad_s=float(np.radians(self.requirement.rate_deg_s)),
            sensors=self.sensors.build(),
            wheels=wheels,
            thrusters=thrusters.about(stacks.centre_m[nominal]),
            uncertainty=self._uncertainty(catalogue),
            delay_s=self.delay,
            start_rate_rad_s=float(np.radians(self.start.rate_deg_s)),
            start_wheel_share=self.start.wheel_momentum,
            orbit_rad_s=float(mean_motion_rad_s(1e3 * self.orbit.altitude_km)) if self.orbit else 0.0,
            guard_rad_s=float(np.radians(self.limits.rate_deg_s or np.inf)),
            ideal=not any(stated.values()),
            catalogue=catalogue,
            centre_m=stacks.centre_m[nominal],
            torque_cap_nm=np.ones(3) * (LARGEST if self.max_torque is None else numbers(self.max_torque)),
            target=build_target(self.target),
            cones=build_cones(self.keep_out, self.orbit.altitude_km if self.orbit else None),
            burn=NO_BURN,
            stated_parts=self._stated_parts(),
            slews_on_thrusters=slew_on == "thrusters",
            duty=duty,
            swing_limit_rad=float(np.radians(self.requirement.swing_deg or np.inf)),
            deadline_s=self.requirement.settling_s or np.inf,
        )
        if self.grapple and self.grapple.max_torque:
            craft = within_load_limit(replace(craft, load_limit_nm=self.grapple.max_torque))
        if self.control_period is None:
            craft = replace(craft, period_s=float(f"{craft.time_unit_s:.2g}"))
            craft = within_load_limit(craft) if craft.loads else craft
        craft = replace(craft, burn=build_burn(self.burn, craft.centre_m, craft.period_s))
        if craft.loads:
            check_loads(craft)
        check_spacecraft(craft)
        if craft.has_deadline:
            check_deadline(craft, self.episode_steps(craft) * craft.period_s)
        if self.keep_out:
            _check_cones(
                self.model_dump_json(include={"keep_out", "target", "orbit"}),
                self.episode_steps(craft) * craft.period_s,
            )
        return craft

    def _uncertainty(self, catalogue: Catalogue) -> Uncertainty:
        listed_modes = [*self.modes, *(mode for entry in self.debris for mode in entry.modes)]
        springs = [mode.frequency_uncertainty for mode in listed_modes]
        springs += catalogue.structure.frequency_uncertainties if catalogue.structure else []
        return Uncertainty.of(self.uncertainty, [entry.uncertainty for entry in self.debris], springs)

    def episode_steps(self, craft: Spacecraft) -> int:
        natural_s = 500 * max(craft.period_s, float(f"{craft.time_unit_s:.2g}"))
        duration_s = self.episode_duration or max(
            natural_s,
            0 if craft.ideal and not craft.has_deadline else float(f"{6 * craft.manoeuvre_s:.2g}"),
            craft.burn.until_step * craft.period_s,
        )
        steps = round(duration_s / craft.period_s)
        if not 1 <= steps <= MAX_EPISODE_STEPS:
            raise UserError(
                f"An episode would last {steps:,} control periods. "
                f"Set episode_duration and control_period so that it lasts 1 to {MAX_EPISODE_STEPS:,}."
            )
        if craft.burn.until_step > steps:
            raise UserError(
                f"The burn ends at {craft.burn.until_step * craft.period_s:g} s, after the episode. "
                "Lengthen episode_duration, or change the burn's start or duration."
            )
        return steps

    def _cap_nm(self) -> Array:
        if self.max_torque is None and not (self.wheels or self.thrusters):
            raise UserError("max_torque is missing. Give it a value, or list wheels or thrusters.")
        cap = np.full(3, np.inf) if self.max_torque is None else numbers(self.max_torque)
        if cap.shape not in ((), (1,), (3,)) or not (cap >= 1e-12).all():
            raise UserError("max_torque must be one positive number or three, in N·m.")
        return cap

    def _slewing_actuators(self, reaches_nm: dict[str, Array]) -> str:
        """Return the kind that gives the full torque. By default, a stack takes its thrusters if they are stronger."""
        if self.slew_on and self.slew_on not in reaches_nm:
            raise UserError(f"slew_on is {self.slew_on}, and there are none. List {self.slew_on}, or remove slew_on.")
        if self.slew_on or len(reaches_nm) < 2:
            return self.slew_on or next(iter(reaches_nm), "max_torque")
        return "thrusters" if self.debris and (reaches_nm["thrusters"] > reaches_nm["wheels"]).all() else "wheels"


def _reaches_nm(wheels: Wheels, thrusters: Thrusters, debris: str) -> dict[str, Array]:
    """Return the largest pure torque about each axis, for each kind of actuator that there is."""
    reaches_nm = {}
    for key, torques, lowest in (("thrusters", thrusters.torques_nm, 0.0), ("wheels", wheels.torques_nm, -1.0)):
        if len(torques):
            reaches_nm[key] = _reach(torques.tobytes(), lowest)
            if lacking := [axis for axis, most in zip("xyz", reaches_nm[key], strict=True) if most < 1e-12]:
                advice = "three or more whose axes are not in one plane" if lowest else "an opposing one for each"
                holding = f" with {debris:.40}" if debris else ""
                lacked = " and ".join(lacking)
                raise UserError(
                    f"The {len(torques)} {key} cannot turn the body both ways about {lacked} alone{holding}. "
                    f"Check the entries of {key}, and give {advice}."
                )
    return reaches_nm


@lru_cache(maxsize=8)
def _built(stated: str, duty: float) -> Spacecraft:
    return SpacecraftSettings.model_validate_json(stated)._build(duty)


@lru_cache(maxsize=32)
def _reach(torques: bytes, lowest: float) -> Array:
    return reach(np.frombuffer(torques).reshape(-1, 3), lowest)


@lru_cache(maxsize=32)
def _check_cones(stated: str, duration_s: float) -> None:
    settings = SpacecraftSettings.parse(json.loads(stated) | {"inertia": None})
    altitude_km = settings.orbit.altitude_km if settings.orbit else None
    orbit_rad_s = mean_motion_rad_s(1e3 * altitude_km) if altitude_km else 0.0
    check_cones(
        settings.keep_out,
        build_cones(settings.keep_out, altitude_km),
        build_target(settings.target),
        orbit_rad_s,
        duration_s,
    )
