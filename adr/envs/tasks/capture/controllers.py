"""The post-capture stages in their order: actuation, estimator, target frame, law and features."""

from functools import lru_cache

from adr.control.actuation.identified import identified_stages
from adr.control.actuation.stage import actuation_stage, intake_stage, needs_actuation
from adr.control.pipeline import Stage
from adr.control.sensing.adaptive import adaptive_stage, as_unit_sphere
from adr.control.sensing.adaptive_model import AdaptiveSettings
from adr.control.signals import Signals
from adr.dynamics.attitude import RATE
from adr.dynamics.jit import Array, helper
from adr.dynamics.matrices import copy
from adr.dynamics.rotations import put, quaternion_at, to_euler, to_mrp
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.settings import SpacecraftSettings


@lru_cache(maxsize=16)
def hardware_side(stated: str, measurements: int, identifies: bool) -> tuple[Stage, Stage | None]:
    """The intake and the actuation of the spacecraft in this JSON. Equal ones are one object, so may be run once."""
    craft = SpacecraftSettings.model_validate_json(stated).build()
    if identifies:
        return identified_stages(craft, measurements)
    actuation = actuation_stage(craft, measurements) if needs_actuation(craft) else None
    return intake_stage(craft, measurements, actuation), actuation


def adaptive_estimate(
    craft: Spacecraft, settings: AdaptiveSettings, intake: Stage, sensed: int
) -> tuple[list[Stage], Signals]:
    """The filter behind this intake, and the places in its output."""
    wheels_at = sensed - craft.wheel_count
    if settings.name != "identifying":
        stage = adaptive_stage(craft, settings, sensed)
        signals = Signals(stage.output_size + craft.mission_size, wheels_at, sensed, stage.output_size - 5)
        return [intake, stage.carrying(craft.mission_size)], signals
    stage, at = adaptive_stage(as_unit_sphere(craft), settings, sensed), intake.parameters.at
    own, carried = stage.output_size, intake.output_size - at.vehicle
    return [intake, stage.carrying(carried)], Signals(
        own + carried, wheels_at, own + at.modes - at.vehicle, own - 5, own
    )


def three_parameter_stage(euler: bool) -> Stage:
    return Stage(_three_parameter, euler, 7)


def leading_stage(size: int) -> Stage:
    return Stage(_leading, 0, size)


@helper
def _leading(inputs: Array, action: Array, memory: Array, unused: int, work: Array, out: Array) -> None:
    """The measurements, with the estimates in their place."""
    copy(out, inputs)


@helper
def _three_parameter(inputs: Array, action: Array, memory: Array, euler: bool, work: Array, out: Array) -> None:
    """The attitude as Euler angles or modified Rodrigues parameters, the rate, and the previous q₄."""
    attitude = quaternion_at(inputs, 0)
    put(out, 0, to_euler(attitude) if euler else to_mrp(attitude))
    put(out, 3, quaternion_at(inputs, RATE))
