"""What the attitude tasks share: a spacecraft, its actuators and sensors, and their perturbations."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from adr.control.kalman import KalmanSettings, kalman_stage
from adr.control.pipeline import Stage
from adr.dynamics.attitude import MODES, RATE, WORK_ROWS, pack_bodies, rk4_step
from adr.dynamics.jit import Array, helper, kernel
from adr.dynamics.noise import normal_vector
from adr.dynamics.rotations import (
    Vector,
    add,
    from_rotation_vector,
    multiply,
    put,
    quaternion_at,
    rotate_back,
    scale,
    to_matrix,
    transform,
    vector_at,
)
from adr.envs.problem import Problem
from adr.envs.task import EnvSettings, Options, Panel, Task, columns, option, uniform, unit
from adr.envs.tasks._attitude.scene import attitude_scene
from adr.errors import UserError
from adr.spacecraft.model import Spacecraft

QUATERNION_TOLERANCE = 0.01
MAX_DELAY_STEPS = 100
# Where each perturbation reads its draws. Modal frequencies follow, then the task's own.
INERTIA_SCALE, INERTIA_TURN, TORQUE_TURN = slice(0, 3), slice(3, 7), slice(7, 11)
TORQUE_SCALE, GYRO_BIAS, TUMBLE, MODAL = slice(11, 14), slice(14, 17), slice(17, 20), 20
# A row of `loads`: torques from outside, which the suites set through reset options.
INERTIAL, SINE, SINE_RATE, KICK, KICK_TIME, LOAD_WIDTH = 0, 3, 6, 7, 10, 11


class Plant(NamedTuple):
    period_s: float
    burn_s: float
    burn_steps: int
    coast_steps: int
    time_unit_s: float
    torque_noise_nm: float
    disturbance_nm: float
    attitude_noise_rad: float
    gyro_noise_rad_s: float
    drift_step_rad_s: float


class AttitudeTask(Task):
    estimators = ("none", "kalman")
    reset_options = (
        "quaternion", "rate", "modes", "inertia_factor",
        "inertial_torque", "sine_torque", "sine_rad_s", "kick_torque", "kick_time_s",
    )  # fmt: skip
    state_arrays: tuple[str, ...] = ("state", "bodies", "actuation", "bias", "loads", "queue", "measured")

    def __init__(
        self, problem: Problem, count: int, settings: EnvSettings, craft: Spacecraft, *,
        observation_size: int, start_size: int, max_steps: int, burn_steps: int, coast_steps: int = 0,
    ) -> None:  # fmt: skip
        self.craft = craft
        super().__init__(
            problem, count, settings, observation_size=observation_size, action_size=3,
            draw_size=MODAL + craft.modes + start_size, period_s=craft.period_s, max_steps=max_steps,
        )  # fmt: skip
        self.uncertainties = ("inertia_scaling", "inertia_rotation", "torque_misalignment", "torque_scaling")
        self.uncertainties += ("modal",) if craft.modes else ()
        size = self._size
        if size("modal") >= 1 or size("delay") > MAX_DELAY_STEPS or size("delay") % 1:
            raise UserError(f"perturb.modal must be below 1, and perturb.delay a whole number to {MAX_DELAY_STEPS}.")
        self.command_low, self.command_high = -craft.max_torque_nm, craft.max_torque_nm
        self.plant = Plant(
            craft.period_s, craft.period_s * craft.duty, burn_steps, coast_steps, craft.time_unit_s,
            size("torque_noise"), size("disturbance"),
            float(np.hypot(np.radians(size("attitude_noise")), craft.attitude_noise_rad)),
            float(np.hypot(size("gyro_noise"), craft.gyro_noise_rad_s)), size("gyro_drift") * craft.period_s**0.5,
        )  # fmt: skip
        self.state = np.zeros((count, MODES + 2 * craft.modes))
        self.bodies = np.tile(craft.body, (count, 1))
        self.actuation = np.zeros((count, 9))  # from an action to the applied torque
        self.bias = np.zeros((count, 3))
        self.loads = np.zeros((count, LOAD_WIDTH))
        self.queue = np.zeros((int(size("delay")), count, 3))
        self.measured = np.zeros((count, MODES))
        self.all_rows = np.arange(count)
        self._work = np.zeros((WORK_ROWS, self.state.shape[1]))

    def _size(self, perturbation: str) -> float:
        return float(self.magnitudes.get(perturbation, 0.0))

    def scale_magnitudes(self, magnitudes: Mapping[str, float]) -> dict[str, float]:
        """Carry the magnitudes that have units from Envisat to this spacecraft."""
        pace, torque = 1 / self.craft.time_unit_s, float(self.craft.max_torque_nm.min()) / 200.0
        factors = {
            "gyro_noise": pace, "gyro_bias": pace, "gyro_drift": pace**1.5, "tumble": pace,
            "torque_noise": torque, "disturbance": torque * self.craft.duty,
            "attitude_noise": float(np.degrees(self.craft.angle_limit_rad)),
        }  # fmt: skip
        return {name: value * factors.get(name, 1.0) for name, value in magnitudes.items()}

    def start_draws(self, draws: Array) -> Array:
        return draws[:, MODAL + self.craft.modes :]

    def place(self, rows: Array, draws: Array, options: Options, attitude: Array) -> None:
        """Draw the spacecraft of new episodes, put them at `attitude` unless the options differ, and measure."""
        craft, size, count = self.craft, self._size, len(rows)
        attitude = option(options, "quaternion", attitude)
        if (np.abs(np.linalg.norm(attitude, axis=1) - 1) > QUATERNION_TOLERANCE).any():
            raise UserError("The start quaternion is far from unit length. Give qx, qy, qz, qw of a rotation.")
        self.state[rows, :RATE] = unit(attitude) * np.where(attitude[:, 3:] < 0, -1.0, 1.0)
        tumble_rad_s = np.radians(size("tumble"))
        rate = uniform(draws[:, TUMBLE], -tumble_rad_s, tumble_rad_s) if tumble_rad_s else np.zeros((count, 3))
        self.state[rows, RATE:MODES] = option(options, "rate", rate)
        self.state[rows, MODES:] = option(options, "modes", np.zeros((count, 2 * craft.modes)))
        self.bodies[rows] = self._draw_bodies(draws, option(options, "inertia_factor", np.ones(count)))
        misalignment = _random_rotations(draws[:, TORQUE_TURN], np.radians(size("torque_misalignment")))
        gain = 1 + size("torque_scaling") * draws[:, TORQUE_SCALE, None]
        self.actuation[rows] = (gain * misalignment * craft.max_torque_nm).reshape(count, 9)
        self.bias[rows] = size("gyro_bias") * draws[:, GYRO_BIAS]
        for name, start in (("inertial_torque", INERTIAL), ("sine_torque", SINE), ("kick_torque", KICK)):
            self.loads[rows, start : start + 3] = option(options, name, np.zeros((count, 3)))
        for name, start in (("sine_rad_s", SINE_RATE), ("kick_time_s", KICK_TIME)):
            self.loads[rows, start] = option(options, name, np.zeros(count))
        self.queue[:, rows] = 0.0
        _sense(rows, self.state, self.bias, self.streams, self.plant, self.measured)

    def _draw_bodies(self, draws: Array, factor: Array) -> Array:
        craft, size = self.craft, self._size
        if not (size("inertia_scaling") or size("inertia_rotation") or size("modal") or (factor != 1).any()):
            return craft.body
        moments, axes = np.linalg.eigh(craft.inertia)
        moments = factor[:, None] * moments * (1 + size("inertia_scaling") * draws[:, INERTIA_SCALE])
        axes = _random_rotations(draws[:, INERTIA_TURN], size("inertia_rotation")) @ axes
        inertia = (axes * moments[:, None]) @ axes.swapaxes(-1, -2)
        if np.linalg.eigvalsh(inertia - craft.coupling.T @ craft.coupling).min() <= 0:
            raise UserError(
                "A perturbed inertia left the main body's inertia (J − δᵀδ) indefinite. "
                "Lower perturb.inertia_scaling or perturb.inertia_rotation."
            )
        spread = uniform(draws[:, MODAL : MODAL + craft.modes], -size("modal"), size("modal"))
        return pack_bodies(inertia, craft.coupling, craft.frequency_rad_s * (1 + spread), craft.damping)

    def fly(self) -> None:
        """Apply `action` for one control period, and measure."""
        applied = self.action
        if len(self.queue):
            applied = self.queue[0].copy()
            self.queue[:-1], self.queue[-1] = self.queue[1:], self.action
        _fly(
            self.state, self.bodies, self.actuation, self.loads, self.bias, applied,
            self.steps, self.streams, self.plant, self._work,
        )  # fmt: skip
        _sense(self.all_rows, self.state, self.bias, self.streams, self.plant, self.measured)

    def estimator_stages(self, input_size: int) -> list[Stage]:
        """The filter, if the problem has one, for inputs that start with q and ω."""
        if self.problem.estimator["name"] == "none":
            return []
        return [kalman_stage(self.craft, KalmanSettings.parse(self.problem.estimator, "estimator"), input_size)]

    def filtered(self, unpack: Stage, repack: Stage) -> list[Stage]:
        """Stages that give back the task's own observation, with the estimates in place of the measurements."""
        stages = self.estimator_stages(unpack.output_size)
        return [unpack, *stages, repack] if stages else []

    def scene(self, signals: Mapping[str, float]) -> list[tuple[Array, str]]:
        return attitude_scene(self.craft, signals)

    def signals(self) -> dict[str, Array]:
        modes = [str(mode + 1) for mode in range(self.craft.modes)]
        return {
            **columns("q{}", self.state, "xyzw"),
            **columns("rate_{}_deg_s", np.degrees(self.state[:, RATE:])),
            **columns("torque_{}_nm", self.action * self.craft.max_torque_nm),
            **columns("mode_{}", self.state[:, MODES:], modes),
            **columns("mode_{}_rate", self.state[:, MODES + len(modes) :], modes),
        }

    def panels(self) -> list[Panel]:
        panels = [
            Panel("Attitude quaternion", [f"q{axis}" for axis in "xyzw"]),
            Panel("Error angle (°)", ["angle_deg"], limit=float(np.degrees(self.craft.angle_limit_rad)), log=True),
            Panel("Body rate (°/s)", [f"rate_{axis}_deg_s" for axis in "xyz"]),
            Panel("Commanded torque (N·m)", [f"torque_{axis}_nm" for axis in "xyz"]),
        ]
        modes = [f"mode_{mode + 1}" for mode in range(self.craft.modes)]
        return [*panels, Panel("Modal displacement (√kg·m)", modes)] if modes else panels


