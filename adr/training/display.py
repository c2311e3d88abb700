"""How far a run has come: a bar on a terminal, and plain lines in a log."""

import sys
import time

from tqdm import tqdm

LINE_EVERY_S = 10.0


class Progress:
    def __init__(self, step: int, total: int) -> None:
        self._first, self._step, self._total, self._began = step, step, total, time.monotonic()
        self._bar, self._printed, self.results = None, self._began - LINE_EVERY_S / 2, ""
        if sys.stderr.isatty():
            self._bar = tqdm(
                total=total, initial=step, unit="step", unit_scale=True, dynamic_ncols=True, smoothing=0.02
            )

    @property
    def rate(self) -> float:
        return (self._step - self._first) / (time.monotonic() - self._began)

    def advance(self, step: int) -> None:
        before, self._step = self._step, step
        if self._bar is not None:
            self._bar.update(min(step, self._total) - before)
        elif time.monotonic() > self._printed + LINE_EVERY_S:
            self._print("")

    def report(self, results: str) -> None:
        self.results = results
        if self._bar is not None:
            self._bar.set_postfix_str(results)
        else:
            self._print(f": {results}")

    def _print(self, ending: str) -> None:
        left, self._printed = tqdm.format_interval(max(0, self._total - self._step) / self.rate), time.monotonic()
        print(f"step {self._step:,}/{self._total:,}, {self.rate:,.0f} steps/s, {left} left{ending}", flush=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
