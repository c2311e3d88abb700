"""Around Hydra's Optuna sweeper: continue an interrupted study, and say how to retrain its best trial."""

import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf, read_write

from adr.commands.launch import key_of

if TYPE_CHECKING:
    import optuna


def workers(threads: int) -> int:
    """How many jobs the cores can carry."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, cores // max(1, threads))


OmegaConf.register_resolver("workers", workers, replace=True)


def _study(config: DictConfig) -> "optuna.Study":
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sweeper = config.hydra.sweeper
    return optuna.create_study(study_name=sweeper.study_name, storage=sweeper.storage, load_if_exists=True)


class SweepKeeper(Callback):
    """`n_trials` counts the whole study, however often it was started."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        Path(config.hydra.sweep.dir).mkdir(parents=True, exist_ok=True)
        study, ended = _study(config), 0
        for trial in study.trials:
            if trial.state.name == "RUNNING":  # the same values lead to the same folder, and so to its checkpoint
                study.tell(trial.number, state=type(trial.state).FAIL)
                study.enqueue_trial(trial.params)
                study.set_user_attr("interrupted", [*study.user_attrs.get("interrupted", []), trial.number])
            elif trial.state.is_finished() and trial.number not in study.user_attrs.get("interrupted", []):
                ended += 1
        if ended:
            print(f"Continuing the study: {ended} of {config.hydra.sweeper.n_trials} trials have ended.")
        with read_write(config.hydra.sweeper):
            config.hydra.sweeper.n_trials = max(0, config.hydra.sweeper.n_trials - ended)

    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        study = _study(config)
        states = [
            trial.state.name for trial in study.trials if trial.number not in study.user_attrs.get("interrupted", [])
        ]
        if "COMPLETE" not in states:
            # Hydra turns an Exception from a callback into a warning, and then prints Optuna's traceback.
            raise SystemExit("Error: No trial of the sweep finished. The messages above say why.")
        best, typed = study.best_trial, list(config.hydra.overrides.task)
        fixed = [
            o.input_line or "" for o in OverridesParser.create().parse_overrides(typed) if not o.is_sweep_override()
        ]
        fixed = [override for override in fixed if key_of(override) not in ("sweep", "cluster")]
        agent = [] if "agent" in [*map(key_of, fixed), *best.params] else [f"agent={config.agent.name}"]
        command = [
            "python",
            "-m",
            "adr.train",
            *agent,
            *fixed,
            *(f"{key}={value}" for key, value in best.params.items()),
        ]
        print(f"\n{states.count('COMPLETE')} trials finished and {states.count('FAIL')} failed.")
        print(f"Report: python -m adr.report {shlex.quote(f'runs={config.hydra.sweep.dir}')}")
        print(f"To retrain the best, trial {best.number}:\n{shlex.join(command)}")
