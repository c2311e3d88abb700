"""The chain from a spacecraft's measurements to its commands: intake, estimator, target frame, law and features."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

from adr.control.actuation.identified import identified_stages
from adr.control.actuation.planned import planned_stages
from adr.control.actuation.skeleton import IntakeSettings
from adr.control.decoupling import decoupled_stage
from adr.control.features import leading_stage, pointing_stage, three_parameter_stage
from adr.control.laws.braking import FIRST_GUESS, braking_stage
from adr.control.laws.gain_tables import Gains
from adr.control.laws.guided import guided_stage
from adr.control.laws.lqr import lqr_stage
from adr.control.laws.lqr_design import first_weights
from adr.control.laws.pid import PIDGains, derived_gains, pid_stage
from adr.control.laws.residual import residual_stage
from adr.control.laws.steering import REACH, steering_stage
from adr.control.layouts import Signals, sensed_blocks
from adr.control.pipeline import Stage
from adr.control.sensing.adaptive import adaptive_stage, as_unit_sphere
from adr.control.sensing.estimator_settings import (
    AdaptiveSettings,
    CalibratingSettings,
    IdentifyingSettings,
    ModalSettings,
)
from adr.control.sensing.kalman import KalmanSettings, kalman_blocks, kalman_stage
from adr.control.target_frame import target_stage
from adr.dynamics.blocks import Blocks
from adr.errors import UserError
from adr.schema import Settings
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.settings import SpacecraftSettings

Chain = tuple[list[Stage], Blocks]  # The blocks are those of the last stage's output.


@dataclass(frozen=True)
class FlightSoftware:
    stated: SpacecraftSettings
    craft: Spacecraft
    estimator_settings: Mapping[str, Any]
    observation: "Features"
    pd: PIDGains | None
    tuned_gains: Mapping[str, Gains]  # Each estimator has a set.
    guide_gains: Mapping[str, Gains]
    lqr_weights: Mapping[str, Gains]

    def __post_init__(self) -> None:
        if self.observation.sees_modes and not self.craft.modes:
            raise UserError("observation=full needs modal states, and this model is rigid. Use env=flexible.")

    @property
    def estimator(self) -> "Estimator":
        return ESTIMATORS[self.estimator_settings["name"]]

    @cached_property
    def sensed(self) -> Blocks:
        return sensed_blocks(self.craft, self.observation.sees_modes)

    def hardware_side(self, identifies: bool) -> tuple[Stage, Stage | None]:
        """Return the intake and the actuation. Equal ones are one object, so that a simulation may run them once."""
        stated, sees_modes = self.stated.model_dump_json(), self.observation.sees_modes
        return _hardware_side(stated, sees_modes, identifies, self.intake_settings, self.estimator.calibrates)

    @cached_property
    def intake_settings(self) -> IntakeSettings:
        if not issubclass(self.estimator.settings, AdaptiveSettings):
            return IntakeSettings()
        values = dict(self.estimator.settings.parse(self.estimator_settings, "estimator"))
        return IntakeSettings(**{key: values[key] for key in IntakeSettings._fields if key in values})

    def estimate(self) -> Chain:
        """Return the stages of any estimator, followed by the change to a moving target's frame."""
        stages, blocks = self.estimator.build(self)
        if self.craft.has_target:
            stages = [*stages, target_stage(self.craft, blocks)]
        return stages, blocks

    def gains(self, guide: bool) -> Gains:
        return self._for_estimator({**self.tuned_gains, **(self.guide_gains if guide else {})}, FIRST_GUESS)

    def weights(self, signals: Signals) -> Gains:
        return self._for_estimator(self.lqr_weights, first_weights(self.craft, bool(signals.modes_at)))

    def _for_estimator(self, known: Mapping[str, Gains], untuned: Gains) -> Gains:
        return known.get(self.estimator_settings["name"], known.get("kalman", untuned))

    def after_estimate(self, build: Callable[["FlightSoftware", Signals], list[Stage]]) -> list[Stage]:
        stages, blocks = self.estimate()
        return stages + build(self, Signals.of(blocks))

    def features(self) -> list[Stage]:
        if self.observation.build:
            return self.after_estimate(self.observation.build)
        filters = self.estimator.build(self)[0]
        return filters and [*filters, leading_stage(self.sensed.size).carrying(self.craft.mission.size)]


