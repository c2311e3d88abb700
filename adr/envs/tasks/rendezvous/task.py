"""Rendezvous with a freely rotating target whose spin is hidden (De Inza Niemeijer, 2023)."""

from typing import NamedTuple

import numpy as np

from adr.control.pipeline import Stage
from adr.control.policy import Policy
from adr.dynamics.attitude import WORK_ROWS, pack_bodies, rk4_step
from adr.dynamics.jit import Array, helper, kernel
from adr.dynamics.orbit import coast, mean_motion_rad_s
from adr.dynamics.rotations import (
    add,
    angle,
    angle_between,
    cross,
    from_rotation_vector,
    norm,
    norm1,
    put,
    quaternion_at,
    rotate,
    rotate_back,
    scale,
    subtract,
    vector_at,
)
from adr.envs.problem import Problem
from adr.envs.task import EnvSettings, Metric, Options, Panel, Task, columns, option, uniform, unit
from adr.envs.tasks.rendezvous.approach import (
    BORESIGHT,
    CAPTURE_DISTANCE_M,
    CORRIDOR_AXIS,
    CORRIDOR_RAD,
    RATE_SCALE_RAD_S,
    SPEED_SCALE_M_S,
    CorridorPD,
    Geometry,
    feature_stages,
    reach_m,
    situation_stage,
)
from adr.options import load_option
from adr.schema import Fraction, NonNegative, Positive, Settings

MASS_KG, INERTIA_KG_M2, MAX_FORCE_N, MAX_TORQUE_NM = 100.0, 50 / 3, 10.0, 0.2
POINTING_LIMIT_RAD = np.radians(30)
CAPTURE_LIMITS = (0.5, 0.1, np.radians(5), np.radians(1))  # position, velocity, pointing and rate
START_REACH = np.array([1.0, 0.1, *np.radians([1, 0.1, 45, 3])])  # in the order of the state
# A state row. Quaternions are scalar-last here, and scalar-first in the observation, as in the thesis.
POSITION, VELOCITY, CHASER, CHASER_RATE, TARGET, TARGET_RATE, STATE_SIZE = 0, 3, 6, 10, 13, 17, 20
SUCCEEDED, COLLIDED, DELTA_V, DELTA_RATE, ERRORS, RECORD_WIDTH = 0, 1, 2, 3, 4, 8
STAGES = 4  # of meeting the capture limits, from all four down to position alone
ERROR_NAMES = ("position_error_m", "velocity_error_m_s", "pointing_error_deg", "rate_error_deg_s")
ERROR_UNITS = np.array([1.0, 1.0, np.degrees(1), np.degrees(1)])


class RendezvousSettings(EnvSettings):
    step_s: Positive
    actuation_s: Positive
    episode_s: Positive
    altitude_km: Positive
    distance_m: Positive
    keep_out_m: NonNegative
    shrink_m_s: NonNegative
    floor_m: Positive
    start_spread: Fraction
    spin_deg_s: float | None
    target_inertia: tuple[Positive, Positive, Positive] | None
    terminate: bool


class RewardSettings(Settings):
    name: str
    pointing: NonNegative
    fuel: NonNegative
    collision: NonNegative
    success: NonNegative
    graded: NonNegative
    approach: NonNegative
    alignment: NonNegative


class Weights(NamedTuple):
    pointing: float
    fuel: float
    collision: float
    success: float
    graded: float
    approach: float
    alignment: float


