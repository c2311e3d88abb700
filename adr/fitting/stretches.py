"""Cut telemetry into stretches in which every command is known, and choose the rows to fit and to test."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from adr.dynamics.jit import Array
from adr.dynamics.rotations import from_rotation_vector, multiply
from adr.errors import UserError
from adr.fitting.telemetry import Telemetry
from adr.spacecraft.model import Spacecraft

GAP_PERIODS = 1.5  # A longer interval has lost a command.
LEAST_SAMPLES, MOST_SAMPLES = 15, 2000  # These are of one stretch, and of them all.
PIECE_SAMPLES = 50
UNSEEN_SHARE = 0.2  # The end of each piece is kept for the test.


class Commands(NamedTuple):
    """What the actuators are told: each torque in N·m, and then 1 for each thruster that is open."""

    from_s: Array  # Each row of levels holds from this time on, before any delay.
    levels: Array


class Stretch(NamedTuple):
    """Samples with no gap between them."""

    time_s: Array
    attitude: Array
    rate_rad_s: Array
    wheel_rad_s: Array
    unseen: Array  # The fit predicts these samples, and is never shown them.
    commands: Commands


def choose_stretches(telemetry: Telemetry, craft: Spacecraft) -> list[Stretch]:
    """Return all of a short flight, and the parts of a long one with the most torque."""
    runs = _runs(telemetry, craft)
    pieces = [piece for run in runs for piece in np.array_split(run, -(-len(run) // PIECE_SAMPLES))]
    effort = np.r_[0.0, np.cumsum(_impulse_nms(telemetry, craft))]
    order = np.argsort([effort[piece[0]] - effort[piece[-1]] for piece in pieces], kind="stable")
    chosen = np.sort(order[np.cumsum([len(pieces[index]) for index in order]) <= MOST_SAMPLES])
    run_starts = {run[0] for run in runs}
    groups: list[list[Array]] = []
    for index in chosen:
        if index - 1 not in chosen or pieces[index][0] in run_starts:
            groups.append([])
        groups[-1].append(pieces[index])
    return [_stretch(telemetry, craft, group) for group in groups]


def _lead_s(craft: Spacecraft) -> float:
    """A sample is of use only if the commands of this long before it are known."""
    return craft.delay_s + craft.uncertainty.delay + craft.period_s


def _runs(telemetry: Telemetry, craft: Spacecraft) -> list[Array]:
    """Return the rows of the samples between the gaps. Of telemetry that is faster than the control, it takes some."""
    time_s, period_s = telemetry.time_s, craft.period_s
    unknown = np.isnan(telemetry.torque_nm.sum(axis=1) + telemetry.on_time_s.sum(axis=1))
    unknown |= (telemetry.burning != 0).any(axis=1)
    ends = np.r_[np.flatnonzero(unknown[:-1] | (np.diff(time_s) > GAP_PERIODS * period_s)) + 1, len(time_s)]
    runs = []
    for first, end in zip(np.r_[0, ends[:-1]], ends, strict=True):
        if end - first >= LEAST_SAMPLES:
            first = np.searchsorted(time_s, time_s[first] + _lead_s(craft))
            runs.append(first + np.unique(time_s[first:end] // (0.5 * period_s), return_index=True)[1])
    if runs := [run for run in runs if len(run) >= LEAST_SAMPLES]:
        return runs
    if unknown.mean() > 1 / LEAST_SAMPLES:
        cause = f"{unknown.mean():.0%} of its rows lack a command or lie in the burn. Write 0 where none was given"
    elif len(time_s) > 1 and (usual_s := np.median(np.diff(time_s))) > GAP_PERIODS * period_s:
        cause = (
            f"Its rows are {usual_s:.3g} s apart, and control_period is {period_s:g} s. "
            "Record every period, or give the unit of the time, as in time_ms"
        )
    else:
        cause = f"It has {len(time_s):,} rows in {time_s[-1]:.3g} s, and {len(ends) - 1:,} gaps. Give a longer flight"
    raise UserError(f"The telemetry never has {LEAST_SAMPLES} control periods on end with known commands. {cause}.")


def _impulse_nms(telemetry: Telemetry, craft: Spacecraft) -> Array:
    """Return the size of each row's commanded angular impulse."""
    axes = craft.wheels.axes if craft.hardware_count else np.eye(3)
    held_s = np.diff(telemetry.time_s, append=telemetry.time_s[-1]).clip(max=craft.period_s)
    torqued, fired = telemetry.torque_nm @ axes, telemetry.on_time_s @ craft.thrusters.torques_nm
    return np.nan_to_num(held_s * np.linalg.norm(torqued, axis=1) + np.linalg.norm(fired, axis=1))


def _stretch(telemetry: Telemetry, craft: Spacecraft, pieces: list[Array]) -> Stretch:
    rows = np.concatenate(pieces)
    unseen = np.concatenate([np.arange(len(piece)) >= (1 - UNSEEN_SHARE) * len(piece) for piece in pieces])
    time_s = telemetry.time_s[rows]
    first = max(int(np.searchsorted(telemetry.time_s, time_s[0] - _lead_s(craft), "right")) - 1, 0)
    commands = _commands(telemetry, craft, slice(first, rows[-1]))
    attitude = _timely_fixes(time_s, telemetry.attitude[rows], telemetry.rate_rad_s[rows], craft)
    return Stretch(time_s, attitude, telemetry.rate_rad_s[rows], telemetry.wheel_rad_s[rows], unseen, commands)


def _commands(telemetry: Telemetry, craft: Spacecraft, rows: slice) -> Commands:
    """A torque holds until the next row. A pulse lasts for its on-time, unless it is too short to open the valve."""
    time_s, on_time_s = telemetry.time_s[rows], telemetry.on_time_s[rows]
    fired = (on_time_s > 0) & (on_time_s >= craft.thrusters.min_on_time_s * (1 - 1e-6))
    closes_s = np.where(fired, time_s[:, None] + on_time_s, -np.inf)
    from_s = np.unique(np.r_[time_s, closes_s[fired]])
    latest = np.searchsorted(time_s, from_s, "right") - 1
    is_open = np.maximum.accumulate(closes_s)[latest] > from_s[:, None]
    levels = np.hstack([np.nan_to_num(telemetry.torque_nm[rows])[latest], is_open])
    changes = np.r_[True, np.diff(levels, axis=0).any(axis=1)]
    return Commands(np.r_[from_s[changes], np.inf], np.ascontiguousarray(levels[changes]))


def _timely_fixes(time_s: Array, attitude: Array, rate_rad_s: Array, craft: Spacecraft) -> Array:
    """Return the attitudes without those that only repeat a fix, and with a late one carried forward by the gyro."""
    is_repeat = np.r_[craft.sensors.tracker_period_s > craft.period_s, (attitude[1:] == attitude[:-1]).all(axis=1)]
    attitude = np.where(is_repeat[:, None], np.nan, attitude)
    if not (late_s := craft.sensors.tracker_delay_s):
        return attitude
    turned = cumulative_trapezoid(np.nan_to_num(rate_rad_s), time_s, axis=0, initial=0)
    since = [angles - np.interp(time_s - late_s, time_s, angles, left=np.nan) for angles in turned.T]
    return np.transpose(multiply(tuple(attitude.T), from_rotation_vector(tuple(since))))
