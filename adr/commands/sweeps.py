"""Around Hydra's Optuna sweeper: start from the recipe, continue after an interruption, and name the best trial."""

import re
import shlex
import warnings
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf
from pydantic import Field, StrictBool

from adr.commands.launch import key_of, task_overrides, value_of
from adr.commands.naming import SWEEP_KEYS
from adr.commands.sharing import workers
from adr.commands.sweep_results import print_front, retraining_command
from adr.commands.sweep_space import narrowed, recipe_trial, set_space, typed_overrides, with_stored_choices
from adr.errors import UserError
from adr.recipes.options import options
from adr.schema import Settings

if TYPE_CHECKING:
    import optuna

SWEEP_ROUNDS = 8
NOTES = ("scores", "pruned")  # what a job adds to the fixed values among its trial's attributes
BY_KEY = ("trials=11", "repeats=2")  # the thesis's: the default and ten samples, each run twice
LATE_KEYS, PUBLISHED_TD7_STEPS = ("reset_weight", "late_episodes"), 250_000
UNPRUNED_TRIALS, UNPRUNED_SHARE = 3, 0.25  # that must have finished; and of a trial's steps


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


def _study(storage: str, name: str, **options: Any) -> "optuna.Study":
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    return optuna.create_study(study_name=name, storage=storage, load_if_exists=True, **options)


def _outcomes(study: "optuna.Study") -> list[str]:
    """Of the trials that ran to their end."""
    interrupted = study.user_attrs.get("interrupted", [])
    return [trial.state.name for trial in study.trials if trial.state.is_finished() and trial.number not in interrupted]


def trials_left(wanted: int, storage: str, name: str) -> int:
    return max(0, wanted - len(_outcomes(_study(storage, name))))


def sweep_batch(threads: int, trials: int, cores: int | None = None) -> int:
    """Trials drawn at once learn nothing from each other, so a sweep takes several rounds however many cores it has."""
    return min(workers(threads, cores), -(-trials // SWEEP_ROUNDS))


def directions(objective: Any) -> Any:
    return ["minimize"] * len(objective) if OmegaConf.is_list(objective) and len(objective) > 1 else "minimize"


def swept(name: str, *, _root_: DictConfig) -> str:
    return str(_root_.tuning["published" if _root_.recipe == "published" else "fast"][f"swept_{name}"])


OmegaConf.register_resolver("directions", directions, replace=True)
OmegaConf.register_resolver("swept", swept, replace=True)
OmegaConf.register_resolver("trials_left", trials_left, replace=True)
OmegaConf.register_resolver("sweep_batch", sweep_batch, replace=True)


class RunningTrial:
    """A job's own trial, which the sweeper does not hand to it. Equal trials share one run."""

    def __init__(self) -> None:
        import optuna

        sweeper, typed = (
            HydraConfig.get().sweeper,
            {word.replace(" ", "") for word in task_overrides() if word[0] != "~"},
        )
        pruner = optuna.pruners.MedianPruner(UNPRUNED_TRIALS)
        self._trials: list[optuna.Trial] = []
        for name in optuna.get_all_study_names(sweeper.storage):  # its name follows from the ranges, which a job lacks
            study = _study(sweeper.storage, name, pruner=pruner)
            for trial in study.get_trials(states=[optuna.trial.TrialState.RUNNING]):
                drawn = {f"{key}={value}" for key, value in trial.params.items()}
                fixed = {f"{key}={value}" for key, value in trial.user_attrs.items() if key not in NOTES}
                if {word.replace(" ", "") for word in drawn | fixed} == typed:
                    self._trials.append(optuna.Trial(study, trial._trial_id))

    def should_stop(self, value: float, step: int, steps: int) -> bool:
        with warnings.catch_warnings(action="ignore"):  # a resumed run may report a step again
            for trial in self._trials:
                trial.report(value, step)
        return step >= UNPRUNED_SHARE * steps and any(trial.should_prune() for trial in self._trials)

    def note(self, **facts: Any) -> None:
        for trial, (name, value) in product(self._trials, facts.items()):
            trial.set_user_attr(name, value)


class SweepKeeper(Callback):
    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        try:
            self._start(config)
        except UserError as error:  # Hydra would turn an Exception from a callback into a warning
            self._refused = True
            raise SystemExit(f"Error: {error}") from None

    def _start(self, config: DictConfig) -> None:
        settings, sweeper = SweepSettings.of(config), config.hydra.sweeper
        count = len(config.objective) if OmegaConf.is_list(config.objective) else 1
        if count not in (1, 2) or (count == 2 and config.objective[0] == config.objective[1]):
            raise UserError("A sweep has one objective or two different ones: objective=[settling_time_s,effort_nms].")
        if settings.prune and count > 1:
            raise UserError("prune=true needs one order of the trials, and two objectives give none. Drop one.")
        preset = {key: str(values) for key, values in (sweeper.params or {}).items()}
        params = narrowed(preset, typed_overrides(config), settings.sweep_by) if settings.sweep_by else preset
        Path(config.hydra.sweep.dir).mkdir(parents=True, exist_ok=True)
        study = _study(sweeper.storage, sweeper.study_name, directions=["minimize"] * count)
        if (params := with_stored_choices(params, study)) != preset:
            set_space(config, params)
        if not study.trials:
            study.enqueue_trial(recipe_trial(config))
        for trial in study.trials:
            if trial.state.name == "RUNNING":  # the same values lead to the same folder, and so to its checkpoint
                study.tell(trial.number, state=type(trial.state).FAIL)
                study.enqueue_trial(trial.params)
                study.set_user_attr("interrupted", [*study.user_attrs.get("interrupted", []), trial.number])
        if ended := len(_outcomes(study)):
            print(f"Continuing the study, of which {ended} trials have ended.")

    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        if hasattr(self, "_refused"):
            return
        study = _study(config.hydra.sweeper.storage, config.hydra.sweeper.study_name)
        outcomes = _outcomes(study)
        if not outcomes or any(trial.state.name == "RUNNING" for trial in study.trials):
            return  # interrupted, or stopped by an error that is on its way to the user
        if "COMPLETE" not in outcomes:
            raise SystemExit("Error: No trial of the sweep finished. The messages above say why.")
        pruned = sum(bool(trial.user_attrs.get("pruned")) for trial in study.trials)
        early = f" {pruned} of them were pruned." * bool(config.get("prune"))
        print(f"\n{outcomes.count('COMPLETE')} trials finished and {outcomes.count('FAIL')} failed.{early}")
        print(f"Report: python -m adr.report {shlex.quote(f'runs={config.hydra.sweep.dir}')}")
        if len(study.directions) > 1:
            print_front(config, study)
            return
        whole = [trial for trial in study.trials if trial.values and not trial.user_attrs.get("pruned")]
        best = min(whole, key=lambda trial: trial.values) if whole else study.best_trial
        print(f"To retrain the best, trial {best.number}:\n{retraining_command(config, best)}")
