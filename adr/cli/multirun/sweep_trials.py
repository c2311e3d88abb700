"""A sweep's loop: draw a round of trials, run their jobs, and tell Optuna how each ended."""

import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from hydra.core.utils import JobReturn, JobStatus
from hydra.plugins.launcher import Launcher
from hydra.utils import instantiate
from hydra_plugins.hydra_optuna_sweeper._impl import OptunaSweeperImpl, create_params_from_overrides
from omegaconf import DictConfig, OmegaConf
from optuna.trial import TrialState

from adr.cli.multirun.folders import job_subdir, refuse_a_changed_spacecraft
from adr.cli.multirun.launcher import killed_job, runs_in_this_process
from adr.cli.multirun.sweep_results import conclude_sweep, ended_trials, finished_trials
from adr.cli.multirun.sweep_space import narrowed, recipe_trial, typed_overrides, with_stored_choices
from adr.cli.multirun.sweep_storage import open_study
from adr.cli.multirun.sweeps import SweepSettings, TrialJob, TrialOutcome
from adr.errors import UserError
from adr.own.sources import edited_parts
from adr.parallel.workers import TRIES
from adr.schema import Count, Seed, Settings
from adr.store.run_folder import RunFolder

SAMPLERS = ("hydra_plugins.hydra_optuna_sweeper.*", "optuna.samplers.*")
OPEN_TRIES = "open_tries"  # a trial's attribute: how often its job began in the command's process, and never ended


class _Limits(Settings):
    n_jobs: Count
    n_trials: Count


class _Search(Settings):
    seed: Seed


def _check_objectives(config: DictConfig, settings: SweepSettings) -> None:
    count = len(config.objective) if OmegaConf.is_list(config.objective) else 1
    if count not in (1, 2) or (count == 2 and config.objective[0] == config.objective[1]):
        raise UserError("A sweep has one objective or two different ones: objective=[settling_time_s,effort_nms].")
    if settings.prune and count > 1:
        raise UserError("prune=true needs one order of the trials, and two objectives give none. Drop one.")


