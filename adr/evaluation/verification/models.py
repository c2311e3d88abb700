"""The models within a spacecraft's uncertainty, as points of a cube whose corners are its extremes."""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from adr.control.actuation.identified import frozen
from adr.control.pipeline import Pipeline, Stage
from adr.control.policy import Policy
from adr.control.sensing.adaptive import calibrated_start
from adr.control.vehicle import FULL_TORQUE, HUB_INERTIA, vehicle_row
from adr.dynamics.attitude import MODES, RATE
from adr.dynamics.jit import Array
from adr.envs.problem import Problem
from adr.envs.task import Options, make_task
from adr.envs.tasks.capture import PostCapture
from adr.evaluation.episodes import fly
from adr.evaluation.verification.true_model import TrueModel
from adr.spacecraft.drawing import SHAPING
from adr.spacecraft.settings import SpacecraftSettings
from adr.spacecraft.uncertainty import DEBRIS_DRAWS

LEARNING_MANOEUVRES = 1.5
# An extreme that is no real body is pulled toward the middle by this factor, at most this often.
PULLS, PULL = 100, 0.9
SIGMAS = 3.0  # The extreme of a normal perturbation lies this many deviations out.
# Each of these draws follows a key of `uncertainty`.
UNIFORM = {
    "inertia": "inertia",
    "axes": "axes_deg",
    "frequency": "frequency",
    "damping": "damping",
    "coupling": "coupling",
    "actuator": "actuator",
    "unknown_delay": "delay",
    "debris": "debris",
    "debris_mass": "debris_mass",
    "mass_centre": "mass_centre",
} | {name: name for name in DEBRIS_DRAWS}
# Their draws give a direction, then a size.
TURNS = ("axes", "mass_centre", "debris_axes", "debris_position", "inertia_rotation", "torque_misalignment")
FROM_ZERO = ("axes", "mass_centre", "debris_axes", "debris_position", "unknown_delay")
HEAVIER = ("inertia", "inertia_scaling", "debris_mass", "debris_inertia")
STRONGER = ("actuator", "torque_scaling")
RINGING = ("coupling", "damping")
STIFFER = ("frequency", "modal")


def quiet(problem: Problem) -> Problem:
    """Return the problem with its uncertainty, but with no sensor errors, no tumble and no orbital motion.

    Nor is there a shortest pulse, whose small limit cycle would pass for instability. Nor have the wheels friction.
    On a turning wheel that is a constant torque, but a wheel at rest would swallow a small probe whole.
    """
    stated = problem.env["spacecraft"]
    timing = {key: stated.get("sensors", {}).get(key, 0.0) for key in ("tracker_period", "tracker_delay")}
    craft: dict[str, Any] = dict(stated) | {"sensors": timing, "start": {}}
    craft["thrusters"] = [thruster | {"min_on_time": 0.0} for thruster in craft.get("thrusters", [])]
    craft["wheels"] = [wheel | {"friction": 0.0} for wheel in craft.get("wheels", [])]
    task = make_task(problem.with_env(reserve=None))
    assert isinstance(task, PostCapture)
    acting = task.acting_magnitudes
    kept = {name: size for name, size in acting.items() if name in (*task.uncertainties, "delay")}
    reserve = {"delay": acting["random_delay"]} if acting.get("random_delay") else None  # The corners then vary it.
    return problem.with_env(spacecraft=craft, reserve=reserve, still=True).replace(perturb=kept).without_own_parts()


def _with_any_pulse(stage: Stage) -> Stage:
    allocates = hasattr(stage.parameters, "with_any_pulse")
    return replace(stage, parameters=stage.parameters.with_any_pulse()) if allocates else stage


