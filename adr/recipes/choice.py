"""Which recipe a command gets, and where in that recipe's files a value is looked for."""

from typing import Any

from omegaconf import DictConfig, OmegaConf

from adr.options import follows_recipe, options, stated
from adr.recipes.spacecraft import asks_for_quiet
from adr.spacecraft.failures import FAILURES

BETTER_LAW = "tuning.better_law"  # a run on a spacecraft file sets it, once it has tuned both laws
FOR_QUIET, FOR_LQR = "of requirement.swing_deg", "lqr is the better law"
STEERING = ("steering", "slow_steering")  # the observations of recipe=steering
USUAL_REASONS = ("", FOR_QUIET, FOR_LQR)  # of a command that changes no part of the experiment


def _stated_observation(config: DictConfig) -> str:
    """The shipped observation that the user's is or starts from. `own` for any other, and empty if none is stated."""
    if stated(config, "observation._target_") is not ...:
        return "own"
    if follows_recipe(config, "observation"):
        return ""
    name = stated(config, "observation.name")
    return str(name if name in options("observation") else stated(config, "observation.family"))


def pick(config: DictConfig) -> tuple[str, str]:
    """The recipe, and for `fast` the reason."""
    if (name := stated(config, "recipe")) != "fast":
        return "published" if name is ... else name, ""
    if stated(config, "env.task") != "capture":
        return "direct", "this task has no law to steer"
    if config.teacher:
        return "taught", "there is a teacher"
    if not _stated_observation(config) and asks_for_quiet(config):
        return "residual", FOR_QUIET
    if not _stated_observation(config) and stated(config, BETTER_LAW) == "lqr":
        return "residual", FOR_LQR
    observation = _stated_observation(config) or "steering"
    if observation in ("guided", "residual"):
        return observation, f"of observation={observation}"
    if observation not in STEERING:
        return "direct", "this observation has no law to steer"
    if follows_recipe(config, "reward") or stated(config, "reward.family") in ("arrival", "quiet"):
        return "steering", ""
    return "steering_dense", "this reward is not `arrival`"


def sections(config: DictConfig, recipe: str) -> list[DictConfig]:
    """The recipe's cases that apply, then its other values, then those of any recipe that it builds on."""
    if (own := stated(config, f"tuning.{recipe}")) is ...:
        return []
    cases = [] if (listed := stated(config, "tuning.cases")) is ... else list(listed)
    if config.spacecraft:
        cases = ["failure"] * bool(FAILURES.keys() & config.perturb.keys()) + ["spacecraft", *cases]
    found = [section for case in cases if (section := stated(own, f"cases.{case}")) is not ...]
    return [*found, own, *([] if (base := stated(own, "builds_on")) is ... else sections(config, base))]


def look_up(config: DictConfig, key: str, default: Any) -> Any:
    for recipe in dict.fromkeys([stated(config, "recipe"), pick(config)[0]]):
        for section in sections(config, recipe):
            if stated(section, key) is not ...:
                return OmegaConf.select(section, key)
    return default
