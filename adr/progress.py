"""Show how far long work has come: as a bar on a terminal, and as plain lines in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from tqdm import tqdm

PATIENCE_S = 3.0
LOG_EVERY_S, TRAINING_LOG_EVERY_S = 5.0, 10.0  # where the output is a file
LONGER = 1.3
LAYOUT = "{desc}: {percentage:3.0f}%|{bar:30}| {elapsed} so far, {remaining} left"
TRAINING_LINE = "step {n:,}/{total:,}, {rate_noinv_fmt}, {remaining} left{postfix}"

_bars: list[Any] = []
_others: list[Callable[[], float]] = []  # each gives the steps that other processes have made since it was last asked
_diverted: list[Callable[[float], None]] = []


class _Log:
    """It prints a line for each refresh, in place of the returns that redraw a terminal's bar."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=self._stream, flush=True)

    def flush(self) -> None:
        pass


def _as_lines(stream: TextIO, every_s: float) -> dict[str, Any]:
    """Return the options with which tqdm writes a log. At any other position, it would move the cursor."""
    pace = {"delay": every_s, "mininterval": every_s, "maxinterval": 1e9}
    return {"file": _Log(stream), "position": 0, "leave": False, **pace}


def training_bar(step: int, total: int) -> tqdm:
    """Return a bar of environment steps, which its owner updates. The evaluations within it do not count toward it."""
    options: Any = {"dynamic_ncols": True, "smoothing": 0.02}
    if not sys.stderr.isatty():
        options = _as_lines(sys.stdout, TRAINING_LOG_EVERY_S) | {"bar_format": TRAINING_LINE, "smoothing": 0}
    return tqdm(total=total, initial=step, unit=" steps", unit_scale=True, miniters=1, **options)


@contextmanager
def progress(label: str, total: float, warms_up: bool = True) -> Iterator[None]:
    """Count `total` steps, which `advance` reports. Inside another bar, they count toward that one."""
    if _bars or _diverted:
        yield
        return
    options: Any = {"delay": PATIENCE_S, "leave": False} if sys.stderr.isatty() else _as_lines(sys.stderr, LOG_EVERY_S)
    with tqdm(desc=label, total=total, bar_format=LAYOUT, miniters=1, smoothing=0.1, **options) as bar:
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
