"""Powered landing on Mars (el Ghalbzouri, 2025): by three forces, by forces and moments, or by five thrusters."""

from typing import Literal, NamedTuple

import numpy as np

from adr.control.pipeline import Stage
from adr.control.policy import Policy
from adr.dynamics.jit import Array, helper, kernel
from adr.dynamics.lander import (
    ANGLES,
    EXHAUST_SPEED_M_S,
    HEIGHT_M,
    RATE,
    STATE_SIZE,
    VELOCITY,
    euler_step,
    thruster_wrenches,
)
from adr.dynamics.rotations import norm, norm1, subtract, vector_at
from adr.envs.problem import Problem
from adr.envs.task import EnvSettings, Metric, Options, Panel, Task, columns, option, uniform
from adr.envs.tasks.landing.descent import DESCENT_FEATURES, DescentPD, TiltPD, reference_velocity
from adr.errors import UserError
from adr.options import load_option
from adr.schema import Fraction, NonNegative, Settings

STEP_S, MAX_STEPS = 0.2, 1000
MASS_KG, GRAVITY_M_S2, WIND_N = (2000.0, 100.0), (3.7, 0.1), 80.0  # the middle and the half-width; a deviation
START_MIDDLE = np.array([0, 0, 550, 0, 0, -40, 0, 0, 0, 0, 0, 0.0])
START_REACH = np.array([50, 50, 50, 5, 5, 5, np.pi / 8, np.pi / 8, np.pi / 4, 0, 0, 0])
COMMANDS = {  # the names, and the values at actions of -1 and +1
    "forces": (["force_x_n", "force_y_n", "force_z_n"], [-2500, -2500, 0], [2500, 2500, 15000]),
    "direct": (
        ["force_x_n", "force_y_n", "force_z_n", "moment_x_nm", "moment_y_nm"],
        [-2500, -2500, 0, -1000, -1000],
        [2500, 2500, 15000, 1000, 1000],
    ),
    "thrusters": ([f"thrust_{number}_n" for number in range(1, 6)], [0] * 5, [2500] * 5),
}
MASS, GRAVITY, WIND, LANDED, FORCE_IMPULSE, MOMENT_IMPULSE, FUEL, RECORD_WIDTH = 0, 1, 2, 5, 6, 7, 8, 9


class DescentGains(Settings):
    proportional: tuple[float, float, float, float, float]
    derivative: tuple[float, float, float, float, float]


class LandingSettings(EnvSettings):
    actuation: Literal["forces", "direct", "thrusters"]
    start_spread: Fraction
    burn_fuel: bool
    pd: DescentGains


class RewardSettings(Settings):
    name: str
    success: NonNegative
    crash: NonNegative
    distance: NonNegative
    effort: NonNegative
    velocity: NonNegative
    tilt: NonNegative
    survival: NonNegative
    homing: Fraction
    miss: NonNegative
    impact: NonNegative


class Weights(NamedTuple):
    success: float
    crash: float
    distance: float
    effort: float
    velocity: float
    tilt: float
    survival: float
    homing: float
    miss: float
    impact: float


