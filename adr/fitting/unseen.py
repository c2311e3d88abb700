"""Test a model on the samples that its fit never saw. It predicts each run of them with no correction."""

from typing import NamedTuple

import numpy as np

from adr.dynamics.jit import Array
from adr.fitting.prediction import Flight, Prediction

# The rate's error may be this many times the gyro's noise, and this share of the rate's change beyond that.
TIMES_NOISE, SHARE_OF_CHANGE = 4.0, 0.05
MOST_OUTLIERS = 0.2
SENSORS = {"star tracker": slice(0, 3), "gyro": slice(3, 6), "wheels' speeds": slice(6, None)}


class Misfit(NamedTuple):
    """The sizes are in units of the gyro's noise."""

    error: float
    allowed: float
    worst_time_s: float
    outliers: dict[str, float]  # This share of each sensor's samples was far from its prediction.

    @property
    def ignored_sensors(self) -> list[str]:
        return [name for name, share in self.outliers.items() if share > MOST_OUTLIERS]

    @property
    def passes(self) -> bool:
        return self.error <= self.allowed and not self.ignored_sensors


def misfit_of(prediction: Prediction, flight: Flight) -> Misfit:
    """A run's error is its median, which a bad sample does not move. One run that is far off moves the whole."""
    stretches, noise, runs = flight.stretches, flight.noise, []
    for stretch, errors in zip(stretches, prediction.errors, strict=True):
        rows = np.flatnonzero(stretch.unseen & np.isfinite(stretch.rate_rad_s).all(axis=1))
        for run in filter(len, np.split(rows, np.flatnonzero(np.diff(np.cumsum(~stretch.unseen)[rows])) + 1)):
            predicted = stretch.rate_rad_s[run] - errors[run, 3:6]
            sizes = (_sizes(each / noise.rate_rad_s) for each in (errors[run, 3:6], predicted - predicted[0]))
            runs.append((*map(np.median, sizes), stretch.time_s[run[0]]))
    error, change, time_s = np.transpose(runs)
    allowed = TIMES_NOISE + SHARE_OF_CHANGE * float(_sizes(change))
    seen = ~np.concatenate([stretch.unseen for stretch in stretches])
    present, far = np.isfinite(np.concatenate(prediction.errors))[seen], np.concatenate(prediction.outliers)[seen]
    outliers = {
        name: float(far[:, part].any(axis=1).sum() / max(present[:, part].any(axis=1).sum(), 1))
        for name, part in SENSORS.items()
    }
    return Misfit(float(_sizes(error)), allowed, float(time_s[np.argmax(error)]), outliers)


def _sizes(values: Array) -> Array:
    return np.sqrt(np.mean(values**2, axis=-1))
