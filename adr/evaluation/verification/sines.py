"""A loop's frequency response around the target, as a black box: sums of sines are added to the controller's action."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from adr.control.policy import Policy
from adr.dynamics.attitude import RATE
from adr.dynamics.jit import Array
from adr.evaluation.verification.models import Models, believed_scales
from adr.progress import advance

PROBE_SHARE = 0.05  # The sines take at most this share of the torque that holds the target.
LOWEST_CYCLES = 2
SHORT_CHORD = 0.5  # A Nyquist curve is taken for straight between points that are this near.


def _decibels(size: Array) -> Array:
    return 20 * np.log10(size + 1e-300)


@dataclass(frozen=True)
class Response:
    frequency_rad_s: Array
    matrix: Array  # This is the sensitivity at the plant's input, as (model, frequency, torque out, torque in).
    amplitude_nm: Array  # RMS, on each axis
    linear: Array  # It says whether each model stayed clear of full torque.
    # These are further values for each N·m that was added, as (model, frequency, value, torque in).
    watched: Any = None

    @property
    def sensitivity(self) -> Array:
        """The sensitivity with the loop broken at one axis and the other two closed, as (model, axis, frequency)."""
        return np.einsum("mfaa->maf", self.matrix)

    @property
    def loop(self) -> Array:
        return 1 / self.sensitivity - 1

    @property
    def measured(self) -> Array:
        """Whether each model stayed linear, with the lowest sine below every crossover."""
        return self.linear & (np.abs(self.loop[..., 0]) > 1).all(axis=1)

    def peak_db(self) -> Array:
        """Return the peak of the largest singular value, or that of one axis if it is higher.

        An axis's Nyquist curve may pass nearer to −1 between two of the sines.
        """
        return np.maximum(self.sensitivity_db().max(axis=1), self.axis_peak_db())

    def sensitivity_db(self) -> Array:
        """Return the sensitivity's largest singular value, which counts the axes' coupling, as (model, frequency)."""
        return _decibels(np.linalg.norm(self.matrix, 2, axis=(2, 3)))

    def axis_peak_db(self) -> Array:
        points = 1 + self.loop
        start, chord = points[..., :-1], np.diff(points)
        along = np.clip(-(start * chord.conj()).real / (np.abs(chord) ** 2 + 1e-300), 0, 1) * (
            np.abs(chord) < SHORT_CHORD
        )
        return -_decibels(np.minimum(np.abs(start + along * chord).min(axis=(1, 2)), np.abs(points).min(axis=(1, 2))))

    def complementary_db(self) -> Array:
        """Return the complementary sensitivity's largest singular value, as (model, frequency)."""
        return _decibels(np.linalg.norm(np.eye(3) - self.matrix, 2, axis=(2, 3)))

    def phase_margin_deg(self) -> Array:
        """Return the least angle between −1 and a point where the loop's gain is one.

        NaN where an axis has no such point.
        """
        gain, opposite = np.log(np.abs(self.loop) + 1e-300), -self.loop
        crossing = gain[..., :-1] * gain[..., 1:] <= 0
        along = gain[..., :-1] / np.where(crossing, gain[..., :-1] - gain[..., 1:] + 1e-300, 1.0)
        turn = np.angle(opposite[..., 1:] * opposite[..., :-1].conj())
        angle = np.abs(np.angle(opposite[..., :-1] * np.exp(1j * turn * along * crossing)))
        least = np.where(crossing.any(axis=2), np.where(crossing, angle, np.pi).min(axis=2), np.nan)
        return np.degrees(least.min(axis=1))


@dataclass(frozen=True)
class Sines:
    """A probe of `lines` sines, each with a whole number of cycles in `steps`.

    They are shared among `groups` episodes for each axis.
    """

    steps: int = 2048
    lines: int = 200
    groups: int = 5

    @property
    def cost(self) -> int:
        """The steps for one model."""
        return 3 * self.groups * self.steps * 3 // 2

    @property
    def cycles(self) -> Array:
        return np.unique(np.geomspace(LOWEST_CYCLES, self.steps // 2 - 1, self.lines).round().astype(int))

    def measure(
        self,
        models: Models,
        points: Array,
        policy: Policy,
        unit_s: float,
        watch: Callable[[Any], Array] | None = None,
        tells: bool = False,
    ) -> Response:
        """Measure the response of each model under the policy.

        `unit_s` is about the time in which the loop answers. `watch` reads further values from the policy. With
        `tells`, the policy's estimator knows of the sines.
        """
        task, observation, policy = models.at_rest(points, 3 * self.groups, {}, policy)
        craft, steps, lead_in, cycles = task.craft, self.steps, self.steps // 2, self.cycles
        group, lines = np.arange(len(cycles)) % self.groups, np.zeros((self.groups, steps // 2 + 1), complex)
        lines[group, cycles] = np.exp(2j * np.pi * np.random.default_rng(0).random(len(cycles)))
        waves = np.fft.irfft(lines, steps)
        waves /= waves.std(axis=1, keepdims=True)
        # Small enough that an ordinary loop stays within a fifth of the requirements.
        acceleration = min(0.07 * craft.rate_limit_rad_s / unit_s, 0.007 * craft.angle_limit_rad / unit_s**2)
        full_nm, moments = (values[:: 3 * self.groups] for values in believed_scales(task))
        holding = craft.holding_torque_nm / craft.max_torque_nm
        amplitude_nm = np.minimum(acceleration * moments, PROBE_SHARE * holding * full_nm)
        # The shape is (model, axis of the sines, group, axis).
        pattern = (amplitude_nm / full_nm)[:, :, None, None] * np.eye(3)[:, None]
        total = np.zeros((steps, len(points), 3, self.groups, 3), dtype=np.float32)
        watched = []
        for step in range(-lead_in, steps):
            fade = np.sin(0.5 * np.pi * min(1.0, 4 * (step + lead_in) / lead_in)) ** 2  # A jolt would ring the modes.
            total[step] = policy(observation).reshape(total.shape[1:]) + fade * pattern * waves[:, step, None]
            if tells:
                policy.record_action(total[step].reshape(-1, 3))
            if watch and step >= 0:
                watched.append(watch(policy).reshape(*total.shape[1:-1], -1).astype(np.float32))
            observation, _, lost, _ = task.step(total[step].reshape(-1, 3).astype(np.float64))
            task.state[lost, RATE:] = 0.0  # It must not fly on until it overflows.
            advance(task.count)

        def per_torque(values: Array, unit: Any) -> Array:
            answers = np.array([np.fft.rfft(of_model, axis=0)[cycles, :, group] for of_model in values.swapaxes(0, 1)])
            matrix = answers.swapaxes(2, 3) * unit / amplitude_nm[:, None, None]
            return matrix / np.fft.rfft(waves)[group, cycles, None, None]

        matrix = per_torque(total, full_nm[:, None, :, None])
        further = per_torque(np.array(watched), 1.0) if watch else None
        linear = (np.abs(total).max(axis=(0, 2, 3)) < holding).all(axis=1)
        return Response(2 * np.pi * cycles / (steps * task.period_s), matrix, amplitude_nm[0], linear, further)
