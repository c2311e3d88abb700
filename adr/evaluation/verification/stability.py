"""A controller's margins around the target, as a black box: by injected sines, and by watching for growth."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from adr.control.policy import Policy
from adr.dynamics.attitude import MODES, RATE
from adr.dynamics.jit import Array
from adr.dynamics.rotations import from_rotation_vector
from adr.envs.problem import Problem
from adr.envs.task import Options, make_task
from adr.envs.tasks.capture import PostCapture
from adr.progress import advance

OFFSET = 0.2  # of the angle requirement: where a search for growth starts
GROWN = 1.5
WATCH_STEPS = 1200  # in the loop's own units of time
COARSE, FINE = 12, 8  # points of the search
LARGEST_DB, LONGEST_DELAY = 24.0, 6.0
PROBE_SHARE = 0.05  # of full torque, at most


def quiet(problem: Problem, uncertain: bool = False, pulses: bool = True) -> Problem:
    """The spacecraft with nothing to stir it: no sensor errors, no tumble, no orbit."""
    craft: dict[str, Any] = dict(problem.env["spacecraft"]) | {"sensors": {}, "start": {}, "orbit": None}
    if not uncertain:
        craft["uncertainty"] = {}
    if not pulses:
        craft["thrusters"] = [thruster | {"min_on_time": 0.0} for thruster in craft.get("thrusters", [])]
    kept = {
        name: size for name, size in problem.perturb.items() if uncertain and name in make_task(problem).uncertainties
    }
    return problem.with_env(spacecraft=craft, reserve=None).replace(perturb=kept)


def _fleet(
    problem: Problem, models: int, each: int, seed: tuple[int, int], start: Options
) -> tuple[PostCapture, Array]:
    """`each` episodes of every sampled model, begun at rest."""
    task = make_task(problem, models * each, seed)
    assert isinstance(task, PostCapture)
    draws = {name: np.repeat(values, each, axis=0) for name, values in task.draw(models).items()}
    return task, task.reset(options={**draws, "quaternion": [0, 0, 0, 1], "rate": [0, 0, 0], **start})


def _unit_s(task: PostCapture) -> float:
    return max(task.craft.time_unit_s, task.period_s)


def _stretch(task: PostCapture) -> int:
    """A fast control loop on a slow spacecraft is watched for more steps."""
    return min(4, round(_unit_s(task) / task.period_s))


@dataclass(frozen=True)
class Response:
    frequency_rad_s: Array
    sensitivity: Array  # (model, axis, frequency), broken at the plant's input with the other two axes closed
    amplitude_nm: Array  # RMS, on each axis

    @property
    def loop(self) -> Array:
        return 1 / self.sensitivity - 1

    def peak_db(self) -> Array:
        return 20 * np.log10(np.abs(self.sensitivity).max(axis=(1, 2)))

    def phase_margin_deg(self) -> Array:
        """The least angle between −1 and a point where the loop's gain is one."""
        gain, opposite = np.log(np.abs(self.loop) + 1e-300), -self.loop
        crossing = gain[..., :-1] * gain[..., 1:] <= 0
        along = gain[..., :-1] / np.where(crossing, gain[..., :-1] - gain[..., 1:] + 1e-300, 1.0)
        turn = np.angle(opposite[..., 1:] * opposite[..., :-1].conj())
        angle = np.abs(np.angle(opposite[..., :-1] * np.exp(1j * turn * along * crossing)))
        return np.degrees(np.where(crossing, angle, np.pi).min(axis=(1, 2)))


