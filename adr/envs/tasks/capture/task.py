"""Post-capture attitude control: slew from any attitude to the target, and stay there."""

from typing import Any, Literal, NamedTuple

import numpy as np

from adr.control.braking import GAIN_NAMES, BrakingController
from adr.control.features import pointing_stage
from adr.control.pid import PIDGains, QuaternionPID, derived_gains
from adr.control.pipeline import Stage
from adr.control.policy import Policy
from adr.dynamics.attitude import MODES, RATE, vibration_energy_j
from adr.dynamics.jit import Array, helper, kernel
from adr.dynamics.rotations import angle, dot, norm, put, quaternion_at, subtract, to_euler, to_mrp, vector_at
from adr.envs.problem import Problem, load_option
from adr.envs.task import EnvSettings, Metric, Options, unit
from adr.envs.tasks._attitude.task import AttitudeTask
from adr.envs.tasks.capture.frequency import frequency_response
from adr.errors import UserError
from adr.schema import Count, NonNegative, Settings
from adr.spacecraft.settings import SpacecraftSettings

BASES = ("exponential", "symmetric", "quadratic", "linear")
# A row of `tally`.
ANGLE, BEST_ANGLE, SETTLED_STEP, SCALAR_PART, BASE_SUM, EFFORT, AXIS_EFFORT, TALLY_WIDTH = range(8)


class CaptureSettings(EnvSettings):
    spacecraft: SpacecraftSettings
    substeps: Count | None
    pd: PIDGains | None
    pd_tuned: dict[str, dict[str, tuple[float, float]]]


class RewardSettings(Settings):
    name: str
    base: Literal["exponential", "symmetric", "quadratic", "linear"]
    effort: NonNegative
    progress: NonNegative
    bonus: NonNegative
    bonus_angle_deg: NonNegative
    failure: NonNegative
    requirement: NonNegative
    precision: NonNegative
    rate: NonNegative
    smoothness: NonNegative
    vibration: NonNegative

    def weights(self) -> "Weights":
        return Weights(**self.model_dump(exclude={"name", "base"}), base=BASES.index(self.base))


class Weights(NamedTuple):
    base: int
    effort: float
    progress: float
    bonus: float
    bonus_angle_deg: float
    failure: float
    requirement: float
    precision: float
    rate: float
    smoothness: float
    vibration: float


class Limits(NamedTuple):
    angle_rad: float
    rate_rad_s: float
    abort_rad_s: float
    energy_j: float
    period_s: float
    max_torque_nm: Array


