"""The base class of tasks, and every name that the author of a task needs.

Agents, training, evaluation, reports and export know nothing more of a task than this.
"""

import inspect
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property, partial
from importlib import import_module
from typing import Any, ClassVar

import numpy as np

from adr.control.pipeline import Pipeline, Stage
from adr.control.policy import Policy
from adr.dynamics.blocks import by_field
from adr.dynamics.jit import Array
from adr.dynamics.noise import uniform, unit
from adr.envs import tasks
from adr.envs.control_side import ControlSide
from adr.envs.outputs import COMMON_METRICS, REWARD, Chart, Findings, Metric, Panel, columns
from adr.envs.own_parts import OwnParts
from adr.envs.problem import Problem
from adr.envs.reset_options import Options, Scenario, option
from adr.errors import DivergedError, UserError, unknown
from adr.own.plugins import TARGET, is_part, locate_class
from adr.own.running import Running
from adr.parts import Step
from adr.schema import NonNegative, Settings
from adr.store.migrate import restore_rows

__all__ = [
    "COMMON_METRICS", "REWARD", "Array", "Chart", "EnvSettings", "Findings", "Metric", "Options", "Panel", "Pipeline",
    "Policy", "Problem", "Recorder", "Scenario", "Stage", "Task", "columns", "make_task", "option", "task_class",
    "uniform", "unit",
]  # fmt: skip


class EnvSettings(Settings):
    """The keys under `env` that every task has. Derive from it to add your task's own."""

    name: str
    task: str
    gym_id: str | None = None
    default_observation: str
    magnitudes: dict[str, NonNegative]
    robustness: list[str] = []


# Flies the policy under study in a task from these reset options, and returns its signals as (time, episode).
Recorder = Callable[["Task", Options], dict[str, Array]]


