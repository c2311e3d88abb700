"""The folder of each job of a multirun. The same job always gets the same one, which is how a study is resumed."""

import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from adr.errors import UserError
from adr.experiment.naming import callback_overrides, digest, key_of, telling
from adr.experiment.spacecraft import read_file
from adr.store.run_folder import RunFolder

DIGITS = 10  # enough to find a job among thousands by its digest alone


def _words(overrides: Iterable[str]) -> str:
    tails = (word.split(".", 1)[-1] if "." in key_of(word) else word for word in overrides)
    return "-".join(re.sub(r"[^\w.]+", "_", tail).strip("_") for tail in tails)


def _identifying(overrides: Iterable[str]) -> tuple[list[str], list[str]]:
    words = [f"++{word}" if word.startswith("env.kwargs") else word for word in overrides]
    return sorted(telling(words, "steps"), key=key_of), [word for word in words if key_of(word) == "steps"]


def job_name(overrides: Iterable[str]) -> str:
    """Stored sweeps and jobs are found by this name, so it must never change."""
    words, steps = _identifying(overrides)
    return f"{_words(words)[:80] or 'run'}-{digest(words + steps)}"


def callbacks_suffix(overrides: Iterable[str]) -> str:
    """A callback can change a run, so jobs with other callbacks are other jobs."""
    return f"-{digest(callbacks)}" if (callbacks := callback_overrides(overrides)) else ""


def job_subdir(overrides: Sequence[str], sweep_dir: Path, varied: Collection[str] = ()) -> str:
    """Return the job's folder if it has begun, and otherwise a name that shows the `varied` keys."""
    stored_name, (words, steps) = job_name(overrides), _identifying(overrides)
    with suppress(UserError):
        if callbacks_suffix(RunFolder(sweep_dir / stored_name).read_config()["overrides"]) == callbacks_suffix(
            overrides
        ):
            return stored_name
    if any((sweep_dir / (stored_name + callbacks_suffix(overrides))).glob("**/config.yaml")):
        return stored_name + callbacks_suffix(overrides)
    mark = digest(words + steps + callback_overrides(overrides), DIGITS)
    shown = [word for word in words + steps if key_of(word) in varied]
    seed = [word for word in shown if key_of(word) == "seed"]
    parts = [_words(word for word in shown if word not in seed)[:70], _words(seed)]
    begun = (path.name for path in sweep_dir.glob(f"*-{mark}"))
    return next(begun, f"{'-'.join(filter(None, parts)) or 'run'}-{mark}")


def varied_keys(hydra: Any) -> set[str]:
    return {*hydra.callbacks.multirun.swept, *map(key_of, hydra.sweeper.get("params") or ())}


def _job_folder(overrides: Iterable[str], *, _root_: DictConfig) -> str:
    return job_subdir(list(overrides), Path(_root_.hydra.sweep.dir), varied_keys(_root_.hydra))


def refuse_a_changed_spacecraft(sweep_dir: Path, names: Iterable[str]) -> None:
    """Runs on the old file would be compared with runs on the new one."""
    unchecked = set(names)
    for copy in (*sweep_dir.glob("*/spacecraft.yaml"), *sweep_dir.glob("*/seed*/spacecraft.yaml")):
        name = None
        with suppress(UserError):
            name = RunFolder(copy.parent).read_config()["spacecraft"] if unchecked else None
        if name in unchecked and read_file(copy) != read_file(name):
            raise UserError(
                f"{name} has changed since the runs in {sweep_dir} began. Restore it from the spacecraft.yaml of any "
                "of them, or start anew in another hydra.sweep.dir."
            )
        unchecked -= {name}


OmegaConf.register_resolver("job_folder", _job_folder, replace=True)
OmegaConf.register_resolver("sweep_name", job_name, replace=True)