class PostCapture(AttitudeTask):
    metrics = (
        Metric("converged", "Converged", +1, is_rate=True),
        Metric("settling_time_s", "Settling (s)"),
        Metric("axis_effort_nms", "Axis effort (N·m·s)"),
        Metric("final_angle_deg", "Final angle (°)"),
        Metric("effort_nms", "Effort (N·m·s)"),
        Metric("best_angle_deg", "Best angle (°)"),
        Metric("base_reward", "Base reward", +1),
    )
    ranking = ("converged", "settling_time_s")
    objective = "settling_time_s"
    tie_break = "base_reward"  # the whole reward would favour a failing agent that does nothing
    controllers = ("pd", "pd_tuned")
    observations = ("quaternion", "euler", "mrp", "full", "scaled")
    probes = {"frequency": frequency_response}
    takes_spacecraft = True
    state_arrays = (*AttitudeTask.state_arrays, "tally")

    def __init__(self, problem: Problem, count: int) -> None:
        self.settings = settings = CaptureSettings.parse(problem.env, "env")
        craft = settings.spacecraft.build()
        self._sees_modes = problem.observation.name == "full"
        if self._sees_modes and not craft.modes:
            raise UserError("observation=full needs modal states, and this model is rigid. Use env=flexible.")
        if "modal" in problem.perturb and not craft.modes:
            raise UserError("perturb=modal needs flexible modes, and this model is rigid. Use env=flexible.")
        super().__init__(
            problem, count, settings, craft, observation_size=8 + 2 * craft.modes * self._sees_modes, start_size=4,
            max_steps=settings.spacecraft.episode_steps(craft), burn_steps=settings.substeps or craft.substeps(2),
        )  # fmt: skip
        modal = "the modal displacements and their rates, " * self._sees_modes
        self.observation_layout = f"error quaternion (x, y, z, w), body rate in rad/s, {modal}the previous w"
        self.discount_exponent = min(1.0, craft.period_s / craft.time_unit_s)
        self._weights = (
            RewardSettings.parse(load_option("reward", "shaped")).weights(),
            RewardSettings.parse(problem.reward, "reward").weights(),
        )
        self._limits = Limits(
            craft.angle_limit_rad, craft.rate_limit_rad_s, 0.5 * np.pi / craft.time_unit_s,
            float(craft.max_torque_nm.min()) * craft.angle_limit_rad, craft.period_s, craft.max_torque_nm,
        )  # fmt: skip
        self.tally = np.zeros((count, TALLY_WIDTH))

    def begin(self, rows: Array, draws: Array, options: Options) -> None:
        self.place(rows, draws, options, unit(self.start_draws(draws)))
        start, tally = self.state[rows], np.zeros((len(rows), TALLY_WIDTH))
        tally[:, ANGLE] = tally[:, BEST_ANGLE] = angle(start.T)
        tally[:, SETTLED_STEP] = (tally[:, ANGLE] > self._limits.angle_rad) | (
            norm(start.T[RATE:]) > self._limits.rate_rad_s
        )
        tally[:, SCALAR_PART] = start[:, 3]
        self.tally[rows] = tally
        self.observation[rows, 3] = self.measured[rows, 3]
        _observe(rows, self.state, self.measured, self.observation)

    def advance(self, previous_action: Array) -> None:
        self.fly()
        _observe(self.all_rows, self.state, self.measured, self.observation)
        _score(
            self.state, self.bodies, self.action, previous_action, self.steps, self._limits, *self._weights,
            self.tally, self.rewards, self.terminated,
        )  # fmt: skip

    def measure(self) -> dict[str, Array]:
        converged = (self.tally[:, SETTLED_STEP] <= self.steps) & ~self.terminated
        return {
            "converged": converged,
            "settling_time_s": np.where(converged, self.tally[:, SETTLED_STEP], self.max_steps) * self.period_s,
            "axis_effort_nms": self.tally[:, AXIS_EFFORT],
            "effort_nms": self.tally[:, EFFORT],
            "final_angle_deg": np.degrees(self.tally[:, ANGLE]),
            "best_angle_deg": np.degrees(self.tally[:, BEST_ANGLE]),
            "base_reward": self.tally[:, BASE_SUM],
        }

    def signals(self) -> dict[str, Array]:
        return super().signals() | {"angle_deg": np.degrees(self.tally[:, ANGLE])}

    def feature_stages(self) -> list[Stage]:
        stages, name = self.estimator_stages(self.observation_size), self.problem.observation.name
        if name == "scaled":
            return [*stages, pointing_stage(self.craft, self.observation_size if stages else None)]
        if name in ("euler", "mrp"):
            return [*stages, Stage(_three_parameter, name == "euler", 7)]
        return [*stages, Stage(_leading, 0, self.observation_size)] if stages else []

    def controller(self, name: str) -> Policy:
        if name == "pd_tuned":
            gains = self.settings.pd_tuned[self.problem.estimator["name"]]
            return self.braking_controller(np.array([gains[gain] for gain in GAIN_NAMES]))
        pipeline = self.chain(self.estimator_stages(self.observation_size))
        return QuaternionPID(pipeline, self.craft, self.settings.pd or derived_gains(self.craft))

    def braking_controller(self, gains: Array) -> Policy:
        stages = self.estimator_stages(self.observation_size)
        modes_at = MODES if self._sees_modes else self.observation_size if stages else None
        return BrakingController(self.chain(stages), self.craft, gains, modes_at)


