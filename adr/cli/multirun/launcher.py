"""Hydra's launcher for this machine, and the check that other processes can find a multirun's parts."""

import logging
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

from hydra.core.singleton import Singleton
from hydra.core.utils import JobReturn, JobStatus, filter_overrides
from hydra.experimental.callback import Callback
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig, OmegaConf

from adr.cli.job import invocation
from adr.errors import UserError
from adr.own.plugins import given
from adr.parallel.cores import available
from adr.parallel.workers import Killed, Workers

log = logging.getLogger(__name__)


def killed_job(overrides: Sequence[str]) -> JobReturn:
    error = UserError(
        "A job's process was killed twice, most likely for lack of memory. "
        "Lower agent.buffer_size or collection.envs, or run fewer jobs at once with trainer.cores=2."
    )
    return JobReturn(overrides=list(overrides), status=JobStatus.FAILED, _return_value=error)


def runs_in_this_process(launcher: DictConfig) -> bool:
    return bool(launcher._target_.endswith("BasicLauncher") or launcher.get("n_jobs") == 1)


class CoresLauncher(Launcher):
    """Runs jobs side by side. In the pool of Hydra's joblib launcher, one killed worker would end all of them."""

    def __init__(self, n_jobs: int, inner_max_num_threads: int) -> None:
        self._count, self._threads = n_jobs if n_jobs > 0 else available(), inner_max_num_threads

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        self._context, self._task, self._config = hydra_context, task_function, config
        self._workers = Workers(self._count, self._threads)
        invocation.cleanup.callback(self._workers.close)

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> Sequence[JobReturn]:
        from hydra_plugins.hydra_joblib_launcher._core import execute_job

        in_process, state, jobs = runs_in_this_process(self._config.hydra.launcher), Singleton.get_state(), []
        at_once = min(self._count, len(job_overrides))
        log.info(f"Launching {len(job_overrides)} jobs, {at_once} at a time, in {self._config.hydra.sweep.dir}")
        for number, overrides in enumerate(job_overrides, start=initial_job_idx):
            log.info(f"\t#{number} : {' '.join(filter_overrides(overrides))}")
            shared = self._context, self._config, self._task
            jobs.append(partial(execute_job, number, overrides, *shared, 0, state, wrap_result=not in_process))
        results = [job() for job in jobs] if in_process else self._workers.run(jobs)
        return [
            killed_job(overrides) if isinstance(result, Killed) else result
            for overrides, result in zip(job_overrides, results, strict=True)
        ]


class ImportablePartsCheck(Callback):
    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        if runs_in_this_process(config.hydra.launcher):
            return
        stated: Any = OmegaConf.to_container(config)
        hydra = stated.pop("hydra")
        text = str([stated, hydra["overrides"]["task"], hydra["sweeper"].get("params")])
        names = [*re.findall(r"(?<![\w./\\])__main__[.:][\w.<>]+", text), *(name for name in given if name in text)]
        if names:  # Hydra would turn an Exception from a callback into a warning
            raise SystemExit(
                f"Error: {names[0].partition('@')[0]:.80} exists only in this program, and a multirun's jobs run in "
                "other processes. Move it into a module, such as mylab.py, and give it as a class from there."
            )
