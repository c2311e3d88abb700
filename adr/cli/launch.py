"""Run a command under Hydra, so that bad input ends in one short message."""

import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import hydra
import yaml
from hydra.errors import HydraException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from adr.cli.command_line import CommandLine
from adr.cli.job import invocation, output_folder
from adr.cli.messages import explain, refuse_deletions
from adr.cli.multirun.sharing import cores_for
from adr.cli.process import command_process, show_plainly
from adr.errors import UserError
from adr.nested import get_nested
from adr.own.plugins import allowing, raised_in_own_code
from adr.parallel.cores import using


@dataclass(frozen=True)
class Command:
    name: str  # of its config too
    job: Callable[[DictConfig], Any]
    resolved: Callable[[DictConfig], dict[str, Any]] | None = None  # what the job would run, for --cfg job --resolve
    complete: Callable[[CommandLine], CommandLine] | None = None  # adds what the typed words imply


class _Stop(BaseException):
    """Carries an error past Hydra, which adds a line of its own that only a multirun needs."""


def launch(command: Command, words: Sequence[str] | None = None) -> None:
    debugging = os.environ.get("HYDRA_FULL_ERROR") == "1"
    os.environ["HYDRA_FULL_ERROR"] = "1"  # makes Hydra raise instead of printing
    invocation.folder = None
    try:
        with command_process(), invocation.cleanup:
            _run_under_hydra(command, CommandLine.read(sys.argv[1:] if words is None else words), debugging)
    except (_Stop, UserError, HydraException, OmegaConfBaseException, OSError) as caught:
        error = caught.args[0] if isinstance(caught, _Stop) else caught
        if debugging or (invocation.embedded if isinstance(error, UserError) else raised_in_own_code(error)):
            raise error from error.__cause__
        if invocation.embedded:
            raise UserError(explain(error, command.name)) from None
        sys.exit(f"Error: {explain(error, command.name)}")
    except KeyboardInterrupt:
        if invocation.embedded:
            raise
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)


def _run_under_hydra(command: Command, line: CommandLine, debugging: bool) -> None:
    refuse_deletions(line, command.name)
    line, job = command.complete(line) if command.complete else line, command.job
    if command.resolved and line.flag("--cfg", "-c") == "job" and line.flag("--resolve") is not None:
        job = partial(_print_resolved, command.resolved, line.flag("--package", "-p"))
        sources = ("--config-dir", "-cd"), ("--config-name", "-cn"), ("--config-path", "-cp")
        flags = [f"{names[0]}={value}" for names in sources if (value := line.flag(*names))]
        line = CommandLine([*line.overrides, "hydra.run.dir=."], flags)
    elif line.is_multirun:
        swept = ",".join(f"'{key}'" for key in line.swept_keys)
        line = line.with_overrides(f"hydra.callbacks.multirun.swept=[{swept}]")
    task = partial(_run_job, job, not (debugging or line.is_multirun))
    # Hydra starts a multirun only from the process's own arguments.
    before, sys.argv = sys.argv, [sys.argv[0], *line.overrides, *line.flags]
    try:
        hydra.main("pkg://adr.configs", command.name, execution_whitelist="adr.*")(task)()
    finally:
        sys.argv = before


def _print_resolved(resolved: Callable[[DictConfig], dict[str, Any]], package: str | None, config: DictConfig) -> None:
    values = resolved(config)
    if package not in (None, "_global_") and (values := get_nested(values, str(package))) is ...:
        raise UserError(f"There is no key '{package}'. Drop --package to list them all.")
    text = yaml.safe_dump(values, sort_keys=False, allow_unicode=True, default_flow_style=None)
    print(text.removesuffix("...\n"), end="")  # YAML marks the end of a single value


def _run_job(job: Callable[[DictConfig], Any], stop_at_once: bool, config: DictConfig) -> Any:
    show_plainly()
    invocation.folder = invocation.folder or output_folder()
    try:
        with allowing(config.get("plugins")), using(cores_for(config.get("trainer"))):
            return job(config)
    except (UserError, MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "allocate memory" not in str(error):
            raise
        advice = "Out of memory. Lower episodes, collection.envs, collection.rollout or agent.buffer_size."
        refusal = error if isinstance(error, UserError) else UserError(advice)
        raise (_Stop(refusal) if stop_at_once else refusal) from refusal.__cause__
    finally:
        _remove_if_empty()


def _remove_if_empty() -> None:
    """Hydra makes the output folder first. A job that wrote nothing leaves none behind."""
    with suppress(OSError):
        if [path.name for path in output_folder().iterdir()] == [".lock"]:
            (output_folder() / ".lock").unlink()
        if not output_folder().samefile("."):
            output_folder().rmdir()
