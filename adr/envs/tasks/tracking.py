"""A CubeSat tracks a SLERP or SQUAD path of attitudes (Loettgen, Ceriotti, Aragon-Camarasa and Worrall, 2023)."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from adr.control.features import POINTING_SIZE, Scales, scales_of, write_pointing
from adr.control.pipeline import Pipeline, Stage, soften
from adr.control.policy import Policy
from adr.dynamics.attitude import RATE
from adr.dynamics.jit import Array, helper, kernel
from adr.dynamics.rotations import (
    Quaternion,
    angle,
    conjugate,
    cross,
    from_matrix,
    multiply,
    norm,
    put,
    quaternion_at,
    rotate_back,
    scale,
    shortest,
    slerp,
    subtract,
    to_matrix,
    to_rotation_vector,
    vector_at,
)
from adr.envs.problem import Problem
from adr.envs.task import EnvSettings, Metric, Options, Panel, columns, unit
from adr.envs.tasks._attitude.precision_reward import PrecisionReward
from adr.envs.tasks._attitude.task import AttitudeTask, Sizes
from adr.errors import UserError
from adr.schema import Count, Settings
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.settings import SpacecraftSettings

ABORT_RATE_RAD_S = 1.0
ANGLE_FLOOR_RAD = 1e-6
ON_TRACK_DEG = 1.0
WINDOW_S = 50.0  # the tracking error is the mean over this much of the end of an episode
# The observation: three matrices, then three rates, of which the last two may be hidden.
BODY, REFERENCE, RELATIVE, BODY_RATE, REFERENCE_RATE, RELATIVE_RATE, FULL_SIZE = 0, 9, 18, 27, 30, 33, 36
# The same in brief: q and ω, the reference's attitude, and its rate in its own frame.
GOAL, GOAL_RATE, BRIEF_SIZE = 7, 11, 14


class QRFGains(Settings):
    attitude: float
    rate: tuple[float, float, float]


class TrackingSettings(EnvSettings):
    spacecraft: SpacecraftSettings
    path: Literal["slerp", "squad"]
    reference_rate: bool
    substeps: Count
    qrf: QRFGains


class Tracking(AttitudeTask):
    metrics = (
        Metric("tracking_error_deg", "Tracking error (°)"),
        Metric("converged", "Within 1°", +1, is_rate=True),
        Metric("final_angle_deg", "Final angle (°)"),
    )
    ranking = ("converged", "tracking_error_deg")
    objective = "tracking_error_deg"
    observation_layout = (
        "the matrices body from inertial, reference from inertial and body from reference, row by row; "
        "body rate in rad/s; unless hidden, the reference's rate in its own frame and the relative rate"
    )
    measures_quaternion = False
    controllers = ("qrf",)
    observations = ("dcm", "quaternion", "scaled")
    state_arrays = ("knots", "brief", "error_rad", "window_rad")

    def __init__(self, problem: Problem, count: int) -> None:
        self.settings = settings = TrackingSettings.parse(problem.env, "env")
        if problem.observation.history and not settings.reference_rate:
            raise UserError(
                "observation.history would reveal the hidden reference rate. Use agent=ppo_lstm for memory."
            )
        craft = settings.spacecraft.build()
        observed = FULL_SIZE if settings.reference_rate else REFERENCE_RATE
        sizes = Sizes(observed, 20, settings.spacecraft.episode_steps(craft), settings.substeps)
        super().__init__(problem, count, settings, craft, sizes)
        self._reward = PrecisionReward.parse(problem.reward, "reward")
        self._path = (settings.path == "squad", self.max_steps, craft.period_s)
        self.knots, self.brief = np.zeros((count, 16)), np.zeros((count, BRIEF_SIZE))
        self.error_rad, self.window_rad = np.zeros(count), np.zeros((count, round(WINDOW_S / craft.period_s)))

    def begin(self, rows: Array, draws: Array, options: Options) -> None:
        attitudes = unit(self.start_draws(draws).reshape(len(rows), 5, 4))
        self.place(rows, draws, options, attitudes[:, 0])
        self.knots[rows], self.window_rad[rows] = attitudes[:, 1:].reshape(len(rows), 16), 0.0
        self._follow(rows)

    def _follow(self, rows: Array) -> None:
        _follow(
            rows,
            self.knots,
            self.steps,
            self._path,
            self.state,
            self.measured,
            self.brief,
            self.error_rad,
            self.observation,
        )

    def advance(self, previous_action: Array) -> None:
        before_rad = np.maximum(self.error_rad, ANGLE_FLOOR_RAD)
        self.fly(self.action)
        self._follow(self.all_rows)
        self.window_rad[self.all_rows, self.steps % self.window_rad.shape[1]] = self.error_rad
        speed = norm(self.state.T[RATE:]) / ABORT_RATE_RAD_S
        self.terminated = speed >= 1
        self.rewards[:, 0] = np.log2(before_rad / np.maximum(self.error_rad, ANGLE_FLOOR_RAD)) - self.terminated
        self.rewards[:, 1] = self._reward(self.rewards[:, 0], self.error_rad, self.action, speed)

    def measure(self) -> dict[str, Array]:
        error_deg = np.degrees(self.window_rad.sum(axis=1) / self.steps.clip(1, self.window_rad.shape[1]))
        return {
            "tracking_error_deg": error_deg,
            "converged": (error_deg <= ON_TRACK_DEG) & ~self.terminated,
            "final_angle_deg": np.degrees(self.error_rad),
        }

    def signals(self) -> dict[str, Array]:
        reference = columns("reference_q{}", self.brief[:, GOAL:], "xyzw")
        return super().signals() | reference | {"angle_deg": np.degrees(self.error_rad)}

    def panels(self) -> list[Panel]:
        panels = [replace(panel, limit=ON_TRACK_DEG) if panel.limit else panel for panel in super().panels()]
        return [Panel("Reference quaternion", [f"reference_q{axis}" for axis in "xyzw"]), *panels]

    def _estimate(self) -> list[Stage]:
        return self.filtered(Stage(_to_brief, 0, BRIEF_SIZE), Stage(_from_brief, 0, self.observation_size))

    def estimate_stages(self) -> tuple[list[Stage], dict[str, slice]]:
        return self._estimate(), {"measurement": slice(None)}

    def feature_stages(self) -> list[Stage]:
        features = {
            "dcm": [],
            "quaternion": [Stage(_quaternions, 0, self.observation_size - 15)],
            "scaled": [Stage(_scaled, scales_of(self.craft), POINTING_SIZE + 3)],
        }
        return self._estimate() + features[self.problem.observation.name]

    def controller(self, name: str) -> Policy:
        return QuaternionRateFeedback(self.chain(self._estimate()), self.craft, self.settings.qrf)


class QuaternionRateFeedback(Policy):
    """Where the reference rate is hidden, it damps the body rate instead of the relative one."""

    def __init__(self, pipeline: Pipeline, craft: Spacecraft, gains: QRFGains) -> None:
        super().__init__(pipeline)
        self._craft, self._gains = craft, gains

    def act(self, features: Array, starting: Array) -> Array:
        rate, error = features[:, BODY_RATE:REFERENCE_RATE], np.stack(_attitude(features.T, RELATIVE)[:3], axis=1)
        gyroscopic = np.stack(cross(rate.T, self._craft.inertia @ rate.T), axis=1)
        torque = gyroscopic - self._gains.attitude * error - self._gains.rate * features[:, -3:]
        return torque / self._craft.max_torque_nm


@helper
def path_at(knots: Array, squad: bool, fraction: float) -> Quaternion:
    direct = slerp(quaternion_at(knots, 0), quaternion_at(knots, 4), fraction)
    if not squad:
        return direct
    pull = slerp(quaternion_at(knots, 8), quaternion_at(knots, 12), fraction)
    return slerp(direct, pull, 2.0 * fraction * (1.0 - fraction))


@kernel
def _follow(
    rows: Array,
    knots: Array,
    steps: Array,
    path: Any,
    states: Array,
    measured: Array,
    brief: Array,
    error_rad: Array,
    observation: Array,
) -> None:
    squad, path_steps, period_s = path
    for row in rows:
        goal = path_at(knots[row], squad, steps[row] / path_steps)
        turn = multiply(conjugate(goal), path_at(knots[row], squad, (steps[row] + 1) / path_steps))
        put(brief[row], 0, measured[row])
        put(brief[row], GOAL, goal)
        put(brief[row], GOAL_RATE, scale(to_rotation_vector(shortest(turn)), 1.0 / period_s))
        error_rad[row] = angle(shortest(multiply(conjugate(goal), quaternion_at(states[row], 0))))
        _from_brief(brief[row], None, None, 0, None, observation[row])


@helper
def _attitude(observation: Array, start: int) -> Quaternion:
    """The matrices take vectors into the body or the reference frame, so they are the inverse rotations."""
    return conjugate(from_matrix(observation[start : start + 9]))


@helper
def _from_brief(brief: Array, action: Any, memory: Any, unused: int, work: Any, out: Array) -> None:
    attitude, goal, rate = quaternion_at(brief, 0), quaternion_at(brief, GOAL), vector_at(brief, RATE)
    error = multiply(conjugate(goal), attitude)
    put(out, BODY, to_matrix(conjugate(attitude)))
    put(out, REFERENCE, to_matrix(conjugate(goal)))
    put(out, RELATIVE, to_matrix(conjugate(error)))
    put(out, BODY_RATE, rate)
    if len(out) == FULL_SIZE:
        put(out, REFERENCE_RATE, vector_at(brief, GOAL_RATE))
        put(out, RELATIVE_RATE, subtract(rate, rotate_back(error, vector_at(brief, GOAL_RATE))))


@helper
def _to_brief(inputs: Array, action: Array, memory: Array, unused: int, work: Array, out: Array) -> None:
    put(out, 0, _attitude(inputs, BODY))
    put(out, RATE, vector_at(inputs, BODY_RATE))
    put(out, GOAL, _attitude(inputs, REFERENCE))
    put(out, GOAL_RATE, vector_at(inputs, REFERENCE_RATE) if len(inputs) == FULL_SIZE else (0.0, 0.0, 0.0))


@helper
def _quaternions(inputs: Array, action: Array, memory: Array, unused: int, work: Array, out: Array) -> None:
    for matrix in range(3):
        put(out, 4 * matrix, _attitude(inputs, 9 * matrix))
    put(out, 12, inputs[BODY_RATE:])


@helper
def _scaled(inputs: Array, action: Array, memory: Array, scales: Scales, work: Array, out: Array) -> None:
    rate = vector_at(inputs, BODY_RATE)
    # The last rate is the relative one, or the body's own where the reference's is hidden.
    write_pointing(_attitude(inputs, RELATIVE), vector_at(inputs, len(inputs) - 3), rate, scales, out)
    for axis in range(3):
        out[POINTING_SIZE + axis] = 4.0 * soften(0.25 * rate[axis] / scales.rate_rad_s[1])


TASK = Tracking
