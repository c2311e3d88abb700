"""The flight software of the post-capture task: what controllers are built from, and what drives the hardware."""

from dataclasses import replace
from typing import Any

import numpy as np

from adr.control.actuation.applied import torque_per_command
from adr.control.actuation.driver import Driver
from adr.control.flight_software import BRAKING_LAWS, ESTIMATORS, LAWS, OBSERVATIONS, FlightSoftware
from adr.control.laws.monitor import monitor_stage
from adr.control.layouts import Signals
from adr.control.pipeline import Pipeline, Stage
from adr.control.policy import Law, Policy
from adr.dynamics.jit import Array
from adr.envs.problem import Problem
from adr.envs.tasks._attitude.task import AttitudeTask
from adr.envs.tasks.capture.health import calibration_signals
from adr.envs.tasks.capture.mission import mission_layout
from adr.envs.tasks.capture.settings import CaptureSettings
from adr.spacecraft.model import Spacecraft

FRAMES = (
    "The quaternion is Hamilton's, scalar last, and turns a vector from body axes into {}. "
    "Four zeros mean that the tracker has no fix. Rates and torques are in body axes, and "
    "a wheel's speed is relative to the body, positive about its axis. A pulse starts with its period."
)


def flight_software_of(problem: Problem, settings: CaptureSettings, craft: Spacecraft) -> FlightSoftware:
    features = OBSERVATIONS.get(problem.observation.name, OBSERVATIONS[settings.default_observation])
    gains = settings.pd, settings.pd_tuned or {}, settings.guide or {}, settings.lqr or {}
    return FlightSoftware(settings.spacecraft, craft, problem.estimator, features, *gains)


def _interface(software: FlightSoftware) -> tuple[Any, ...]:
    """Software can fly another spacecraft if it takes the same measurements and gives the same commands."""
    craft = software.craft
    return craft.wheel_count, craft.thruster_count, craft.mission.widths, software.sensed.widths


def _observation_layout(craft: Spacecraft, sees_modes: bool) -> str:
    attitude = "inertial attitude" if craft.has_target else "error"
    modal = "the modal displacements and their rates, " if sees_modes else ""
    wheels = f", {craft.wheel_count} wheel speeds in rad/s" if craft.wheel_count else ""
    sensed = f"{attitude} quaternion (x, y, z, w), body rate in rad/s, {modal}the previous w{wheels}"
    return sensed + mission_layout(craft)


