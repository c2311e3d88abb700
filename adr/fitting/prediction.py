"""Predict each sample from those before it, and find how the errors depend on the unknowns.

An extended Kalman filter follows the state, with the model held. `slack` lets each unknown jitter from sample to
sample, with that share of its prior variance. With much of it the filter follows the data even on a poor model, so the
errors have no false minima. With little, it sees the model's errors build up, and so finds the values exactly.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from adr.dynamics.blocks import Blocks
from adr.dynamics.jit import Array, Bound
from adr.dynamics.rotations import conjugate, from_rotation_vector, multiply, normalise, shortest, to_matrix
from adr.fitting.motion import Interval, Models, advance, model_of, stacked, work_space
from adr.fitting.noise import LOW_ORBIT_RAD_S, Noise
from adr.fitting.stretches import Stretch
from adr.fitting.unknowns import Unknowns, as_file
from adr.spacecraft.parts.wheels import Wheels
from adr.spacecraft.settings import SpacecraftSettings

NUDGE = 1e-5  # Finite differences take this share of a deviation.
OUTLIER = 5.0  # A sample that is further off than this many deviations counts as if it were noisier.
LOST_RAD, LOST_AFTER = 0.05, 3  # So unsure of the attitude, or after so many outliers, it starts again from a fix.
BIAS_WANDERS_S = 3600.0
STEP_RAD, BODY_STEP_RAD = 1.0, 0.03  # The fastest mode, and the body, turn no further in a step.
RINGING = 3.0  # A stretch may begin with this many times the deflection that the full torque gives.
BENT_SLACK = 8.0  # The equations leave out terms that grow with a deflection. One at its range adds this much slack.
ATTITUDE, BIAS, MOVING = slice(0, 3), slice(3, 6), slice(6, None)  # These are the parts of the filter's error.


class Flight(NamedTuple):
    """What a fit is given."""

    unknowns: Unknowns
    stretches: list[Stretch]
    noise: Noise


class Prediction(NamedTuple):
    """The errors of the samples that the filter saw are divided by their deviations."""

    models: Models  # The first is the model itself, and each of the others has one offset nudged.
    residuals: Array
    slopes: Array  # They are those of the predictions, with a column for each offset.
    log_deviations: float
    errors: list[Array]  # Each stretch has a row for each sample: the attitude's, the rate's and the wheels'.
    outliers: list[Array]


def nudged_offsets(offsets: Array) -> Array:
    """Return a row with these offsets, and then a row for each with that one nudged."""
    return offsets + NUDGE * np.eye(len(offsets) + 1, len(offsets), -1)


def model_at(unknowns: Unknowns, offsets: Array) -> Models:
    values = unknowns.values(offsets)
    return model_of(SpacecraftSettings.parse(as_file(values)), np.array(values["strength"]))


def nudged_models(unknowns: Unknowns, offsets: Array) -> Models:
    return stacked([model_at(unknowns, row) for row in nudged_offsets(offsets)])


def predict(flight: Flight, models: Models, slack: float, forced_only: bool = False) -> Prediction:
    """With `forced_only`, the slopes count only the ringing that the commands cause.

    The filter takes some noise for ringing, which would seem to show the frequency of a mode that never moved.
    """
    filters = [_Filter(flight, stretch, models, slack, forced_only) for stretch in flight.stretches]
    for each in filters:
        each.run()
    rows = np.concatenate([rows for each in filters for rows in each.whitened])
    log_deviations = sum(each.log_deviations for each in filters)
    errors, outliers = [each.errors for each in filters], [each.outliers for each in filters]
    return Prediction(models, rows[:, 0], rows[:, 1:], log_deviations, errors, outliers)


class _Filter:
    """The filter over one stretch."""

    def __init__(self, flight: Flight, stretch: Stretch, models: Models, slack: float, forced_only: bool) -> None:
        unknowns, noise = flight.unknowns, flight.noise
        self._models, self._noise, self._stretch, self._craft = models, noise, stretch, unknowns.craft
        self._jitter, self._blocks = slack + unknowns.scatter**2, models.state_blocks()
        self._measured = np.hstack([stretch.rate_rad_s, stretch.wheel_rad_s])
        self._variances = np.r_[noise.attitude_rad, noise.rate_rad_s, noise.wheel_rad_s] ** 2
        self._sensing = _sensing_matrix(self._blocks)
        self._attitude, self._bias, self._misses = (0.0, 0.0, 0.0, 1.0), np.zeros(3), 0
        self._state, self._covariance = self._start()
        self._slopes = np.zeros((len(self._covariance), unknowns.size))
        # The state is moved as it is, with each of its values nudged, and then on the model and on each nudged one.
        self._nudges = NUDGE * np.sqrt(self._covariance.diagonal()[MOVING])
        self._departures = np.pad(np.diag(self._nudges), ((1, 1 + unknowns.size), (0, 0)))
        self._chosen = np.r_[np.zeros(1 + len(self._nudges), dtype=np.int64), : 1 + unknowns.size]
        self._bending = slice(3, self._blocks["deflection_rates"].stop if forced_only else 3)
        self._forced = self._state[self._bending].copy()
        self._advance, self._work, self._pace = Bound(advance), work_space(models), self._steps_per_s()
        self._wheels = _as_flown(self._craft.wheels, stretch)
        self.errors = np.full((len(stretch.time_s), len(self._variances)), np.nan)
        self.outliers = np.zeros(self.errors.shape, dtype=bool)
        self.whitened: list[Array] = []
        self.log_deviations = 0.0

    def _start(self) -> tuple[Array, Array]:
        models, blocks, noise, craft = self._models, self._blocks, self._noise, self._craft
        first = np.ma.masked_invalid(self._measured[:5])
        middle = np.ma.median(first, axis=0).filled(0.0)
        state, deviations = np.zeros(blocks.size), np.zeros(blocks.size)
        sensed = np.r_[blocks["rate"], blocks["wheels"]]
        state[sensed] = middle
        deviations[sensed] = 10 * (np.ma.median(abs(first - middle), axis=0).filled(1.0) + self._variances[3:] ** 0.5)
        deviations[blocks["outside"]] = noise.outside_nm
        covariance = np.diag(np.r_[np.ones(3), noise.bias_rad_s, deviations] ** 2)
        heaviest = np.linalg.norm(models.inertia[0], 2)
        torque_nm = craft.max_torque_nm.max() + heaviest * (middle[:3] ** 2).sum()
        reach = np.maximum(np.linalg.norm(models.turns[0], axis=1), 0.1 / np.sqrt(heaviest))
        for name, power in (("deflections", 2), ("deflection_rates", 1)):
            shapes = (RINGING * torque_nm * reach / models.free_rad_s[0] ** power)[:, None] * models.to_deflections[0]
            covariance[MOVING, MOVING][blocks[name], blocks[name]] = shapes.T @ shapes
        return state, covariance

    def _steps_per_s(self) -> float:
        models, wheels = self._models, self._craft.wheels
        modes_rad_s = models.free_rad_s[0] - 2 * models.damping[0, :, 3:].diagonal()
        usual = np.nanquantile(np.abs(np.nan_to_num(self._measured)), 0.95, axis=0)
        nutation_rad_s = np.linalg.norm(usual[3:] * wheels.inertia) / np.linalg.eigvalsh(models.inertia[0])[:2].mean()
        body_rad_s = min(np.linalg.norm(usual[:3]) + nutation_rad_s, 1 / self._craft.period_s)
        return max(modes_rad_s.max(initial=0.0) / STEP_RAD, body_rad_s / BODY_STEP_RAD)

    def run(self) -> None:
        time_s, commands = self._stretch.time_s.tolist(), self._stretch.commands
        in_force = np.searchsorted(commands.from_s, time_s, "right").clip(1, len(commands.levels)).tolist()
        for sample, now_s in enumerate(time_s):
            if sample:
                before_s = time_s[sample - 1]
                self._move(
                    Interval(before_s, now_s, 1 + int(self._pace * (now_s - before_s)), in_force[sample - 1] - 1)
                )
            self._measure(sample)

    def _move(self, interval: Interval) -> None:
        states, turned, size = self._state + self._departures, np.empty((len(self._chosen), 4)), len(self._state)
        commands, states[1 + size :, self._bending] = self._stretch.commands, self._forced
        self._advance(self._models, self._chosen, self._wheels, commands, interval, states, turned, self._work)
        x, y, z, w = turn = turned[0].tolist()
        to_angles = 2 * np.array([[w, z, -y, -x], [-z, w, x, -y], [y, -x, w, -z]])
        ends = np.zeros((6 + size, len(states)))
        ends[ATTITUDE], ends[MOVING], self._forced = to_angles @ turned.T, states.T, states[1 + size, self._bending]
        transition, by_offset = np.eye(6 + size), (ends[:, 2 + size :] - ends[:, 1 + size, None]) / NUDGE
        transition[ATTITUDE, ATTITUDE] = np.reshape(to_matrix((-x, -y, -z, w)), (3, 3))
        transition[:, MOVING] = (ends[:, 1 : 1 + size] - ends[:, :1]) / self._nudges
        self._state, self._attitude = states[0], normalise(multiply(self._attitude, turn))
        self._slopes = transition @ self._slopes + by_offset
        bend = np.abs(self._state[self._blocks["deflections"]] / self._models.bend_ranges[0]).max(initial=0.0)
        jitter = self._jitter + BENT_SLACK * min(bend, 1.0) ** 2
        covariance = transition @ self._covariance @ transition.T + (by_offset * jitter) @ by_offset.T
        span_s, wander = interval.to_s - interval.from_s, np.zeros(6 + size)
        wander[BIAS] = self._noise.bias_rad_s**2 * span_s / BIAS_WANDERS_S
        # An outside torque changes as the body turns, and as the orbit goes on.
        wander[-3:] = 4 * self._noise.outside_nm**2 * (2 * (x * x + y * y + z * z) ** 0.5 + LOW_ORBIT_RAD_S * span_s)
        self._covariance = 0.5 * (covariance + covariance.T) + np.diag(wander)

    def _measure(self, sample: int) -> None:
        errors, fix, is_unseen = (
            self.errors[sample],
            self._stretch.attitude[sample].tolist(),
            self._stretch.unseen[sample],
        )
        errors[3:] = self._measured[sample] - self._sensing[3:, MOVING] @ self._state
        errors[3:6] -= self._bias
        if fix[3] == fix[3]:
            if self._misses < LOST_AFTER and self._covariance[ATTITUDE, ATTITUDE].trace() < LOST_RAD**2:
                errors[ATTITUDE] = [2 * each for each in shortest(multiply(conjugate(self._attitude), fix))[:3]]
            elif not is_unseen:
                self._start_from(fix)
        if not is_unseen and (present := errors == errors).any():
            self.outliers[sample, present] = self._correct(errors[present], present)
            if present[0]:
                self._misses = self._misses + 1 if self.outliers[sample, ATTITUDE].any() else 0

    def _start_from(self, fix: list[float]) -> None:
        self._attitude, self._misses = tuple(fix), 0  # type: ignore[assignment]
        self._covariance[ATTITUDE] = self._covariance[:, ATTITUDE] = self._slopes[ATTITUDE] = 0.0
        self._covariance[ATTITUDE, ATTITUDE] = np.diag(self._variances[ATTITUDE])

    def _correct(self, errors: Array, present: Array) -> Array:
        """Take in these errors, and return which of them were outliers."""
        sensing = self._sensing[present]
        shared = sensing @ self._covariance
        spread = shared @ sensing.T
        expected, tolerated = spread.diagonal() + self._variances[present], (errors / OUTLIER) ** 2
        np.fill_diagonal(spread, np.maximum(expected, tolerated))
        root, failed = dpotrf(spread, lower=True)
        if failed:
            raise np.linalg.LinAlgError
        whitened = dtrtrs(root, np.column_stack([errors, sensing @ self._slopes, shared]), lower=True)[0]
        rows, gains = whitened[:, : -len(shared.T)], whitened[:, -len(shared.T) :]
        correction = rows[:, 0] @ gains
        self._slopes -= gains.T @ rows[:, 1:]
        self._covariance -= gains.T @ gains
        self._attitude = multiply(self._attitude, from_rotation_vector(correction[ATTITUDE].tolist()))
        self._bias, self._state = self._bias + correction[BIAS], self._state + correction[MOVING]
        self.whitened.append(rows)
        self.log_deviations += np.log(root.diagonal()).sum()
        return tolerated > expected


def _as_flown(wheels: Wheels, stretch: Stretch) -> Wheels:
    """A wheel that is seen well above its stated top speed does not stop there."""
    is_faster = (np.abs(stretch.wheel_rad_s) > 1.005 * wheels.max_speed_rad_s).sum(axis=0) >= LOST_AFTER
    return wheels._replace(max_speed_rad_s=np.where(is_faster, np.inf, wheels.max_speed_rad_s))


def _sensing_matrix(blocks: Blocks) -> Array:
    """Return the map from the filter's error to that of the attitude, the gyro and the wheels' speeds."""
    places = np.eye(6 + blocks.size)
    return np.vstack(
        [places[ATTITUDE], places[BIAS] + places[MOVING][blocks["rate"]], places[MOVING][blocks["wheels"]]]
    )
