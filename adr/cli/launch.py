"""Run a Hydra command so that bad input ends in one short message."""

import atexit
import gc
import io
import os
import re
import shlex
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from numba.core import event
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from threadpoolctl import threadpool_limits

from adr.cli.overrides import key_of, value_of, with_text_quoted
from adr.cli.sharing import cores_for
from adr.envs.task import Task
from adr.errors import UserError, unknown
from adr.options import GROUPS, config_folder, options, settled
from adr.own.plugins import allowing, raised_in_own_code
from adr.parallel.cores import using
from adr.parallel.workers import exit_on_signal
from adr.progress import is_forked

YOUNG_OBJECTS = 50_000

OmegaConf.register_resolver("options", lambda group: ", ".join(options(group)), replace=True)  # for --help


def _normalise(argument: str, multirun: bool) -> str:
    key, equals, value = re.sub(r"^([+~]*)perturbation\b", r"\1perturb", argument).partition("=")
    if key.startswith(("env.kwargs", "tuning.fast.", "tuning.published.")):  # no config file lists these
        key = "++" + key
    return with_text_quoted(key + equals + value, multirun)


def only_prints(arguments: list[str]) -> bool:
    return any(word.split("=")[0] in ("--cfg", "-c", "--info", "-i", "--help", "-h") for word in arguments)


def is_multirun(arguments: list[str]) -> bool:
    return bool({"-m", "--multirun"} & set(arguments))


def _overrides_first(arguments: list[str]) -> list[str]:
    """Hydra's parser wants all overrides in a row, on one side of --config-dir and its like."""
    takes_value = ("--config-dir", "-cd", "--config-path", "-cp", "--config-name", "-cn", "--package", "-p")
    words = list(zip(["", *arguments], arguments, strict=False))
    overrides = [
        ("=" in word or word.startswith("~")) and word[0] != "-" and last not in takes_value for last, word in words
    ]
    return [word for wanted in (True, False) for word, own in zip(arguments, overrides, strict=True) if own == wanted]


def unchecked(arguments: list[str], groups: Sequence[str]) -> list[str]:
    """Let these groups' keys pass Hydra, which has not composed the stored config that they change."""
    return [
        f"++{word.lstrip('+')}" if word.split(".")[0].lstrip("+") in groups and "." in key_of(word) else word
        for word in arguments
    ]


def plugins_typed() -> list[str]:
    """For a command that this one suggests."""
    return [override for override in task_overrides() if key_of(override) == "plugins"]


def chosen_options() -> dict[str, Any]:
    return dict(HydraConfig.get().runtime.choices)


def in_multirun() -> bool:
    return HydraConfig.get().mode == RunMode.MULTIRUN


def print_description(task: Task) -> None:
    lines = [f"  {label + ':':<13}{text}" for label, text in task.description().items()]
    print("The spacecraft, as understood:", *lines, sep="\n", flush=True)


def output_folder() -> Path:
    return Path(HydraConfig.get().runtime.output_dir)


def task_overrides() -> list[str]:
    return list(HydraConfig.get().overrides.task)


def plain(config: DictConfig, *skipped: str) -> dict[str, Any]:
    values = {str(key): settled(config, key) if key in GROUPS else config[key] for key in config if key not in skipped}
    return {
        key: OmegaConf.to_container(value, resolve=True, throw_on_missing=True) if OmegaConf.is_config(value) else value
        for key, value in values.items()
    }


def _explain(error: Exception, arguments: list[str]) -> str:
    """Hydra's message, in this project's terms where the cause is plain."""
    text = str(error)
    if match := re.match(r"UserError raised while resolving interpolation: (.*)", text):
        return match[1]
    if isinstance(error, MissingConfigException):
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        if options(group):
            return str(unknown(group, name, options(group)))
    if match := re.match(r"Could not override '([^']+)'", text):
        key = match[1]
        if (config_folder() / key).is_dir():
            return (
                f"{key}={value_of(arguments, key)} does not apply here. Set the env's own keys; --cfg job lists them."
            )
        if error.__cause__ is None or "not in struct" in str(error.__cause__) or "To append" in text:
            return f"Unknown key '{key}'. Add --cfg job to the rest of the command to list the keys."
    return "\n".join(line for line in text.splitlines()[:4] if line.strip() and not line.startswith("    "))


class _CompileNotice(event.Listener):
    """Says why the first use of a task is slow."""

    shown = False

    def on_start(self, event: object) -> None:
        if not (self.shown or is_forked()):
            self.shown = True
            print("Compiling kernels. This takes up to a minute, and happens once.", file=sys.stderr, flush=True)

    def on_end(self, event: object) -> None:
        pass


@dataclass
class Invocation:
    embedded: bool = False  # by `adr.run`, in a process that is not ours
    folder: Path | None = None
    cleanup: ExitStack = field(default_factory=ExitStack)  # runs when the command ends


invocation = Invocation()


def is_embedded() -> bool:
    return invocation.embedded


