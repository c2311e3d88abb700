"""The hardware in an episode's signals and picture, and in the words of an export."""

import numpy as np

from adr.control.actuation.identified import Findings
from adr.control.vehicle import BODY
from adr.dynamics.jit import Array
from adr.envs.task import Panel, columns
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.plant import TrueState
from adr.spacecraft.sensors import is_fix


def _numbered(name: str, count: int) -> list[str]:
    return [name.format(number + 1) for number in range(count)]


def hardware_signals(craft: Spacecraft, truth: TrueState, commands: Array) -> dict[str, Array]:
    wheels, signals = craft.wheel_count, dict[str, Array]()
    if wheels:
        signals |= columns("{}", truth.state[:, -wheels:] * 30 / np.pi, _numbered("wheel_{}_rpm", wheels))
    if craft.thruster_count:
        signals |= columns("{}", commands[:, wheels:], _numbered("thruster_{}_on_s", craft.thruster_count))
        signals["propellant_kg"] = truth.propellant_kg
    if craft.sensors.tracker_max_rate_rad_s < np.inf:
        signals["no_fix"] = 1.0 - is_fix(truth.measured.T)
    return signals


def hardware_panels(craft: Spacecraft) -> list[Panel]:
    wheels = [Panel("Wheel speed (rpm)", _numbered("wheel_{}_rpm", craft.wheel_count))]
    pulses = [Panel("Thruster pulses", _numbered("thruster_{}_on_s", craft.thruster_count), pulses=True)]
    return wheels * bool(craft.wheel_count) + pulses * bool(craft.thruster_count)


def command_layout(craft: Spacecraft) -> str:
    parts = [f"{craft.wheel_count} motor torques in N m, of which the body feels the opposite"] * bool(
        craft.wheel_count
    )
    parts += [f"{craft.thruster_count} thruster on-times in s"] * bool(craft.thruster_count)
    return ", then ".join(parts) + ", in the order of the spacecraft file"


def health_signals(craft: Spacecraft, truth: TrueState, intake: Array, at: Findings) -> dict[str, Array]:
    """What `estimator=identifying` has found, and the truth."""
    inertia, strength = intake[:, at.vehicle + BODY :][:, :9:4], intake[:, at.strength : at.status]
    return {
        **columns("inertia_{}", inertia),
        **columns("true_inertia_{}", truth.bodies[:, :9:4]),
        **columns("centre_{}_m", intake[:, at.centre :]),
        **columns("true_centre_{}_m", truth.centre_m + craft.centre_m),
        **columns("{}", strength, _numbered("strength_{}", craft.hardware_count)),
        **columns("{}", truth.strength, _numbered("true_strength_{}", craft.hardware_count)),
        **columns("{}", intake[:, at.status :], _numbered("status_{}", craft.hardware_count)),
    }


def health_panels(craft: Spacecraft, finds_centre: bool) -> list[Panel]:
    inertia = Panel("Inertia (kg·m²), dashed: true", [f"inertia_{axis}" for axis in "xyz"], log=True, truth=True)
    centre = Panel("Mass centre (m), dashed: true", [f"centre_{axis}_m" for axis in "xyz"], truth=True)
    strength = Panel("Actuator strength, dashed: true", _numbered("strength_{}", craft.hardware_count), truth=True)
    return [inertia] + [centre] * finds_centre + [strength] * bool(craft.hardware_count)
