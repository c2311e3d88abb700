"""What every task provides. Agents, training, evaluation, reports and export know nothing more of it."""

import inspect
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from importlib import import_module
from typing import Any, ClassVar

import numpy as np

from adr.compat import restore_arrays
from adr.control.own import OwnPolicy, observation_stage
from adr.control.pipeline import Pipeline, Stage, history_stage
from adr.control.policy import Policy
from adr.dynamics.jit import Array
from adr.dynamics.noise import uniform as uniform  # for the authors of tasks
from adr.dynamics.noise import unit as unit
from adr.envs import tasks
from adr.envs.own_parts import OwnParts
from adr.envs.problem import Problem
from adr.errors import DivergedError, UserError, unknown
from adr.own.plugins import TARGET, is_part, locate_class
from adr.parts import Step
from adr.schema import NonNegative, Settings

Options = Mapping[str, Any]


class EnvSettings(Settings):
    name: str
    task: str
    gym_id: str | None = None
    default_observation: str
    magnitudes: dict[str, NonNegative]
    robustness: list[str] = []


@dataclass(frozen=True)
class Metric:
    name: str
    label: str
    sign: int = -1  # +1 where more is better
    is_rate: bool = False  # 0 or 1 in an episode


@dataclass(frozen=True)
class Panel:
    """One plot of an episode: signals against time, or against the signal `x`."""

    label: str
    signals: Sequence[str]
    limit: float | None = None
    log: bool = False
    x: str = "time_s"
    outline: Sequence[tuple[float, float]] = ()
    pulses: bool = False  # each signal is an on-time, drawn as a row of bars
    truth: bool = False  # each signal is an estimate, drawn beside the one with "true_" before its name
    names: Sequence[str | None] = ()  # for the legend, in place of the signals' own
    averaged: bool = False  # pulses make it jump in every step, so a long episode shows its envelope


@dataclass(frozen=True)
class Scenario:
    """One fixed episode of a task's own suite."""

    options: Options
    env: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Chart:
    """Columns of a probe's table against one another, with a line for each policy."""

    table: str
    x: str
    y: str
    title: str
    log: bool


@dataclass(frozen=True)
class Findings:
    tables: dict[str, list[dict[str, Any]]]  # those of a few rows are printed too
    charts: list[Chart]


# Flies the policy under study in a task from these reset options, and returns its signals as (time, episode).
Recorder = Callable[["Task", Options], dict[str, Array]]
REWARD = Metric("reward", "Reward", +1)
COMMON_METRICS = (REWARD, Metric("training_reward", "Training reward", +1), Metric("length", "Steps"))


