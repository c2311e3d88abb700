"""Going on with a multirun that a signal has ended."""

import shlex
import signal
import sys
import threading
import time
from contextlib import suppress
from subprocess import CalledProcessError
from typing import Any

from adr.cli.command_line import CommandLine
from adr.cli.job import invocation
from adr.parallel.workers import exit_on_signal

SECOND_SIGNAL_WAIT_S = 60


def advise_on_interruption(typed: CommandLine) -> None:
    """Let SIGTERM end a multirun as Ctrl-C does, and say how to go on once its jobs have saved."""

    def advise(kind: Any, stop: BaseException | None, traceback: Any) -> None:
        signalled = isinstance(stop, SystemExit) and stop.code in (128 + signal.SIGINT, 128 + signal.SIGTERM)
        if signalled or isinstance(stop, KeyboardInterrupt):
            # A study or a sweep finds its folder again by itself. Any other multirun's folder is named by the time.
            is_found = {"study", "sweep", "hydra.sweep.dir"} & typed.parsed.keys() or not invocation.folder
            folder = [] if is_found else [f"hydra.sweep.dir={invocation.folder}"]
            words = ["python", "-m", "adr.train", *typed.flags, *typed.overrides, *folder]
            print(f"To go on: {shlex.join(words)}", file=sys.stderr, flush=True)

    invocation.cleanup.push(advise)
    if threading.current_thread() is threading.main_thread() and not invocation.embedded:
        invocation.cleanup.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, exit_on_signal))


def hand_to_scheduler(received: list[int]) -> None:
    """submitit requeues a job on SIGUSR2. Slurm sends SIGTERM too, before it or after."""
    requeue = signal.getsignal(signal.SIGUSR2) if hasattr(signal, "SIGUSR2") else None
    # Where Slurm has requeued the job itself, submitit's request fails. That must not become the job's result.
    with suppress(CalledProcessError):
        if callable(requeue) and signal.SIGUSR2 in received:
            requeue(signal.SIGUSR2, None)
        elif callable(requeue) and signal.SIGINT not in received:
            time.sleep(SECOND_SIGNAL_WAIT_S)  # its handler is back in place, and ends the wait
