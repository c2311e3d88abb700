"""The structured config of a training run."""

from typing import Any, Literal

from adr.envs.problem import Problem
from adr.schema import Count, Positive, Seed, Settings


class CollectionSettings(Settings):
    envs: Count
    rollout: Count
    episode_steps: Count | None
    stagger: bool
    reserve: dict[str, float] | None = None


class EvaluationSettings(Settings):
    every: Count
    episodes: Count
    final_episodes: Count
    select: Literal["ranking", "reward"]
    suite: Literal["none", "robustness"]


class TrainerSettings(Settings):
    accelerator: str
    threads: Count
    checkpoint_every_s: Positive


class WandbSettings(Settings):
    mode: Literal["auto", "online", "offline", "disabled"]
    project: str
    entity: str | None
    group: str | None


class RunSettings(Problem):
    name: str
    recipe: str
    seed: Seed
    steps: Count
    agent: dict[str, Any]
    collection: CollectionSettings
    evaluation: EvaluationSettings
    trainer: TrainerSettings
    wandb: WandbSettings
    objective: str | None
    spacecraft: str | None
    init: str | None
    demonstrations: str | None
    demonstration_steps: Count
    overrides: list[str]

    @property
    def problem(self) -> Problem:
        return Problem.parse(self.model_dump(include=set(Problem.model_fields)))

    @property
    def choices(self) -> dict[str, Any]:
        """The option of each config group."""
        names = {
            group: self.model_dump()[group]["name"] for group in ("env", "agent", "reward", "observation", "estimator")
        }
        return names | {"perturb": self.perturbation, "recipe": self.recipe}

    def identity(self) -> dict[str, Any]:
        """What decides the course of a run. The rest may change when it is resumed."""
        free = {"steps", "trainer", "wandb", "objective", "overrides", "name", "spacecraft"}
        return self.model_dump(
            exclude={**dict.fromkeys(free, True), "evaluation": {"every", "final_episodes", "suite"}}
        )
