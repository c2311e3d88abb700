"""A linear system under inputs that are held constant."""

import numpy as np

from adr.dynamics.jit import Array


def held(a: Array, b: Array, duration_s: float) -> tuple[Array, Array]:
    """Return the transition of ẋ = Ax + Bu over this time, and the response to u."""
    from scipy.linalg import expm

    size = np.abs(b).max(axis=0)  # Inputs of any scale leave the exponential well conditioned.
    whole = expm(np.block([[a, b / size], [np.zeros((b.shape[1], len(a) + b.shape[1]))]]) * duration_s)
    return whole[: len(a), : len(a)], whole[: len(a), len(a) :] * size
