"""The laws that can be tuned: their gains, where the search starts, and how a table of gains is flown."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from adr.control.laws.braking import (
    ALIGNMENT,
    BRAKING,
    DAMPING,
    DISTURBANCE,
    FIRST_GUESS,
    GAIN_NAMES,
    RATE_GAIN,
    SLOPE,
    STIFFNESS,
    TOP_RATE,
    braking_stage,
    gain_table,
)
from adr.control.laws.gain_tables import Gains
from adr.control.laws.lqr import lqr_row, lqr_stage
from adr.control.laws.lqr_design import SIGNED, WEIGHT_NAMES, first_weights, weight_table
from adr.control.layouts import Signals
from adr.control.pipeline import Stage
from adr.dynamics.jit import Array
from adr.envs.tasks.capture import PostCapture
from adr.spacecraft.model import Spacecraft


class Tunable(NamedTuple):
    name: str  # It names the controller, and its key under `env`.
    gains: tuple[str, ...]  # Those for cones come last.
    logarithmic: tuple[str, ...]
    table: Callable[[Gains], Array]
    first_search: Callable[[PostCapture], tuple[Array, Array]]  # It gives the first mean and deviation.
    other_starts: Callable[[PostCapture, Array], list[Array]]  # The best of these takes the place of that mean.
    screened: int  # This many candidates are drawn for each one that flies, where their margins cost nothing.
    stage: Callable[[Spacecraft, None, Signals], Stage]
    row: Callable[[Spacecraft, Array, Signals], Array]  # It gives what that stage takes behind its inputs.

    def rows_of(self, *names: str) -> Array:
        return np.isin(self.gains, names)

    def damps(self, craft: Spacecraft) -> bool:
        """Return whether it has a weight on the swing, and is asked to bring that down."""
        return craft.limits_swing and "swing" in self.gains


def _lag_factor(task: PostCapture) -> float:
    """Return how much faster than Envisat's the loop can be, given the delay that its estimator cannot predict."""
    craft = task.real_craft()
    unseen_s = (craft.uncertainty.delay + craft.delay_s) * (0.3 if task.estimate()[1].torque_at else 1.0)
    return min(2.0, max(craft.time_unit_s, craft.period_s) / (craft.period_s + unseen_s))


def _thrift(craft: Spacecraft) -> float:
    """Return the factor on a slew's pace. A gentler slew saves propellant."""
    return 0.6 if craft.slews_on_thrusters else 1.0


def _timely(craft: Spacecraft, top_rates: Array) -> Array:
    """Return the gains on the top rate, at no more than a deadline calls for."""
    return np.minimum(top_rates, craft.timely_rate_rad_s * craft.slew_time_s)


def _first_gains(task: PostCapture) -> tuple[Array, Array]:
    """Return the mean and the deviation that the search starts from. A gain with nothing to act on stays at zero."""
    signals, table = task.estimate()[1], gain_table(FIRST_GUESS)
    table[[SLOPE, RATE_GAIN]] *= _lag_factor(task) ** np.array([[0.5], [1.0]])
    table[[BRAKING, TOP_RATE]] *= _thrift(task.craft)
    table[TOP_RATE] = _timely(task.craft, table[TOP_RATE])
    deviation = np.where(PD_TUNED.rows_of(*PD_TUNED.logarithmic), 0.35, 0.3)[:, None] * np.ones_like(table)
    deviation[[STIFFNESS, DAMPING]] *= 0.1 if task.craft.has_fast_modes else 1.0
    deviation[PD_TUNED.rows_of("homing")] = 0.0
    absent = [] if task.craft.modes and signals.modes_at else ["mode_stiffness", "mode_damping"]
    if not signals.torque_at:
        absent.append("disturbance")
    table[PD_TUNED.rows_of(*absent)] = deviation[PD_TUNED.rows_of(*absent)] = 0.0
    return table, deviation


