"""What a command sets up in its process."""

import atexit
import gc
import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event
from threadpoolctl import threadpool_limits

from adr.cli.job import invocation
from adr.progress import is_forked

YOUNG_OBJECTS = 50_000


class _CompileNotice(event.Listener):
    """Says why the first use of a task is slow."""

    shown = False

    def on_start(self, event: object) -> None:
        if not (self.shown or is_forked()):
            self.shown = True
            print("Compiling kernels. This takes up to a minute, and happens once.", file=sys.stderr, flush=True)

    def on_end(self, event: object) -> None:
        pass


def show_plainly() -> None:
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"  # type: ignore[assignment]
    is_strict = isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape")
    if is_strict and not invocation.embedded:  # a legacy code page lacks some of the labels' letters
        sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]


@contextmanager
def command_process() -> Iterator[None]:
    show_plainly()
    threadpool_limits(1, "blas")  # NumPy's products here are too small to share among threads
    before = gc.get_threshold()
    # Importing torch and Lightning makes so many objects that seeking garbage would take a fifth of the time.
    gc.set_threshold(YOUNG_OBJECTS, *before[1:])
    if not invocation.embedded:
        atexit.unregister(gc.freeze)
        atexit.register(gc.freeze)  # nor is a last search of any use
    try:
        with event.install_listener("numba:compile", _CompileNotice()):
            yield
    finally:
        gc.set_threshold(*before)
