"""Around Hydra's Optuna sweeper: start from the recipe, continue after an interruption, and name the best trial."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from adr.commands.launch import key_of
from adr.commands.sharing import workers

if TYPE_CHECKING:
    import optuna

SWEEP_ROUNDS = 8


def _study(storage: str, name: str) -> "optuna.Study":
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    return optuna.create_study(study_name=name, storage=storage, load_if_exists=True)


def _outcomes(study: "optuna.Study") -> list[str]:
    """Of the trials that ran to their end."""
    interrupted = study.user_attrs.get("interrupted", [])
    return [trial.state.name for trial in study.trials if trial.state.is_finished() and trial.number not in interrupted]


def _nearest(value: Any, distribution: Any) -> Any:
    """The value of the distribution that is nearest to `value`, or None if there is no telling."""
    numeric = isinstance(value, int | float)
    if not hasattr(distribution, "choices"):
        if not numeric:
            return None
        low, step, inside = distribution.low, distribution.step, min(max(value, distribution.low), distribution.high)
        return low + step * round((inside - low) / step) if step else inside
    if numeric and all(isinstance(choice, int | float) for choice in distribution.choices):
        return min(distribution.choices, key=lambda choice: abs(choice - value))
    text = "null" if value is None else str(value).replace(" ", "")
    return next((choice for choice in distribution.choices if str(choice) == text), None)


def recipe_trial(config: DictConfig) -> dict[str, Any]:
    """The recipe's own values. Random trials alone may never find one that converges."""
    from hydra_plugins.hydra_optuna_sweeper._impl import create_params_from_overrides

    preset = [f"{key}={value}" for key, value in (config.hydra.sweeper.params or {}).items()]
    space, fixed, _ = create_params_from_overrides([*preset, *config.hydra.overrides.task])
    values = {key: _nearest(OmegaConf.select(config, key.lstrip("+")), space[key]) for key in space if key not in fixed}
    return {key: value for key, value in values.items() if value is not None}


def trials_left(wanted: int, storage: str, name: str) -> int:
    return max(0, wanted - len(_outcomes(_study(storage, name))))


def sweep_batch(threads: int, trials: int, cores: int | None = None) -> int:
    """Trials drawn at once learn nothing from each other, so a sweep takes several rounds however many cores it has."""
    return min(workers(threads, cores), -(-trials // SWEEP_ROUNDS))


def swept(name: str, *, _root_: DictConfig) -> str:
    return str(_root_.tuning["published" if _root_.recipe == "published" else "fast"][f"swept_{name}"])


OmegaConf.register_resolver("swept", swept, replace=True)
OmegaConf.register_resolver("trials_left", trials_left, replace=True)
OmegaConf.register_resolver("sweep_batch", sweep_batch, replace=True)


class SweepKeeper(Callback):
    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        Path(config.hydra.sweep.dir).mkdir(parents=True, exist_ok=True)
        study = _study(config.hydra.sweeper.storage, config.hydra.sweeper.study_name)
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
        study = _study(config.hydra.sweeper.storage, config.hydra.sweeper.study_name)
        outcomes = _outcomes(study)
        if not outcomes or any(trial.state.name == "RUNNING" for trial in study.trials):
            return  # interrupted, or stopped by an error that is on its way to the user
        if "COMPLETE" not in outcomes:
            # Hydra would turn an Exception from a callback into a warning, and then print Optuna's traceback.
            raise SystemExit("Error: No trial of the sweep finished. The messages above say why.")
        best, typed = study.best_trial, OverridesParser.create().parse_overrides(list(config.hydra.overrides.task))
        fixed = [str(override.input_line) for override in typed if not override.is_sweep_override()]
        fixed = [override for override in fixed if key_of(override) not in ("sweep", "trials", "cluster")]
        agent = [] if "agent" in [*map(key_of, fixed), *best.params] else [f"agent={config.agent.name}"]
        sources = config.hydra.runtime.config_sources
        own_folders = [f"--config-dir={source.path}" for source in sources if source.provider == "command-line"]
        tuned = [f"{key}={value}" for key, value in best.params.items()]
        print(f"\n{outcomes.count('COMPLETE')} trials finished and {outcomes.count('FAIL')} failed.")
        print(f"Report: python -m adr.report {shlex.quote(f'runs={config.hydra.sweep.dir}')}")
        print(f"To retrain the best, trial {best.number}:")
        print(shlex.join(["python", "-m", "adr.train", *own_folders, *agent, *fixed, *tuned]))
