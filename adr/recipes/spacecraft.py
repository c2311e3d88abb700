"""The spacecraft that a composed config describes."""

from functools import lru_cache
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from adr.recipes.options import locate, stated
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


def limits_swing(config: DictConfig) -> bool:
    """It is asked for every value of a recipe, so it builds no spacecraft from the env's keys."""
    if config.spacecraft:
        return bool((craft := craft_of(config)) and craft.limits_swing)
    return stated(config, "env.spacecraft.requirement.swing_deg") not in (..., None)
