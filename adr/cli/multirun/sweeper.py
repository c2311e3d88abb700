"""Hydra's sweeper for `sweep=`. It loads Optuna only once a sweep begins."""

from typing import Any

from hydra.core.plugins import Plugins
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig

from adr.cli.multirun.sweeps import TrialJob


class TrialSweeper(Sweeper):
    """Takes the config of Hydra's Optuna sweeper, which can neither prune a trial nor go on with one."""

    def __init__(self, **settings: Any) -> None:
        self._settings = settings

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        self._config, self._job = config, TrialJob(task_function)
        self._launcher = Plugins.instance().instantiate_launcher(hydra_context, self._job, config)

    def sweep(self, arguments: list[str]) -> None:
        from adr.cli.multirun.sweep_trials import Sweep

        Sweep(self._config, self._settings, arguments, self._launcher, self._job).run()