class Rendezvous(Task):
    metrics = (
        Metric("success", "Success", +1, is_rate=True),
        Metric("collision", "Collision", is_rate=True),
        Metric("position_error_m", "Position error (m)"),
        Metric("delta_v_m_s", "ΔV (m/s)"),
        Metric("velocity_error_m_s", "Velocity error (m/s)"),
        Metric("pointing_error_deg", "Pointing error (°)"),
        Metric("rate_error_deg_s", "Rate error (°/s)"),
        Metric("delta_rate_deg_s", "Δω (°/s)"),
    )
    ranking = ("success", "collision", "position_error_m")
    objective = "success"
    observation_layout = (
        "position over (distance_m + 10), velocity over 5 m/s, chaser quaternion (w, x, y, z), "
        "chaser rate over 10 deg/s, target quaternion (w, x, y, z)"
    )
    controllers = ("pd",)
    perturbations = ()
    observations = ("raw", "scaled")
    reset_options = ("position", "velocity", "target_rate")
    state_arrays = ("state", "record", "sums")
    observation_bound = 1.0
    command_unit = "body force in N, then body torque in N m"

    def __init__(self, problem: Problem, count: int) -> None:
        self.settings = settings = RendezvousSettings.parse(problem.env, "env")
        super().__init__(
            problem,
            count,
            settings,
            observation_size=17,
            action_size=6,
            draw_size=24,
            period_s=settings.step_s,
            max_steps=max(1, round(settings.episode_s / settings.step_s)),
        )
        self.command_high = np.repeat([MAX_FORCE_N, MAX_TORQUE_NM], 3)
        self.command_low = -self.command_high
        self._geometry = Geometry(
            settings.distance_m + 10,
            settings.keep_out_m,
            settings.shrink_m_s,
            max(settings.floor_m, 3.0),
            settings.step_s,
            MAX_FORCE_N * settings.actuation_s / MASS_KG,
            MAX_TORQUE_NM * settings.actuation_s / INERTIA_KG_M2,
        )
        inertias = np.array([INERTIA_KG_M2 * np.eye(3), np.diag(settings.target_inertia or [INERTIA_KG_M2] * 3)])
        self._bodies = pack_bodies(inertias, np.zeros((0, 3)), np.zeros((2, 0)), np.zeros(0))
        self._mean_motion_rad_s = mean_motion_rad_s(1e3 * settings.altitude_km)
        rewards = (load_option("env", settings.name)["reward"], problem.reward)
        self._weights = [Weights(**RewardSettings.parse(r, "reward").model_dump(exclude={"name"})) for r in rewards]
        self.state, self.record = np.zeros((count, STATE_SIZE)), np.zeros((count, RECORD_WIDTH))
        self.sums = np.zeros((count, STAGES, 5))  # the four errors and the steps, since each stage was first met
        self._work = np.zeros((WORK_ROWS, 7))

    def begin(self, rows: Array, draws: Array, options: Options) -> None:
        settings, draws = self.settings, draws.reshape(len(rows), 6, 4)
        shifts = unit(draws[..., :3]) * uniform(draws[..., 3:], 0.0, settings.start_spread * START_REACH[:, None])
        position, velocity, chaser_turn, chaser_rate, target_turn, target_rate = shifts.transpose(1, 0, 2)
        if settings.spin_deg_s is not None:
            target_rate[:] = 0.0, 0.0, np.radians(settings.spin_deg_s)
        position = option(options, "position", position - [0, settings.distance_m, 0])
        chaser, target = from_rotation_vector(chaser_turn.T), from_rotation_vector(target_turn.T)
        target_rate = option(options, "target_rate", target_rate)
        parts = (*position.T, *option(options, "velocity", velocity).T, *chaser, *rotate_back(chaser, chaser_rate.T))
        self.state[rows] = np.stack([*parts, *target, *rotate_back(target, target_rate.T)], axis=1)
        self.record[rows], self.sums[rows] = 0.0, 0.0
        _observe(rows, self.state, self._geometry, self.record, self.observation)

    def advance(self, previous_action: Array) -> None:
        _fly(self.state, self.action, self._bodies, self._geometry, self._mean_motion_rad_s, self.record, self._work)
        _observe(np.arange(self.count), self.state, self._geometry, self.record, self.observation)
        _score(
            self.state,
            self.action,
            self.steps,
            self._geometry,
            self._weights[0],
            self._weights[1],
            self.record,
            self.sums,
            self.rewards,
            self.terminated,
        )
        self.terminated |= (np.abs(self.observation) > 1 + 1e-12).any(axis=1)
        self.terminated &= self.settings.terminate
        np.clip(self.observation, -1.0, 1.0, out=self.observation)

    def measure(self) -> dict[str, Array]:
        """Errors are averaged from when the most limits were first met, or are the last step's if none was."""
        last = np.hstack([self.record[:, ERRORS:], np.ones((self.count, 1))])
        sums = np.concatenate([self.sums, last[:, None]], axis=1)
        chosen = sums[np.arange(self.count), (sums[..., 4] > 0).argmax(axis=1)]
        return {
            "success": self.record[:, SUCCEEDED],
            "collision": self.record[:, COLLIDED],
            "delta_v_m_s": self.record[:, DELTA_V],
            "delta_rate_deg_s": np.degrees(self.record[:, DELTA_RATE]),
            **columns("{}", ERROR_UNITS * chosen[:, :4] / chosen[:, 4:], ERROR_NAMES),
        }

    def initial_conditions(self) -> dict[str, Array]:
        state = self.state.T
        return {
            "initial_offset_m": norm(add(state, (0.0, self.settings.distance_m, 0.0))),
            "initial_speed_m_s": norm(state[VELOCITY:]),
            "initial_chaser_angle_deg": np.degrees(angle(state[CHASER:])),
            "initial_chaser_rate_deg_s": np.degrees(norm(state[CHASER_RATE:])),
            "initial_target_angle_deg": np.degrees(angle(state[TARGET:])),
            "initial_target_rate_deg_s": np.degrees(norm(state[TARGET_RATE:])),
        }

    def signals(self) -> dict[str, Array]:
        seen = rotate_back(self.state.T[TARGET:], self.state.T)  # from the target, where the corridor stands still
        return {
            **columns("{}_m", self.state),
            "along_corridor_m": -seen[1],
            "off_axis_m": np.hypot(seen[0], seen[2]),
            **columns("{}", ERROR_UNITS * self.record[:, ERRORS:], ERROR_NAMES),
            **columns("force_{}_n", MAX_FORCE_N * self.action),
        }

    def panels(self) -> list[Panel]:
        arc = self.settings.keep_out_m * np.exp(1j * np.linspace(CORRIDOR_RAD, np.pi))
        keep_out = [(0.0, 0.0), *zip(arc.real, arc.imag, strict=True)]
        labels, limits = {metric.name: metric.label for metric in self.metrics}, ERROR_UNITS * CAPTURE_LIMITS
        return [
            Panel("Trajectory and keep-out zone (m)", ["off_axis_m"], x="along_corridor_m", outline=keep_out),
            *(Panel(labels[name], [name], limit, log=True) for name, limit in zip(ERROR_NAMES, limits, strict=True)),
            Panel("Force (N)", [f"force_{axis}_n" for axis in "xyz"]),
        ]

    def feature_stages(self) -> list[Stage]:
        return feature_stages(self._geometry) if self.problem.observation.name == "scaled" else []

    def controller(self, name: str) -> Policy:
        return CorridorPD(self.chain([situation_stage(self._geometry)]), self._geometry)


