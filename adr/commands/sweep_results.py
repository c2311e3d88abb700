"""What a sweep prints at its end: the command of its best trial, or of each on the Pareto front."""

import json
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from omegaconf import DictConfig

from adr.commands.launch import key_of
from adr.commands.naming import SWEEP_KEYS
from adr.files import write_csv

if TYPE_CHECKING:
    import optuna

from adr.commands.sweep_space import typed_overrides


def retraining_command(config: DictConfig, trial: "optuna.trial.FrozenTrial") -> str:
    fixed = [str(override.input_line) for override in typed_overrides(config) if not override.is_sweep_override()]
    fixed = [override for override in fixed if key_of(override) not in ("sweep", "trials", "cluster", *SWEEP_KEYS)]
    agent = [] if "agent" in [*map(key_of, fixed), *trial.params] else [f"agent={config.agent.name}"]
    sources = config.hydra.runtime.config_sources
    own_folders = [f"--config-dir={source.path}" for source in sources if source.provider == "command-line"]
    tuned = [f"{key}={value}" for key, value in trial.params.items()]
    return shlex.join(["python", "-m", "adr.train", *own_folders, *agent, *fixed, *tuned])


def print_front(config: DictConfig, study: "optuna.Study") -> None:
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