def _random_rotations(draws: Array, sigma_rad: float) -> Array:
    """Matrices with a uniform axis and a normal angle."""
    if not sigma_rad:
        return np.eye(3)
    turns = unit(draws[:, :3]) * sigma_rad * draws[:, 3:]
    return np.stack(to_matrix(from_rotation_vector(turns.T)), axis=1).reshape(-1, 3, 3)


@helper
def _disturbance(time: float, rate: Vector) -> Vector:
    """The thesis's disturbance for a scale of one, in Envisat's units of time."""
    slow, fast, drift = 0.2 * np.pi * time, 0.4 * np.pi * time, 0.11 * time
    return (
        -3.0 + 4.0 * np.cos(slow) - np.cos(fast) + 2.0 * rate[0] * np.sin(drift),
        4.0 + 3.0 * np.sin(slow) - 2.0 * np.cos(fast) + rate[1] * np.cos(drift),
        -3.0 + 4.0 * np.sin(slow) - 3.0 * np.sin(fast) - 2.0 * rate[2] * np.cos(drift),
    )


@helper
def _outside_torque(state: Array, load: Array, time_s: float, step_s: float, plant: Any) -> Vector:
    torque = rotate_back(quaternion_at(state, 0), vector_at(load, INERTIAL))
    if load[SINE_RATE] != 0.0:
        torque = add(torque, scale(vector_at(load, SINE), np.sin(load[SINE_RATE] * time_s)))
    if -0.5 * step_s <= load[KICK_TIME] + 1e-9 - time_s < 0.5 * step_s:
        torque = add(torque, vector_at(load, KICK))
    if plant.disturbance_nm != 0.0:
        shape = _disturbance(time_s / plant.time_unit_s, scale(vector_at(state, RATE), plant.time_unit_s))
        torque = add(torque, scale(shape, plant.disturbance_nm))
    return torque