class FolderNote(Callback):
    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        invocation.folder = Path(config.hydra.sweep.dir).absolute()


class _Stop(BaseException):
    """Carries an error past Hydra, which adds a line of its own that only a multirun needs."""


def _tidily(job: Callable[[DictConfig], Any], stop_at_once: bool, config: DictConfig) -> Any:
    """Hydra makes the output folder first. A job that wrote nothing leaves none behind."""
    _show_plainly()  # again, in a multirun's workers
    invocation.folder = invocation.folder or output_folder()
    try:
        with _rare_collection(), allowing(config.get("plugins")), using(cores_for(config.get("trainer"))):
            return _within_memory(job, config)
    except UserError as error:
        if stop_at_once:
            raise _Stop(error) from None
        raise
    finally:
        with suppress(OSError):
            if [path.name for path in output_folder().iterdir()] == [".lock"]:
                (output_folder() / ".lock").unlink()
            output_folder().rmdir()


def _within_memory(job: Callable[[DictConfig], Any], config: DictConfig) -> Any:
    try:
        return job(config)
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "allocate memory" not in str(error):
            raise
        raise UserError(
            "Out of memory. Lower episodes, collection.envs, collection.rollout or agent.buffer_size."
        ) from None


def _show_plainly() -> None:
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"  # type: ignore[assignment]
    if (
        isinstance(sys.stdout, io.TextIOWrapper)
        and sys.stdout.errors in ("strict", "surrogateescape")
        and not is_embedded()
    ):
        sys.stdout.reconfigure(errors="replace")  # a legacy code page lacks some of the labels' letters


@contextmanager
def _rare_collection() -> Iterator[None]:
    """Importing torch and Lightning makes so many objects that seeking garbage would take a fifth of the time."""
    before = gc.get_threshold()
    gc.set_threshold(YOUNG_OBJECTS, *before[1:])
    if not is_embedded():
        atexit.unregister(gc.freeze)
        atexit.register(gc.freeze)  # nor is a last search of any use
    try:
        yield
    finally:
        gc.set_threshold(*before)


def _command_to_go_on(typed: list[str]) -> str:
    """A study or a sweep finds its folder again by itself. Any other multirun's folder is named by the time."""
    if not any(value_of(typed, key) for key in ("study", "sweep", "hydra.sweep.dir")) and invocation.folder:
        typed = _overrides_first([*typed, f"hydra.sweep.dir={invocation.folder}"])
    return shlex.join(["python", "-m", "adr.train", *typed])


@contextmanager
def _resumable_multirun(typed: list[str]) -> Iterator[None]:
    """Let SIGTERM end a multirun as Ctrl-C does, and say how to go on once its jobs have saved."""
    try:
        with invocation.cleanup:
            if threading.current_thread() is threading.main_thread() and not is_embedded():
                before = signal.signal(signal.SIGTERM, exit_on_signal)
                invocation.cleanup.callback(signal.signal, signal.SIGTERM, before)
            yield
    except (KeyboardInterrupt, SystemExit) as stop:
        if isinstance(stop, KeyboardInterrupt) or stop.code in (128 + signal.SIGINT, 128 + signal.SIGTERM):
            print(f"To go on: {_command_to_go_on(typed)}", file=sys.stderr, flush=True)
        raise


@_rare_collection()
def launch(name: str, job: Callable[[DictConfig], Any], prepare: Callable[[list[str]], list[str]] = list) -> None:
    """Run `job` under the config `name`. `prepare` may add to the command line first."""
    debugging = os.environ.get("HYDRA_FULL_ERROR") == "1"
    os.environ["HYDRA_FULL_ERROR"] = "1"  # makes Hydra raise instead of printing
    invocation.folder = None
    _show_plainly()
    threadpool_limits(1, "blas")  # NumPy's products here are too small to share among threads
    typed = sys.argv[1:]
    takes_lists = is_multirun(typed) or any(value_of(typed, key) for key in ("study", "sweep"))
    arguments = [_normalise(argument, takes_lists) for argument in typed]
    try:
        with allowing(re.findall(r"[^\W\d][\w.]*", value_of(arguments, "plugins") or "")):
            sys.argv[1:] = _overrides_first(prepare(arguments))
        tidy_job = partial(_tidily, job, not (debugging or is_multirun(sys.argv)))
        resumable = _resumable_multirun(typed) if name == "train" and is_multirun(sys.argv) else invocation.cleanup
        with resumable, event.install_listener("numba:compile", _CompileNotice()):
            hydra.main("pkg://adr.configs", name, execution_whitelist="adr.*")(tidy_job)()
    except (_Stop, UserError, HydraException, OmegaConfBaseException, OSError) as caught:
        error = caught.args[0] if isinstance(caught, _Stop) else caught
        if debugging or (is_embedded() if isinstance(error, UserError) else raised_in_own_code(error)):
            raise error from error.__cause__
        sys.exit(f"Error: {_explain(error, arguments)}")
    except KeyboardInterrupt:
        if is_embedded():
            raise
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)