@kernel
def _fly(
    states: Array, actions: Array, bodies: Array, geometry: Geometry, n: float, records: Array, work: Array
) -> None:
    for row in range(len(states)):
        state = states[row]
        push = scale(vector_at(actions[row], 0), geometry.kick_m_s)
        twist = scale(vector_at(actions[row], 3), geometry.kick_rad_s)
        velocity = add(vector_at(state, VELOCITY), rotate(quaternion_at(state, CHASER), push))
        position, velocity = coast(vector_at(state, POSITION), velocity, n, geometry.period_s)
        put(state, POSITION, position)
        put(state, VELOCITY, velocity)
        put(state, CHASER_RATE, add(vector_at(state, CHASER_RATE), twist))
        for body in range(2):
            rk4_step(state[CHASER + 7 * body :], (0.0, 0.0, 0.0), bodies[body], None, geometry.period_s, work)
        records[row, DELTA_V] += norm1(push)
        records[row, DELTA_RATE] += norm1(twist)


@kernel
def _observe(rows: Array, states: Array, geometry: Geometry, records: Array, observation: Array) -> None:
    for row in rows:
        state, out = states[row], observation[row]
        position, velocity = vector_at(state, POSITION), vector_at(state, VELOCITY)
        chaser, target = quaternion_at(state, CHASER), quaternion_at(state, TARGET)
        put(out, POSITION, scale(position, 1.0 / geometry.range_m))
        put(out, VELOCITY, scale(velocity, 1.0 / SPEED_SCALE_M_S))
        put(out, CHASER, (chaser[3], chaser[0], chaser[1], chaser[2]))
        put(out, CHASER_RATE, scale(vector_at(state, CHASER_RATE), 1.0 / RATE_SCALE_RAD_S))
        put(out, TARGET, (target[3], target[0], target[1], target[2]))
        spin = rotate(target, vector_at(state, TARGET_RATE))
        berth = scale(rotate(target, CORRIDOR_AXIS), CAPTURE_DISTANCE_M)
        errors = (
            norm(subtract(position, berth)),
            norm(subtract(velocity, cross(spin, berth))),
            angle_between(rotate(chaser, BORESIGHT), scale(position, -1.0)),
            norm(subtract(rotate(chaser, vector_at(state, CHASER_RATE)), spin)),
        )
        put(records[row], ERRORS, errors)


