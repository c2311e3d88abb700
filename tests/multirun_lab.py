"""Jobs for other processes to import. They load no torch, so a worker starts in a moment."""

import atexit
import os
import signal
import sys
import time
from functools import partial
from pathlib import Path

from adr.parallel.workers import Workers


def announce_and_wait(folder):
    marker = Path(folder, f"{os.getpid()}.running")
    try:
        marker.touch()
        time.sleep(600)
    finally:
        marker.rename(marker.with_suffix(".saved"))


def write_at_exit(path):
    atexit.register(lambda: (time.sleep(0.2), path.touch()))


def killed_at_the_recipes_gamma(config):
    """A sweep's job, which also proves that it gets by without Optuna and its database."""
    with Path("tries.txt").open("a") as tries:
        print(config.agent.gamma, file=tries)
    if config.agent.gamma == 0.5:
        signal.raise_signal(signal.SIGKILL)
    return float("optuna" in sys.modules)


if __name__ == "__main__":
    Workers(2, threads=1).run([partial(announce_and_wait, sys.argv[1])] * 3)
