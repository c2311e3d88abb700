"""A bar with the time left, for work that turns out to be long."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

PATIENCE_S = 3.0
LOG_EVERY_S = 10.0  # where the output is a file
LONGER = 1.3
LAYOUT = "{desc}: {percentage:3.0f}%|{bar:30}| {elapsed} so far, {remaining} left"

_bars: list[Any] = []


class _Log:
    """A line for each refresh, in place of the returns that redraw a terminal's bar."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=sys.stderr, flush=True)

    def flush(self) -> None:
        pass


@contextmanager
def progress(label: str, total: float) -> Iterator[None]:
    """Count `total` simulated steps, which `advance` reports. Inside another bar, they count toward that one."""
    if _bars:
        yield
        return
    options: Any = {"delay": PATIENCE_S}
    if not sys.stderr.isatty():
        options = {"file": _Log(), "delay": 2 * PATIENCE_S, "mininterval": LOG_EVERY_S, "maxinterval": 1e9}
    with tqdm(desc=label, total=total, bar_format=LAYOUT, leave=False, miniters=1, smoothing=0.1, **options) as bar:
        _bars.append(bar)
        try:
            yield
        finally:
            _bars.pop()


def advance(steps: float) -> None:
    for bar in _bars:
        if not bar.n:  # the first step may have compiled, which says nothing of the time left
            bar.unpause()
        if bar.n + steps > bar.total * (1 + 1e-9):  # the estimate was short, and the bar must not stand at its end
            bar.total = LONGER * (bar.n + steps)
        bar.update(steps)
