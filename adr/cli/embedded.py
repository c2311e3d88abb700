"""A command inside a process that is not ours, such as a notebook's kernel."""

import logging
import os
import random
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path

import numpy as np
import scipy.linalg  # noqa: F401  (loads its BLAS, whose threads can then be restored)
import torch
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from threadpoolctl import threadpool_limits

from adr.__main__ import COMMANDS
from adr.cli.job import invocation
from adr.cli.keywords import command_line
from adr.errors import UserError, unknown


def _restore_environment(before: dict[str, str]) -> None:
    for name in os.environ.keys() - before.keys():
        del os.environ[name]
    os.environ.update(before)


@contextmanager
def _logging_kept() -> Iterator[None]:
    named = [logger for logger in logging.root.manager.loggerDict.values() if isinstance(logger, logging.Logger)]
    before = [(logger, logger.level, logger.disabled, logger.handlers[:]) for logger in (logging.root, *named)]
    try:
        yield
    finally:
        for logger, level, disabled, handlers in before:
            logger.disabled, logger.handlers = disabled, handlers
            logger.setLevel(level)


def _keep_process(stack: ExitStack) -> None:
    """Have `stack` put back whatever a command, Hydra, Lightning or torch may change."""
    for manager in (_logging_kept(), warnings.catch_warnings(), threadpool_limits(None), torch.random.fork_rng([])):
        stack.enter_context(manager)  # type: ignore[arg-type]
    kept = [
        (sys, "path"),
        (warnings, "formatwarning"),
        (invocation, "embedded"),
        (HydraConfig.instance(), "cfg"),
    ]
    for owner, name in kept:
        stack.callback(setattr, owner, name, getattr(owner, name))
    stack.callback(lambda hydra: setattr(GlobalHydra.instance(), "hydra", hydra), GlobalHydra.instance().hydra)
    stack.callback(_restore_environment, dict(os.environ))
    stack.callback(os.chdir, Path.cwd())
    stack.callback(random.setstate, random.getstate())
    stack.callback(np.random.set_state, np.random.get_state())
    stack.callback(torch.set_num_threads, torch.get_num_threads())
    stack.callback(torch.set_flush_denormal, sys.float_info.min / 2 == 0)


def run(command: str, arguments: Sequence[object], keys: Mapping[str, object]) -> Path:
    if command not in COMMANDS:
        raise unknown("command", command, COMMANDS)
    with ExitStack() as stack:
        _keep_process(stack)
        GlobalHydra.instance().clear()
        sys.path = [*sys.path, os.getcwd()]  # as on a command line, own parts may lie there
        invocation.embedded = True
        try:
            import_module(f"adr.{command}").main([*map(str, arguments), *command_line(keys)])
        except SystemExit as stop:
            if isinstance(stop.code, str) or stop.code == 2:  # from a callback of Hydra's, or from its argument parser
                text = "Write each argument as key=value." if stop.code == 2 else str(stop.code)
                raise UserError(text.removeprefix("Error: ")) from None
            if stop.code == 130:
                raise KeyboardInterrupt from None
            if stop.code:
                raise
    return invocation.folder or Path.cwd()
