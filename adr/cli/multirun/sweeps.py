"""What a sweep's command asks for, and the trial that one of its jobs belongs to."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from math import isfinite
from pathlib import Path
from statistics import fmean, median
from typing import Annotated, Any

from hydra.types import TaskFunction
from omegaconf import DictConfig, OmegaConf
from pydantic import Field, StrictBool

from adr.cli.command_line import CommandLine
from adr.cli.job import output_folder
from adr.cli.multirun.sharing import workers
from adr.envs.task import make_task
from adr.errors import UserError
from adr.evaluation.episodes import Row, trial_value
from adr.experiment.checks import objectives
from adr.experiment.model import Experiment, stored_experiment
from adr.experiment.naming import SWEEP_KEYS, key_of
from adr.options import options
from adr.schema import Settings
from adr.store.run_folder import RunFolder

# These can change a result, but a begun run may go on with other values, so they do not name its folder.
SHARED_FOLDER_KEYS = ("trainer.tuned", "trainer.threads", "trainer.accelerator")
SWEEP_ROUNDS = 8
BY_KEY = ("trials=11", "repeats=2")  # the thesis's: the default and ten samples, each run twice
LATE_KEYS, PUBLISHED_TD7_STEPS = ("reset_weight", "late_episodes"), 250_000
UNPRUNED_TRIALS, UNPRUNED_SHARE = 3, 0.25  # that must have finished; and of a trial's steps
Curve = dict[int, float]  # a trial's value so far, at the steps for which evaluations were due
Scores = dict[str, tuple[float, float]]  # for each objective, the score, and that as a value of which less is better


def with_sweep(line: CommandLine) -> CommandLine:
    """Choose the space where the command implies one, and refuse what a multirun would misread."""
    if shared := [key for key in line.swept_keys if key in SHARED_FOLDER_KEYS]:
        raise UserError(
            f"Jobs that differ only in {shared[0]} would share one run. "
            "Give each value its own command and hydra.sweep.dir."
        )
    if not {"sweep", "hydra/sweeper"} & line.parsed.keys():
        if any(override.is_interval_sweep() for override in line.parsed.values()):
            line = line.with_defaults("sweep=custom")
        elif line.value("sweep_by"):
            agent = line.value("agent") or "sac"
            line = line.with_defaults(f"sweep={agent if agent in options('sweep') else 'custom'}")
    if not line.value("sweep"):
        if misplaced := [key for key in SWEEP_KEYS if key in line.parsed]:
            raise UserError(f"{misplaced[0]}= is for sweeps. Add sweep=, or run several seeds with -m seed=0,1,2.")
        return line
    if "seed" in line.swept_keys:
        raise UserError("A sweep would optimise the seed. For several seeds in each trial, use repeats=3.")
    if not (keys := line.value("sweep_by")):
        return line
    usual = list(BY_KEY)
    if any(key in str(keys) for key in LATE_KEYS):  # or else they could not act
        half = (steps if isinstance(steps := line.value("steps"), int) else PUBLISHED_TD7_STEPS) // 2
        usual.append(f"agent.late_updates={half}" if line.value("recipe") == "published" else "agent.checkpoints=true")
    return line.with_overrides(*(word for word in usual if key_of(word) not in line.parsed))


class SweepSettings(Settings):
    repeats: Annotated[int, Field(ge=1, le=1000)] = 1
    prune: StrictBool = False
    sweep_by: str | list[str] | None = None

    @classmethod
    def of(cls, config: DictConfig) -> "SweepSettings":
        stated = {key: config[key] for key in SWEEP_KEYS if key in config}
        return cls.parse({key: list(value) if OmegaConf.is_list(value) else value for key, value in stated.items()})


def trial_count(trials: Any) -> int:
    if type(trials) is not int or trials < 1:
        raise UserError(f"trials={trials!s:.40} is not valid. Give a whole number of at least 1.")
    return trials


def sweep_batch(threads: int, trials: int, cores: int | None = None) -> int:
    """Trials drawn at once learn nothing from each other, so a sweep takes several rounds however many cores it has."""
    return min(workers(threads, cores), -(-trials // SWEEP_ROUNDS))


def directions(objective: Any) -> Any:
    return ["minimize"] * len(objective) if OmegaConf.is_list(objective) and len(objective) > 1 else "minimize"


def swept(name: str, *, _root_: DictConfig) -> str:
    return str(_root_.recipes["published" if _root_.recipe == "published" else "fast"][f"swept_{name}"])


OmegaConf.register_resolver("directions", directions, replace=True)
OmegaConf.register_resolver("swept", swept, replace=True)
OmegaConf.register_resolver("trial_count", trial_count, replace=True)
OmegaConf.register_resolver("sweep_batch", sweep_batch, replace=True)


def is_worse_than_median(value: float, step: int, finished: list[Curve]) -> bool:
    """Each finished trial counts with its latest value at or before `step`."""
    earlier = ([due for due in curve if due <= step] for curve in finished)
    values = [curve[max(steps)] for curve, steps in zip(finished, earlier, strict=True) if steps]
    return len(values) >= UNPRUNED_TRIALS and value > median(values)


@dataclass
class TrialOutcome:
    """What a job hands back to the sweeper."""

    values: list[float] = field(default_factory=list)
    notes: dict[str, Any] = field(default_factory=dict)
    curve: Curve = field(default_factory=dict)
    names: list[str] = field(default_factory=list)  # These say what the values are, as in `-reward`.


@dataclass(frozen=True)
class RunningTrial:
    finished: list[Curve]
    first_run: RunFolder  # of its repeats, by which it is judged
    objective: str
    notes: dict[str, Any] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)

    def describe(self, folders: list[RunFolder]) -> None:
        """Note what a viewer of the study needs: the trial's folder, every metric, and what its values mean."""
        experiment = stored_experiment(folders[0])
        task, scores = make_task(experiment.problem), [folder.read_status()["best"] for folder in folders]
        self.names.extend(f"-{name}" if sign > 0 else name for name, sign in objectives(experiment, task))
        measured = (metric.name for metric in task.all_metrics if all(metric.name in best for best in scores))
        means = {f"best/{name}": fmean(best[name] for best in scores) for name in measured}
        self.notes.update({name: mean for name, mean in means.items() if isfinite(mean)}, folder=str(output_folder()))

    def stored_curves(self) -> dict[str, dict[str, float]]:
        """They are kept with the run, which may be resumed or reused. Sweeps with other objectives may share it."""
        return dict(self.first_run.read_status().get("pruning_curves", {}))

    def should_stop(self, experiment: Experiment, best: Row) -> bool:
        """`best` holds the best scores so far, under the latest step."""
        ((name, sign),) = objectives(experiment, task := make_task(experiment.problem))
        value, every = trial_value(best, name, sign, task), experiment.evaluation.every
        due = best["step"] // every * every  # an evaluation waits for the end of a batch, whose size differs
        curves = self.stored_curves()
        curves[self.objective] = curves.get(self.objective, {}) | {str(due): value}
        self.first_run.update_status(pruning_curves=curves)
        return due >= UNPRUNED_SHARE * experiment.steps and is_worse_than_median(value, due, self.finished)