class Landing(Task):
    metrics = (
        Metric("success", "Success", +1, is_rate=True),
        Metric("miss_distance_m", "Miss (m)"),
        Metric("force_impulse_ns", "Force impulse (N·s)"),
        Metric("time_s", "Time (s)"),
        Metric("moment_impulse_nms", "Moment impulse (N·m·s)"),
        Metric("touchdown_speed_m_s", "Final speed (m/s)"),
        Metric("fuel_kg", "Fuel (kg)"),
    )
    ranking = ("success", "miss_distance_m")
    objective = "success"
    observation_layout = "position in m, velocity in m/s, roll, pitch and yaw in rad, body rate in rad/s"
    controllers = ("pd",)
    observations = ("raw", "scaled")
    reset_options = ("state", "mass_kg", "gravity_m_s2", "wind_n")
    state_arrays = ("record",)

    def __init__(self, problem: Problem, count: int) -> None:
        self.settings = settings = LandingSettings.parse(problem.env, "env")
        self._names, low, high = COMMANDS[settings.actuation]
        self.command_unit = ", ".join(self._names)
        faults = ("thruster_weak", "thruster_off") if settings.actuation == "thrusters" else ()
        self.perturbations = ("mass_light", "mass_heavy", "gravity_low", "gravity_high", *faults)
        super().__init__(
            problem,
            count,
            settings,
            observation_size=STATE_SIZE,
            action_size=len(low),
            draw_size=STATE_SIZE + 5,
            period_s=STEP_S,
            max_steps=MAX_STEPS,
        )
        self.command_low, self.command_high = np.array(low, dtype=float), np.array(high, dtype=float)
        self._mass_kg = self._shifted(MASS_KG, "mass_light", "mass_heavy")
        self._gravity_m_s2 = self._shifted(GRAVITY_M_S2, "gravity_low", "gravity_high")
        loss = max(self.magnitudes.get(fault, 0.0) for fault in ("thruster_weak", "thruster_off"))
        if loss > 1:
            raise UserError("A thruster cannot lose more than all of its thrust. Give a magnitude of at most 1.")
        self._health = np.r_[1 - loss, np.ones(len(low) - 1)]
        self._thrusters = settings.actuation == "thrusters"
        self._wrenches = np.ascontiguousarray(thruster_wrenches() if self._thrusters else np.eye(6, len(low)))
        self._burn_kg_per_ns = (self._thrusters and settings.burn_fuel) / EXHAUST_SPEED_M_S
        rewards = (load_option("env", settings.name)["reward"], problem.reward)
        self._weights = [Weights(**RewardSettings.parse(r, "reward").model_dump(exclude={"name"})) for r in rewards]
        self.record = np.zeros((count, RECORD_WIDTH))

    def _shifted(self, nominal: tuple[float, float], lower: str, higher: str) -> tuple[float, float]:
        """Return the nominal range, or the one value that a robustness case fixes."""
        if lower not in self.magnitudes and higher not in self.magnitudes:
            return nominal[0] - nominal[1], nominal[0] + nominal[1]
        value = nominal[0] - self.magnitudes.get(lower, 0.0) + self.magnitudes.get(higher, 0.0)
        if value <= 0:
            raise UserError(f"perturb.{lower} must be less than the nominal {nominal[0]:g}.")
        return value, value

    def begin(self, rows: Array, draws: Array, options: Options) -> None:
        reach = self.settings.start_spread * START_REACH
        if self.settings.actuation == "forces":
            reach[ANGLES:] = 0.0
        start = uniform(draws[:, :STATE_SIZE], START_MIDDLE - reach, START_MIDDLE + reach)
        self.observation[rows], self.record[rows] = option(options, "state", start), 0.0
        self.record[rows, MASS] = option(options, "mass_kg", uniform(draws[:, -5], *self._mass_kg))
        self.record[rows, GRAVITY] = option(options, "gravity_m_s2", uniform(draws[:, -4], *self._gravity_m_s2))
        self.record[rows, WIND : WIND + 3] = option(options, "wind_n", WIND_N * draws[:, -3:])

    def _commands(self) -> Array:
        return self._health * (self.command_low + 0.5 * (self.action + 1) * (self.command_high - self.command_low))

    def advance(self, previous_action: Array) -> None:
        commands = self._commands()
        _descend(
            self.observation,
            self.record,
            commands @ self._wrenches.T,
            np.abs(commands).sum(axis=1),
            self._thrusters,
            self._burn_kg_per_ns,
            self._weights[0],
            self._weights[1],
            self.rewards,
            self.terminated,
        )

    def measure(self) -> dict[str, Array]:
        state = self.observation.T
        return {
            "success": self.record[:, LANDED],
            "miss_distance_m": np.hypot(state[0], state[1]),
            "force_impulse_ns": self.record[:, FORCE_IMPULSE],
            "moment_impulse_nms": self.record[:, MOMENT_IMPULSE],
            "time_s": self.steps * STEP_S,
            "touchdown_speed_m_s": norm(state[VELOCITY:]),
            "fuel_kg": self.record[:, FUEL],
        }

    def signals(self) -> dict[str, Array]:
        state = self.observation
        return {
            **columns("{}_m", state),
            **columns("velocity_{}_m_s", state[:, VELOCITY:]),
            **columns("{}_deg", np.degrees(state[:, ANGLES:]), ("roll", "pitch", "yaw")),
            **columns("{}", self._commands(), self._names),
            "reference_z_m_s": reference_velocity(state.T)[2],
            "mass_kg": self.record[:, MASS],
        }

    def panels(self) -> list[Panel]:
        return [
            Panel("Descent: altitude (m)", ["z_m"], x="x_m"),
            Panel("Ground track (m)", ["y_m"], x="x_m", outline=[(-3, 0), (3, 0), (0, 0), (0, 3), (0, -3)]),
            Panel("Position (m)", ["x_m", "y_m", "z_m"]),
            Panel("Velocity (m/s)", [*(f"velocity_{axis}_m_s" for axis in "xyz"), "reference_z_m_s"]),
            Panel("Attitude (°)", ["roll_deg", "pitch_deg", "yaw_deg"]),
            Panel("Commands", self._names),
        ]

    def feature_stages(self) -> list[Stage]:
        return [DESCENT_FEATURES] if self.problem.observation.name == "scaled" else []

    def controller(self, name: str) -> Policy:
        gains = list(self.settings.pd.proportional), list(self.settings.pd.derivative)
        policy = (
            TiltPD(self.chain([]), self.command_high[0])
            if self._thrusters
            else DescentPD(self.chain([]), *gains, STEP_S)
        )
        policy.idle_action = self.idle_action
        return policy


