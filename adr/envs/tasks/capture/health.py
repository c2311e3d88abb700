"""What `estimator=identifying` has found, beside the truth, in an episode's signals and picture."""

from adr.control.pipeline import Pipeline, Stage
from adr.control.vehicle import BODY
from adr.dynamics.jit import Array
from adr.envs.task import Panel, columns
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.base import by_number, numbered
from adr.spacecraft.plant import TrueState


def health_signals(craft: Spacecraft, truth: TrueState, intake: Pipeline) -> dict[str, Array]:
    found = intake.stages[0].blocks.split(intake.latest)
    return {
        **columns("inertia_{}", found["vehicle"][:, BODY : BODY + 9 : 4]),
        **columns("true_inertia_{}", truth.bodies[:, :9:4]),
        **columns("centre_{}_m", found["centre"]),
        **columns("true_centre_{}_m", truth.centre_m + craft.centre_m),
        **by_number("strength_{}", found["strength"]),
        **by_number("true_strength_{}", truth.strength),
        **by_number("status_{}", found["status"]),
    }


def health_panels(craft: Spacecraft, intake: Stage) -> list[Panel]:
    inertia = Panel("Inertia (kg·m²), dashed: true", [f"inertia_{axis}" for axis in "xyz"], log=True, truth=True)
    centre = Panel("Mass centre (m), dashed: true", [f"centre_{axis}_m" for axis in "xyz"], truth=True)
    strength = Panel("Actuator strength, dashed: true", numbered("strength_{}", craft.hardware_count), truth=True)
    return [inertia] + [centre] * bool(intake.parameters.model.at.centre) + [strength] * bool(craft.hardware_count)
