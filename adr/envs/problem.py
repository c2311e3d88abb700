"""A problem: a task with its reward, perturbations, observation and estimator, as plain data."""

from functools import cache
from typing import Annotated, Any

from omegaconf import OmegaConf
from pydantic import Field

from adr.errors import unknown
from adr.recipes.options import GROUPS, option_config, settled
from adr.recipes.options import load_option as load_option
from adr.recipes.options import options as options
from adr.schema import NonNegative, Settings

Depth = Annotated[int, Field(ge=0, le=32)]


class ObservationSettings(Settings):
    name: str
    history: Depth
    actions: Depth


class Problem(Settings):
    env: dict[str, Any]
    reward: dict[str, Any]
    perturb: dict[str, NonNegative | None]  # None: the task's own magnitude
    observation: ObservationSettings
    estimator: dict[str, Any]

    def replace(self, **changes: Any) -> "Problem":
        return Problem.parse(self.model_dump() | changes)

    def with_env(self, **changes: Any) -> "Problem":
        return self.replace(env=self.env | changes)

    @property
    def perturbation(self) -> str:
        """The name in the `perturbation` column."""
        if set(self.perturb) == set(load_option("perturb", "combined")):
            return "combined"
        return "+".join(self.perturb) or "none"


@cache
def published_problem(env: str) -> Problem:
    """The problem as its source states it, read from the same files that Hydra composes."""
    if env not in options("env"):
        raise unknown("env", env, options("env"))
    following = {group: option_config(group, "recipe") for group in ("observation", "estimator")}
    config: Any = OmegaConf.merge(following, option_config("env", env))
    sections = {group: settled(config, group) for group in GROUPS}
    return Problem.parse(sections | {"env": OmegaConf.to_container(config.env, resolve=True), "perturb": {}})