class Task(ControlSide, ABC):
    """A batch of `count` episodes, which are stepped together.

    An episode follows wholly from its `draws`, a row of standard normal numbers, and its noise stream.
    """

    metrics: tuple[Metric, ...]  # in table order, without the `COMMON_METRICS`
    headline_count = 4  # this many of them are printed
    ranking: tuple[str, ...]  # the metrics that decide which policy is better
    objective: str  # the metric that a sweep optimises
    gain_metric = "settling_time_s"  # a gain over a classical law is a saving in this
    tie_break = "reward"  # orders trials with equal objectives; more is better
    perturbations: Collection[str] | None = None  # those that it makes act. None: all in `env.magnitudes`
    reset_options: ClassVar[tuple[str, ...]] = ()
    scenarios: ClassVar[Mapping[str, Mapping[str, Scenario]]] = {}
    probes: ClassVar[Mapping[str, Callable[[Problem, Recorder], Findings]]] = {}  # suites that make further tables
    uncertainties: tuple[str, ...] = ()  # the perturbations of the model that a worst-case search varies
    takes_spacecraft: ClassVar[bool] = False  # from a user's file
    takes_torque: ClassVar[bool] = False  # from an own perturbation, through `push`
    offers_model: ClassVar[bool] = False  # `begin` calls `drawing_parts` itself. Otherwise they get the draws
    can_lose_fix = False
    bound_to_thread = False  # it may be stepped only by the thread that made it
    states_uncertainty = False  # its model varies even without a perturbation
    observation_bound: ClassVar[float] = np.inf
    discount_exponent = 1.0  # a control period over the one that the recipe was tuned for
    state_arrays: tuple[str, ...] = ()  # the attributes that a checkpoint must hold

    def __init__(
        self,
        problem: Problem,
        count: int,
        settings: EnvSettings,
        *,
        observation_size: int,
        action_size: int,
        draw_size: int,
        period_s: float,
        max_steps: int,
    ) -> None:
        perturbations = [
            name for name in settings.magnitudes if self.perturbations is None or name in self.perturbations
        ]
        for kind, name, known in (
            ("observation", problem.observation.name, self.observations),
            ("estimator", problem.estimator["name"], self.estimators),
            *(("perturbation", name, perturbations) for name in problem.perturb),
        ):
            if name not in known:
                choices = ", ".join(known) or "none"
                raise UserError(f"The {kind} '{name}' does not apply to env={settings.name}. Choose from: {choices}.")
        self.problem, self.count, self.robustness = problem, count, settings.robustness
        self.observation_size, self.action_size, self.draw_size = observation_size, action_size, draw_size
        self.period_s, self.max_steps = period_s, max_steps
        self.action_low, self.action_high = -np.ones(action_size), np.ones(action_size)
        self.default_magnitudes = self.scale_magnitudes({name: settings.magnitudes[name] for name in perturbations})
        self.magnitudes: dict[str, Any] = {
            name: self.default_magnitudes[name] if value is None else value for name, value in problem.perturb.items()
        }
        self.rng = np.random.default_rng()
        self.streams = np.zeros(count, dtype=np.uint64)
        self.steps = np.zeros(count, dtype=np.int64)
        self.observation = np.zeros((count, observation_size))
        self.action = self.commanded = np.zeros((count, action_size))  # within `advance`, the first is what really acts
        self.own: OwnParts | None = None
        self.drawing_parts: list[Running] = []  # own parts that change each new episode, in this order
        self._perturbed: Array | None = None
        self.rewards = np.zeros((count, 2))  # of this step: the published one, then the one to train on
        self.returns = np.zeros((count, 2))
        self.terminated = np.zeros(count, dtype=bool)
        self.redrawn = np.zeros(count, dtype=bool)  # its first draws gave a model that cannot exist

    def scale_magnitudes(self, magnitudes: Mapping[str, float]) -> dict[str, float]:
        return dict(magnitudes)

    def seed(self, seed: int | Sequence[int] | None) -> None:
        self.rng = np.random.default_rng(seed)

    def draw(self, count: int) -> dict[str, Array]:
        """Return the next episodes, as reset options. A shorter batch is a prefix of a longer one."""
        numbers = self.rng.standard_normal((count, self.draw_size + 1))
        return {"draws": numbers[:, 1:], "stream": numbers[:, 0].copy().view(np.uint64)}

    def reset(self, mask: Array | None = None, options: Options | None = None) -> Array:
        rows = np.arange(self.count) if mask is None else np.flatnonzero(mask)
        for name in options or ():
            if name not in ("draws", "stream", *self.reset_options):
                raise unknown("reset option", name, self.reset_options)
        chosen = {**self.draw(len(rows)), **(options or {})}
        self.streams[rows] = chosen["stream"]
        self.steps[rows], self.returns[rows], self.action[rows], self.terminated[rows] = 0, 0.0, 0.0, False
        draws = option(chosen, "draws", np.empty((len(rows), self.draw_size)))
        for part in self.drawing_parts:
            part.reset(rows, self.streams)
            if not self.offers_model:
                draws = part.draw(rows, {"draws": draws} if self.draw_size else {}).get("draws", draws)
        self.begin(rows, draws, chosen)
        if self.own:
            self.own.reset(rows, self.streams)
            perturbed = self.own.changed("measure", self.observation, self.true_step(self.action), rows)
            self._perturbed = perturbed.copy() if self._perturbed is None else self._perturbed.copy()
            self._perturbed[rows] = perturbed[rows]
        self.take_in(rows)
        return self.measurement.copy()

    @property
    def measurement(self) -> Array:
        """Controllers get this: the observation, after any own perturbation."""
        return self.observation if self._perturbed is None else self._perturbed

    def step(self, action: Array) -> tuple[Array, Array, Array, Array]:
        """Return the measurement, the training reward, terminated and truncated. The caller resets what has ended."""
        if action.shape != self.action.shape:
            raise UserError(f"The action must have {self.action_size} values an episode, not the shape {action.shape}.")
        if not np.isfinite(action).all():
            raise DivergedError("An action is not finite. Check the controller, or lower the learning rate.")
        low, high = self._action_bounds
        previous, self.action = self.action, np.minimum(np.maximum(action, low), high, order="C")
        self.commanded = self.action
        if self.own:
            self._advance_with(self.own, previous)
        else:
            self.steps += 1
            self.advance(previous)
        self.take_in(None)
        self.returns += self.rewards
        truncated = (self.steps >= self.max_steps) & ~self.terminated
        return self.measurement.copy(), self.rewards[:, 1].copy(), self.terminated.copy(), truncated

    def _advance_with(self, own: OwnParts, previous_action: Array) -> None:
        before = self.true_step(previous_action)
        if (torque_nm := own.torque(before)) is not None:
            self.push(torque_nm)
        self.action = own.changed("actuate", self.action, before)
        self.steps += 1
        self.advance(previous_action)
        self.action, after = self.commanded, self.true_step(previous_action)
        self._perturbed = own.changed("measure", self.observation, after)
        self.rewards[:, 1] += own.reward(after)

    def true_step(self, previous_action: Array) -> Step:
        """Return what own parts are told of the present step."""
        clock = {"time_s": lambda: self.steps * self.period_s}
        return Step(
            clock | self.true_values() | {"action": lambda: self.action, "previous_action": lambda: previous_action}
        )

    def true_values(self) -> dict[str, Callable[[], Array]]:
        """Return what own parts can read of a step, beside its time and its actions."""
        return {name: partial(np.asarray, values) for name, values in self.signals().items()}

    def push(self, torque_nm: Array) -> None:
        """Apply this outside torque throughout the next step."""
        raise NotImplementedError

    def take_in(self, rows: Array | None) -> None:  # noqa: B027
        """React to a new `measurement`: the first of the episodes in `rows`, or with None the next of them all."""

    @cached_property
    def _action_bounds(self) -> tuple[Array, Array]:
        """They have a row for each episode, since NumPy is slow to broadcast along so short an axis."""
        return np.tile(self.action_low, (self.count, 1)), np.tile(self.action_high, (self.count, 1))

    def episode_metrics(self) -> dict[str, Array]:
        """Return every metric of every episode, as if it ended now."""
        common = {"reward": self.returns[:, 0], "training_reward": self.returns[:, 1], "length": self.steps}
        values = self.measure() | common
        return {metric.name: values[metric.name].astype(np.float64) for metric in self.all_metrics}

    def term_sums(self, rows: Array) -> dict[str, float]:
        """Return what each term of the training reward has given in these episodes, if the task tells them apart."""
        return {name: float(sums[rows].sum()) for name, sums in self.own.sums.items()} if self.own else {}

    @property
    def all_metrics(self) -> tuple[Metric, ...]:
        return (*self.metrics, *COMMON_METRICS)

    def state_layouts(self) -> dict[str, Any]:
        """Return the layout of each state array whose rows are records, so that checkpoints can name their fields."""
        return {}

    def state_dict(self) -> dict[str, Any]:
        names = ("streams", "steps", "observation", "action", "returns", "terminated", *self.state_arrays)
        arrays = {name: by_field(getattr(self, name).copy(), self.state_layouts().get(name)) for name in names}
        state: dict[str, Any] = {"rng": self.rng.bit_generator.state, "arrays": arrays}
        if self.own:
            sums = {name: values.copy() for name, values in self.own.sums.items()}
            state |= {"own": self.own.state(), "measurement": self.measurement.copy(), "own_sums": sums}
        return state

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self.rng.bit_generator.state = state["rng"]
        for name in self.state_dict()["arrays"].keys() & state["arrays"].keys():
            restore_rows(getattr(self, name), self.state_layouts().get(name), state["arrays"][name])
        if self.own:
            self.own.restore(state["own"])
            self.own.sums |= state.get("own_sums", {})
            self._perturbed = state["measurement"]

    @abstractmethod
    def begin(self, rows: Array, draws: Array, options: Options) -> None:
        """Start new episodes in `rows`, and write their `observation`."""

    @abstractmethod
    def advance(self, previous_action: Array) -> None:
        """Apply `action`, and write `observation`, `rewards` and `terminated`."""

    @abstractmethod
    def measure(self) -> dict[str, Array]:
        """Return each of `metrics` for every episode, as if it ended now."""

    @abstractmethod
    def signals(self) -> dict[str, Array]:
        """Return the true quantities that are worth plotting, with one value for each episode."""

    @abstractmethod
    def panels(self) -> list[Panel]:
        """Return the plots that make up an episode's picture."""

    @property
    def manoeuvre_steps(self) -> float:
        """A good controller needs roughly this many steps."""
        return self.max_steps

    def arrivals(self) -> tuple[Array, Array]:
        """Return which episodes have done their work, so that training may end them, and the reward still to come."""
        return np.zeros(self.count, dtype=bool), np.zeros(self.count)

    def initial_conditions(self) -> dict[str, Array]:
        """Return further columns of episodes.csv. They are read right after a reset."""
        return {}

    def scene(self, signals: Mapping[str, float]) -> list[tuple[Array, str]]:
        """Return one frame of an animation, as coloured polygons within a unit sphere."""
        raise UserError(f"env={self.problem.env['name']} has no animation. Drop gif=true.")

    def warn(self) -> None:  # noqa: B027
        """Warn of whatever no controller can be expected to fly."""

    def description(self) -> dict[str, str]:
        """Return the lines of a printout of the vehicle, as it was understood."""
        return {}

    def close(self) -> None:  # noqa: B027  (most tasks hold nothing to release)
        pass


