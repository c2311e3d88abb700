"""From a composed config to a new, resumed or skipped training run."""

import csv
import shlex
import shutil
import signal
import sys
import time
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from adr.commands import sweeps  # noqa: F401  (registers the resolver that counts workers)
from adr.commands.clock import process_started
from adr.commands.launch import is_multirun, key_of, output_folder, plain, quoted, task_overrides, value_of
from adr.commands.naming import run_name
from adr.envs.choices import locate, with_spacecraft
from adr.envs.task import Task, make_task
from adr.errors import UserError, unknown
from adr.evaluation.episodes import Row, trial_value
from adr.evaluation.trials import format_table, headline_metrics
from adr.evaluation.tuning import with_tuned_gains
from adr.files import atomic
from adr.run_folder import RunFolder
from adr.training.settings import RunSettings

GROUPS = ("env", "agent", "reward", "observation", "estimator", "perturb", "recipe")
INHERITED = ("env", "agent", "recipe", "reward", "observation", "estimator")


def prepare(arguments: list[str]) -> list[str]:
    """Studies and sweeps are multiruns. `resume=` and `init=` take their choices from the run that they name."""
    given = {key_of(argument) for argument in arguments}
    if any("interval(" in argument for argument in arguments) and not {"sweep", "hydra/sweeper"} & given:
        arguments = ["sweep=custom", *arguments]
    if (value_of(arguments, "study") or value_of(arguments, "sweep")) and not is_multirun(arguments):
        arguments = ["-m", *arguments]
    if (resume := value_of(arguments, "resume")) and not is_multirun(arguments):
        source = RunFolder(Path(resume).expanduser())
        choices = RunSettings.parse(source.read_config()).choices
        defaults = [f"env={choices['env']}", f"agent={choices['agent']}", f"hydra.run.dir={quoted(source.path)}"]
        return [default for default in defaults if key_of(default) not in given] + arguments
    if (init := value_of(arguments, "init")) and "','" not in init:  # one run, not a list to sweep over
        return _inherited(RunFolder(Path(init).expanduser()), arguments) + arguments
    return arguments


def _inherited(source: RunFolder, arguments: list[str]) -> list[str]:
    """The run's own choices and keys, but for the groups and keys that the command changes."""
    stored = RunSettings.parse(source.read_config())
    choices = [f"{group}={stored.choices[group]}" for group in ("env", "agent")]
    kept = choices + [override for override in stored.overrides if key_of(override).split(".")[0] in INHERITED]
    given = {key_of(argument) for argument in arguments}
    changed = {key_of(argument) for argument in arguments if argument not in kept}
    if stored.spacecraft and "env" not in changed:
        kept.append(f"spacecraft={quoted(source.path / 'spacecraft.yaml')}")
    return [o for o in dict.fromkeys(kept) if key_of(o) not in given and key_of(o).split(".")[0] not in changed]


def _fresh_settings(config: DictConfig) -> RunSettings:
    values = plain(config, "tuning", "resume", "trials")
    overrides = task_overrides()
    name = values["name"] or run_name(overrides, values["env"]["name"], values["agent"]["name"], values["seed"])
    if _in_multirun() and values["wandb"]["group"] is None:
        values["wandb"]["group"] = "-".join(Path(HydraConfig.get().sweep.dir).parts[-2:])
    settings = RunSettings.parse(values | {"name": str(name), "overrides": overrides})
    problem = with_spacecraft(settings.problem, settings.spacecraft)
    make_task(problem)  # bad input is refused before any tuning
    for aid in (problem.estimator["name"], "none"):  # the run keeps the gains of both of its tuned rivals
        problem = problem.replace(
            env=with_tuned_gains(problem.replace(estimator=problem.estimator | {"name": aid})).env
        )
    return RunSettings.parse(settings.model_dump() | problem.model_dump())


def _resumed_settings(source: RunFolder) -> RunSettings:
    stored = RunSettings.parse(source.read_config())
    config, identity = OmegaConf.create(stored.model_dump()), stored.identity()
    for override in OverridesParser.create().parse_overrides(task_overrides()):
        key, value = override.key_or_group, override.value()
        if key in GROUPS:
            same = ("+".join(value) if isinstance(value, list) else value) == stored.choices[key]
        elif key != "resume":
            OmegaConf.update(config, key, value)
            changed = RunSettings.parse(OmegaConf.to_container(config))  # type: ignore[arg-type]
            same = changed.identity() == identity and changed.spacecraft == stored.spacecraft
        if key != "resume" and not same:
            raise UserError(
                f"{override.input_line} differs from the run's own config, so it cannot be resumed with it. "
                f"Drop it, or start a new run from this one with init={source.path}."
            )
    return RunSettings.parse(OmegaConf.to_container(config))  # type: ignore[arg-type]


