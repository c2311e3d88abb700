"""Find the unknowns by Gauss-Newton steps on the prediction errors, with less slack at each stage."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from adr.dynamics.jit import Array
from adr.fitting.motion import Models
from adr.fitting.prediction import Flight, Prediction, nudged_models, predict
from adr.fitting.unknowns import FARTHEST, RANGE

FIRST_SLACK, CAUTIOUS_SLACK, FINER_SLACKS = 3.0, 0.3, (0.03, 3e-3)  # The uncertainty is taken at the second.
MOST_STEPS, LAST_GAIN = 6, 3.0
LONGEST_STEP, NO_STEP = 1.5 * RANGE, 1e-9
CLEARLY_WORSE = 20.0  # A frequency is known only if the cost is this much higher at the far end of its range.


class Estimate(NamedTuple):
    offsets: Array
    slack: float
    prediction: Prediction
    root: Array  # Near these offsets, a step costs half the square of root @ step − wanted.
    wanted: Array
    cost: float  # It is the negative logarithm of the likelihood, for noise of whatever size fits best.


class Solution(NamedTuple):
    offsets: Array
    covariance: Array
    prediction: Prediction
    slack: float
    cost: float


class Search:
    def __init__(self, flight: Flight) -> None:
        self._flight, self._unknowns = flight, flight.unknowns

    def run(self, offsets: Array) -> Solution:
        """Stop at the slack that the telemetry asks for. What the file's form cannot express needs some."""
        held, roughly = np.zeros(len(offsets), dtype=bool), len(offsets)
        best = self._descend(self.estimate(offsets, FIRST_SLACK), held, roughly)
        best = self._descend(self.estimate(best.offsets, CAUTIOUS_SLACK), held, roughly)
        if (held := self._faint_springs(best)).any():
            best = self._descend(self.estimate(best.offsets * ~held, CAUTIOUS_SLACK), held, roughly)
        for slack in FINER_SLACKS:
            if (found := self._descend(self.estimate(best.offsets, slack), held, roughly)).cost > best.cost:
                break
            best = found
        best = self._descend(best, held, LAST_GAIN)
        inverse = np.linalg.inv(self.estimate(best.offsets, CAUTIOUS_SLACK, forced_only=True).root)
        covariance = inverse @ inverse.T
        covariance[held, held] = np.maximum(covariance[held, held], 1.0)
        return Solution(best.offsets, covariance, best.prediction, best.slack, best.cost)

    def _faint_springs(self, found: Estimate) -> Array:
        """Return the offsets of the springs that the flight hardly shows. They stay as the file states them.

        The cost has many shallow minima along such a frequency, and each of them looks sharp from within.
        """
        faint, longest = np.zeros(len(found.offsets), dtype=bool), np.full(len(found.offsets), LONGEST_STEP)
        lowest = found.cost - 0.5 * self._step(found, longest)[1]
        for index, its_offsets in self._unknowns.springs().items():
            is_probed, now = np.arange(len(faint)) == index, found.offsets[index]
            elsewhere = self.estimate(np.where(is_probed, -np.copysign(RANGE, now), found.offsets), found.slack)
            cost = elsewhere.cost - 0.5 * self._step(elsewhere, np.where(is_probed, NO_STEP, longest))[1]
            faint[its_offsets] = cost < lowest + CLEARLY_WORSE
        return faint

    def _descend(self, found: Estimate, held: Array, least_gain: float) -> Estimate:
        """An offset whose step turns back has overshot, so its later steps are kept shorter."""
        longest = allowed = np.where(held, NO_STEP, LONGEST_STEP)
        last = np.zeros(len(held))
        for _ in range(MOST_STEPS):
            turns_back = self._step(found, longest)[0] * last < 0
            longest = np.where(turns_back, np.maximum(np.abs(last), 0.1 * longest) / 2, 1.5 * longest)
            last, gain = self._step(found, longest := np.minimum(longest, allowed))
            if gain < least_gain:
                break
            found = self.estimate(found.offsets + last * ~held, found.slack)
        return found

    def _step(self, found: Estimate, longest: Array) -> tuple[Array, float]:
        """Return the best step within these lengths, and by how much it should lower the sum of squares."""
        lowest = np.maximum(self._unknowns.lowest - found.offsets, -longest)
        step = lsq_linear(found.root, found.wanted, (lowest, np.minimum(FARTHEST - found.offsets, longest)), "bvls").x
        return step, float((found.wanted**2 - (found.wanted - found.root @ step) ** 2).sum())

    def estimate(self, offsets: Array, slack: float, forced_only: bool = False) -> Estimate:
        offsets, models = self._real_models(offsets.clip(self._unknowns.lowest, FARTHEST))
        prediction = predict(self._flight, models, slack, forced_only)
        if not np.isfinite(prediction.slopes.sum() + prediction.residuals.sum()):
            raise np.linalg.LinAlgError
        scale = max(float(np.sqrt(np.mean(prediction.residuals**2))), 1.0)
        # A value that the flight puts outside the file's range widens its prior, so that it drags no other along.
        widening = np.maximum(np.abs(offsets) / RANGE, 1.0)
        slopes = np.vstack([prediction.slopes / scale, np.diag(1 / widening)])
        residuals = np.r_[prediction.residuals / scale, -offsets / widening]
        triangle = np.asarray(np.linalg.qr(np.column_stack([slopes, residuals]), mode="r"))
        cost = prediction.log_deviations + len(prediction.residuals) * np.log(scale) + 0.5 * residuals @ residuals
        cost += RANGE**2 * np.log(widening).sum()
        return Estimate(offsets, slack, prediction, triangle[:-1, :-1], triangle[:-1, -1], float(cost))

    def _real_models(self, offsets: Array) -> tuple[Array, Models]:
        """A step may give the modes more inertia than the body has. It then goes back toward the file."""
        while np.abs(offsets).max() > 0.01:
            with suppress(np.linalg.LinAlgError):
                return offsets, nudged_models(self._unknowns, offsets)
            offsets = 0.8 * offsets
        return offsets, nudged_models(self._unknowns, offsets)
