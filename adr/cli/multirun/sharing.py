"""A job's share of the machine's cores: all of them, or its part in a multirun."""

from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import OmegaConf

from adr.cli.command_line import CommandLine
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


def jobs_of(overrides: Iterable[str], preset: Any) -> list[tuple[str, ...]]:
    """Return the overrides of each job, as Hydra's basic sweeper makes them. A typed key replaces the preset's."""
    line = CommandLine([*(f"{key}={values}" for key, values in (preset or {}).items()), *overrides])
    choices = [
        [f"{override.get_key_element()}={value}" for value in override.sweep_string_iterator()]
        if override.is_discrete_sweep()
        else [f"{override.get_key_element()}={override.get_value_element_as_str()}"]
        for override in line.parsed.values()
    ]
    return list(product(*choices))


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
        return min(slots, len(jobs_of(saved["overrides"]["task"], saved["sweeper"].get("params"))))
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
