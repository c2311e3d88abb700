"""How many cores the command that is running may use."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class Allowance:
    cores: int = 1  # A program that calls the library keeps its other cores.
    forks: bool = True
    depth: int = 0  # It counts the `using` blocks that are open.


allowance = Allowance()


def available() -> int:
    """Return how many cores the process's affinity and any container's quota allow."""
    import joblib

    return max(1, int(joblib.cpu_count()))


def keep_in_process() -> None:
    """Forbid forks for the rest of the command. Foreign code may have side effects, or threads that they lose."""
    if allowance.cores > 1:
        allowance.forks = False


@contextmanager
def using(cores: int) -> Iterator[None]:
    before = allowance.cores, allowance.forks, allowance.depth
    allowance.cores, allowance.depth = cores, allowance.depth + 1
    try:
        yield
    finally:
        allowance.cores, allowance.forks, allowance.depth = before
