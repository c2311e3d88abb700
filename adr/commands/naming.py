"""Readable names for runs, and stable names for their folders."""

import hashlib
import re
from collections.abc import Iterable

from omegaconf import OmegaConf

from adr.commands.launch import key_of

# These change how a run is watched or how far it goes, not which run it is.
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
)
SWEEP_KEYS = ("repeats", "prune", "sweep_by")


def _telling(overrides: Iterable[str], skipped: tuple[str, ...]) -> list[str]:
    return [override for override in overrides if re.split("[./]", key_of(override))[0] not in skipped]


def run_name(overrides: Iterable[str], vehicle: str, agent: str, seed: int) -> str:
    """Such as flexible-td7-perturb=gyro_noise-seed0."""
    extras = _telling(overrides, (*INCIDENTAL, "seed", "steps", "evaluation", "spacecraft", *SWEEP_KEYS))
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


def _digest(words: list[str]) -> str:
    return hashlib.sha256("\n".join(words).encode()).hexdigest()[:6]


OmegaConf.register_resolver("job_folder", job_folder, replace=True)