class Sweep:
    def __init__(
        self, config: DictConfig, stated: dict[str, Any], arguments: list[str], launcher: Launcher, job: TrialJob
    ) -> None:
        self._config, self._arguments, self._launcher, self._job = config, arguments, launcher, job
        self._hydra = OptunaSweeperImpl(**stated)  # it turns a trial into the overrides of a job
        self._hydra.config = config
        seed = config.seed if stated["sampler"].get("seed") is None else stated["sampler"].seed
        self._limits = _Limits.parse({key: stated[key] for key in ("n_jobs", "n_trials")}, "hydra.sweeper")
        self._seed = _Search.parse({"seed": seed}).seed
        self._in_process = runs_in_this_process(config.hydra.launcher)
        _check_objectives(config, settings := SweepSettings.of(config))
        preset = {key: str(values) for key, values in (stated["params"] or {}).items()}
        self._params = narrowed(preset, typed_overrides(config), settings.sweep_by) if settings.sweep_by else preset

    def run(self) -> None:
        folder, hydra = Path(self._config.hydra.sweep.dir), self._hydra
        refuse_a_changed_spacecraft(folder, filter(None, [self._config.spacecraft]))
        with open_study(
            folder, str(hydra.study_name), hydra.storage, self._arguments, hydra._get_directions()
        ) as study:
            preset = [f"{key}={values}" for key, values in with_stored_choices(self._params, study).items()]
            space, self._fixed, self._deleted = create_params_from_overrides([*preset, *self._arguments])
            self._study, self._space = study, {key: space[key] for key in space if key not in self._fixed}
            if not study.trials:
                study.enqueue_trial({key: value for key, value in recipe_trial(self._config).items() if key in space})
            if ended := len(ended_trials(study)):
                print(f"Continuing the study, of which {ended} trials have ended.")
            wanted = self._trials_wanted()
            self._refuse_edited_parts()
            while (left := wanted - len(ended_trials(study))) > 0:
                self._run_round(min(left, self._limits.n_jobs))
                self._refuse_edited_parts()
            conclude_sweep(self._config, study)

    def _refuse_edited_parts(self) -> None:
        """Trials with the new code would compete with those that ran on the old."""
        folder, stored = Path(self._config.hydra.sweep.dir), set[tuple[str, str]]()
        for trial in self._study.get_trials(states=[TrialState.COMPLETE, TrialState.PRUNED, TrialState.RUNNING]):
            overrides = [*(f"{key}={value}" for key, value in (trial.params | self._fixed).items()), *self._deleted]
            job = folder / job_subdir(overrides, folder)
            stored.update(*(RunFolder(path).read_own_sources().items() for path in (job, *job.glob("seed*"))))
        edited = sorted({name for name, digest in stored if edited_parts({name: digest})})
        if edited and self._config.allow_edited_parts is not True:
            raise UserError(
                f"The code of {', '.join(edited)} has been edited since trials in {folder} trained with it. Undo the "
                "edit, or start anew in another hydra.sweep.dir. To go on all the same, add allow_edited_parts=true."
            )

    def _grid(self) -> dict[str, Any] | None:
        if not self._hydra.sampler._target_.endswith("GridSampler"):
            return None
        return {key: self._hydra._to_grid_sampler_choices(values) for key, values in self._space.items()}

    def _trials_wanted(self) -> int:
        grid = self._grid()
        return min(self._limits.n_trials, prod(map(len, grid.values()))) if grid else self._limits.n_trials

    def _sampler(self, number: int) -> optuna.samplers.BaseSampler:
        """Each trial has its own seed, so a sweep that is continued draws what an unbroken one would."""
        stated, grid = self._hydra.sampler, self._grid()
        seed = int(np.random.SeedSequence([self._seed, number]).generate_state(1)[0])
        if grid or stated._target_.endswith("QMCSampler"):  # these go through one sequence, by the trial's number
            seed = self._seed
        sampler = instantiate(stated, seed=seed, _execution_whitelist_=SAMPLERS)
        return sampler(grid) if grid else sampler

    def _draw(self, count: int) -> dict[optuna.Trial, Sequence[str]]:
        """Return trials with their jobs' overrides. Interrupted ones go on, from their runs' checkpoints."""
        study, jobs = self._study, {}
        interrupted = study.get_trials(states=[TrialState.RUNNING])[:count]
        for stored in interrupted or [None] * count:  # type: ignore[list-item]
            study.sampler = self._sampler(stored.number if stored else len(study.trials))
            trial = optuna.Trial(study, stored._trial_id) if stored else study.ask()
            (jobs[trial],) = self._hydra._configure_trials([trial], self._space, self._fixed, self._deleted)
        return jobs

    def _run_round(self, count: int) -> None:
        self._job.finished = [trial.intermediate_values for trial in finished_trials(self._study)]
        jobs = self._draw(count)
        if self._in_process:
            results = [self._run_here(trial, overrides) for trial, overrides in jobs.items()]
        elif not (results := self._launch(jobs)):  # a job of the round was lost, and the launcher does not say which
            results = [(self._launch({trial: jobs[trial]}) or [killed_job(jobs[trial])])[0] for trial in jobs]
        for trial, result in zip(jobs, results, strict=True):
            self._tell(trial, result)
        failures = [result._return_value for result in results if result.status != JobStatus.COMPLETED]
        if len(failures) > self._hydra.max_failure_rate * len(results):
            raise failures[0]

    def _launch(self, jobs: dict[optuna.Trial, Sequence[str]]) -> list[JobReturn]:
        """Return nothing if a scheduler's job ended with no result, as when it was killed."""
        try:
            return list(self._launcher.launch(list(jobs.values()), initial_job_idx=next(iter(jobs)).number))
        except RuntimeError as error:
            if type(error).__name__ != "UncompletedJobError":  # submitit is optional, so it cannot be imported here
                raise
            return []

    def _run_here(self, trial: optuna.Trial, overrides: Sequence[str]) -> JobReturn:
        """A kill takes the command with it, so the tries are counted in the study, where the next start finds them."""
        if (tries := trial.user_attrs.get(OPEN_TRIES, 0)) >= TRIES:
            return killed_job(overrides)
        trial.set_user_attr(OPEN_TRIES, tries + 1)
        try:
            return self._launch({trial: overrides})[0]
        finally:
            trial.set_user_attr(OPEN_TRIES, tries)

    def _tell(self, trial: optuna.Trial, result: JobReturn) -> None:
        outcome, values = result._return_value, None
        if isinstance(outcome, TrialOutcome):
            for step, value in outcome.curve.items():
                trial.report(value, step)
            for name, fact in outcome.notes.items():
                trial.set_user_attr(name, fact)
            if outcome.names and not self._study.metric_names:
                with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
                    self._study.set_metric_names(outcome.names)
        if not isinstance(outcome, TrialOutcome) or np.isnan(outcome.values).any():
            cause = "Its objective is not a number." if isinstance(outcome, TrialOutcome) else outcome
            kind = "" if isinstance(cause, UserError | str) else f"{type(cause).__name__}: "
            print(f"Trial {trial.number} failed. {kind}{cause}", file=sys.stderr, flush=True)
            state = TrialState.FAIL
        elif outcome.notes.get("pruned"):
            state = TrialState.PRUNED
        else:
            state, values = TrialState.COMPLETE, outcome.values
        # At its last point, a grid tries to stop Optuna's own loop, which is not running.
        with suppress(RuntimeError) if self._grid() else nullcontext():
            self._study.tell(trial, values, state)