@helper
def _reward(weights: Weights, state: Array, effort: float, ended: bool, landed: bool) -> float:
    velocity = vector_at(state, VELOCITY)
    if ended:
        graded = weights.miss * np.hypot(state[0], state[1]) + weights.impact * np.sqrt(norm(velocity))
        return (weights.success if landed else -weights.crash) - graded
    wanted = reference_velocity(state)
    lag = subtract(velocity, (weights.homing * wanted[0], weights.homing * wanted[1], wanted[2]))
    cost = weights.distance * norm((state[0], state[1], state[2] - HEIGHT_M)) + weights.velocity * norm(lag)
    return weights.survival - cost - weights.effort * effort - weights.tilt * np.hypot(state[ANGLES], state[ANGLES + 1])


@kernel
def _descend(
    states: Array,
    records: Array,
    wrenches: Array,
    command_sums: Array,
    thrusters: bool,
    burn_kg_per_ns: float,
    published: Weights,
    own: Weights,
    rewards: Array,
    terminated: Array,
) -> None:
    for row in range(len(states)):
        state, record, effort = states[row], records[row], command_sums[row] * STEP_S
        force, moment = vector_at(wrenches[row], 0), vector_at(wrenches[row], 3)
        euler_step(state, force, moment, vector_at(record, WIND), record[MASS], record[GRAVITY], STEP_S)
        record[MASS] -= burn_kg_per_ns * effort
        record[FUEL] += burn_kg_per_ns * effort
        record[FORCE_IMPULSE] += effort if thrusters else norm1(force) * STEP_S
        record[MOMENT_IMPULSE] += norm1(moment) * STEP_S
        tilt, down = max(abs(state[ANGLES]), abs(state[ANGLES + 1])), state[2] <= HEIGHT_M
        lost = max(abs(state[0]), abs(state[1])) > 1500 or abs(state[2]) > 2500 or tilt > np.pi / 4 or record[MASS] <= 0
        gentle = norm(vector_at(state, VELOCITY)) < 2 and norm(vector_at(state, RATE)) < 0.3 and tilt < 0.2
        landed = down and gentle and not lost
        terminated[row], record[LANDED] = down or lost, landed
        rewards[row, 0] = _reward(published, state, effort, terminated[row], landed)
        rewards[row, 1] = _reward(own, state, effort, terminated[row], landed)