@dataclass(frozen=True)
class Sines:
    """`lines` frequencies, each a whole number of cycles in `steps`, shared among `groups` episodes for each axis."""

    steps: int = 2048
    lines: int = 200
    groups: int = 5

    def measure(self, problem: Problem, policy: Policy, models: int, seed: tuple[int, int]) -> Response:
        task, observation = _fleet(problem, models, 3 * self.groups, seed, {})
        craft, unit_s = task.craft, _unit_s(task)
        steps = self.steps * _stretch(task)
        cycles = np.unique(np.geomspace(3, steps // 2 - 1, self.lines).round().astype(int))
        group, lines = np.arange(len(cycles)) % self.groups, np.zeros((self.groups, steps // 2 + 1), complex)
        lines[group, cycles] = np.exp(2j * np.pi * np.random.default_rng(0).random(len(cycles)))
        waves = np.fft.irfft(lines, steps)
        # Small enough that an ordinary loop stays within a fifth of the requirements.
        acceleration = min(0.07 * craft.rate_limit_rad_s / unit_s, 0.007 * craft.angle_limit_rad / unit_s**2)
        amplitude_nm = np.minimum(acceleration * np.diag(craft.hub_inertia), PROBE_SHARE * craft.max_torque_nm)
        injected = amplitude_nm[:, None, None] * waves / waves.std(axis=1, keepdims=True)
        rows, axis = np.arange(task.count), np.tile(np.repeat(np.arange(3), self.groups), models)
        answer, lead_in = np.zeros((task.count, steps)), steps // 2
        policy.reset()
        for step in range(-lead_in, steps):
            fade = np.sin(0.5 * np.pi * min(1.0, 2 * (step + lead_in) / lead_in)) ** 2  # a jolt would ring the modes
            task.plant.fleet.loads["probe_torque"][rows, axis] = fade * np.tile(injected[..., step].ravel(), models)
            observation = task.step(policy(observation))[0]
            advance(task.count)
            answer[:, step] = task.delivered[rows, axis] * craft.max_torque_nm[axis]
        frequency_rad_s = 2 * np.pi * cycles / (steps * task.period_s)
        ratio = (
            np.fft.rfft(answer.reshape(models, 3, self.groups, steps))[..., group, cycles]
            / np.fft.rfft(injected)[:, group, cycles]
        )
        return Response(frequency_rad_s, 1 + ratio * self._actuators(task, models, frequency_rad_s), amplitude_nm)

    def _actuators(self, task: PostCapture, models: int, frequency_rad_s: Array) -> Array:
        """From the commanded torque to the plant's input: each model's mean strength, and its delay."""
        fleet, first = task.plant.fleet, slice(None, None, task.count // models)
        ideal = fleet.actuation[first, ::4] / task.craft.max_torque_nm
        strength = fleet.strength[first].mean(axis=1, keepdims=True) if task.craft.hardware_count else ideal
        return strength[..., None] * np.exp(-1j * frequency_rad_s * fleet.delay_s[first, None, None])


def _late_error(problem: Problem, policy: Policy, seed: tuple[int, int], gain_db: Array, delay_s: Array) -> Array:
    """The largest error of the last fifth, in requirements, for arrays whose first axis is the model."""
    angle_rad = OFFSET * np.radians(problem.env["spacecraft"].get("requirement", {}).get("angle_deg", 1.0))
    start = {"quaternion": from_rotation_vector(np.full(3, angle_rad / np.sqrt(3)))}
    start |= {"torque_factor": 10 ** (gain_db.ravel() / 20), "added_delay_s": delay_s.ravel()}
    task, observation = _fleet(problem, len(gain_db), gain_db[0].size, seed, start)
    steps, worst = WATCH_STEPS * _stretch(task), np.zeros(task.count)
    policy.reset()
    for step in range(steps):
        observation, _, lost, _ = task.step(policy(observation))
        advance(task.count)
        if lost.any():
            worst[lost], task.state[lost, RATE:] = np.inf, 0.0  # it has failed, and must not fly on until it overflows
        if step >= 0.8 * steps:
            angle = 2 * np.linalg.norm(task.state[:, :3], axis=1) / task.craft.angle_limit_rad
            rate = np.linalg.norm(task.state[:, RATE:MODES], axis=1) / task.craft.rate_limit_rad_s
            worst = np.maximum(worst, np.maximum(angle, rate))
    return worst.reshape(gain_db.shape)


def gain_and_delay_margins(problem: Problem, policy: Policy, models: int, seed: tuple[int, int]) -> Array:
    """For each model: the dB up, the dB down and the seconds of delay that it stands, within the search's limits."""
    task = make_task(problem)
    assert isinstance(task, PostCapture)
    stride = np.array([LARGEST_DB, LARGEST_DB, LONGEST_DELAY * _unit_s(task)])[:, None] / COARSE
    stood, limit, bound = np.zeros((models, 3, 1)), COARSE * stride, None
    for points in (np.arange(COARSE + 1), np.arange(FINE) / FINE):
        tried = stood + stride * points
        error = _late_error(problem, policy, seed, tried * [[1], [-1], [0]], tried * [[0], [0], [1]])
        if bound is None:  # a controller may rest off the target or chatter, so growth is judged against that too
            bound = np.clip(2 * error[..., :1], GROWN * OFFSET, 1.0)
        holds = np.cumprod(error <= bound, axis=-1)
        stood = np.minimum(np.maximum((tried * holds).max(axis=-1, keepdims=True), stood), limit)
    return stood[..., 0]


def margin_steps(task: PostCapture) -> int:
    """How many steps all margins of one model take."""
    return _stretch(task) * (3 * (COARSE + 1 + FINE) * WATCH_STEPS + 3 * Sines.groups * Sines.steps * 3 // 2)
