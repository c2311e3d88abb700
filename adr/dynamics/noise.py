"""One random stream for each episode, so an episode replays alike alone or in any batch."""

from typing import Any

import numpy as np

from adr.dynamics.jit import Array, helper


@helper
def _uniform(streams: Array, index: int) -> float:
    """SplitMix64 (Steele, Lea and Flood, 2014), mapped to (0, 1]."""
    streams[index] += np.uint64(0x9E3779B97F4A7C15)
    bits = streams[index]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) + 1.0) / 2.0**53


@helper
def normal_vector(streams: Array, index: int, sigma: float) -> tuple[float, float, float]:
    """Three normal deviates from stream `index`. A sigma of zero draws nothing."""
    if sigma == 0.0:
        return 0.0, 0.0, 0.0
    radius, turn = sigma * np.sqrt(-2.0 * np.log(_uniform(streams, index))), 2.0 * np.pi * _uniform(streams, index)
    third = sigma * np.sqrt(-2.0 * np.log(_uniform(streams, index))) * np.cos(2.0 * np.pi * _uniform(streams, index))
    return radius * np.cos(turn), radius * np.sin(turn), third


def uniform(draws: Array, low: Any, high: Any) -> Array:
    """Standard normal draws, turned uniform."""
    from scipy.special import ndtr

    return low + (np.asarray(high) - low) * ndtr(draws)


def unit(draws: Array) -> Array:
    """Standard normal rows, turned into uniform directions."""
    return draws / np.linalg.norm(draws, axis=-1, keepdims=True)
