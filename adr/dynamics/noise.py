"""One random stream for each episode, so an episode replays alike alone or in any batch."""

from typing import Any

import numpy as np

from adr.dynamics.jit import Array, helper


@helper
def uniform_number(streams: Array, index: Any) -> Any:
    """Draw a number in (0, 1] by SplitMix64 (Steele, Lea and Flood, 2014)."""
    streams[index] += np.uint64(0x9E3779B97F4A7C15)
    bits = streams[index]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) + 1.0) / 2.0**53


@helper
def normal_vector(streams: Array, index: int, sigma: float) -> tuple[float, float, float]:
    """Draw three normal deviates from stream `index`. A sigma of zero draws nothing."""
    if sigma == 0.0:
        return 0.0, 0.0, 0.0
    radius = sigma * np.sqrt(-2.0 * np.log(uniform_number(streams, index)))
    turn = 2.0 * np.pi * uniform_number(streams, index)
    third = (
        sigma
        * np.sqrt(-2.0 * np.log(uniform_number(streams, index)))
        * np.cos(2.0 * np.pi * uniform_number(streams, index))
    )
    return radius * np.cos(turn), radius * np.sin(turn), third


@helper
def random_direction(streams: Array, index: int) -> tuple[float, float, float]:
    x, y, z = normal_vector(streams, index, 1.0)
    length = np.sqrt(x * x + y * y + z * z)
    return x / length, y / length, z / length


def uniform(draws: Array, low: Any, high: Any) -> Array:
    """Turn standard normal draws into uniform ones between `low` and `high`."""
    from scipy.special import ndtr

    return low + (np.asarray(high) - low) * ndtr(draws)


def unit(draws: Array) -> Array:
    """Turn standard normal rows into uniform directions."""
    return draws / np.linalg.norm(draws, axis=-1, keepdims=True)


def side_streams(streams: Array, purpose: int) -> Array:
    """Return further streams that follow from the episodes'. Drawing from them changes no start and no noise."""
    return streams * np.uint64(0xD1342543DE82EF95) + np.uint64(purpose)
