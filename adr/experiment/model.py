"""The structured config of a training run."""

from typing import Annotated, Any, Literal

from pydantic import Field, SerializeAsAny, field_validator

from adr.agents.settings import AgentSettings, parse_agent
from adr.envs.problem import Problem
from adr.experiment.trainer_settings import TrainerSettings
from adr.schema import Count, Episodes, Positive, Seed, Settings
from adr.store.run_folder import RunFolder

MAX_ENVS, MAX_BATCH = 100_000, 10_000_000


class CollectionSettings(Settings):
    envs: Annotated[int, Field(ge=1, le=MAX_ENVS)]
    rollout: Annotated[int, Field(ge=1, le=MAX_BATCH)]
    episode_steps: Count | None
    stagger: bool
    reserve: dict[str, float] | None = None
    decisions: Positive | None = None
    hold_action: bool = False
    until_arrival: bool = False
    ahead: bool = False


class EvaluationSettings(Settings):
    every: Count
    first: Count | None = None
    seed: Seed | None = None
    episodes: Episodes
    final_episodes: Episodes
    select: Literal["ranking", "reward"]
    suite: Literal["none", "robustness"]
    under_errors: bool = False


class WandbSettings(Settings):
    mode: Literal["auto", "online", "offline", "disabled"]
    project: str | None
    entity: str | None
    group: str | None


class Experiment(Problem):
    name: str
    recipe: str
    seed: Seed
    steps: Count
    agent: SerializeAsAny[AgentSettings]
    collection: CollectionSettings
    evaluation: EvaluationSettings
    trainer: TrainerSettings
    wandb: WandbSettings
    objective: str | list[str] | None
    spacecraft: str | None
    init: str | None
    demonstrations: str | None
    demonstration_steps: Annotated[int, Field(ge=1, le=MAX_BATCH)]
    overrides: list[str]
    revision: Count = 1
    chosen_recipe: str | None = None  # what `fast` picked
    logger: Literal["wandb", "tensorboard"] = "wandb"
    monitor: bool = False
    teacher: str | None = None
    teacher_steps: Annotated[int, Field(ge=1, le=MAX_BATCH)] = 800_000

    @field_validator("agent", mode="before")
    @classmethod
    def _typed_agent(cls, values: Any) -> Any:
        return parse_agent(values) if isinstance(values, dict) else values

    @property
    def problem(self) -> Problem:
        return Problem.parse(self.model_dump(include=set(Problem.model_fields)))

    @property
    def closing_seed(self) -> int:
        return self.seed if self.evaluation.seed is None else self.evaluation.seed

    @property
    def objectives(self) -> list[str]:
        """Empty for the task's own."""
        return [self.objective] if isinstance(self.objective, str) else self.objective or []

    @property
    def choices(self) -> dict[str, Any]:
        """The option of each config group."""
        names = {
            group: self.model_dump()[group]["name"] for group in ("env", "agent", "reward", "observation", "estimator")
        }
        return names | {"perturb": self.perturbation, "recipe": self.recipe}

    def identity(self) -> dict[str, Any]:
        """What decides the course of a run. The rest may change when it is resumed."""
        free = {"steps", "trainer", "wandb", "logger", "objective", "overrides", "name", "spacecraft", "revision"}
        free |= {"recipe", "chosen_recipe"}  # their values count, under their own keys
        return self.model_dump(
            exclude={**dict.fromkeys(free, True), "evaluation": {"every", "first", "seed", "final_episodes", "suite"}}
        )


def stored_experiment(folder: RunFolder) -> Experiment:
    return Experiment.parse(folder.read_config())