def _other_gains(task: PostCapture, first: Array) -> list[Array]:
    """Return further starts for `pd_tuned`: gentler slews, and slower loops that ignore the modes."""
    if not (task.craft.modes and task.estimate()[1].modes_at):
        return []
    tables = []
    for agile, slow, alignment in product((1.0, 0.5), (1.0, 0.7), (0.5, 0.9)):
        tables.append(table := first.copy())
        table[TOP_RATE, 0], table[BRAKING, 1], table[ALIGNMENT] = (
            agile * first[TOP_RATE, 0],
            slow * first[BRAKING, 1],
            alignment,
        )
    for pace in (1.0, 0.5, 0.25):
        tables.append(table := _first_gains(task)[0])
        table[[SLOPE, RATE_GAIN]] *= pace
        table[[STIFFNESS, DAMPING, DISTURBANCE]] = 0.0
    return tables + _damped_gains(task) if task.craft.has_fast_modes else tables


def _damped_gains(task: PostCapture) -> list[Array]:
    """Return starts that damp the whole stack. The rate gain is on the bus's inertia, which may be a tenth of that."""
    craft, tables = task.craft, []
    ends = [craft.acceleration_rad_s2.argmax(), craft.acceleration_rad_s2.argmin()]
    bus_share = (craft.hub_inertia.diagonal() / craft.inertia.diagonal())[ends]
    for slope, damping_ratio in product((0.04, 0.07, 0.11, 0.17), (0.5, 0.7)):
        tables.append(table := _first_gains(task)[0])
        table[SLOPE], table[RATE_GAIN] = slope, 4 * damping_ratio**2 * slope / bus_share
        table[[STIFFNESS, DAMPING, DISTURBANCE]] = 0.0
    return tables


def _first_weights(task: PostCapture) -> tuple[Array, Array]:
    craft, signals = task.craft, task.estimate()[1]
    table = weight_table(first_weights(craft, bool(signals.modes_at)))
    if not craft.limits_swing:
        table[LQR.rows_of("bandwidth")] *= _lag_factor(task) ** 0.75
        table[LQR.rows_of("braking", "top_rate")] *= _thrift(craft)
    table[LQR.rows_of("top_rate")] = _timely(craft, table[LQR.rows_of("top_rate")])
    deviation = np.full_like(table, 0.3)
    deviation[LQR.rows_of("rate")], deviation[LQR.rows_of("homing")] = 0.8, 0.0
    deviation[LQR.rows_of("swing", "cutoff")] = np.array([[1.0], [0.7]]) * bool(craft.modes and signals.modes_at)
    deviation[LQR.rows_of("disturbance")] *= bool(signals.torque_at)
    return table, deviation


def _other_weights(task: PostCapture, first: Array) -> list[Array]:
    """Return further starts for `lqr`: slower loops, which may damp the slow modes and trust the fast ones' rates."""
    if task.craft.limits_swing or not (task.craft.modes and task.estimate()[1].modes_at):
        return []
    tables = []
    for bandwidth, swing, rate_cutoff in product((1.0, 0.5, 0.25, 0.12), (1.0, 300.0, 3000.0), (1.0, 30.0)):
        tables.append(table := first.copy())
        table[LQR.rows_of("bandwidth")] *= bandwidth
        table[LQR.rows_of("swing")] *= swing
        table[LQR.rows_of("cutoff"), 1] *= rate_cutoff
    return tables


def damping_weights(task: PostCapture) -> Array:
    """Return the weights of a slow `lqr`, under which every mode that it can trust soon dies out."""
    table = _first_weights(task)[0]
    table[LQR.rows_of("bandwidth")] *= 0.12 if task.craft.has_fast_modes or task.craft.has_jointed_parts else 0.3
    table[LQR.rows_of("swing")] *= 300.0
    return table


PD_TUNED = Tunable(
    "pd_tuned",
    GAIN_NAMES,
    ("braking", "slope", "top_rate", "rate_gain", "turning", "clearance", "lookahead"),
    gain_table,
    _first_gains,
    _other_gains,
    16,
    braking_stage,
    lambda craft, table, signals: table.ravel(),
)
LQR = Tunable(
    "lqr",
    WEIGHT_NAMES,
    tuple(name for name in WEIGHT_NAMES if name not in SIGNED),
    weight_table,
    _first_weights,
    _other_weights,
    1,
    lqr_stage,
    lqr_row,
)
TUNABLE = {law.name: law for law in (PD_TUNED, LQR)}
