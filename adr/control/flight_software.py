"""The chain from a spacecraft's measurements to its commands: intake, estimator, target frame, law and features."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

from adr.control.actuation.identified import identified_stages
from adr.control.actuation.planned import planned_stages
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
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.settings import SpacecraftSettings

Chain = tuple[list[Stage], Blocks]  # and the blocks of its output


class Pulses(NamedTuple):
    """How a request below a thruster's shortest pulse is met. The estimator must know, so its settings say."""

    threshold: float = 1.0
    paired: bool = False


@dataclass(frozen=True)
class FlightSoftware:
    stated: SpacecraftSettings
    craft: Spacecraft
    estimator_settings: Mapping[str, Any]
    observation: "Features"
    pd: PIDGains | None
    tuned_gains: Mapping[str, Gains]  # for each estimator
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
        """The intake and the actuation. Equal ones are one object, so that a simulation may run them once."""
        stated, sees_modes = self.stated.model_dump_json(), self.observation.sees_modes
        return _hardware_side(stated, sees_modes, identifies, self.pulses, self.estimator.calibrates)

    @cached_property
    def pulses(self) -> Pulses:
        if self.estimator.identifies:
            return Pulses(threshold=IdentifyingSettings.parse(self.estimator_settings, "estimator").pulse_threshold)
        if self.estimator_settings["name"] in ("modal", "calibrating"):
            kind = CalibratingSettings if self.estimator.calibrates else ModalSettings
            return Pulses(paired=kind.parse(self.estimator_settings, "estimator").paired_pulses)
        return Pulses()

    def estimate(self) -> Chain:
        """Any estimator, and the change to a moving target's frame."""
        stages, blocks = self.estimator.build(self)
        return stages + [target_stage(self.craft, blocks)] * self.craft.has_target, blocks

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
    stated: str, sees_modes: bool, identifies: bool, pulses: Pulses, with_commands: bool
) -> tuple[Stage, Stage | None]:
    craft = SpacecraftSettings.model_validate_json(stated).build()
    sensed = sensed_blocks(craft, sees_modes)
    if identifies:
        return identified_stages(craft, sensed, pulses.threshold)
    return planned_stages(craft, sensed, pulses.paired, with_commands)


def _kalman(own: FlightSoftware) -> Chain:
    craft, settings = own.craft, KalmanSettings.parse(own.estimator_settings, "estimator")
    stage = kalman_stage(craft, settings, own.sensed.size, needs_fix=True)
    return [stage.carrying(craft.mission.size)], own.sensed + kalman_blocks(craft) + craft.mission


def _adaptive(kind: type[AdaptiveSettings], own: FlightSoftware) -> Chain:
    intake = own.hardware_side(own.estimator.identifies)[0]
    model = as_unit_sphere(own.craft) if intake.identifies else own.craft
    carried = intake.blocks.starting_with("vehicle" if intake.identifies else "target")
    settings = kind.parse(own.estimator_settings, "estimator")
    stage = adaptive_stage(model, settings, intake.blocks)
    return [intake, stage.carrying(carried.size)], own.sensed + stage.blocks + carried


def _scaled(own: FlightSoftware, signals: Signals) -> list[Stage]:
    return [pointing_stage(own.craft, signals.modes_at or None, signals.vehicle_at if own.estimator.calibrates else 0)]


def _guided(own: FlightSoftware, signals: Signals) -> list[Stage]:
    return [braking_stage(own.craft, own.gains(guide=True), signals), guided_stage(own.craft, signals)]


def _steering(own: FlightSoftware, signals: Signals, slow_modes_only: bool = False) -> list[Stage]:
    gains = own.gains(guide=True)
    return [braking_stage(own.craft, gains, signals, REACH), steering_stage(own.craft, gains, signals, slow_modes_only)]


def _braking(guide: bool, own: FlightSoftware, signals: Signals) -> list[Stage]:
    return [braking_stage(own.craft, own.gains(guide), signals)]


def _lqr(own: FlightSoftware, signals: Signals) -> list[Stage]:
    return [lqr_stage(own.craft, own.weights(signals), signals)]


def _residual(own: FlightSoftware, signals: Signals) -> list[Stage]:
    return [*_lqr(own, signals), residual_stage(own.craft, signals)]


class Estimator(NamedTuple):
    build: Callable[[FlightSoftware], Chain]
    identifies: bool = False  # the guards and the allocation then work with what it finds
    calibrates: bool = False  # only the laws and the features do


class Features(NamedTuple):
    """Without `build`, they are the measurements, with any estimates in their place."""

    build: Callable[[FlightSoftware, Signals], list[Stage]] | None = None
    sees_modes: bool = False  # the measurements then hold the true modal states
    law: str = ""  # that the agent builds on


ESTIMATORS = {
    "none": Estimator(lambda own: ([], own.sensed + own.craft.mission)),
    "kalman": Estimator(_kalman),
    "adaptive": Estimator(partial(_adaptive, AdaptiveSettings)),
    "modal": Estimator(partial(_adaptive, ModalSettings)),
    "calibrating": Estimator(partial(_adaptive, CalibratingSettings), calibrates=True),
    "identifying": Estimator(partial(_adaptive, IdentifyingSettings), identifies=True),
}
OBSERVATIONS = {
    "quaternion": Features(),
    "euler": Features(lambda own, signals: [three_parameter_stage(euler=True)]),
    "mrp": Features(lambda own, signals: [three_parameter_stage(euler=False)]),
    "full": Features(sees_modes=True),
    "scaled": Features(_scaled),
    "guided": Features(_guided, law="guide"),
    "steering": Features(_steering, law="guide"),
    "slow_steering": Features(partial(_steering, slow_modes_only=True), law="guide"),
    "residual": Features(_residual, law="lqr"),
}
BRAKING_LAWS = ("guide", "pd_tuned")
LAWS: dict[str, Callable[[FlightSoftware, Signals], list[Stage]]] = {
    "pd": lambda own, signals: [pid_stage(own.craft, own.pd or derived_gains(own.craft), signals)],
    "pd_tuned": partial(_braking, False),
    "guide": partial(_braking, True),
    "lqr": _lqr,
}
