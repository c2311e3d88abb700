"""Readable names for runs, and stable names for their folders."""

import hashlib
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from omegaconf import DictConfig, OmegaConf

from adr.cli.overrides import key_of
from adr.errors import UserError
from adr.store.run_folder import RunFolder

# These change how a run is watched or how far it goes, not which run it is. `trainer.callbacks` is the exception.
INCIDENTAL = (
    "hydra",
    "wandb",
    "logger",
    "trainer",
    "plugins",
    "study",
    "sweep",
    "trials",
    "cluster",
    "resume",
    "objective",
    "name",
    "allow_edited_parts",
)
SWEEP_KEYS = ("repeats", "prune", "sweep_by")


def _telling(overrides: Iterable[str], skipped: tuple[str, ...]) -> list[str]:
    return [override for override in overrides if re.split("[./]", key_of(override))[0] not in skipped]


def callback_overrides(overrides: Iterable[str]) -> list[str]:
    """A callback can change a run, as a curriculum does."""
    return sorted((word for word in overrides if re.match(r"trainer[./]callbacks\b", key_of(word))), key=key_of)


def callbacks_suffix(overrides: Iterable[str]) -> str:
    callbacks = callback_overrides(overrides)
    return f"-{_digest(callbacks)}" if callbacks else ""


def run_name(overrides: Iterable[str], vehicle: str, agent: str, seed: int) -> str:
    """Such as flexible-td7-perturb=gyro_noise-seed0."""
    overrides = list(overrides)
    extras = _telling(overrides, (*INCIDENTAL, "seed", "steps", "evaluation", "spacecraft", *SWEEP_KEYS))
    if callbacks := callback_overrides(overrides):
        extras.append(f"callbacks={_digest(callbacks)}")
    extras = [
        extra.lstrip("+").removeprefix("agent.") for extra in extras if not re.fullmatch(r"(env|agent)=\w+", extra)
    ]
    extras = [re.sub(r"(\.\d*?[1-9]\d\d)\d+", r"\1", re.sub(r"=.*/", "=", extra)).replace("'", "") for extra in extras]
    shown = extras if len(extras) <= 4 else [*extras[:3], _digest(extras)]
    return "-".join([vehicle, agent, *shown, f"seed{seed}"])


def job_folder(overrides: Iterable[str]) -> str:
    """The same job always gets the same folder, which is how a repeated study finds its finished runs."""
    telling = sorted(_telling(overrides, (*INCIDENTAL, "steps")), key=key_of)
    words = [
        re.sub(r"[^\w.]+", "_", override.split(".", 1)[-1] if "." in key_of(override) else override)
        for override in telling
    ]
    steps = [override for override in overrides if key_of(override) == "steps"]
    return f"{'-'.join(word.strip('_') for word in words)[:80] or 'run'}-{_digest(telling + steps)}"


def job_subdir(overrides: Iterable[str], sweep_dir: Path) -> str:
    """Jobs with other callbacks get other folders. A run that began under the plain name stays there."""
    words = list(overrides)
    plain_name, suffix = job_folder(words), callbacks_suffix(words)
    if suffix:
        with suppress(UserError):
            if callbacks_suffix(RunFolder(sweep_dir / plain_name).read_config().get("overrides", [])) == suffix:
                return plain_name
    return plain_name + suffix


def _resolve_job_folder(overrides: Iterable[str], *, _root_: DictConfig) -> str:
    return job_subdir(overrides, Path(_root_.hydra.sweep.dir))


def _digest(words: list[str]) -> str:
    return hashlib.sha256("\n".join(words).encode()).hexdigest()[:6]


OmegaConf.register_resolver("job_folder", _resolve_job_folder, replace=True)
OmegaConf.register_resolver("sweep_name", job_folder, replace=True)
