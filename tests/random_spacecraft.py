"""Seeded spacecraft from 1 kg to 10 t, with wheels or thrusters and up to three modes."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

SEED = 20261220


def _wheels(rng: np.random.Generator, torque_nm: float, momentum_nms: float) -> list[dict[str, Any]]:
    axes = np.eye(3) if rng.random() < 0.5 else np.array([[1, 0, 0.7], [0, 1, 0.7], [-1, 0, 0.7], [0, -1, 0.7]])
    own = {"max_torque": torque_nm, "max_momentum": momentum_nms, "max_speed_rpm": 6000, "friction": 0.003 * torque_nm}
    return [{"axis": axis, **own} for axis in axes.tolist()]


def _thrusters(rng: np.random.Generator, torque_nm: float, arm_m: float, period_s: float) -> list[dict[str, Any]]:
    """Twelve, as a couple in each sense about each axis."""
    own = {
        "force": torque_nm / (2 * arm_m),
        "min_on_time": period_s * rng.uniform(0.005, 0.03),
        "isp": rng.uniform(60, 230),
    }
    return [
        {
            "position": (side * arm_m * np.eye(3)[axis - 1]).tolist(),
            "direction": (sense * np.eye(3)[axis - 2]).tolist(),
            **own,
        }
        for axis in range(3)
        for side in (1, -1)
        for sense in (1, -1)
    ]


def draw(number: int) -> dict[str, Any]:
    rng = np.random.default_rng([SEED, number])

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    mass_kg = between(1, 10_000)
    sides_m = (mass_kg / between(100, 1000)) ** (1 / 3) * np.exp(rng.uniform(-0.6, 0.6, 3))
    axes = Rotation.from_rotvec(rng.normal(0, 0.08, 3)).as_matrix()
    inertia = (axes * mass_kg / 12 * ((sides_m**2).sum() - sides_m**2)) @ axes.T
    slew_s, heaviest = between(4, 12) * mass_kg**0.18, float(inertia.max())
    torque_nm, period_s = heaviest / slew_s**2, float(f"{slew_s / 25 * between(0.4, 1.5):.2g}")
    craft: dict[str, Any] = {"name": f"{mass_kg:.3g} kg", "inertia": inertia.tolist(), "control_period": period_s}
    if rng.random() < 0.5:
        momentum_nms = torque_nm * slew_s * between(0.7, 4)
        craft["wheels"] = _wheels(rng, torque_nm, momentum_nms)
        rate_deg_s = float(np.degrees(0.25 * momentum_nms / heaviest * rng.random()))
        craft["start"] = {"rate_deg_s": rate_deg_s, "wheel_momentum": rng.uniform(0, 0.2)}
    else:
        craft["thrusters"] = _thrusters(rng, torque_nm, float(sides_m.mean() / 2), period_s)
        craft["start"] = {"rate_deg_s": float(np.degrees(rng.uniform(0, 1.5) / slew_s))}
    ways = Rotation.random(3, rng=rng).apply([1, 0, 0])[: rng.integers(4)]
    craft["modes"] = [
        {
            "frequency": between(3, 20) / slew_s,
            "damping": between(0.005, 0.03),
            "coupling": (np.linalg.cholesky(inertia) @ way * rng.uniform(0.1, 0.35)).tolist(),
        }
        for way in ways
    ]
    craft["delay"] = period_s * rng.uniform(0, 0.5)
    craft["sensors"] = {"attitude_noise_deg": between(0.001, 0.01), "gyro_noise_deg_s": between(0.001, 0.01)}
    craft["uncertainty"] = {"inertia": rng.uniform(0.03, 0.15), "frequency": rng.uniform(0.05, 0.2), "actuator": 0.05}
    if rng.random() < 0.3:
        craft["limits"] = {"rate_deg_s": max(float(np.degrees(0.8 / slew_s)), craft["start"]["rate_deg_s"])}
    return craft
