"""A problem: a task with its reward, perturbations, observation and estimator, as plain data."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, model_validator

from adr.errors import unknown
from adr.options import load_option
from adr.own.plugins import is_part
from adr.schema import NonNegative, OwnPart, Settings

Depth = Annotated[int, Field(ge=0, le=32)]


class ObservationSettings(Settings):
    """An own observation's `_target_` and keywords are its further keys."""

    model_config = ConfigDict(extra="allow")
    name: str
    history: Depth = 0
    actions: Depth = 0

    @property
    def own(self) -> dict[str, Any] | None:
        return self.model_extra if is_part(self.model_extra) else None

    @model_validator(mode="after")
    def _has_no_stray_keys(self) -> Self:
        if self.model_extra and not self.own:
            raise unknown("observation key", next(iter(self.model_extra)), type(self).model_fields)
        return self


class Problem(Settings):
    """All that defines the episodes: the task, its reward and perturbations, the observation and the estimator."""

    env: dict[str, Any]
    reward: dict[str, Any]
    perturb: dict[str, NonNegative | OwnPart | None]  # None: the task's own magnitude
    observation: ObservationSettings
    estimator: dict[str, Any]

    @property
    def own_perturbations(self) -> dict[str, dict[str, Any]]:
        return {name: values for name, values in self.perturb.items() if isinstance(values, dict)}

    def without_own_parts(self) -> "Problem":
        """But for the task, which may be one."""
        if not (self.own_perturbations or self.observation.own or "terms" in self.reward):
            return self
        default = {"name": self.env.get("default_observation", "raw")}
        return self.replace(
            reward={key: value for key, value in self.reward.items() if key != "terms"},
            perturb={name: size for name, size in self.perturb.items() if name not in self.own_perturbations},
            observation=default if self.observation.own else self.observation.model_dump(),
        )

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

    @property
    def choices(self) -> dict[str, Any]:
        """The option of each config group."""
        groups = {"env", "agent", "reward", "observation", "estimator", "curriculum", "critic_observation"}
        names = {group: values.get("name") for group, values in self.model_dump(include=groups).items()}
        return names | {"perturb": self.perturbation}


def limits_swing(spacecraft: Mapping[str, Any]) -> bool:
    return bool((spacecraft.get("requirement") or {}).get("swing_deg"))
