"""What a sweep's command asks for, and the trial that one of its jobs belongs to."""

import re
from contextvars import ContextVar
from dataclasses import dataclass, field
from statistics import median
from typing import Annotated, Any

from hydra.types import TaskFunction
from omegaconf import DictConfig, OmegaConf
from pydantic import Field, StrictBool

from adr.cli.launch import output_folder
from adr.cli.naming import SWEEP_KEYS
from adr.cli.overrides import key_of, value_of
from adr.cli.sharing import workers
from adr.errors import UserError
from adr.options import options
from adr.schema import Settings
from adr.store.run_folder import RunFolder

SWEEP_ROUNDS = 8
BY_KEY = ("trials=11", "repeats=2")  # the thesis's: the default and ten samples, each run twice
LATE_KEYS, PUBLISHED_TD7_STEPS = ("reset_weight", "late_episodes"), 250_000
UNPRUNED_TRIALS, UNPRUNED_SHARE = 3, 0.25  # that must have finished; and of a trial's steps
Curve = dict[int, float]  # a trial's value so far, at the steps for which evaluations were due


def prepare_sweep(arguments: list[str]) -> list[str]:
    """Choose the space where the command implies one, and refuse what a sweep would misread."""
    given = set(map(key_of, arguments))
    if not {"sweep", "hydra/sweeper"} & given:
        if any("interval(" in argument for argument in arguments):
            arguments = ["sweep=custom", *arguments]
        elif value_of(arguments, "sweep_by"):
            agent = value_of(arguments, "agent") or "sac"
            arguments = [f"sweep={agent if agent in options('sweep') else 'custom'}", *arguments]
    if not value_of(arguments, "sweep"):
        if misplaced := [key for key in SWEEP_KEYS if key in given]:
            raise UserError(f"{misplaced[0]}= is for sweeps. Add sweep=, or run several seeds with -m seed=0,1,2.")
        return arguments
    if (seeds := value_of(arguments, "seed")) and re.search("[,(]", seeds) and "${" not in seeds:
        raise UserError(f"A sweep would optimise seed={seeds:.40}. For several seeds in each trial, use repeats=3.")
    if not (keys := value_of(arguments, "sweep_by")):
        return arguments
    usual = list(BY_KEY)
    if any(key in keys for key in LATE_KEYS):  # or else they could not act
        published, steps = value_of(arguments, "recipe") == "published", value_of(arguments, "steps") or ""
        half = (int(steps) if steps.isdigit() else PUBLISHED_TD7_STEPS) // 2
        usual += [f"agent.late_updates={half}" if published else "agent.checkpoints=true"]
    return [*arguments, *(word for word in usual if key_of(word) not in given)]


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
    return str(_root_.tuning["published" if _root_.recipe == "published" else "fast"][f"swept_{name}"])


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


@dataclass(frozen=True)
class _TrialState:
    finished: list[Curve]
    first_run: RunFolder  # of its repeats, by which it is judged
    objective: str
    notes: dict[str, Any] = field(default_factory=dict)

    def stored_curves(self) -> dict[str, dict[str, float]]:
        """They are kept with the run, which may be resumed or reused. Sweeps with other objectives may share it."""
        return dict(self.first_run.read_status().get("pruning_curves", {}))


_trial: ContextVar[_TrialState | None] = ContextVar("trial", default=None)


@dataclass
class TrialJob:
    """Carries the finished trials' curves to a job, and its outcome back. So no job opens the study's database."""

    job: TaskFunction
    finished: list[Curve] = field(default_factory=list)

    def __call__(self, config: DictConfig) -> TrialOutcome:
        folder = output_folder() / f"seed{config.seed}" if SweepSettings.of(config).repeats > 1 else output_folder()
        token = _trial.set(trial := _TrialState(self.finished, RunFolder(folder), str(config.objective)))
        try:
            values = self.job(config)
        finally:
            _trial.reset(token)
        curve = {int(step): value for step, value in trial.stored_curves().get(trial.objective, {}).items()}
        return TrialOutcome(values if isinstance(values, list) else [values], trial.notes, curve)


class RunningTrial:
    """The trial of the job that is running."""

    def __init__(self) -> None:
        if not (trial := _trial.get()):
            raise UserError("prune= and a list of objectives need the sweeper that sweep= brings. Drop hydra/sweeper=.")
        self._trial = trial

    def should_stop(self, value: float, step: int, steps: int) -> bool:
        trial = self._trial
        every = trial.first_run.read_config()["evaluation"]["every"]
        due = step // every * every  # an evaluation waits for the end of a batch, whose size differs between trials
        curves = trial.stored_curves()
        curves[trial.objective] = curves.get(trial.objective, {}) | {str(due): value}
        trial.first_run.update_status(pruning_curves=curves)
        return due >= UNPRUNED_SHARE * steps and is_worse_than_median(value, due, trial.finished)

    def note(self, **facts: Any) -> None:
        self._trial.notes.update(facts)