_trial: ContextVar[RunningTrial | None] = ContextVar("trial", default=None)


def _folder_of(config: DictConfig, job_folder: Path, repeat: int) -> RunFolder:
    return RunFolder(job_folder / f"seed{config.seed + repeat}" if SweepSettings.of(config).repeats > 1 else job_folder)


@dataclass
class TrialJob:
    """Carries the finished trials' curves to a job, and its outcome back. So no job opens the study's database."""

    job: TaskFunction
    finished: list[Curve] = field(default_factory=list)

    def __call__(self, config: DictConfig) -> TrialOutcome:
        trial = RunningTrial(self.finished, _folder_of(config, output_folder(), 0), str(config.objective))
        token = _trial.set(trial)
        try:
            values = self.job(config)
        finally:
            _trial.reset(token)
        curve = {int(step): value for step, value in trial.stored_curves().get(trial.objective, {}).items()}
        return TrialOutcome(values if isinstance(values, list) else [values], trial.notes, curve, trial.names)


def over_repeats(config: DictConfig, job_folder: Path, run: Callable[..., Scores]) -> float | list[float]:
    """Run each of a job's seeds, and return the mean of each objective. Only the first seed may be pruned."""
    sweep, trial, runs, pruned = SweepSettings.of(config), _trial.get(), list[Scores](), False
    if "repeats" in config and (sweep.prune or OmegaConf.is_list(config.objective)) and not trial:
        raise UserError("prune= and a list of objectives need the sweeper that sweep= brings. Drop hydra/sweeper=.")
    while len(runs) < sweep.repeats and not pruned:
        folder = _folder_of(config, job_folder, len(runs))
        runs.append(run(config, folder, len(runs), trial.should_stop if trial and sweep.prune and not runs else None))
        pruned = bool(folder.read_status().get("pruned"))
    scores, values = ({name: fmean(each[name][part] for each in runs) for name in runs[0]} for part in (0, 1))
    if trial:
        trial.notes.update(scores=scores, pruned=pruned)
        trial.describe([_folder_of(config, job_folder, repeat) for repeat in range(len(runs))])
    return list(values.values()) if len(values) > 1 else next(iter(values.values()))
