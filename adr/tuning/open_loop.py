"""The peaks of any gains at almost no cost, from one measurement of each model.

Near the target a law is a matrix K on the estimates. Whichever law flies, those answer the whole torque by some F(ω),
and a torque that the filter is not told of by some D(ω) more. So both are measured once, under a law that damps the
modes, and the sensitivity of another is (I − KF)⁻¹(I + KD).

A mode that a law leaves unstable may show no peak at any measured frequency. But det(I − KF), over the same for the
damping law, is smooth in ω and has the law's poles for its zeros. So its phase tells on which side each lies.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from adr.control.layouts import Signals
from adr.control.vehicle import FULL_TORQUE
from adr.dynamics.attitude import RATE
from adr.dynamics.jit import Array, helper, kernel
from adr.envs.tasks.capture import PostCapture
from adr.evaluation.verification.models import Models
from adr.evaluation.verification.sines import Sines
from adr.parallel.forks import side_by_side
from adr.tuning.laws import LQR, Tunable, damping_weights
from adr.tuning.population import Population

MEASURED_TOGETHER = 8  # One job measures this many models.
NUDGE = 1e-8
SMEARED_DB = 0.2  # These are a steady state's peaks. A mode takes longer to reach that than any episode lasts.
MISSED = 0.3  # A mode's estimate misses this share of its torque.
UNSTABLE_DB = 20.0  # An unstable loop has this added to its peak.
DEEPEST_DIP = 0.1  # If that ratio dips deeper between two frequencies, it has a pole with almost no damping.


def _moving(signals: Signals, modes: int) -> Array:
    """Return the places of the estimates that a small torque changes."""
    torque = np.arange(3 * bool(signals.torque_at)) + signals.torque_at
    return np.r_[0:3, RATE : RATE + 3, signals.modes_at + np.arange(2 * modes), torque]


class Loop(NamedTuple):
    """The measured open loop of one model."""

    answers: Array  # F beside D, as (estimate, frequency and torque)
    smoothing: Array  # This is the determinant of the damping law's sensitivity.
    at_rest: Array  # These are the estimates at rest.


class OpenLoop:
    def __init__(self, task: PostCapture, models: Models, sines: Sines, unit_s: float) -> None:
        self._task, self._models, self._sines, self._unit_s = task, models, sines, unit_s
        self._signals = task.estimate()[1]
        self._columns = _moving(self._signals, task.craft.modes)
        self._known: set[bytes] = set()
        self._loops: list[Loop] = []

    def __len__(self) -> int:
        return len(self._loops)

    def add(self, points: Array) -> None:
        """Measure the open loops of these models. One that the damping law cannot hold is left out."""
        new = np.array([point for point in points if point.tobytes() not in self._known])
        self._known |= {point.tobytes() for point in new}
        groups = [new[first : first + MEASURED_TOGETHER] for first in range(0, len(new), MEASURED_TOGETHER)]
        damping = Population(self._task, damping_weights(self._task)[None], LQR)
        for loops in side_by_side([partial(self._measure, group, damping) for group in groups]):
            self._loops += loops

    def add_under(self, law: Population, points: Array) -> None:
        """Measure these models again, under a candidate.

        A filter's noise grows with the torque and the vibration, so near a resonance its answer depends on the law.
        """
        self._loops += self._measure(points, law)

    def _measure(self, points: Array, law: Population) -> list[Loop]:
        latest = np.empty(0)

        def estimates(flown: Population) -> Array:
            nonlocal latest
            latest = flown.features
            return latest[:, self._columns]

        measure = partial(self._sines.measure, self._models, points, law, self._unit_s, estimates)
        told, untold = measure(tells=True), measure()
        kept = told.linear & untold.linear
        whole = told.watched[kept] @ np.linalg.inv(told.matrix[kept])
        answers = np.concatenate([whole, untold.watched[kept] - whole @ untold.matrix[kept]], axis=3).swapaxes(1, 2)
        at_rest = latest[:: len(latest) // len(points)][kept]
        at_rest[:, self._columns], at_rest[:, 3] = 0.0, 1.0
        flat = np.ascontiguousarray(answers).reshape(*answers.shape[:2], 6 * answers.shape[2])
        return [*map(Loop, flat, np.linalg.det(told.matrix[kept]), at_rest)]

    def _feedback(self, candidates: Population, at_rest: Array) -> Array:
        """Return the feedback matrix K of each candidate, as (candidate, torque, estimate)."""
        nudged = at_rest + NUDGE * np.eye(len(at_rest))[self._columns]
        actions = candidates.act(np.tile(nudged, (len(candidates), 1)), np.ones(1, dtype=bool))
        at = self._signals.vehicle_at
        full_nm = at_rest[at + FULL_TORQUE : at + FULL_TORQUE + 3] if at else self._task.craft.max_torque_nm
        return (actions * full_nm / NUDGE).reshape(len(candidates), -1, 3).swapaxes(1, 2)

    def peaks_db(self, tables: Array, law: Tunable, models: Array | None = None) -> Array:
        """Return the higher of the sensitivity's peak and its complement's, as (candidate, model)."""
        candidates, chosen = Population(self._task, tables, law), np.arange(len(self)) if models is None else models
        peaks, feedback = np.empty((len(chosen), len(tables))), None
        for model_peaks, model in zip(peaks, (self._loops[index] for index in chosen), strict=True):
            if feedback is None or self._signals.vehicle_at:
                feedback = self._feedback(candidates, model.at_rest).reshape(3 * len(tables), -1)
            loops = (feedback @ model.answers.view(np.float64)).view(np.complex128)
            _squared_peaks(loops.reshape(len(tables), 3, -1, 6), model.smoothing, model_peaks)
        return 10 * np.log10(np.nan_to_num(peaks.T, nan=1e10)) - SMEARED_DB

    def log_ringing(self, tables: Array, law: Tunable) -> Array:
        """Return the logarithm of the rate with which the nominal body follows its modes, after a slew rings them."""
        craft, squared = self._task.craft, np.full(len(tables), 1e-300)
        feedback = self._feedback(Population(self._task, tables, law), self._loops[0].at_rest)
        for mode, (coupling, held_rad_s) in enumerate(zip(craft.coupling, craft.frequency_rad_s, strict=True)):
            s, size = 1j * held_rad_s, coupling**2 @ craft.acceleration_rad_s2**2 / held_rad_s**4
            giving = np.linalg.inv(craft.hub_inertia * s - feedback[..., 3:6] - 0.5 * feedback[..., :3] / s)
            torque = coupling * held_rad_s**2
            left = torque + feedback[..., 6 + mode] + s * feedback[..., 6 + craft.modes + mode]
            squared += size * (
                np.abs(giving @ left[..., None])[..., 0] ** 2 + np.abs(giving @ (MISSED * torque)) ** 2
            ).sum(axis=1)
        return 0.5 * np.log(squared)


@helper
def _inner(a: tuple[complex, ...], b: tuple[complex, ...]) -> complex:
    return a[0] * b[0].conjugate() + a[1] * b[1].conjugate() + a[2] * b[2].conjugate()


@helper
def _squared_norm(x: tuple[complex, ...], y: tuple[complex, ...], z: tuple[complex, ...]) -> float:
    """Return the squared norm of the matrix with these columns, as the largest root of its Gram matrix's cubic."""
    xy, xz, yz, mean = _inner(x, y), _inner(x, z), _inner(y, z), (_inner(x, x) + _inner(y, y) + _inner(z, z)).real / 3
    a, b, c = _inner(x, x).real - mean, _inner(y, y).real - mean, _inner(z, z).real - mean
    xy2, xz2, yz2 = xy.real**2 + xy.imag**2, xz.real**2 + xz.imag**2, yz.real**2 + yz.imag**2
    spread = np.sqrt((a * a + b * b + c * c + 2 * (xy2 + xz2 + yz2)) / 6) + 1e-30
    determinant = a * b * c + 2 * (xy * yz * xz.conjugate()).real - a * yz2 - b * xz2 - c * xy2
    return mean + 2 * spread * np.cos(np.arccos(min(max(determinant / (2 * spread**3), -1.0), 1.0)) / 3)