@kernel
def _fly(
    states: Array, bodies: Array, actuation: Array, loads: Array, bias: Array, actions: Array,
    steps: Array, streams: Array, plant: Plant, work: Array,
) -> None:  # fmt: skip
    for row in range(len(states)):
        state, time_s = states[row], (steps[row] - 1) * plant.period_s
        control = transform(actuation[row], 0, vector_at(actions[row], 0))
        control = add(control, normal_vector(streams, row, plant.torque_noise_nm))
        step_s = plant.burn_s / plant.burn_steps
        for substep in range(plant.burn_steps + plant.coast_steps):
            if substep == plant.burn_steps:
                control, step_s = (0.0, 0.0, 0.0), (plant.period_s - plant.burn_s) / plant.coast_steps
            outside = _outside_torque(state, loads[row], time_s + 0.5 * step_s, step_s, plant)
            rk4_step(state, add(control, outside), bodies[row], step_s, work)
            time_s += step_s
        put(bias[row], 0, add(vector_at(bias[row], 0), normal_vector(streams, row, plant.drift_step_rad_s)))


@kernel
def _sense(rows: Array, states: Array, bias: Array, streams: Array, plant: Plant, measured: Array) -> None:
    for row in rows:
        attitude = quaternion_at(states[row], 0)
        if plant.attitude_noise_rad != 0.0:
            attitude = multiply(attitude, from_rotation_vector(normal_vector(streams, row, plant.attitude_noise_rad)))
        error = add(vector_at(bias[row], 0), normal_vector(streams, row, plant.gyro_noise_rad_s))
        put(measured[row], 0, attitude)
        put(measured[row], RATE, add(vector_at(states[row], RATE), error))
