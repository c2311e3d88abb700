"""Elementary functions to float32 accuracy. Unlike the library's, they vectorise."""

from typing import Any

import numpy as np

from adr.dynamics.jit import helper

ZERO, ONE = np.float32(0), np.float32(1)
SERIES = tuple(np.float32(1 / factorial) for factorial in (2, 6, 24, 120, 720, 5040))
ODD_SERIES = tuple(np.float32(2 / power) for power in range(13, 0, -2))
LN2_HIGH, LN2_LOW = np.float32(0.693359375), np.float32(-2.12194440e-4)  # the first has few bits (Cody and Waite)
WIDEST = np.float32(110)  # beyond this, exp is zero or infinite


@helper
def expm1(x: Any) -> Any:
    """exp(x) − 1 for x ≤ 0."""
    small = max(x, np.float32(-18)) * np.float32(1 / 32)
    series = SERIES[0] + small * (SERIES[1] + small * (SERIES[2] + small * (SERIES[3] + small * SERIES[4])))
    value = small + small * small * series
    for _ in range(5):
        value *= value + np.float32(2)
    return value


@helper
def tanh(x: Any) -> Any:
    decay = expm1(np.float32(-2) * abs(x))
    return np.copysign(decay / (decay + np.float32(2)), x)


@helper
def _power_of_two(exponent: Any) -> Any:
    return np.int32((exponent + 127) << 23).view(np.float32)


@helper
def exp(x: Any) -> Any:
    bounded = WIDEST if x > WIDEST else x if x > -WIDEST else -WIDEST
    twos = np.floor(bounded * np.float32(1.44269504) + np.float32(0.5))
    rest, series = bounded - twos * LN2_HIGH - twos * LN2_LOW, SERIES[5]
    for term in range(4, -1, -1):
        series = SERIES[term] + rest * series
    half = np.int32(twos) >> 1
    value = (ONE + (rest + rest * rest * series)) * _power_of_two(half) * _power_of_two(np.int32(twos) - half)
    return value if x == x else x


@helper
def softplus(x: Any) -> Any:
    """By log(1 + u) = 2·artanh(u/(2 + u))."""
    small = exp(-abs(x))
    ratio, series = small / (np.float32(2) + small), ZERO
    for term in range(len(ODD_SERIES)):
        series = ODD_SERIES[term] + ratio * ratio * series
    return (x if x > ZERO else ZERO) + ratio * series