@helper
def _leading(inputs: Array, action: Array, memory: Array, unused: int, work: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = inputs[i]


@helper
def _three_parameter(inputs: Array, action: Array, memory: Array, euler: bool, work: Array, out: Array) -> None:
    attitude = quaternion_at(inputs, 0)
    put(out, 0, to_euler(attitude) if euler else to_mrp(attitude))
    put(out, 3, quaternion_at(inputs, RATE))  # the rate and the previous q₄


@kernel
def _observe(rows: Array, states: Array, measured: Array, observation: Array) -> None:
    last = observation.shape[1] - 1
    for row in rows:
        observation[row, last] = observation[row, 3]
        for i in range(last):
            observation[row, i] = measured[row, i] if i < MODES else states[row, i]


@helper
def _base(kind: int, error_rad: float) -> float:
    if kind == 2:
        return -(error_rad**2)
    if kind == 3:
        return -error_rad / np.pi
    if kind == 1:
        error_rad = np.pi - abs(error_rad - np.pi)
    return np.exp(-error_rad / (0.14 * 2.0 * np.pi))


@helper
def _reward(weights: Weights, limits: Limits, step: Any) -> float:
    error_rad, rate_rad_s, effort, change, energy_j, progressed, within = step
    reward = _base(weights.base, error_rad) - weights.effort * (effort**2 if weights.base == 2 else effort)
    reward += weights.bonus * (np.degrees(error_rad) <= weights.bonus_angle_deg) - weights.progress * (not progressed)
    off, moving = error_rad / limits.angle_rad, rate_rad_s / limits.rate_rad_s
    reward += weights.requirement * within + weights.precision * (0.5 / (1.0 + off) + 0.5 / (1.0 + 0.1 * off))
    # Only near the target: further out, a price on rate makes standing still a local optimum.
    reward -= weights.rate * moving / ((2.0 + moving) * (1.0 + off * off))
    if weights.vibration != 0.0:
        reward -= weights.vibration * np.sqrt(energy_j / limits.energy_j)
    return reward - weights.smoothness * change


@kernel
def _score(
    states: Array, bodies: Array, actions: Array, previous: Array, steps: Array, limits: Limits,
    published: Weights, own: Weights, tallies: Array, rewards: Array, terminated: Array,
) -> None:  # fmt: skip
    for row in range(len(states)):
        state, tally, action = states[row], tallies[row], vector_at(actions[row], 0)
        error_rad, rate_rad_s = angle(quaternion_at(state, 0)), norm(vector_at(state, RATE))
        within = error_rad <= limits.angle_rad and rate_rad_s <= limits.rate_rad_s
        change = subtract(action, vector_at(previous[row], 0))
        energy_j = vibration_energy_j(state, bodies[row])
        step = (
            error_rad,
            rate_rad_s,
            norm(action),
            dot(change, change),
            energy_j,
            state[3] > tally[SCALAR_PART],
            within,
        )
        terminated[row] = not rate_rad_s <= limits.abort_rad_s
        rewards[row, 0] = -published.failure if terminated[row] else _reward(published, limits, step)
        rewards[row, 1] = -own.failure if terminated[row] else _reward(own, limits, step)
        limit = limits.max_torque_nm
        torque = (abs(action[0]) * limit[0], abs(action[1]) * limit[1], abs(action[2]) * limit[2])
        tally[ANGLE], tally[BEST_ANGLE] = error_rad, min(error_rad, tally[BEST_ANGLE])
        tally[SCALAR_PART] = state[3]
        tally[BASE_SUM] += _base(0, error_rad)
        tally[EFFORT] += norm(torque) * limits.period_s
        tally[AXIS_EFFORT] += (torque[0] + torque[1] + torque[2]) / 3.0 * limits.period_s
        if not within:
            tally[SETTLED_STEP] = steps[row] + 1