class Task(ABC):
    """`count` episodes, stepped together.

    An episode follows wholly from its `draws`, a row of standard normal numbers, and its noise stream.
    """

    metrics: tuple[Metric, ...]  # the task's own, in table order
    headline_count = 4  # this many of them are printed
    ranking: tuple[str, ...]  # the metrics that decide which policy is better
    objective: str  # the metric that a sweep optimises
    tie_break = "reward"  # orders trials with equal objectives; more is better
    observation_layout: str
    controllers: ClassVar[tuple[str, ...]] = ()  # the first is the baseline
    laws: tuple[str, ...] = ()  # the controllers over which an agent's gain is measured, by preference
    unlisted: tuple[str, ...] = ()  # controllers that would only repeat another, and stay out of comparisons
    observations: tuple[str, ...]
    estimators: ClassVar[tuple[str, ...]] = ("none",)
    perturbations: Collection[str] | None = None  # those that it makes act. None: all in `env.magnitudes`
    reset_options: ClassVar[tuple[str, ...]] = ()
    scenarios: ClassVar[Mapping[str, Mapping[str, Scenario]]] = {}
    probes: ClassVar[Mapping[str, Callable[[Problem, Recorder], Findings]]] = {}  # suites with tables of their own
    uncertainties: tuple[str, ...] = ()  # the perturbations of the model that a worst-case search varies
    takes_spacecraft: ClassVar[bool] = False  # from a user's file
    takes_torque: ClassVar[bool] = False  # from an own perturbation, through `push`
    can_lose_fix = False
    bound_to_thread = False  # it may be stepped only by the thread that made it
    states_uncertainty = False  # of its own, beside the perturbations
    observation_bound: ClassVar[float] = np.inf
    discount_exponent = 1.0  # a control period over the one that the recipe was tuned for
    command_unit: str = "body torque in N m"
    conventions: dict[str, str] = {}  # of frames and signs, for an export's header
    command_low: Array  # the physical commands at actions of -1 and +1
    command_high: Array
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
        self._spoiled: Array | None = None
        self.rewards = np.zeros((count, 2))  # this step's: published, then the run's own
        self.returns = np.zeros((count, 2))
        self.terminated = np.zeros(count, dtype=bool)
        self.redrawn = np.zeros(count, dtype=bool)  # its first draws gave a model that cannot exist

    def scale_magnitudes(self, magnitudes: Mapping[str, float]) -> dict[str, float]:
        return dict(magnitudes)

    def seed(self, seed: int | Sequence[int] | None) -> None:
        self.rng = np.random.default_rng(seed)

    def draw(self, count: int) -> dict[str, Array]:
        """The next episodes, as reset options. A shorter batch is a prefix of a longer one."""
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
        self.begin(rows, option(chosen, "draws", np.empty((len(rows), self.draw_size))), chosen)
        if self.own:
            self.own.reset(rows, self.streams)
            spoiled = self.own.changed("measure", self.observation, self.true_step(self.action), rows)
            self._spoiled = spoiled.copy() if self._spoiled is None else self._spoiled.copy()
            self._spoiled[rows] = spoiled[rows]
        self.take_in(rows)
        return self.measurement.copy()

    @property
    def measurement(self) -> Array:
        """What controllers get: the observation, after any own perturbation."""
        return self.observation if self._spoiled is None else self._spoiled

    def step(self, action: Array) -> tuple[Array, Array, Array, Array]:
        """Observation, the run's own reward, terminated and truncated. The caller resets finished episodes."""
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
        self._spoiled = own.changed("measure", self.observation, after)
        self.rewards[:, 1] += own.reward(after)

    def true_step(self, previous_action: Array) -> Step:
        """Return what own parts are told of the present step."""
        clock = {"time_s": lambda: self.steps * self.period_s}
        return Step(
            clock | self.true_values() | {"action": lambda: self.action, "previous_action": lambda: previous_action}
        )

    def true_values(self) -> dict[str, Callable[[], Array]]:
        """What own parts can read of a step, beside its time and its actions."""
        return {name: partial(np.asarray, values) for name, values in self.signals().items()}

    def estimated_signals(self, pipeline: Pipeline) -> dict[str, Array]:
        """What this controller's estimator has found of the model, beside the truth."""
        return {}

    def push(self, torque_nm: Array) -> None:
        """Apply this outside torque throughout the next step."""
        raise NotImplementedError

    def take_in(self, rows: Array | None) -> None:  # noqa: B027
        """A new `measurement` is in: of these episodes' start, or of every episode's step."""

    @cached_property
    def _action_bounds(self) -> tuple[Array, Array]:
        """A row for each episode: NumPy is slow to broadcast along so short an axis."""
        return np.tile(self.action_low, (self.count, 1)), np.tile(self.action_high, (self.count, 1))

    def episode_metrics(self) -> dict[str, Array]:
        """Every metric of every episode, as if it ended now."""
        common = {"reward": self.returns[:, 0], "training_reward": self.returns[:, 1], "length": self.steps}
        values = self.measure() | common
        return {metric.name: values[metric.name].astype(np.float64) for metric in self.all_metrics}

    def term_sums(self, rows: Array) -> dict[str, float]:
        """What each term of the run's reward has given in these episodes, where the task tells its terms apart."""
        return {name: float(sums[rows].sum()) for name, sums in self.own.sums.items()} if self.own else {}

    @property
    def all_metrics(self) -> tuple[Metric, ...]:
        return (*self.metrics, *COMMON_METRICS)

    @property
    def idle_action(self) -> Array:
        """The action whose physical command is zero, or nearest to it."""
        share = np.clip(-self.command_low / np.maximum(self.command_high - self.command_low, 1e-300), 0, 1)
        return self.action_low + share * (self.action_high - self.action_low)

    def pipeline(self) -> Pipeline:
        """From the task's default observation to what the agent sees."""
        wanted = self.problem.observation
        stages, columns = self.estimate_stages() if wanted.own else (self.feature_stages(), {})
        if wanted.own:
            stages.append(observation_stage(wanted.own, columns, self.chain(stages).output_size))
        if wanted.history or wanted.actions:
            size = stages[-1].output_size if stages else self.observation_size
            stages.append(history_stage(size, self.action_size, wanted.history, wanted.actions))
        return self.chain(stages)

    def monitored(self, pipeline: Pipeline) -> Pipeline:
        """With the stage that hands control to the law, where a network steers one."""
        return pipeline

    def chain(self, stages: Sequence[Stage]) -> Pipeline:
        pipeline = Pipeline(stages, self.observation_size, self.action_size)
        pipeline.made_by = self
        return pipeline

    def state_dict(self) -> dict[str, Any]:
        names = ("streams", "steps", "observation", "action", "returns", "terminated", *self.state_arrays)
        arrays = {name: getattr(self, name).copy() for name in names}
        state: dict[str, Any] = {"rng": self.rng.bit_generator.state, "arrays": arrays}
        if self.own:
            sums = {name: values.copy() for name, values in self.own.sums.items()}
            state |= {"own": self.own.state(), "measurement": self.measurement.copy(), "own_sums": sums}
        return state

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self.rng.bit_generator.state = state["rng"]
        restore_arrays({name: getattr(self, name) for name in self.state_dict()["arrays"]}, state["arrays"])
        if self.own:
            self.own.restore(state["own"])
            self.own.sums |= state.get("own_sums", {})
            self._spoiled = state["measurement"]

    @abstractmethod
    def begin(self, rows: Array, draws: Array, options: Options) -> None:
        """Start new episodes in `rows`, and write their `observation`."""

    @abstractmethod
    def advance(self, previous_action: Array) -> None:
        """Apply `action`, and write `observation`, `rewards` and `terminated`."""

    @abstractmethod
    def measure(self) -> dict[str, Array]:
        """The task's own metrics."""

    @abstractmethod
    def signals(self) -> dict[str, Array]:
        """The true quantities worth plotting, one value an episode."""

    @abstractmethod
    def panels(self) -> list[Panel]:
        """The episode picture."""

    @property
    def manoeuvre_steps(self) -> float:
        """Roughly how many steps a good controller needs."""
        return self.max_steps

    def arrivals(self) -> tuple[Array, Array]:
        """The episodes whose work is done, so that training may end them, and the reward that each has yet to come."""
        return np.zeros(self.count, dtype=bool), np.zeros(self.count)

    def initial_conditions(self) -> dict[str, Array]:
        """Further columns of episodes.csv, read right after a reset."""
        return {}

    def scene(self, signals: Mapping[str, float]) -> list[tuple[Array, str]]:
        """One frame of an animation: coloured polygons within a unit sphere."""
        raise UserError(f"env={self.problem.env['name']} has no animation. Drop gif=true.")

    def feature_stages(self) -> list[Stage]:
        """The estimator and the features that the problem asks for."""
        return []

    def estimate_stages(self) -> tuple[list[Stage], dict[str, slice]]:
        """What stands before an own observation, and the columns of its output that it may read by name."""
        return self.feature_stages(), {"measurement": slice(None)}

    def actuation_stage(self) -> Stage | None:
        """From a measurement and an action to the hardware's commands, where those are not the action scaled."""
        return None

    def equip(self, pipeline: Pipeline) -> Pipeline | None:
        """Actuate as this controller expects. Returns any first stage that the task then runs itself."""
        return None

    def equip_for_any(self) -> None:  # noqa: B027
        """Actuate as suits a controller that is not known."""

    def action_per_command(self) -> Array:
        """The action that one unit of each of the actuation's commands amounts to."""
        return np.eye(self.action_size)

    def directions(self) -> dict[str, list[slice]]:
        """The measurements that are zero when they are lost: the `attitude`, the `target` and each `cone`."""
        return {}

    def command_range(self) -> Array | None:
        """The full scale of each of the hardware's commands, where there is hardware."""
        return None

    def warn(self) -> None:  # noqa: B027
        """Of whatever no controller can be expected to fly."""

    def description(self) -> dict[str, str]:
        """The vehicle as it was understood."""
        return {}

    def flatten(self, observation: Any) -> Any:
        """An observation in the form of the task's source, as a policy takes it."""
        return observation

    def close(self) -> None:  # noqa: B027  (most tasks hold nothing to release)
        pass

    def controller(self, name: str) -> Policy:
        """One of `controllers`, behind the problem's estimator."""
        raise NotImplementedError

    def own_controller(self, values: Mapping[str, Any]) -> Policy:
        """A user's, which gets what the problem's Gymnasium env would show it."""
        policy = OwnPolicy(values, self.pipeline(), self.action_low, self.action_high)
        policy.idle_action, policy.flatten = self.idle_action, self.flatten
        return policy


