"""The LM50 small satellite's slew under impulsive control (Elkins, Sood and Rumpf, 2020)."""

from typing import Any

import numpy as np

from adr.control.features import POINTING_SIZE, Scales, scales_of, write_pointing
from adr.control.laws.braking import braking_stage
from adr.control.layouts import Signals
from adr.control.pipeline import Stage
from adr.control.policy import Law, Policy
from adr.dynamics.attitude import RATE
from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import (
    angle,
    from_rotation_vector,
    norm,
    put,
    quaternion_at,
    quaternion_rate,
    shortest,
    vector_at,
)
from adr.envs.problem import Problem
from adr.envs.task import EnvSettings, Metric, Options, Scenario, uniform, unit
from adr.envs.tasks._attitude.precision_reward import PrecisionReward
from adr.envs.tasks._attitude.task import AttitudeTask, Sizes
from adr.schema import Count, Positive
from adr.spacecraft.settings import SpacecraftSettings

STEP_S = 1 / 240
OBSERVED_RATE = 8
TEST_ENV = {"coast_steps": 5, "abort_rate_rad_s": None}
TEST_START = {"quaternion": [*(np.sin(np.radians(50)) / np.sqrt(3) * np.ones(3)), np.cos(np.radians(50))]}


class SlewSettings(EnvSettings):
    spacecraft: SpacecraftSettings
    pd: dict[str, tuple[float, float]]
    coast_steps: Count
    abort_rate_rad_s: Positive | None


class Slew(AttitudeTask):
    metrics = (
        Metric("converged", "Within tolerance", +1, is_rate=True),
        Metric("final_angle_deg", "Final angle (°)"),
        Metric("best_angle_deg", "Closest angle (°)"),
        Metric("final_rate_rad_s", "Final rate (rad/s)"),
    )
    ranking = ("converged", "final_angle_deg")
    objective = "final_angle_deg"
    observation_layout = "error quaternion (x, y, z, w), its time derivative, body rate in rad/s"
    controllers = ("pd",)
    observations = ("quaternion", "scaled")
    scenarios = {
        "disturbances": {
            "tumble": Scenario({"quaternion": [0, 0, 0, 1], "rate": [1, 2, 0.5]}, TEST_ENV),
            "impulse": Scenario(TEST_START | {"kick_torque": [5, 2, 1], "kick_time_s": 15}, TEST_ENV),
            "constant_torque": Scenario(TEST_START | {"inertial_torque": [0.0341, 0.0038, -0.0379]}, TEST_ENV),
            "half_inertia": Scenario(TEST_START | {"inertia_factor": 0.5}, TEST_ENV),
        }
    }
    state_arrays = ("error_rad", "best_rad")

    def __init__(self, problem: Problem, count: int) -> None:
        settings = SlewSettings.parse(problem.env, "env")
        cycle = 1 + settings.coast_steps
        craft = settings.spacecraft.model_copy(update={"control_period": cycle * STEP_S}).build(duty=1 / cycle)
        sizes = Sizes(observation=11, start_draws=4, max_steps=settings.spacecraft.episode_steps(craft), substeps=cycle)
        super().__init__(problem, count, settings, craft, sizes)
        self._gains = settings.pd
        self._abort_rad_s = settings.abort_rate_rad_s or np.inf
        self._reward = PrecisionReward.parse(problem.reward, "reward")
        self.error_rad, self.best_rad = np.zeros(count), np.zeros(count)

    def begin(self, rows: Array, draws: Array, options: Options) -> None:
        start = self.start_draws(draws)
        turn = unit(start[:, :3]) * np.radians(uniform(start[:, 3:], 30.0, 150.0))
        self.place(rows, draws, options, np.stack(from_rotation_vector(turn.T), axis=1))
        self.error_rad[rows] = self.best_rad[rows] = angle(self.state[rows].T)
        _observation(self.measured.T, None, None, None, None, self.observation.T)

    def advance(self, previous_action: Array) -> None:
        scalar_before = self.state[:, 3].copy()
        self.fly(self.action)
        _observation(self.measured.T, None, None, None, None, self.observation.T)
        scalar, tolerance = self.state[:, 3], self.craft.angle_limit_rad
        self.error_rad = angle(shortest(self.state.T))
        self.best_rad = np.minimum(self.best_rad, self.error_rad)
        speed = norm(self.state.T[RATE:]) / self._abort_rad_s
        self.terminated = speed > 1
        published = np.where(self.best_rad <= tolerance, 2 * scalar**2 - 1, np.where(scalar > scalar_before, 0.1, -0.1))
        published += 10.0 * ((self.steps == self.max_steps) & (self.error_rad <= tolerance))
        self.rewards[:, 0] = np.where(self.terminated, -25.0, published)
        self.rewards[:, 1] = self._reward(self.rewards[:, 0], self.error_rad, self.action, speed)

    def measure(self) -> dict[str, Array]:
        return {
            "converged": (self.error_rad <= self.craft.angle_limit_rad) & ~self.terminated,
            "final_angle_deg": np.degrees(self.error_rad),
            "best_angle_deg": np.degrees(self.best_rad),
            "final_rate_rad_s": norm(self.state.T[RATE:]),
        }

    def signals(self) -> dict[str, Array]:
        return super().signals() | {"angle_deg": np.degrees(self.error_rad)}

    def _estimate(self) -> list[Stage]:
        return self.filtered(Stage(_attitude_and_rate, 0, 7), Stage(_observation, 0, 11))

    def estimate_stages(self) -> tuple[list[Stage], dict[str, slice]]:
        named = {"quaternion": slice(0, RATE), "rate": slice(OBSERVED_RATE, None)}
        return self._estimate(), {"measurement": slice(None), **named}

    def feature_stages(self) -> list[Stage]:
        scaled = self.problem.observation.name == "scaled"
        return self._estimate() + [Stage(_scaled, scales_of(self.craft), POINTING_SIZE)] * scaled

    def controller(self, name: str) -> Policy:
        law = braking_stage(self.craft, self._gains, Signals(7))
        return Law(self.chain([*self._estimate(), Stage(_attitude_and_rate, 0, 7), law]))


@helper
def _observation(inputs: Array, action: Any, memory: Any, unused: Any, work: Any, out: Array) -> None:
    attitude, rate = quaternion_at(inputs, 0), vector_at(inputs, RATE)
    put(out, 0, attitude)
    put(out, 4, quaternion_rate(attitude, rate))
    put(out, OBSERVED_RATE, rate)


@helper
def _attitude_and_rate(inputs: Array, action: Array, memory: Array, unused: int, work: Array, out: Array) -> None:
    put(out, 0, shortest(quaternion_at(inputs, 0)))
    put(out, RATE, vector_at(inputs, OBSERVED_RATE))


@helper
def _scaled(inputs: Array, action: Array, memory: Array, scales: Scales, work: Array, out: Array) -> None:
    rate = vector_at(inputs, OBSERVED_RATE)
    write_pointing(shortest(quaternion_at(inputs, 0)), rate, rate, scales, out)


TASK = Slew