class Models:
    def __init__(self, problem: Problem) -> None:
        self.problem, self._stated = quiet(problem), SpacecraftSettings.parse(problem.env["spacecraft"])
        self._whole_problem, self.task = problem.without_own_parts(), self._task(1)
        columns = self.task.plant.named(np.arange(self.task.draw_size)[None])
        uncertainty = self.task.real_craft().uncertainty
        stated = dict(uncertainty) | uncertainty.debris_draws | {"debris": self.task.craft.debris_count > 1}
        stated["debris_mass"] = uncertainty.mass_factors.max() > 1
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
        point = np.ones(self.task.draw_size) - self._marking(*HEAVIER, *STRONGER, *STIFFER, *RINGING)
        for name in self._columns.keys() & {*TURNS, *FROM_ZERO}:
            point[self._columns[name][-1]] = -1.0 if name in FROM_ZERO else 0.0
        point -= 2 * (self._marking("orbit").cumsum() == 1)  # Its two directions must differ.
        return self._with_debris(point[None], [self.task.craft.catalogue.heaviest])

    def _with_debris(self, points: Array, debris: Iterable[int]) -> Array:
        mark, count = self._marking("debris") > 0, len(self.task.craft.catalogue.names)
        return np.vstack([np.where(mark, (2 * index + 1) / count - 1, points) for index in debris])

    def for_each_debris(self, points: Array) -> Array:
        return self.distinct(self._with_debris(points, range(len(self.task.craft.catalogue.names))))

    def corners(self) -> Array:
        """Return the models with the extremes of the loop gain, the delay and the modal frequencies.

        All have the most coupling and the least damping.
        """
        gain = self._marking(*STRONGER) - self._marking(*HEAVIER)
        late = self._marking("unknown_delay")
        stiff = self._marking(*STIFFER)
        signs = np.array([[g, d, s] for g in (1, -1) for d in (1, -1) for s in (1, -1)])
        corners = signs @ np.array([gain, late, stiff]) + 1 - np.abs(gain) - late - stiff - 2 * self._marking("damping")
        craft, rigid = self.task.craft, corners[signs[:, 2] > 0]
        flexing = {*craft.catalogue.owners.tolist()}
        parts = [
            self._with_debris(corners if {-1, index} & flexing else rigid, [index])
            for index in range(len(craft.catalogue.names))
        ]
        return self.distinct(np.vstack(parts))

    def distinct(self, points: Array) -> Array:
        points = np.where(self.varied, points, self.nominal())
        return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]

    def drawn(self, count: int, rng: np.random.Generator) -> Array:
        return self.distinct(rng.uniform(-1, 1, (count, self.task.draw_size)))

    def _draws(self, points: Array) -> Array:
        """Return the normal draws that give these models.

        An extreme that is no real body is pulled inward, since the plant would put a random one in its place.
        """
        uniform, shaping, points = self._marking(*UNIFORM, "modal") > 0, self._marking(*SHAPING) > 0, points.copy()
        for _ in range(PULLS):
            draws = np.where(uniform, ndtri(np.clip(0.5 + 0.5 * points, 1e-12, 1 - 1e-12)), SIGMAS * points)
            if (real := self.task.plant.drawing.are_real(draws)).all():
                break
            points[np.ix_(~real, shaping)] *= PULL
        return draws

    def _slew(self, points: Array, policy: Policy) -> PostCapture:
        """Fly one slew on each model, from which an estimator can learn it."""
        task = self._task(len(points))
        task.max_steps = round(LEARNING_MANOEUVRES * task.manoeuvre_steps)
        tumble = np.array([0.3, -0.2, 0.2]) / task.craft.slew_time_s
        start = {"quaternion": [0.5, 0.5, -0.5, 0.5], "rate": tumble * (not task.craft.wheel_count)}
        fly(task, policy, {"draws": self._draws(points), **start})
        return task

    def _with_any_pulses(self, task: PostCapture, policy: Policy) -> Policy:
        """Return a copy of the policy whose allocation and estimator know that there is no shortest pulse."""
        copied, pipeline = copy(policy), policy.pipeline
        copied.pipeline = Pipeline([*map(_with_any_pulse, pipeline.stages)], pipeline.input_size, pipeline.action_size)
        if (maker := pipeline.made_by) and task.software_of(pipeline).stated != self._stated:
            copied.pipeline.made_by = make_task(quiet(maker.problem))
        copied.reset()
        task.equip(copied.pipeline)
        if task.intake:  # Two identifiers would drift apart, and the policy's would blame thrusters that never fired.
            task.drive_by(copied.pipeline.stages[0])
            copied.pipeline.follow(task.intake)
        return copied

    def in_flight(self, points: Array, each: int, policy: Policy) -> tuple[PostCapture, Options, Policy]:
        """Return a task with `each` episodes of every model, the options for ordinary starts, and a policy for it."""
        task, ordinary = self._task(len(points) * each), make_task(self._whole_problem, each, 0)
        assert isinstance(ordinary, PostCapture)
        ordinary.reset()
        starts = np.tile(ordinary.errors[:, :MODES], (len(points), 1))
        options = {"quaternion": starts[:, :RATE], "rate": starts[:, RATE:]}
        options["draws"] = np.repeat(self._draws(points), each, axis=0)
        return task, options, self._with_any_pulses(task, policy)

    def as_episodes(self, points: Array, starts: Array) -> Options:
        """Return the reset options that fly these models with noise and pulses, from `in_flight`'s numbered starts."""
        ordinary = make_task(self._whole_problem, 1, 0)
        assert isinstance(ordinary, PostCapture)
        options = {name: values[starts] for name, values in ordinary.draw(starts.max() + 1).items()}
        drawn, ours = ordinary.plant.named(options["draws"]), self.task.plant.named(self._draws(points))
        for name in drawn.keys() & self._varied:
            drawn[name][:] = ours[name]
        return options

    def at_rest(
        self, points: Array, each: int | Array, start: Options, policy: Policy
    ) -> tuple[PostCapture, Array, Policy]:
        """Return a task with `each` episodes of every model at rest, its first measurements, and a policy for it.

        Each model may have its own count. An estimator that learns the model keeps what a slew has taught it.
        """
        draws = np.repeat(self._draws(points), each, axis=0)
        task, stages = self._task(len(draws)), policy.pipeline.stages
        copied = self._with_any_pulses(task, policy)
        if task.intake:
            identified = frozen(stages[0], self._slew(points, policy).intake_memory)
            task.intake.primed[0] = np.repeat(identified, each, axis=0)
        for index, stage in enumerate(stages):
            if stage.remembers("learned"):
                self._slew(points, policy)
                copied.pipeline.primed[index] = np.repeat(
                    calibrated_start(stage, policy.pipeline.memory[index]), each, axis=0
                )
        rest = {"quaternion": [0, 0, 0, 1], "rate": [0, 0, 0]}
        return task, task.reset(options={"draws": draws, **rest, **start}), copied

    def model(self, point: Array) -> TrueModel:
        return TrueModel(self._task(1), {"draws": self._draws(point[None])})


def believed_scales(task: PostCapture) -> tuple[Array, Array]:
    """Return the full torque and the hub's moments that each episode's actuation works with."""
    vehicle = np.tile(vehicle_row(task.craft), (task.count, 1))
    if task.intake:
        vehicle = task.intake_output[:, task.intake.stages[0].parameters.at.vehicle :]
    return vehicle[:, FULL_TORQUE : FULL_TORQUE + 3], vehicle[:, HUB_INERTIA : HUB_INERTIA + 9 : 4]