class CaptureControlSide(AttitudeTask):
    """A base of `PostCapture`. The simulator runs the guards and the allocation itself, through `driver`."""

    controllers, observations, estimators = tuple(LAWS), tuple(OBSERVATIONS), tuple(ESTIMATORS)
    settings: CaptureSettings
    software: FlightSoftware

    def _install_software(self) -> None:
        craft, law = self.craft, self.software.observation.law
        self.observation_layout = _observation_layout(craft, self.software.observation.sees_modes)
        target_axes = "inertial ones" if craft.has_target else "the target's, which are inertial"
        self.conventions = {"Frames": FRAMES.format(target_axes)}
        if craft.hardware_count:
            listed = ", then ".join(f"{width} {name}" for name, width in craft.commands.widths.items())
            self.command_unit = f"{listed}, in the order of the spacecraft file"
        self.laws = ("lqr",) if law == "lqr" or (craft.limits_swing and not law) else BRAKING_LAWS
        guided = law == "guide" and self.problem.estimator["name"] != "none"
        self.unlisted = () if self.settings.guide and guided else ("guide",)
        self._identifies = self.software.estimator.identifies
        self._drive_with(self._identifies)

    def _drive_with(self, identifies: bool, software: FlightSoftware | None = None) -> None:
        """Give the hardware its actuation, which may guard and allocate by what it identifies."""
        self._driving_software = software or self.software
        self._install_driver(*self._driving_software.hardware_side(identifies))

    def drive_by(self, intake: Stage) -> None:
        """Allocate by what this very stage identifies, and with its parameters."""
        actuation = self._driving_software.hardware_side(identifies=True)[1]
        self._install_driver(intake, actuation and replace(actuation, parameters=intake.parameters))

    def _install_driver(self, intake: Stage, actuation: Stage | None) -> None:
        sizes = self.observation_size, self.action_size
        self.driver: Driver | None = Driver(actuation, intake, sizes, self.count) if actuation else None
        self.intake = self.driver.intake if self.driver else None
        none = np.zeros((self.count, 0))
        self.actuation_memory = self.driver.memory if self.driver else none
        self.intake_memory = self.intake.memory[0] if self.intake else none

    @property
    def intake_output(self) -> Array:
        return self.intake.latest if self.intake else np.zeros((self.count, 0))

    def software_of(self, pipeline: Pipeline) -> FlightSoftware:
        """A controller that flies a changed spacecraft still guards and allocates by the model that it was made for."""
        theirs, ours = getattr(pipeline.made_by, "software", None), self.software
        if theirs is None or (theirs.stated, theirs.intake_settings) == (ours.stated, ours.intake_settings):
            return ours
        return theirs if _interface(theirs) == _interface(ours) else ours

    def equip(self, pipeline: Pipeline) -> Pipeline | None:
        identifies = bool(pipeline.stages) and pipeline.stages[0].identifies
        software = self.software_of(pipeline)
        if identifies != bool(self.intake) or software is not self._driving_software:
            self._drive_with(identifies, software)
            self.take_in(self.all_rows)
        if self.intake or not self.driver or self.problem.own_perturbations:  # The estimator must not know of those.
            return self.intake
        return self.driver.actuation

    def equip_for_any(self) -> None:
        craft = self.craft
        needed = craft.debris_count > 1 if craft.has_jointed_parts else craft.calls_for_identification
        if self.problem.estimator["name"] == "none" and needed:
            self._drive_with(identifies=True)

    def take_in(self, rows: Array | None) -> None:
        if self.driver:
            if rows is not None:
                self.driver.forget(rows)
            self.driver.take_in(self.measurement, self.action, rows)

    def estimated_signals(self, pipeline: Pipeline) -> dict[str, Array]:
        found = pipeline.health()
        return calibration_signals(self.craft, self.plant.truth, found) if found else {}

    def actuation_stage(self) -> Stage | None:
        return self.software.hardware_side(self._identifies)[1]

    def command_range(self) -> Array | None:
        return np.concatenate([*self.craft.full_commands.values()]) if self.craft.hardware_count else None

    def action_per_command(self) -> Array:
        return torque_per_command(self.craft) / self.craft.max_torque_nm

    def directions(self) -> dict[str, list[slice]]:
        blocks = self.software.sensed + self.craft.mission
        firsts = range(blocks.at("centres"), blocks.at("centres") + 3 * self.craft.cone_count, 3)
        target = [blocks["target"]] if self.craft.has_target else []
        return {"attitude": [blocks["attitude"]], "target": target, "cone": [slice(at, at + 3) for at in firsts]}

    def monitored(self, pipeline: Pipeline) -> Pipeline:
        stages = []
        for stage in pipeline.stages:
            stages.append(stage)
            if stage.is_law:
                stages.append(monitor_stage(self.craft, stage.parameters.signals))
        return self.chain(stages)

    def estimate(self) -> tuple[list[Stage], Signals]:
        stages, blocks = self.software.estimate()
        return stages, Signals.of(blocks)

    def estimate_stages(self) -> tuple[list[Stage], dict[str, slice]]:
        (stages, signals), blocks = self.estimate(), self.software.sensed
        first, count = signals.modes_at, self.craft.modes if signals.modes_at else 0
        modes = {"modes": slice(first, first + count), "mode_rates": slice(first + count, first + 2 * count)}
        return stages, {
            "quaternion": blocks["attitude"],
            "rate": blocks["rate"],
            **modes,
            "wheel_speeds": blocks["wheel_speeds"],
        }

    def feature_stages(self) -> list[Stage]:
        return self.software.features()

    def controller(self, name: str) -> Policy:
        return Law(self.chain(self.software.after_estimate(LAWS[name])))
