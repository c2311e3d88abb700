"""`adr train`: from Hydra's config to a run folder."""

import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock, Timeout
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig
from pydantic import StrictBool

from adr.cli.command_line import PRINTING_FLAGS, CommandLine, quoted
from adr.cli.inheritance import with_inherited
from adr.cli.job import in_multirun, invocation, output_folder, statement_of
from adr.cli.multirun.folders import refuse_a_changed_spacecraft
from adr.cli.multirun.resuming import advise_on_interruption, hand_to_scheduler
from adr.cli.multirun.sharing import cores_for
from adr.cli.multirun.sweeps import Scores, over_repeats, with_sweep
from adr.errors import UserError
from adr.experiment.model import Experiment
from adr.experiment.naming import SWEEP_KEYS, key_of
from adr.experiment.resolve import resolve
from adr.experiment.statement import Statement
from adr.experiment.stored import continued, is_finished, resume_command, resumed
from adr.files import atomic
from adr.options import locate
from adr.own.sources import own_sources
from adr.parallel.cores import using
from adr.schema import Settings
from adr.store.run_folder import RunFolder

Pruner = Callable[[Experiment, dict[str, Any]], bool]


class Permissions(Settings):
    train_anyway: StrictBool
    allow_edited_parts: StrictBool


COMMAND_KEYS = ("resume", "plugins", "trials", *SWEEP_KEYS, *Permissions.model_fields)


def job(config: DictConfig) -> float | list[float]:
    """Return the objectives for a sweep. They are measured on the episodes that selected the best policy."""
    return over_repeats(config, output_folder(), run)


def run(config: DictConfig, folder: RunFolder, repeat: int = 0, pruner: Pruner | None = None) -> Scores:
    """The whole way of one run, from what Hydra has composed to the files in its folder."""
    # A worker or a notebook lives through many jobs, so their clocks cannot start with the process.
    started = time.time() if in_multirun() or invocation.embedded else psutil.Process().create_time()
    statement = _statement(config, repeat)
    allowed = Permissions.parse({key: config[key] for key in Permissions.model_fields})
    experiment = _experiment(config, statement)
    with _locked(folder):
        _refuse_edited_parts(experiment, [config.resume or experiment.init, folder.path], allowed.allow_edited_parts)
        if config.resume:
            folder.take_over(RunFolder.at(config.resume))
        if folder.holds_run():
            experiment = continued(folder, experiment)
        else:
            experiment = _begin(experiment, statement, folder, allowed.train_anyway)
        _train(experiment, folder, started, pruner)
    from adr.training.summary import print_summary

    return print_summary(experiment, folder)


def experiment_of(config: DictConfig) -> Experiment:
    return _experiment(config, _statement(config))


def resolved(config: DictConfig) -> dict[str, Any]:
    return experiment_of(config).model_dump(mode="json")


def _statement(config: DictConfig, repeat: int = 0) -> Statement:
    """A sweep's further `repeat`s of a trial take the next seeds."""
    statement = statement_of(config, *COMMAND_KEYS)
    if in_multirun() and statement["wandb.group"] is None:
        statement = statement.with_key("wandb.group", "-".join(Path(HydraConfig.get().sweep.dir).parts[-2:]))
    if repeat:
        overrides = [*(word for word in statement.overrides if key_of(word) != "seed"), f"seed={config.seed + repeat}"]
        statement = replace(statement.with_key("seed", config.seed + repeat), overrides=overrides)
    return statement


def _experiment(config: DictConfig, statement: Statement) -> Experiment:
    if config.resume:
        return resumed(RunFolder.at(config.resume), statement)
    if in_multirun() and config.spacecraft:
        refuse_a_changed_spacecraft(Path(HydraConfig.get().sweep.dir), [config.spacecraft])
    return resolve(statement)


@contextmanager
def _locked(folder: RunFolder) -> Iterator[None]:
    """A multirun may hold the same job twice. The second waits, and takes the first one's result."""
    try:
        with FileLock(folder.path / ".lock", timeout=-1 if in_multirun() else 0):
            yield
    except Timeout:
        raise UserError(
            f"Another process is training in {folder.path}. Wait for it, or choose another folder."
        ) from None


def _refuse_edited_parts(experiment: Experiment, paths: list[Any], allowed: bool) -> None:
    """A run goes on, or hands its networks down, only with the code that it trained with."""
    current = own_sources(experiment.model_dump())  # this also reads the files, before a tuning leaves time to edit
    for folder in map(RunFolder.at, filter(None, paths)):
        edited = [name for name, digest in folder.read_own_sources().items() if current.get(name, digest) != digest]
        if edited and not allowed:
            raise UserError(
                f"The code of {', '.join(edited)} has been edited since {folder.path} trained with it. Undo the edit, "
                "or start a new run in another folder. To go on all the same, add allow_edited_parts=true."
            )


def _begin(experiment: Experiment, statement: Statement, folder: RunFolder, train_anyway: bool) -> Experiment:
    from adr.prepare import prepare

    experiment = prepare(experiment, statement, train_anyway)
    if experiment.spacecraft:
        with atomic(folder.path / "spacecraft.yaml") as copy:
            shutil.copyfile(locate(experiment.spacecraft), copy)
    return experiment


def _train(experiment: Experiment, folder: RunFolder, started: float, pruner: Pruner | None) -> None:
    if is_finished(folder, experiment):
        print(f"{experiment.name} has already finished. To train it further, give a larger steps=.")
        return
    from adr.training.checkpoints import Interrupted
    from adr.training.run import train

    multirun = Path(HydraConfig.get().sweep.dir) if in_multirun() else None
    try:
        with using(cores_for(experiment.trainer.model_dump())):  # a resumed run may have stored its own
            train(experiment, folder, started, pruner and partial(pruner, experiment), multirun)
    except Interrupted as stop:
        advice = f"Saved. To go on: {resume_command(folder, experiment)}"
        # A multirun's launcher gives the whole command as the way to go on.
        print(f"Saved {experiment.name}." if in_multirun() else advice, file=sys.stderr, flush=True)
        hand_to_scheduler(stop.numbers)
        raise SystemExit(128 + stop.numbers[0]) from None


def complete(typed: CommandLine) -> CommandLine:
    """Studies and sweeps are multiruns. A resumed run stays in its folder, and `init=` hands down a run's choices."""
    line = with_sweep(typed)
    is_many = line.is_multirun or line.value("study") or line.value("sweep")
    line = line.as_multirun(bool(is_many) and line.flag(*PRINTING_FLAGS) is None)
    if line.is_multirun:
        advise_on_interruption(typed)
    elif source := line.path("resume"):
        return line.with_defaults(f"hydra.run.dir={quoted(RunFolder.at(source).path)}")
    return with_inherited(RunFolder.at(source), line) if (source := line.path("init")) else line
