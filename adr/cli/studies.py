"""Around a study's multirun: keep a begun one as it began, and say what a new one will cost."""

import re
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra import compose
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from adr.cli.naming import job_subdir
from adr.cli.overrides import key_of, value_of
from adr.cli.sharing import workers
from adr.compat import DIRECT_STUDIES_REVISION
from adr.control.flight_software import OBSERVATIONS
from adr.errors import UserError
from adr.options import locate, options
from adr.recipes.duration import run_seconds
from adr.spacecraft.file import read_spacecraft
from adr.spacecraft.settings import SpacecraftSettings
from adr.store.run_folder import RunFolder

COSTLY_KEYS = ("study", "env", "agent", "recipe", "spacecraft", "steps", "observation")  # decide how long a run takes
# These can change a result, but a begun run may go on with other values, so they do not name its folder.
SHARED_FOLDER_KEYS = ("trainer.tuned", "trainer.threads", "trainer.accelerator")

OmegaConf.register_resolver("last_part", lambda name: str(name).rpartition("/")[2], replace=True)


def _sweep_folder(arguments: list[str]) -> Path:
    usual = value_of(arguments, "study") or f"sweep-{value_of(arguments, 'sweep')}"
    return Path(value_of(arguments, "hydra.sweep.dir") or f"multirun/{usual.rpartition('/')[2]}")


def _stored_configs(folder: Path, marker: str) -> Any:
    """Of the runs that have this file."""
    for path in (*folder.glob(f"*/{marker}"), *folder.glob(f"*/seed*/{marker}")):
        with suppress(UserError):
            yield path.parent, RunFolder(path.parent).read_config()


def refuse_a_changed_spacecraft(folder: Path, names: list[str]) -> None:
    """Runs on the old file would be compared with runs on the new one."""
    for run, config in _stored_configs(folder, "spacecraft.yaml") if names else ():
        if (name := config.get("spacecraft")) in names:
            names = [other for other in names if other != name]
            then, now = (
                SpacecraftSettings.parse(read_spacecraft(own)) for own in (run / "spacecraft.yaml", locate(name))
            )
            if then != now:
                raise UserError(
                    f"{name} has changed since the runs in {folder} began. Restore it from the spacecraft.yaml of any "
                    "of them, or start anew in another hydra.sweep.dir."
                )
        if not names:
            return


def prepare_study(arguments: list[str]) -> list[str]:
    """The thesis's presets train agents alone. A begun study, or one with a law or a teacher, takes the former."""
    for key in SHARED_FOLDER_KEYS:
        if re.search("[,(]", values := value_of(arguments, key) or "") and "${" not in values:
            raise UserError(
                f"Jobs that differ only in {key} would share one run. "
                "Give each value its own command and hydra.sweep.dir."
            )
    study, folder = value_of(arguments, "study"), _sweep_folder(arguments)
    if (study or value_of(arguments, "sweep")) and (files := value_of(arguments, "spacecraft")):
        refuse_a_changed_spacecraft(folder, files.split("','"))
    if study not in options("study/former"):
        return arguments
    observations = (value_of(arguments, "observation") or "").split(",")
    guided = value_of(arguments, "teacher") or any(
        OBSERVATIONS[name].law for name in OBSERVATIONS.keys() & observations
    )
    revisions = (config.get("revision", 1) for _, config in _stored_configs(folder, "config.yaml"))
    if (guided and not value_of(arguments, "recipe")) or any(own < DIRECT_STUDIES_REVISION for own in revisions):
        return [f"study=former/{study}" if key_of(word) == "study" else word for word in arguments]
    return arguments


def _in_words(seconds: float) -> str:
    unit, size = next(
        own for own in (("days", 86400), ("hours", 3600), ("minutes", 60)) if seconds > 2 * own[1] or own[1] == 60
    )
    return f"{max(seconds / size, 1):.0f} {unit}" if seconds >= 90 else "a minute"


class Forecast(Callback):
    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        if "study_name" in config.hydra.sweeper:  # Optuna draws the jobs
            return
        words = [
            *(f"{key}={values}" for key, values in config.hydra.sweeper.params.items()),
            *config.hydra.overrides.task,
        ]
        jobs = BasicSweeper.split_arguments(OverridesParser.create().parse_overrides(words), None)[0]
        root, left = Path(config.hydra.sweep.dir), []
        folders = {job_subdir(job, root): job for job in jobs}
        for name, job in folders.items():
            left += [job] * (RunFolder(root / name).read_status().get("state") != "finished")
        varied = {key_of(word) for job in jobs for word in job if word not in jobs[0]} - set(COSTLY_KEYS)
        kinds = Counter(tuple(word for word in job if key_of(word) not in varied) for job in left)
        text = f"This study has {len(folders):,} runs" + f", of which {len(left):,} are left" * (
            len(left) < len(folders)
        )
        with suppress(Exception):  # a job that cannot be composed will say why itself
            seconds = sum(count * run_seconds(compose("train", list(job))) for job, count in kinds.items())
            at_once = min(len(left), config.hydra.launcher.get("n_jobs") or workers(config.trainer.threads))
            text += f". With {at_once} at a time, they will take about {_in_words(seconds / at_once)}"
        print(f"{text}.", flush=True)
