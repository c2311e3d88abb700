"""The one description of a training run. Its config.yaml holds exactly this."""

from typing import Annotated, Any, Literal

from pydantic import Field, SerializeAsAny, field_validator

from adr.agents.settings import AgentSettings, parse_agent
from adr.envs.problem import Problem
from adr.experiment.curriculum_settings import CurriculumSettings, parse_curriculum
from adr.experiment.trainer_settings import TrainerSettings
from adr.schema import Count, Episodes, Positive, Seed, Settings
from adr.store.run_folder import RunFolder

MAX_ENVS, MAX_BATCH = 100_000, 10_000_000


class CollectionSettings(Settings):
    envs: Annotated[int, Field(ge=1, le=MAX_ENVS)]
    rollout: Annotated[int, Field(ge=1, le=MAX_BATCH)]
    episode_steps: Count | None
    stagger: bool
    reserve: dict[str, float] | None
    decisions: Positive | None
    hold_action: bool
    until_arrival: bool
    ahead: bool


class EvaluationSettings(Settings):
    every: Count
    first: Count | None
    seed: Seed | None
    episodes: Episodes
    final_episodes: Episodes
    select: Literal["ranking", "reward"]
    suite: Literal["none", "robustness"]
    under_errors: bool
    checked_episodes: Annotated[int, Field(ge=0, le=100_000)]


class WandbSettings(Settings):
    mode: Literal["auto", "online", "offline", "disabled"]
    project: str | None
    entity: str | None
    group: str | None


class Origin(Settings):
    """Where a new run's values came from. It is not stored."""

    stated_keys: frozenset[str] = frozenset()  # the others were left to the recipe
    reason: str = ""  # why `fast` picked its recipe
    additions: dict[str, Any] = {}  # what `fast` added to that


class Experiment(Problem):
    """A problem with the agent that learns it. A task checks `env`, `reward` and `estimator` with its own classes."""

    name: str
    recipe: str
    seed: Seed
    steps: Count
    agent: SerializeAsAny[AgentSettings]
    curriculum: SerializeAsAny[CurriculumSettings]
    critic_observation: dict[str, Any]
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
    chosen_recipe: str | None  # what `fast` picked
    logger: Literal["wandb", "tensorboard"]
    monitor: bool
    verify: dict[str, Any]  # the limits that the user has changed
    law_failures: dict[str, str] = {}  # each check that the law was found to fail, with its cause
    teacher: str | None
    teacher_steps: Annotated[int, Field(ge=1, le=MAX_BATCH)]
    origin: Origin = Field(default_factory=Origin, exclude=True)

    @field_validator("agent", mode="before")
    @classmethod
    def _typed_agent(cls, values: Any) -> Any:
        return parse_agent(values) if isinstance(values, dict) else values

    @field_validator("curriculum", mode="before")
    @classmethod
    def _typed_curriculum(cls, values: Any) -> Any:
        return parse_curriculum(values) if isinstance(values, dict) else values

    @property
    def problem(self) -> Problem:
        return Problem.parse(self.model_dump(include=set(Problem.model_fields)))

    @property
    def training_problem(self) -> Problem:
        """The problem as training flies it, with the errors of `collection.reserve`."""
        reserve = self.collection.reserve or {}
        return self.problem.with_env(reserve=reserve) if any(reserve.values()) else self.problem

    @property
    def closing_seed(self) -> int:
        return self.seed if self.evaluation.seed is None else self.evaluation.seed

    @property
    def choices(self) -> dict[str, Any]:
        return super().choices | {"recipe": self.recipe}

    def identity(self) -> dict[str, Any]:
        """What decides the course of a run. The rest may change when it is resumed."""
        free = {"steps", "trainer", "wandb", "logger", "objective", "overrides", "name", "spacecraft"}
        free |= {"recipe", "chosen_recipe", "law_failures"}  # they follow from values under other keys
        return self.model_dump(
            exclude={**dict.fromkeys(free, True), "evaluation": {"every", "first", "seed", "final_episodes", "suite"}}
        )


def stored_experiment(folder: RunFolder) -> Experiment:
    return Experiment.parse(folder.read_config())