def option(options: Options, name: str, default: Array) -> Array:
    """A reset option, given once or for each episode, in the shape of `default`."""
    if name not in options:
        return default
    try:
        value = np.asarray(options[name], dtype=np.float64)
        if value.shape[-1:] == default.shape[1:] or default.ndim == 1:
            value = np.broadcast_to(value, default.shape)
    except (TypeError, ValueError):
        value = np.empty(0)
    if value.shape != default.shape or not np.isfinite(value).all():
        raise UserError(f"The reset option '{name}' must hold {default[0].size} finite numbers an episode.")
    return value


def columns(name: str, values: Array, suffixes: Sequence[str] = "xyz") -> dict[str, Array]:
    """One signal for each column: `{}` in the name takes the suffix."""
    return {name.format(suffix): values[:, index] for index, suffix in enumerate(suffixes)}


def task_class(problem: Problem) -> Any:
    if is_part(problem.env):
        own = locate_class(str(problem.env[TARGET]), Task, "task")
        if inspect.isabstract(own):
            raise UserError(
                f"The task {problem.env[TARGET]} lacks {', '.join(sorted(own.__abstractmethods__))}. Add them."
            )
        return own
    # The name may come from a user's file, so only this package's modules are eligible.
    known = [module.name for module in pkgutil.iter_modules(tasks.__path__) if not module.name.startswith("_")]
    if problem.env.get("task") not in known:
        raise unknown("task", problem.env.get("task"), known)
    return import_module(f"{tasks.__name__}.{problem.env['task']}").TASK


def make_task(problem: Problem, count: int = 1, seed: int | Sequence[int] | None = None) -> Task:
    """A task is built from its own keys alone, and is then given the problem's own parts."""
    bare = problem.without_own_parts()
    if is_part(bare.env):
        bare = bare.replace(env={key: value for key, value in bare.env.items() if key != TARGET})
    task: Task = task_class(problem)(bare, count)
    task.problem = problem
    if problem.own_perturbations or problem.reward.get("terms"):
        task.own = OwnParts(problem, count, task.takes_torque)
    task.seed(seed)
    return task
