"""The torques that a set of actuators can give together."""

import numpy as np

from adr.dynamics.fan import Fan, fan_through
from adr.dynamics.jit import Array

FLAT = 1e-9


def corners(torques: Array, lowest: float) -> Array:
    """Return each actuator's setting, `lowest` or 1, at each corner of the envelope. `torques` must span all axes."""
    lengths = np.linalg.norm(torques / np.abs(torques).max(axis=0), axis=1, keepdims=True)
    axes = torques / np.abs(torques).max(axis=0) / np.maximum(lengths, FLAT)
    # A corner is reached by choosing a face, then an edge of that face, then an end of that edge.
    edge, other = (axes[index.ravel()] for index in np.indices((len(axes), len(axes))))
    face = np.cross(edge, other)
    apart = np.linalg.norm(face, axis=1) > FLAT
    edge, face = edge[apart], face[apart] / np.linalg.norm(face[apart], axis=1, keepdims=True)
    facing, across, along = (
        np.sign(vectors @ axes.T) * (np.abs(vectors @ axes.T) > FLAT) for vectors in (face, np.cross(face, edge), edge)
    )
    order = [f * 4 * facing + a * 2 * across + e * along for f in (1, -1) for a in (1, -1) for e in (1, -1)]
    return np.where(np.unique(np.concatenate(order) > 0, axis=0), 1.0, lowest)


def reach(torques: Array, lowest: float, against: Array | None = None) -> Array:
    """Return the largest pure torque about each axis that is available in both senses, or zero without one.

    `against` is a torque that the actuators must cancel meanwhile.
    """
    from scipy.optimize import linprog

    even, largest = torques / max(np.abs(torques).max(), 1e-300), np.zeros((2, 3))
    needed = np.zeros(3) if against is None else -against / max(np.abs(torques).max(), 1e-300)
    for (sense, axis), _ in np.ndenumerate(largest):
        balance = np.c_[even.T, (2 * sense - 1) * np.eye(3)[axis]]
        bounds = [(lowest, 1)] * len(torques) + [(0, None)]
        found = linprog(np.r_[np.zeros(len(torques)), -1], A_eq=balance, b_eq=needed, bounds=bounds)
        largest[sense, axis] = -found.fun if found.success else 0.0
    return np.where(largest.min(axis=0) > 1e-6, largest.min(axis=0), 0.0) * np.abs(torques).max()


def inradius(torques: Array, lowest: float) -> float:
    """Return the torque that is available in every direction."""
    from scipy.spatial import ConvexHull

    size = np.abs(torques).max()
    return float(-ConvexHull(corners(torques, lowest) @ torques / size).equations[:, 3].max() * size)


def fullest(torques: Array, lowest: float) -> Fan:
    """Return the function from a torque to settings that can be scaled up to the envelope, and its share of that."""
    settings = corners(torques, lowest)
    return fan_through(settings @ torques, np.c_[settings, np.ones(len(settings))])
