"""Seeded tugs, each with a tank, an arm, and a debris that has a panel."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from adr.errors import UserError
from adr.spacecraft.settings import SpacecraftSettings

SEED = 20261226
FREE_HZ = 0.02, 1.0


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _box(rng: np.random.Generator, mass_kg: float) -> tuple[np.ndarray, list[float]]:
    """Its sides and its principal moments."""
    sides_m = (mass_kg / _between(rng, 60, 200)) ** (1 / 3) * np.exp(rng.uniform(-0.4, 0.4, 3))
    return sides_m, (mass_kg / 12 * ((sides_m**2).sum() - sides_m**2)).tolist()


def _thrusters(sides_m: np.ndarray, own: dict[str, float]) -> list[dict[str, Any]]:
    """On the corners of the aft face: one along the arm, and two across it."""
    return [
        {"position": (0.5 * sides_m * [-1, y, z]).tolist(), "direction": direction, "isp": 220, **own}
        for y in (1, -1)
        for z in (1, -1)
        for direction in ([1, 0, 0], [0, -y, 0], [0, 0, -z])
    ]


def _wheels(rng: np.random.Generator, stack_kg: float) -> list[dict[str, Any]]:
    """Four in a pyramid, which would take two to five minutes to fill."""
    torque_nm = stack_kg * _between(rng, 1e-4, 3e-4)
    sizes = {"max_torque": torque_nm, "max_momentum": torque_nm * rng.uniform(120, 300), "max_speed_rpm": 5000}
    return [{"axis": [x, y, 1], "friction": 0.02 * torque_nm, **sizes} for x in (1, -1) for y in (1, -1)]


def _candidate(rng: np.random.Generator, chaser_kg: float, debris_kg: float, control_hz: float) -> dict[str, Any]:
    (bus_m, bus_inertia), (debris_m, debris_inertia) = _box(rng, chaser_kg), _box(rng, debris_kg)
    grapple_m = np.array([0.5 * bus_m[0] + rng.uniform(0.5, 2), 0, 0])
    place_m, turn = grapple_m + debris_m * [0.5, 0, 0] + rng.normal(0, 0.2, 3), rng.uniform(-40, 40, 3)
    axes = Rotation.from_euler("ZYX", turn, degrees=True).as_matrix().T
    panel = {"mass": debris_kg * rng.uniform(0.02, 0.06), "length": rng.uniform(3, 10), "width": rng.uniform(1, 2.5)}
    panel |= {"root": (place_m + 0.5 * debris_m[1] * axes[1]).tolist(), "direction": axes[1].tolist()}
    panel |= {"normal": axes[2].tolist(), "frequency": 2 * np.pi * _between(rng, 0.05, 0.8), "damping": 0.005}
    debris = {"mass": debris_kg, "inertia": debris_inertia, "attitude": turn.tolist(), "position": place_m.tolist()}
    tank = {"mass": chaser_kg * rng.uniform(0.05, 0.2), "position": (0.1 * bus_m * rng.normal(0, 1, 3)).tolist()}
    tank |= {"frequency": 2 * np.pi * _between(rng, 0.02, 0.15), "damping": _between(rng, 0.005, 0.03)}
    pulses = {"force": (chaser_kg + debris_kg) * _between(rng, 0.003, 0.01), "min_on_time": _between(rng, 0.01, 0.03)}
    grapple = {"position": grapple_m.tolist(), "stiffness": bus_inertia[0] * (2 * np.pi * _between(rng, 0.1, 1)) ** 2}
    grapple |= {"damping": _between(rng, 0.01, 0.04), "max_torque": pulses["force"] * rng.uniform(1.5, 4)}
    errors = {"debris_mass": 1.1, "inertia": 0.1, "axes_deg": 3, "mass_centre": 0.05, "actuator": 0.05}
    return {
        "mass": chaser_kg,
        "inertia": bus_inertia,
        "control_period": 1 / control_hz,
        "delay": rng.uniform(0.1, 0.5) / control_hz,
        "tanks": [tank],
        "debris": [debris | {"panels": [panel]}],
        "grapple": grapple,
        "thrusters": _thrusters(bus_m, pulses),
        "sensors": {"attitude_noise_deg": 0.003, "gyro_noise_deg_s": 0.002, "gyro_bias_deg_s": 0.002},
        "start": {"rate_deg_s": rng.uniform(1, 3)},
        "limits": {"rate_deg_s": 4},
        "uncertainty": errors | {"frequency": rng.uniform(0.1, 0.2), "delay": 0.2 / control_hz},
    }


def draw(number: int, with_wheels: bool = False) -> dict[str, Any]:
    """The parts are drawn again while a free frequency is out of range, or the file is refused."""
    rng = np.random.default_rng([SEED, number])
    chaser_kg = _between(rng, 300, 2000)
    sizes = chaser_kg, chaser_kg * _between(rng, 0.5, 5), float(rng.integers(1, 6))
    wheels = {"wheels": _wheels(rng, sizes[0] + sizes[1])} if with_wheels else {}
    while True:
        try:
            craft = SpacecraftSettings.parse(stated := _candidate(rng, *sizes) | wheels).build()
        except UserError:
            continue
        slowest_hz, *_, fastest_hz = craft.free_modes.frequency_rad_s / (2 * np.pi)
        if FREE_HZ[0] <= slowest_hz and fastest_hz <= FREE_HZ[1]:
            return stated
