"""The base classes of a researcher's own parts. docs/own-parts.md walks through them.

A part works on a batch of episodes at once: every array has a row for each. Whatever it keeps in its attributes is
saved in checkpoints.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from adr.errors import UserError
from adr.normalisation import normaliser_of

__all__ = [
    "Controller",
    "CriticObservation",
    "Curriculum",
    "Episode",
    "Estimate",
    "Observation",
    "Perturbation",
    "RewardTerm",
    "Step",
    "from_predictor",
]

Array = np.ndarray


class _Absent(UserError, AttributeError):
    pass


class _Values:
    """Named arrays, each of which is copied when it is first read."""

    def __init__(self, sources: Mapping[str, Callable[[], Array]]) -> None:
        self._sources = sources

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._sources:
            raise _Absent(f"{type(self).__name__.lower()} has no '{name}' here. It has: {', '.join(self._sources)}.")
        setattr(self, name, values := np.array(self._sources[name]()))
        return values


class Step(_Values):
    """The true values, in SI units. The attitude and the rate are relative to the target."""

    time_s: Array
    quaternion: Array
    angle: Array
    rate: Array
    modes: Array
    mode_rates: Array
    wheel_speeds: Array
    action: Array
    previous_action: Array
    inertia: Array  # (episodes, 3, 3), of the whole spacecraft
    frequencies: Array  # (episodes, modes), in rad/s
    damping: Array  # (episodes, modes), as ratios
    coupling: Array  # (episodes, modes, 3)
    torque_matrix: Array  # (episodes, 3, 3), from the commanded torque to the real one
    delay_s: Array


class Estimate(_Values):
    """What the estimator gives, or else the sensors. What neither gives has no columns."""

    quaternion: Array
    rate: Array
    modes: Array
    mode_rates: Array
    wheel_speeds: Array


class Episode:
    """The episodes that start now, in SI units. Change an array in place, or assign to it.

    The attitude and the rate are relative to the target. A task that is not about attitude has only `draws`.
    """

    rows: Array  # where they lie in the batch
    quaternion: Array
    rate: Array
    inertia: Array
    frequencies: Array
    damping: Array
    coupling: Array
    torque_matrix: Array
    delay_s: Array
    draws: Array  # the standard normal numbers from which such a task makes its start

    def __init__(self, rows: Array, values: Mapping[str, Array]) -> None:
        vars(self).update({name: np.array(array) for name, array in {**values, "rows": rows}.items()})

    def __len__(self) -> int:
        return len(self.rows)

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_"):
            raise AttributeError(name)
        raise _Absent(f"episode has no '{name}' here. It has: {', '.join(vars(self))}.")

    def __setattr__(self, name: str, values: Any) -> None:
        array = getattr(self, name)
        try:
            if np.ndim(values) not in (0, array.ndim - 1, array.ndim):
                raise ValueError
            array[...] = values
        except (TypeError, ValueError):
            raise UserError(f"episode.{name} takes numbers in the shape {array.shape}.") from None


class Part:
    episodes: int  # in the batch. It is set before the first `reset`
    _arguments: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        part = super().__new__(cls)
        part._arguments = arguments, keywords  # so that a run can record a part that was given as an object
        return part

    def reset(self, rows: Array, random: Any) -> None:
        """New episodes start in these rows.

        `random` has the methods of NumPy's generator. It draws a row for each of `rows`, or for each of all episodes,
        from that episode's stream, and may be kept for later steps.
        """


class RewardTerm(Part):
    """A term that is added to the reward. Name it in `reward.terms.NAME._target_`."""

    def __call__(self, step: Step) -> Array:
        """Return a value for each episode, after the step. The reward gains it, times the term's `weight`."""
        raise NotImplementedError


class Perturbation(Part):
    """An error or a fault. Override any of its methods. No controller or estimator is told of them."""

    def draw(self, episode: Episode, random: Any) -> None:
        """Change the start or the model of the episodes that begin now. `reset` has just been called for them."""
        raise NotImplementedError

    def torque(self, step: Step) -> Array:
        """Return an outside torque in N·m and body axes, which lasts for the control period that starts at `step`."""
        raise NotImplementedError

    def actuate(self, action: Array, step: Step) -> Array:
        """Return the action that really acts, in full scales."""
        raise NotImplementedError

    def measure(self, measurement: Array, step: Step) -> Array:
        """Return what the sensors report in place of the task's default observation."""
        raise NotImplementedError


class Curriculum(Part):
    """A curriculum chooses the training episodes, and no others. Its attributes that are numbers are logged."""

    def draw(self, episode: Episode, random: Any) -> None:
        """Change the start or the model of the episodes that begin now, after any perturbation has."""
        raise NotImplementedError

    def update(self, ended: Mapping[str, Array]) -> None:
        """Learn from the episodes that have ended in the last batch. `ended` has each metric, and their `rows`."""


class Observation(Part):
    """The network's inputs, made from the estimates. Name it in `observation._target_`."""

    def __call__(self, estimate: Estimate) -> Array:
        """Return the network's inputs, as (episodes, features)."""
        raise NotImplementedError


class CriticObservation(Part):
    """Further inputs of the critics, made from the true values. Name it in `critic_observation._target_`."""

    def __call__(self, step: Step) -> Array:
        """Return further inputs of the critics, as (episodes, features). The actor never gets them."""
        raise NotImplementedError


class Controller(Part):
    """A controller of your own, which can be evaluated, verified and imitated. Name it as `policy=module:Name`."""

    def __call__(self, measurement: Array) -> Array:
        """Return actions in [-1, 1] for the task's default observations."""
        raise NotImplementedError


class Predictor(Controller):
    def __init__(self, model: Any) -> None:
        self._predict, self._space = model.predict, getattr(model, "action_space", None)
        self._normalise = normaliser_of(model)
        self._keywords = set(inspect.signature(model.predict).parameters)
        self.name, self.memory, self.starting = type(model).__name__, None, np.zeros(0, dtype=bool)

    def reset(self, rows: Array, random: Any) -> None:
        self.starting = np.resize(self.starting, self.episodes)
        self.starting[rows] = True

    def __call__(self, measurement: Array) -> Array:
        offered = {"deterministic": True, "state": self.memory, "episode_start": self.starting}
        taken = {name: value for name, value in offered.items() if name in self._keywords}
        action, self.memory = self._predict(self._normalise(measurement.astype(np.float32)), **taken)
        self.starting = np.zeros(self.episodes, dtype=bool)
        if not hasattr(self._space, "low"):
            return action
        low, high = (np.ravel(getattr(self._space, bound)) for bound in ("low", "high"))
        return (2 * np.reshape(action, (len(measurement), -1)) - (high + low)) / (high - low)


def from_predictor(model: Any) -> Controller:
    """Make a controller of anything with Stable-Baselines3's `predict`, recurrent or not. Load the model yourself."""
    if not callable(getattr(model, "predict", None)):
        raise UserError(f"from_predictor needs a model with a predict method, and a {type(model).__name__} has none.")
    return Predictor(model)