@lru_cache(maxsize=16)
def _hardware_side(
    stated: str, sees_modes: bool, identifies: bool, settings: IntakeSettings, with_commands: bool
) -> tuple[Stage, Stage | None]:
    craft = SpacecraftSettings.model_validate_json(stated).build()
    sensed = sensed_blocks(craft, sees_modes)
    if identifies:
        return identified_stages(craft, sensed, settings)
    return planned_stages(craft, sensed, settings, with_commands)


def _kalman(software: FlightSoftware) -> Chain:
    craft, settings = software.craft, KalmanSettings.parse(software.estimator_settings, "estimator")
    stage = kalman_stage(craft, settings, software.sensed.size, needs_fix=True)
    return [stage.carrying(craft.mission.size)], software.sensed + kalman_blocks(craft) + craft.mission


def _adaptive(kind: type[AdaptiveSettings], software: FlightSoftware) -> Chain:
    intake = software.hardware_side(software.estimator.identifies)[0]
    model = as_unit_sphere(software.craft) if intake.identifies else software.craft
    carried = intake.blocks.starting_with("vehicle" if intake.identifies else "target")
    settings = kind.parse(software.estimator_settings, "estimator")
    stage = adaptive_stage(model, settings, intake.blocks)
    return [intake, stage.carrying(carried.size)], software.sensed + stage.blocks + carried


def _scaled(software: FlightSoftware, signals: Signals) -> list[Stage]:
    if software.estimator.calibrates:
        return [decoupled_stage(software.craft, signals)]
    return [pointing_stage(software.craft, signals.modes_at or None)]


def _guided(software: FlightSoftware, signals: Signals) -> list[Stage]:
    return [braking_stage(software.craft, software.gains(guide=True), signals), guided_stage(software.craft, signals)]


def _steering(software: FlightSoftware, signals: Signals, slow_modes_only: bool = False) -> list[Stage]:
    gains = software.gains(guide=True)
    return [
        braking_stage(software.craft, gains, signals, REACH),
        steering_stage(software.craft, gains, signals, slow_modes_only),
    ]


def _braking(guide: bool, software: FlightSoftware, signals: Signals) -> list[Stage]:
    return [braking_stage(software.craft, software.gains(guide), signals)]


def _lqr(software: FlightSoftware, signals: Signals) -> list[Stage]:
    return [lqr_stage(software.craft, software.weights(signals), signals)]


def _residual(software: FlightSoftware, signals: Signals) -> list[Stage]:
    return [*_lqr(software, signals), residual_stage(software.craft, signals)]


class NoEstimatorSettings(Settings):
    name: str


class Estimator(NamedTuple):
    build: Callable[[FlightSoftware], Chain]
    settings: type[Settings]
    identifies: bool = False  # the guards and the allocation then work with what it finds
    calibrates: bool = False  # only the laws and the features do


class Features(NamedTuple):
    """One kind of observation. Without `build`, it is the measurements, with any estimates in their place."""

    build: Callable[[FlightSoftware, Signals], list[Stage]] | None = None
    sees_modes: bool = False  # The measurements then hold the true modal states.
    law: str = ""  # The agent builds on this law.


ESTIMATORS = {
    "none": Estimator(lambda software: ([], software.sensed + software.craft.mission), NoEstimatorSettings),
    "kalman": Estimator(_kalman, KalmanSettings),
    "adaptive": Estimator(partial(_adaptive, AdaptiveSettings), AdaptiveSettings),
    "modal": Estimator(partial(_adaptive, ModalSettings), ModalSettings),
    "calibrating": Estimator(partial(_adaptive, CalibratingSettings), CalibratingSettings, calibrates=True),
    "identifying": Estimator(partial(_adaptive, IdentifyingSettings), IdentifyingSettings, identifies=True),
}
OBSERVATIONS = {
    "quaternion": Features(),
    "euler": Features(lambda software, signals: [three_parameter_stage(euler=True)]),
    "mrp": Features(lambda software, signals: [three_parameter_stage(euler=False)]),
    "full": Features(sees_modes=True),
    "scaled": Features(_scaled),
    "guided": Features(_guided, law="guide"),
    "steering": Features(_steering, law="guide"),
    "slow_steering": Features(partial(_steering, slow_modes_only=True), law="guide"),
    "residual": Features(_residual, law="lqr"),
}
BRAKING_LAWS = ("guide", "pd_tuned")
LAWS: dict[str, Callable[[FlightSoftware, Signals], list[Stage]]] = {
    "pd": lambda software, signals: [pid_stage(software.craft, software.pd or derived_gains(software.craft), signals)],
    "pd_tuned": partial(_braking, False),
    "guide": partial(_braking, True),
    "lqr": _lqr,
}