@helper
def _reward(weights: Weights, record: Array, fuel: float, off_axis_rad: float, colliding: bool, met: bool) -> float:
    errors = quaternion_at(record, ERRORS)
    reward = weights.pointing * (1 - errors[2] / POINTING_LIMIT_RAD) + weights.fuel * (1 - fuel / 3)
    reward -= weights.collision * colliding
    if record[COLLIDED]:
        return reward
    off, worst = errors[0] / CAPTURE_LIMITS[0], 0.0
    for i in range(4):
        worst += (errors[i] / CAPTURE_LIMITS[i]) ** 2
    if off <= 1:
        reward += weights.graded * (2 - off + (2 - errors[2] / CAPTURE_LIMITS[2]) * (errors[2] <= CAPTURE_LIMITS[2]))
    reward += weights.approach * (1 / (1 + off / 6) + 1 / (1 + np.sqrt(worst) / 2))
    return reward + weights.success * met + weights.alignment * (1 - off_axis_rad / np.pi)


@kernel
def _score(
    states: Array,
    actions: Array,
    steps: Array,
    geometry: Geometry,
    published: Weights,
    own: Weights,
    records: Array,
    sums: Array,
    rewards: Array,
    terminated: Array,
) -> None:
    for row in range(len(states)):
        record, position = records[row], vector_at(states[row], POSITION)
        errors, fuel = quaternion_at(record, ERRORS), norm1(vector_at(actions[row], 0))
        off_axis_rad = angle_between(position, rotate(quaternion_at(states[row], TARGET), CORRIDOR_AXIS))
        colliding = norm(position) < geometry.keep_out_m and off_axis_rad > CORRIDOR_RAD
        placed = errors[0] <= CAPTURE_LIMITS[0]
        matched = placed and errors[1] <= CAPTURE_LIMITS[1]
        pointed, turning = errors[2] <= CAPTURE_LIMITS[2], errors[3] <= CAPTURE_LIMITS[3]
        stages = (matched and pointed and turning, matched and (pointed or turning), matched, placed)
        record[COLLIDED] = max(record[COLLIDED], colliding)
        record[SUCCEEDED] = max(record[SUCCEEDED], stages[0] and not record[COLLIDED])
        for stage in range(STAGES):
            if stages[stage] or sums[row, stage, 4] > 0:
                for i in range(5):
                    sums[row, stage, i] += errors[i] if i < 4 else 1.0
        rewards[row, 0] = _reward(published, record, fuel, off_axis_rad, colliding, stages[0])
        rewards[row, 1] = _reward(own, record, fuel, off_axis_rad, colliding, stages[0])
        too_far = norm(position) > reach_m(geometry, steps[row] * geometry.period_s)
        terminated[row] = too_far or errors[2] > POINTING_LIMIT_RAD
