"""A sketch of a spacecraft for animations: a box, a solar array that bends with the modes, and the target."""

from collections.abc import Mapping

import numpy as np

from adr.dynamics.jit import Array
from adr.dynamics.rotations import to_matrix
from adr.spacecraft.model import Spacecraft

HALF_SIZE = np.array([0.38, 0.16, 0.16])
FACE_COLOURS = ("#d9a441", "#e8c274", "#c78f2d")
PANEL_SEGMENTS = 6
BEND_RAD = 1.5  # drawn for a modal displacement whose δ·η equals the mean moment of inertia


def attitude_scene(craft: Spacecraft, signals: Mapping[str, float]) -> list[tuple[Array, str]]:
    square = np.array([[1, -1, -1], [1, 1, -1], [1, 1, 1], [1, -1, 1]])
    faces = [(np.roll(square, k, axis=1) * side * HALF_SIZE, FACE_COLOURS[k]) for k in range(3) for side in (1, -1)]
    displacement = np.array([signals[f"mode_{mode + 1}"] for mode in range(craft.modes)])
    bend = BEND_RAD * (displacement @ craft.coupling).sum() / (craft.inertia.trace() / 3)
    along = np.linspace(0, 1, PANEL_SEGMENTS + 1)
    spine = np.stack([-0.42 - 0.55 * along, 0 * along, 0.55 * np.tanh(bend) * along**2], axis=1)
    width = np.array([0, 0.2, 0])
    panel = [
        (np.array([a - width, a + width, b + width, b - width]), "#2b4c8c")
        for a, b in zip(spine, spine[1:], strict=False)
    ]
    turn = np.reshape(to_matrix([signals[f"q{axis}"] for axis in "xyzw"]), (3, 3))
    goal = np.reshape(to_matrix([signals.get(f"reference_q{axis}", float(axis == "w")) for axis in "xyzw"]), (3, 3))
    ghost = [(1.15 * corners @ goal.T, "none") for corners, _ in faces]
    return [(corners @ turn.T, colour) for corners, colour in faces + panel] + ghost