def task_class(problem: Problem) -> Any:
    """Return the class of the problem's task, which is one of ours or the user's own."""
    if is_part(problem.env):
        found = locate_class(str(problem.env[TARGET]), Task, "task")
        if inspect.isabstract(found):
            raise UserError(
                f"The task {problem.env[TARGET]} lacks {', '.join(sorted(found.__abstractmethods__))}. Add them."
            )
        return found
    # The name may come from a user's file, so only this package's modules are eligible.
    known = [module.name for module in pkgutil.iter_modules(tasks.__path__) if not module.name.startswith("_")]
    if problem.env.get("task") not in known:
        raise unknown("task", problem.env.get("task"), known)
    return import_module(f"{tasks.__name__}.{problem.env['task']}").TASK


def make_task(problem: Problem, count: int = 1, seed: int | Sequence[int] | None = None) -> Task:
    """Build the task without the problem's own parts, and then attach those."""
    bare = problem.without_own_parts()
    if is_part(bare.env):
        bare = bare.replace(env={key: value for key, value in bare.env.items() if key != TARGET})
    task: Task = task_class(problem)(bare, count)
    task.problem = problem
    if problem.own_perturbations or problem.reward.get("terms"):
        task.own = OwnParts(problem, count, task.takes_torque)
        task.drawing_parts = [*task.own.drawing]
    task.seed(seed)
    return task
