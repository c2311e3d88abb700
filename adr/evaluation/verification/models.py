"""The models within a spacecraft's uncertainty, as points of a cube whose corners are its extremes."""

from copy import copy
from typing import Any

import numpy as np
from scipy.special import ndtri

from adr.control.actuation.stage import with_any_pulse
from adr.control.pipeline import Pipeline
from adr.control.policy import Policy
from adr.dynamics.attitude import FIRST_MODE, MODE_WIDTH
from adr.dynamics.jit import Array
from adr.envs.problem import Problem
from adr.envs.task import Options, make_task
from adr.envs.tasks.capture import PostCapture

SIGMAS = 3.0  # the extreme of a normal perturbation
UNIFORM = {
    "inertia": "inertia",
    "axes": "axes_deg",
    "frequency": "frequency",
    "actuator": "actuator",
    "unknown_delay": "delay",
}  # each draw, and the key of `uncertainty` that it follows
TURNS = ("axes", "inertia_rotation", "torque_misalignment")  # an axis, then an angle
FROM_ZERO = ("axes", "unknown_delay")
HEAVIER, STRONGER, STIFFER = ("inertia", "inertia_scaling"), ("actuator", "torque_scaling"), ("frequency", "modal")


def quiet(problem: Problem) -> Problem:
    """The spacecraft with its uncertainty, and nothing to stir it: no sensor errors, no tumble, no orbit.

    Nor is there a shortest pulse, whose small limit cycle would pass for instability.
    """
    craft: dict[str, Any] = dict(problem.env["spacecraft"]) | {"sensors": {}, "start": {}, "orbit": None}
    craft["thrusters"] = [thruster | {"min_on_time": 0.0} for thruster in craft.get("thrusters", [])]
    kept = {
        name: size for name, size in problem.perturb.items() if name in (*make_task(problem).uncertainties, "delay")
    }
    return problem.with_env(spacecraft=craft, reserve=None).replace(perturb=kept)


def for_quiet(policy: Policy) -> Policy:
    """A copy whose estimator knows that there is no shortest pulse."""
    own, pipeline = copy(policy), policy.pipeline
    own.pipeline = Pipeline([*map(with_any_pulse, pipeline.stages)], pipeline.input_size, pipeline.action_size)
    own.reset()
    return own


class Models:
    def __init__(self, problem: Problem) -> None:
        self.problem = quiet(problem)
        self.task = self._task(1)
        columns = self.task.plant.named(np.arange(self.task.draw_size)[None])
        stated = dict(self.task.craft.uncertainty)
        self._columns = {name: indices[0] for name, indices in columns.items()}
        self._varied = [
            name for name in columns if (stated[UNIFORM[name]] if name in UNIFORM else self.task.magnitudes.get(name))
        ]
        self.varied = self._marking(*self._varied) > 0

    def _task(self, count: int) -> PostCapture:
        task = make_task(self.problem, count, 0)
        assert isinstance(task, PostCapture)
        return task

    def _marking(self, *names: str) -> Array:
        marks = np.zeros(self.task.draw_size)
        for name in self._columns.keys() & names:
            marks[self._columns[name]] = 1.0
        return marks

    def nominal(self) -> Array:
        point = np.ones(self.task.draw_size) - self._marking(*HEAVIER, *STRONGER, *STIFFER)
        for name in self._columns.keys() & {*TURNS, *FROM_ZERO}:
            point[self._columns[name][-1]] = -1.0 if name in FROM_ZERO else 0.0
        point -= 2 * (self._marking("orbit").cumsum() == 1)  # its two directions must differ
        return point[None]

    def corners(self) -> Array:
        """The most and the least loop gain, each with the most and the least delay and modal frequencies."""
        gain, late, stiff = (
            self._marking(*STRONGER) - self._marking(*HEAVIER),
            self._marking("unknown_delay"),
            self._marking(*STIFFER),
        )
        signs = np.array([[g, d, s] for g in (1, -1) for d in (1, -1) for s in (1, -1)])
        corners = signs @ np.array([gain, late, stiff]) + 1 - np.abs(gain) - late - stiff
        return self.distinct(corners)

    def distinct(self, points: Array) -> Array:
        points = np.where(self.varied, points, self.nominal())
        return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]

    def drawn(self, count: int, rng: np.random.Generator) -> Array:
        return self.distinct(rng.uniform(-1, 1, (count, self.task.draw_size)))

    def at_rest(self, points: Array, each: int, start: Options) -> tuple[PostCapture, Array]:
        """`each` episodes of every model, and their first measurements."""
        uniform = self._marking(*UNIFORM, "modal") > 0
        draws = np.where(uniform, ndtri(np.clip(0.5 + 0.5 * points, 1e-12, 1 - 1e-12)), SIGMAS * points)
        task, rest = self._task(len(points) * each), {"quaternion": [0, 0, 0, 1], "rate": [0, 0, 0]}
        return task, task.reset(options={"draws": np.repeat(draws, each, axis=0), **rest, **start})

    def describe(self, point: Array) -> str:
        task = self.at_rest(point[None], 1, {})[0]
        craft, fleet = task.craft, task.plant.fleet
        gains = np.linalg.norm(fleet.actuation[0].reshape(3, 3), axis=1) / craft.max_torque_nm
        factors = {
            "principal moments": np.linalg.eigvalsh(fleet.bodies[0, :9].reshape(3, 3))
            / np.linalg.eigvalsh(craft.inertia),
            "frequencies": np.sqrt(fleet.bodies[0, FIRST_MODE + 3 :: MODE_WIDTH]) / craft.frequency_rad_s,
            "actuators": fleet.strength[0] if craft.hardware_count else gains,
        }
        parts = [
            f"{name} x {' '.join(f'{value:.2f}' for value in values)}"
            for name, values in factors.items()
            if not np.allclose(values, 1, atol=0.005)
        ]
        return "; ".join([*parts, f"delay {fleet.delay_s[0]:.3g} s"])
