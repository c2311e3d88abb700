"""A problem's own reward terms and perturbations, at work on a task's batch."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from adr.dynamics.jit import Array
from adr.envs.problem import Problem
from adr.errors import UserError
from adr.own.running import Running
from adr.parts import Perturbation, RewardTerm, Step
from adr.schema import OwnPart, Settings

HOOKS = ("draw", "torque", "actuate", "measure")


class _Terms(Settings):
    terms: dict[str, OwnPart | None] | None = None  # None drops a term that another file lists


def _weighted(name: str, values: Mapping[str, Any], count: int) -> tuple[float, Running]:
    weight = values.get("weight", 1.0)
    if isinstance(weight, bool) or not isinstance(weight, int | float) or not np.isfinite(weight):
        raise UserError(f"reward.terms.{name}.weight={weight!s:.40} is not a finite number. Give it one.")
    keywords = {key: value for key, value in values.items() if key != "weight"}
    return weight, Running(RewardTerm, "reward term", keywords, count, f"reward.{name}")


class OwnParts:
    def __init__(self, problem: Problem, count: int, takes_torque: bool) -> None:
        terms = _Terms.parse({"terms": problem.reward.get("terms")}, "reward").terms or {}
        self._terms = {name: _weighted(name, values, count) for name, values in terms.items() if values}
        self.sums = {f"terms.{name}": np.zeros(count) for name in self._terms}  # over each episode
        perturbations = [
            Running(Perturbation, "perturbation", values, count, name)
            for name, values in problem.own_perturbations.items()
        ]
        self._hooked = {hook: [part for part in perturbations if part.overrides(Perturbation, hook)] for hook in HOOKS}
        self._all = [*(term for _, term in self._terms.values()), *perturbations]
        self.drawing = self._hooked["draw"]  # the task resets these itself, before its episodes begin
        for part in perturbations:
            if not any(part in hooked for hooked in self._hooked.values()):
                raise UserError(f"{part.label} would do nothing. Give it a method draw, torque, actuate or measure.")
        if self._hooked["torque"] and not takes_torque:
            raise UserError(
                f"{self._hooked['torque'][0].label} gives a torque, which env={problem.env['name']} cannot apply. "
                "Use actuate or measure."
            )

    def reset(self, rows: Array, streams: Array) -> None:
        for part in self._all:
            if part not in self.drawing:
                part.reset(rows, streams)
        for sums in self.sums.values():
            sums[rows] = 0.0

    def torque(self, step: Step) -> Array | None:
        torques = [part.call("torque", step, columns=(3,)) for part in self._hooked["torque"]]
        return sum(torques[1:], torques[0]) if torques else None

    def changed(self, hook: str, values: Array, step: Step, rows: Array | None = None) -> Array:
        """Return an action or a measurement, after each perturbation that has this hook."""
        for part in self._hooked[hook]:
            values = np.array(part.call(hook, values.copy(), step, columns=values.shape[1:], rows=rows), order="C")
        return values

    def reward(self, step: Step) -> Any:
        values = [weight * term.call("__call__", step, columns=()) for weight, term in self._terms.values()]
        for sums, value in zip(self.sums.values(), values, strict=True):
            sums += value
        return sum(values)

    def state(self) -> list[Any]:
        return [part.state() for part in self._all]

    def restore(self, stored: list[Any]) -> None:
        for part, state in zip(self._all, stored, strict=True):
            part.restore(state)
