"""What `estimator=identifying` or `calibrating` has found, beside the truth, in an episode's signals and picture."""

from collections.abc import Sequence

import numpy as np

from adr.control.pipeline import Pipeline, Stage
from adr.control.vehicle import BODY
from adr.dynamics.attitude import FIRST_MODE, MODE_WIDTH
from adr.dynamics.jit import Array
from adr.envs.task import Panel, columns
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.base import by_number, numbered
from adr.spacecraft.true_state import TrueState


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
    optional = (centre, intake.parameters.model.at.centre), (strength, craft.hardware_count)
    return [inertia, *(panel for panel, applies in optional if applies)]


def calibration_signals(craft: Spacecraft, truth: TrueState, found: dict[str, Array]) -> dict[str, Array]:
    """`found` is a pipeline's `health()`. A policy that was made for another spacecraft may have other parts."""
    widths = {name: values.shape[1] for name, values in found.items()}
    signals = columns("inertia_{}", found["inertia"][:, ::4]) | columns("true_inertia_{}", truth.bodies[:, :9:4])
    signals |= {"delay_s": found["delay_s"][:, 0], "true_delay_s": truth.delay_s}
    if widths.get("frequencies") == craft.modes:
        signals |= by_number("frequency_{}_rad_s", found["frequencies"])
        signals |= by_number("true_frequency_{}_rad_s", np.sqrt(truth.bodies[:, FIRST_MODE + 3 :: MODE_WIDTH]))
    if widths.get("strength") == craft.hardware_count:
        signals |= by_number("strength_{}", found["strength"]) | by_number("true_strength_{}", truth.strength)
        signals |= columns("centre_{}_m", found["mass_centre"])
        signals |= columns("true_centre_{}_m", truth.centre_m + craft.centre_m)
    elif not craft.hardware_count:
        signals |= by_number("torque_matrix_{}", found["torque_matrix"])
        signals |= by_number("true_torque_matrix_{}", truth.actuation / np.tile(craft.max_torque_nm, 3))
    return signals


def calibration_panels(craft: Spacecraft) -> list[Panel]:
    def panel(label: str, signals: list[str], names: Sequence[str] = (), log: bool = False) -> Panel:
        return Panel(f"{label}, dashed: true", signals, log=log, truth=True, names=names)

    panels = [panel("Inertia (kg·m²)", [f"inertia_{axis}" for axis in "xyz"], log=True)]
    if craft.modes:
        panels.append(panel("Frequencies (rad/s)", numbered("frequency_{}_rad_s", craft.modes)))
    if craft.hardware_count:
        panels.append(panel("Actuator strength", numbered("strength_{}", craft.hardware_count)))
    else:
        entries = [f"{real} per {commanded}" for real in "xyz" for commanded in "xyz"]
        panels.append(panel("Real torque per command", numbered("torque_matrix_{}", 9), entries))
    if craft.thruster_count:
        panels.append(panel("Mass centre (m)", [f"centre_{axis}_m" for axis in "xyz"]))
    return [*panels, panel("Delay (s)", ["delay_s"])]
