"""A problem: a task with its reward, perturbations, observation and estimator, as plain data."""

from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

from omegaconf import DictConfig, Node, OmegaConf
from pydantic import Field

from adr.errors import unknown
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


def _from_recipe(default: Any, *, _node_: Node, _root_: DictConfig) -> Any:
    """`${recipe:X}`: the recipe's value for this key, for this agent or else for all, or else X.

    With a spacecraft file, the values under `spacecraft` come first. Before them, with `reward=arrival`, come those
    under `arrival`, and before all, with a teacher, those under `taught`.
    """
    key = _node_._get_full_key("")
    recipe, agent = _root_.get("recipe"), OmegaConf.select(_root_, "agent.name")
    scopes = [f"spacecraft.{agent}", "spacecraft.all"] * bool(_root_.get("spacecraft")) + [agent, "all"]
    if key not in ("observation.name", "reward.name") and OmegaConf.select(_root_, "reward.name") == "arrival":
        scopes = [f"arrival.{agent}", "arrival.all", *scopes]
    if _root_.get("teacher"):
        scopes = [f"taught.{agent}", "taught.all", *scopes]
    for scope in scopes:
        value = OmegaConf.select(_root_, f"tuning.{recipe}.{scope}.{key}", default=...)
        if value is not ...:
            return value
    return default


def _fast_reward(key: str, *, _root_: DictConfig) -> Any:
    observation = OmegaConf.select(_root_, "observation.name", default="steering")
    usual = {"steering": "arrival", "guided": "mission"}.get(observation, "pointing")
    return load_option("reward", "arrival" if _root_.get("teacher") else usual)[key]  # a pupil arrives from the start


def _tuning_of(estimator: str, key: str) -> Any:
    return load_option("estimator", estimator if estimator in ("adaptive", "identifying") else "kalman")[key]


OmegaConf.register_resolver("recipe", _from_recipe, replace=True)
OmegaConf.register_resolver("fast_reward", _fast_reward, replace=True)
OmegaConf.register_resolver("tuning_of", _tuning_of, replace=True)


def config_folder() -> Path:
    return Path(str(files("adr.configs")))


def options(group: str) -> list[str]:
    return sorted(path.stem for path in (config_folder() / group).glob("[a-z]*.yaml"))


@cache
def _load(group: str, name: str) -> DictConfig:
    """One option with the files it builds on, as the published recipe selects them."""
    own = OmegaConf.load(config_folder() / group / f"{name}.yaml")
    assert isinstance(own, DictConfig)
    defaults = OmegaConf.to_container(own.pop("defaults", OmegaConf.create([])))
    parts: list[Any] = []
    for entry in defaults or []:
        if isinstance(entry, dict):
            parts += [{str(other)[1:]: _load(str(other)[1:], "published")} for other in entry]
        elif entry != "_self_":
            parts.append(_load(group, str(entry)))
    merged = OmegaConf.merge(*parts, own)
    assert isinstance(merged, DictConfig)
    return merged


def load_option(group: str, name: str) -> dict[str, Any]:
    if name not in options(group):
        raise unknown(group, name, options(group))
    values: Any = OmegaConf.to_container(_load(group, name), resolve=True)
    return values


@cache
def published_problem(env: str) -> Problem:
    """The problem as its source states it, read from the same files that Hydra composes."""
    if env not in options("env"):
        raise unknown("env", env, options("env"))
    following = {group: _load(group, "recipe") for group in ("observation", "estimator")}
    config: Any = OmegaConf.merge(following, _load("env", env))
    sections = {key: OmegaConf.to_container(config[key], resolve=True) for key in ("env", "reward", *following)}
    return Problem.parse(sections | {"perturb": {}})
