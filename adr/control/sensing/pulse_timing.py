"""What a filter gets wrong when it spreads a pulse over its period: a short one acts at the very start.

That half period is a large part of a fast mode's cycle. The correction fades as the pulse fills the period.
"""

from typing import NamedTuple

import numpy as np

from adr.dynamics.holding import held
from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import vector_at
from adr.spacecraft.model import Spacecraft

JOLT_TIMES = 8


class PulseTiming(NamedTuple):
    """The corrections are (command's age, axis, state), for each N·m of mean torque."""

    filling_nm: Array  # about each axis, the torque whose pulses last the whole period
    over_period: Array
    over_delay: Array
    response: Array  # at the next sample, to a short pulse and the force that comes with it


def _pushed(craft: Spacecraft) -> Array:
    """Return the linear model's input matrix for a torque, with the force that thrusters bring with it."""
    a, b = craft.linear_model
    forcing = np.where(np.arange(len(a))[:, None] < 3, 0.0, a[:, 6 : 6 + craft.modes]) / craft.frequency_rad_s**2
    return b + forcing @ craft.catalogue.shift @ craft.force_per_torque.T


def jolt_covariance(craft: Spacecraft) -> Array:
    """Return how the state scatters if a period's impulse at full torque comes at an unknown time within it."""
    (a, b), impulses = craft.linear_model, _pushed(craft) * craft.max_torque_nm * craft.period_s
    times_s = (np.arange(JOLT_TIMES) + 0.5) / JOLT_TIMES * craft.period_s
    responses = np.array([held(a, b, time_s)[0] @ impulses for time_s in times_s])
    scatter = responses - responses.mean(axis=0)
    return np.einsum("tia,tja->ij", scatter, scatter) / JOLT_TIMES


def pulse_timing_of(craft: Spacecraft, whole: int, late_share: float) -> PulseTiming | None:
    """Return the corrections for a delay of so many periods and a share of one, if the thrusters only point."""
    if craft.wheel_count or craft.has_burn or not craft.thruster_count:
        return None
    (a, b), period_s, delay_s = craft.linear_model, craft.period_s, (whole + late_share) * craft.period_s
    pushed = _pushed(craft)

    def impulse(after_s: float) -> Array:
        return held(a, b, after_s)[0] @ pushed * period_s

    spread, over_period = held(a, pushed, period_s)[1], np.zeros((whole + 2, *b.shape))
    response = impulse((1 - late_share) * period_s)
    over_period[whole] = response - (1 - late_share) * spread
    over_period[whole + 1] = -late_share * spread
    over_delay = -np.diff([held(a, b, min(age * period_s, delay_s))[1] for age in range(whole + 2)], axis=0)
    for age in range(whole):
        over_delay[age] += impulse((age + 1) * period_s)
    filling_nm = np.abs(craft.thrusters.torques_nm).max(axis=0)
    return PulseTiming(filling_nm, *(matrix.swapaxes(-1, -2).copy() for matrix in (over_period, over_delay, response)))


@helper
def _correct(filling_nm: Array, corrections: Array, torques_nm: Array, moved: Array) -> None:
    for age in range(len(corrections)):
        torque = vector_at(torques_nm[age], 0)
        for axis in range(3):
            brief_nm = torque[axis] * np.maximum(1.0 - abs(torque[axis]) / filling_nm[axis], 0.0)
            for i in range(len(moved)):
                moved[i] += brief_nm * corrections[age, axis, i]


@helper
def hasten(pulses: PulseTiming | None, torques_nm: Array, moved: Array) -> None:
    if pulses is not None:
        _correct(pulses.filling_nm, pulses.over_period, torques_nm, moved)


@helper
def hasten_ahead(pulses: PulseTiming | None, torques_nm: Array, ahead: Array) -> None:
    if pulses is not None:
        _correct(pulses.filling_nm, pulses.over_delay, torques_nm, ahead)
