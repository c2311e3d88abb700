"""The spacecraft that a composed config describes."""

from functools import lru_cache
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from adr.options import locate, stated
from adr.spacecraft.file import MAX_BYTES, read_spacecraft
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.settings import SpacecraftSettings


@lru_cache(maxsize=8)
def _read(path: Path, contents: bytes) -> Spacecraft:
    return SpacecraftSettings.parse(read_spacecraft(path)).build()


def craft_of(config: DictConfig) -> Spacecraft | None:
    if config.env.get("task") != "capture":
        return None
    if not config.spacecraft:
        keys: Any = OmegaConf.to_container(config.env.spacecraft)
        return SpacecraftSettings.parse(keys, "env.spacecraft").build()
    path = locate(str(config.spacecraft))
    return _read(path, path.read_bytes() if path.is_file() and path.stat().st_size <= MAX_BYTES else b"")


def suited_estimator(config: DictConfig, calibrates: bool = False) -> str:
    """A quiet slew needs the modes' frequencies, and so does a stack whose slow modes ring beside fast ones.

    A recipe that `calibrates` keeps `adaptive` for other hardware, where that holds as often and costs less.
    """
    if not (craft := craft_of(config)):
        return "kalman"
    if craft.debris_count <= 1 and (craft.has_jointed_parts or (craft.debris_count and craft.has_fast_modes)):
        return "calibrating" if calibrates else "modal"
    if craft.calls_for_identification:
        return "identifying"
    if calibrates and (craft.limits_swing or not craft.hardware_count):
        return "calibrating"
    if craft.limits_swing and (config.spacecraft or craft.uncertainty.frequency or "modal" in config.perturb):
        return "modal"
    return "kalman" if craft.ideal else "adaptive"


def suited_steering(config: DictConfig) -> str:
    """An agent that sees an arm and its panels ring learns to chatter."""
    return "slow_steering" if (craft := craft_of(config)) and craft.has_jointed_parts else "steering"


def asks_for_quiet(config: DictConfig) -> bool:
    """It is asked for every value of a recipe, so it builds no spacecraft from the env's keys."""
    if config.spacecraft:
        return bool((craft := craft_of(config)) and craft.limits_swing)
    return stated(config, "env.spacecraft.requirement.swing_deg") not in (..., None)
