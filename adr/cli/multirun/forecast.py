"""Before a study: say how many of its runs are left, and how long they will take."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra import compose
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from adr.cli.job import statement_of
from adr.cli.multirun.folders import job_subdir
from adr.cli.multirun.sharing import jobs_of, workers
from adr.cli.training import COMMAND_KEYS
from adr.experiment.duration import in_words, run_seconds
from adr.experiment.naming import key_of
from adr.experiment.resolve import resolve
from adr.store.run_folder import RunFolder

COSTLY_KEYS = ("study", "env", "agent", "recipe", "spacecraft", "steps", "observation")  # decide how long a run takes


def _seconds(job: tuple[str, ...]) -> float:
    return run_seconds(resolve(statement_of(compose("train", list(job), return_hydra_config=True), *COMMAND_KEYS)))


class Forecast(Callback):
    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        if "study_name" in config.hydra.sweeper:  # Optuna draws the jobs
            return
        root, jobs = Path(config.hydra.sweep.dir), jobs_of(config.hydra.overrides.task, config.hydra.sweeper.params)
        folders = {job_subdir(job, root): job for job in jobs}
        left = [job for name, job in folders.items() if RunFolder(root / name).read_status().get("state") != "finished"]
        varied = {key_of(word) for job in jobs for word in job if word not in jobs[0]} - set(COSTLY_KEYS)
        kinds = Counter(tuple(word for word in job if key_of(word) not in varied) for job in left)
        text = f"This study has {len(folders):,} runs"
        if len(left) < len(folders):
            text += f", of which {len(left):,} are left"
        with suppress(Exception):  # a job that cannot be resolved will say why itself
            seconds = sum(count * _seconds(job) for job, count in kinds.items())
            at_once = min(len(left), config.hydra.launcher.get("n_jobs") or workers(config.trainer.threads))
            text += f". With {at_once} at a time, they will take about {in_words(seconds / at_once)}"
        print(f"{text}.", flush=True)
