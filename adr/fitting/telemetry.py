"""Telemetry: what the sensors measured at each sample, and the commands that were given there."""

from dataclasses import dataclass
from typing import NamedTuple

from adr.dynamics.jit import Array
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.parts.base import numbered
from adr.spacecraft.units import Unit


class Columns(NamedTuple):
    names: list[str]
    unit: Unit


def columns_of(craft: Spacecraft) -> dict[str, Columns]:
    """Return the columns of each field of `Telemetry` that this spacecraft has."""
    ideal = [] if craft.hardware_count else [f"torque_{axis}" for axis in "xyz"]
    return {
        "time_s": Columns(["time_s"], Unit("s")),
        "attitude": Columns(["qx", "qy", "qz", "qw"], Unit("")),
        "rate_rad_s": Columns(["wx", "wy", "wz"], Unit("rad/s")),
        "torque_nm": Columns(ideal + numbered("wheel_{}_torque", craft.wheel_count), Unit("N·m")),
        "wheel_rad_s": Columns(numbered("wheel_{}_speed", craft.wheel_count), Unit("rad/s")),
        "on_time_s": Columns(numbered("thruster_{}", craft.thruster_count), Unit("s")),
        "burning": Columns(["burning"] * craft.has_burn, Unit("")),
    }


@dataclass(frozen=True)
class Telemetry:
    """Each field has a row for each sample. A value that is missing is NaN."""

    time_s: Array
    attitude: Array  # It is missing without a fix.
    rate_rad_s: Array
    torque_nm: Array  # These are the wheels' motor torques, or else an ideal torque.
    wheel_rad_s: Array
    on_time_s: Array
    burning: Array