def _objective(settings: RunSettings, task: Task) -> tuple[str, int]:
    name = settings.objective or task.objective
    signs = {metric.name: metric.sign for metric in task.all_metrics if metric.name != "training_reward"}
    if name == "training_reward":
        raise UserError("objective=training_reward would rise by changing the reward alone. Use objective=reward.")
    if name not in signs:
        raise unknown("objective", name, signs)
    return name, signs[name]


def _already_finished(settings: RunSettings, folder: RunFolder) -> bool:
    if not folder.config.exists():
        return False
    stored = RunSettings.parse(folder.read_config())
    if stored.identity() != settings.identity():
        raise UserError(f"{folder.path} holds a different run. Choose another folder, or continue it with resume=.")
    same_end = settings.steps <= stored.steps and settings.evaluation == stored.evaluation
    return same_end and folder.read_status().get("state") == "finished" and folder.comparison.exists()


def _train(settings: RunSettings, folder: RunFolder, started: float) -> list[Row]:
    from adr.training.checkpoints import Interrupted
    from adr.training.run import train

    try:
        return train(settings, folder, started)
    except Interrupted as stop:
        print(f"Saved. To go on: python -m adr.train {shlex.quote(f'resume={folder.path}')}", file=sys.stderr)
        scheduler = signal.getsignal(stop.number)
        if callable(scheduler) and stop.number != signal.SIGINT:  # submitit's handler requeues the job
            scheduler(stop.number, None)
        raise SystemExit(128 + stop.number) from None


def _in_multirun() -> bool:
    return HydraConfig.get().mode == RunMode.MULTIRUN


def job(config: DictConfig) -> float:
    """Returns the best policy's objective, with the sign that makes less better.

    It comes from the episodes that selected the policy, so the reported ones stay fresh for a sweep's winner too.
    """
    # A worker lives through many jobs, so their clocks cannot start with the process.
    started, folder = time.time() if _in_multirun() else process_started(), RunFolder(output_folder())
    source = RunFolder(Path(config.resume).expanduser()) if config.resume else None
    settings = _resumed_settings(source) if source else _fresh_settings(config)
    task = make_task(settings.problem)
    objective, sign = _objective(settings, task)
    try:
        with FileLock(folder.path / ".lock", timeout=0):
            if source and not source.checkpoint.exists():
                raise UserError(f"{source.path} has no checkpoints/last.ckpt to resume from. Start the run again.")
            if source and not folder.config.exists():
                shutil.copytree(
                    source.path, folder.path, ignore=shutil.ignore_patterns("wandb", ".lock"), dirs_exist_ok=True
                )
            if _already_finished(settings, folder):
                print(f"{settings.name} has already finished. To train it further, give a larger steps=.")
                with folder.comparison.open(encoding="utf-8") as file:
                    rows: list[Any] = list(csv.DictReader(file))
                rows = [row | {metric.name: float(row[metric.name]) for metric in task.all_metrics} for row in rows]
            else:
                if settings.spacecraft and not source:
                    with atomic(folder.path / "spacecraft.yaml") as copy:
                        shutil.copyfile(locate(settings.spacecraft), copy)
                rows = _train(settings, folder, started)
    except Timeout:
        raise UserError(
            f"Another process is training in {folder.path}. Wait for it, or choose another folder."
        ) from None
    own = [row for row in rows if row["perturbation"] == settings.perturbation]
    labels = {which: f"{settings.agent['name']} ({which})" for which in ("best", "final")}
    shown = [row | {"policy": labels.get(row["policy"], row["policy"])} for row in own]
    print(f"\n{settings.name}, on {settings.evaluation.final_episodes} fresh starts:")
    print(format_table(shown, ["policy"], headline_metrics(task)))
    print(f"\nRun folder: {folder.path}", flush=True)
    return trial_value(folder.read_status()["best"], objective, sign, task)
