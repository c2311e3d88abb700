"""A bar with the time left, for work that turns out to be long."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

PATIENCE_S = 3.0
LOG_EVERY_S = 5.0  # where the output is a file
LONGER = 1.3
LAYOUT = "{desc}: {percentage:3.0f}%|{bar:30}| {elapsed} so far, {remaining} left"

_bars: list[Any] = []
_others: list[Callable[[], float]] = []  # each gives the steps that other processes have made since it was last asked
_diverted: list[Callable[[float], None]] = []


class _Log:
    """A line for each refresh, in place of the returns that redraw a terminal's bar."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=sys.stderr, flush=True)

    def flush(self) -> None:
        pass


@contextmanager
def progress(label: str, total: float, warms_up: bool = True) -> Iterator[None]:
    """Count `total` steps, which `advance` reports. Inside another bar, they count toward that one."""
    if _bars or _diverted:
        yield
        return
    options: Any = {"delay": PATIENCE_S}
    if not sys.stderr.isatty():
        options = {"file": _Log(), "delay": LOG_EVERY_S, "mininterval": LOG_EVERY_S, "maxinterval": 1e9}
    with tqdm(desc=label, total=total, bar_format=LAYOUT, leave=False, miniters=1, smoothing=0.1, **options) as bar:
        bar.warms_up = warms_up
        _bars.append(bar)
        try:
            yield
        finally:
            _bars.pop()


@contextmanager
def including(steps_so_far: Callable[[], float]) -> Iterator[None]:
    """Count the steps of other processes too, if they belong to a bar that is already open."""
    counted, belong = 0.0, bool(_bars or _diverted)

    def news() -> float:
        nonlocal counted
        before, counted = counted, steps_so_far()
        return (counted - before) * belong

    _others.append(news)
    try:
        yield
    finally:
        _others.pop()


def divert(report: Callable[[float], None]) -> None:
    """In a copy of the process: report to the original, which shows the bar."""
    _bars.clear()
    _others.clear()
    _diverted[:] = [report]


def is_forked() -> bool:
    return bool(_diverted)


def advance(steps: float) -> None:
    steps += sum(news() for news in _others)
    for report in _diverted:
        report(steps)
    for bar in _bars if steps else ():
        if bar.warms_up and not bar.n:  # the first step may have compiled, which says nothing of the time left
            bar.unpause()
        if bar.n + steps > bar.total * (1 + 1e-9):  # the estimate was short, and the bar must not stand at its end
            bar.total = LONGER * (bar.n + steps)
        bar.update(steps)
