"""What a sweep prints at its end: the command of its best trial, or of each on the Pareto front."""

import json
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from omegaconf import DictConfig, OmegaConf

from adr.cli.multirun.sweep_space import typed_overrides
from adr.errors import UserError
from adr.experiment.naming import SWEEP_KEYS, key_of
from adr.files import write_csv, write_text

if TYPE_CHECKING:
    import optuna


def ended_trials(study: "optuna.Study") -> list["optuna.trial.FrozenTrial"]:
    """A stored study may list trials that were interrupted, marked as failed and drawn again."""
    interrupted = study.user_attrs.get("interrupted", [])
    return [trial for trial in study.trials if trial.state.is_finished() and trial.number not in interrupted]


def finished_trials(study: "optuna.Study") -> list["optuna.trial.FrozenTrial"]:
    """Those that ran all of their steps and seeds. A stored study may mark a pruned one by its attribute alone."""
    return [trial for trial in study.trials if trial.state.name == "COMPLETE" and not trial.user_attrs.get("pruned")]


def retraining_command(config: DictConfig, trial: "optuna.trial.FrozenTrial") -> str:
    fixed = [str(override.input_line) for override in typed_overrides(config) if not override.is_sweep_override()]
    fixed = [override for override in fixed if key_of(override) not in ("sweep", "trials", "cluster", *SWEEP_KEYS)]
    agent = [] if "agent" in [*map(key_of, fixed), *trial.params] else [f"agent={config.agent.name}"]
    sources = config.hydra.runtime.config_sources
    own_folders = [f"--config-dir={source.path}" for source in sources if source.provider == "command-line"]
    tuned = [f"{key}={value}" for key, value in trial.params.items()]
    return shlex.join(["python", "-m", "adr.train", *own_folders, *agent, *fixed, *tuned])


def _print_front(config: DictConfig, study: "optuna.Study") -> None:
    from adr.evaluation import plots

    scores = {trial.number: trial.user_attrs["scores"] for trial in study.trials if "scores" in trial.user_attrs}
    distinct = {json.dumps(trial.params): trial for trial in reversed(study.best_trials) if trial.number in scores}
    front, names = sorted(distinct.values(), key=lambda trial: trial.values), list(config.objective)
    folder = Path(config.hydra.sweep.dir)
    plots.save(plots.pareto(scores, [trial.number for trial in front], names), folder / "pareto.png")
    rows = [
        {"trial": trial.number, **scores[trial.number], "command": retraining_command(config, trial)} for trial in front
    ]
    write_csv(folder / "pareto.csv", rows)
    print(f"The Pareto front has {len(front)} trials: {folder / 'pareto.png'}")
    for row in rows:
        print(f"Trial {row['trial']}, with {' and '.join(f'{name} {row[name]:.4g}' for name in names)}:")
        print(row["command"])


def conclude_sweep(config: DictConfig, study: "optuna.Study") -> None:
    ended, finished, folder = ended_trials(study), finished_trials(study), Path(config.hydra.sweep.dir)
    if not finished:
        raise UserError("No trial of the sweep finished. The messages above say why.")
    failed = sum(trial.state.name == "FAIL" for trial in ended)
    pruned = f" {len(ended) - len(finished) - failed} more were pruned." if config.get("prune") else ""
    print(f"\n{len(finished)} trials finished and {failed} failed.{pruned}")
    print(f"Report: python -m adr.report {shlex.quote(f'runs={folder}')}")
    results: dict[str, Any] = {"name": "optuna"}  # in the form that Hydra's own sweeper writes
    if len(study.directions) > 1:
        results["solutions"] = [{"params": trial.params, "values": trial.values} for trial in study.best_trials]
        _print_front(config, study)
    else:
        best = min(finished, key=lambda trial: trial.values)
        results |= {"best_params": best.params, "best_value": best.value}
        print(f"To retrain the best, trial {best.number}:\n{retraining_command(config, best)}")
    write_text(folder / "optimization_results.yaml", OmegaConf.to_yaml(results))