@helper
def _across(a: tuple[complex, ...], b: tuple[complex, ...], factor: complex) -> tuple[complex, complex, complex]:
    return (
        factor * (a[1] * b[2] - a[2] * b[1]),
        factor * (a[2] * b[0] - a[0] * b[2]),
        factor * (a[0] * b[1] - a[1] * b[0]),
    )


@helper
def _times(columns: tuple[tuple[complex, ...], ...], vector: tuple[complex, ...]) -> tuple[complex, complex, complex]:
    (a, b, c), (x, y, z) = columns, vector
    return a[0] * x + b[0] * y + c[0] * z, a[1] * x + b[1] * y + c[1] * z, a[2] * x + b[2] * y + c[2] * z


@kernel
def _squared_peaks(loops: Array, smoothing: Array, out: Array) -> None:
    """Write each candidate's squared peak. `loops` is KF beside KD, as (candidate, row, frequency, column)."""
    for candidate in range(len(loops)):
        loop, peak, last, phase, dip = loops[candidate], 0.0, 1 + 0j, 0.0, DEEPEST_DIP
        for line in range(loop.shape[1]):
            a = 1 - loop[0, line, 0], -loop[0, line, 1], -loop[0, line, 2]
            b = -loop[1, line, 0], 1 - loop[1, line, 1], -loop[1, line, 2]
            c = -loop[2, line, 0], -loop[2, line, 1], 1 - loop[2, line, 2]
            x = _across(b, c, 1 + 0j)
            factor = 1 / (a[0] * x[0] + a[1] * x[1] + a[2] * x[2] + 1e-100)
            ratio = smoothing[line] / factor
            step, chord = ratio * last.conjugate(), abs(ratio - last) + 1e-100
            phase += np.arctan2(step.imag, step.real)
            if line and step.real < 0:
                dip = min(dip, abs(step.imag) / chord / min(abs(ratio), abs(last)) + 1e-3)
            last, inverse = ratio, (_across(b, c, factor), _across(c, a, factor), _across(a, b, factor))
            x = _times(inverse, (1 + loop[0, line, 3], loop[1, line, 3], loop[2, line, 3]))
            y = _times(inverse, (loop[0, line, 4], 1 + loop[1, line, 4], loop[2, line, 4]))
            z = _times(inverse, (loop[0, line, 5], loop[1, line, 5], 1 + loop[2, line, 5]))
            complement = _squared_norm((x[0] - 1, x[1], x[2]), (y[0], y[1] - 1, y[2]), (z[0], z[1], z[2] - 1))
            peak = max(peak, _squared_norm(x, y, z), complement)
        out[candidate] = peak * (10 ** (UNSTABLE_DB / 10) if phase < -np.pi else (DEEPEST_DIP / dip) ** 2)
