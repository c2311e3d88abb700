"""A job's share of the machine's cores: all of them, or its part in a multirun."""

from math import prod
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.types import RunMode
from omegaconf import OmegaConf

from adr.parallel.cores import available
from adr.schema import Cores, Count, Settings


class Request(Settings):
    cores: Cores = None
    threads: Count = 1

    @classmethod
    def of(cls, trainer: Any) -> "Request":
        return cls.parse({key: trainer[key] for key in cls.model_fields if trainer and key in trainer}, "trainer")

    @property
    def width(self) -> int:
        """The cores that one job of a multirun takes at least."""
        return self.threads if self.threads > 1 else self.cores or 1


def job_width(threads: Any, cores: Any = None) -> int:
    return Request.of({"threads": threads, "cores": cores}).width


def workers(threads: Any, cores: Any = None) -> int:
    """How many jobs the cores can carry, within any container's quota."""
    return max(1, available() // job_width(threads, cores))


def count_jobs(overrides: list[str], preset: Any) -> int:
    """Of Hydra's basic sweeper. A typed key replaces the preset's."""
    words = [*(f"{key}={values}" for key, values in (preset or {}).items()), *overrides]
    parsed = {own.get_key_element().lstrip("+"): own for own in OverridesParser.create().parse_overrides(words)}
    return prod(len(list(own.sweep_iterator())) for own in parsed.values() if own.is_discrete_sweep())


def _jobs_at_once() -> int:
    hydra = HydraConfig.get()
    if hydra.mode != RunMode.MULTIRUN or hydra.launcher._target_.endswith("BasicLauncher"):
        return 1
    if "n_jobs" not in hydra.launcher:  # a scheduler has given it one core, unless it asked for more
        return available()
    slots = hydra.launcher.n_jobs if hydra.launcher.n_jobs > 0 else available()
    if "n_jobs" in hydra.sweeper:
        return min(slots, hydra.sweeper.n_jobs)
    try:  # only the launcher's config, which it has saved, still lists every job
        saved: Any = OmegaConf.to_container(OmegaConf.load(Path(hydra.sweep.dir, "multirun.yaml")).hydra)
        return min(slots, count_jobs(saved["overrides"]["task"], saved["sweeper"].get("params")))
    except Exception:
        return slots


def cores_for(trainer: Any) -> int:
    asked = Request.of(trainer)
    if asked.threads > 1:  # torch spreads over those itself
        return 1
    if asked.cores and HydraConfig.get().mode == RunMode.MULTIRUN:
        return min(asked.cores, available())
    return asked.cores or max(1, available() // _jobs_at_once())


OmegaConf.register_resolver("workers", workers, replace=True)
OmegaConf.register_resolver("job_width", job_width, replace=True)
