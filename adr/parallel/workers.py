"""Worker processes for long jobs. One that is killed takes no other job with it, and none outlives its parent."""

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import connection
from typing import Any, NoReturn

TRIES = 2
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


@dataclass(frozen=True)
class Killed:
    """Stands for the result of a job whose process ended in each of its tries."""

    exit_code: int


def exit_on_signal(number: int, frame: object) -> NoReturn:
    """Handle a signal by exiting in a way that lets `finally` blocks run."""
    raise SystemExit(128 + number)


def _follow_parent(lifeline: Any) -> None:
    """Send this process a SIGTERM when the parent's end of the pipe closes, as it does even on a SIGKILL."""
    with suppress(EOFError, OSError):
        lifeline.recv()
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGTERM)
    else:  # Only a signal to the main thread wakes it from a wait.
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)


def _outcome(job: Callable[[], Any]) -> tuple[Any, Exception | None]:
    try:
        return job(), None
    except Exception as error:
        return None, error


def _serve(pipe: Any, lifeline: Any) -> None:
    signal.signal(signal.SIGTERM, exit_on_signal)
    threading.Thread(target=_follow_parent, args=(lifeline,), daemon=True).start()
    try:
        with suppress(EOFError, ConnectionError, KeyboardInterrupt):
            while True:
                pipe.send(_outcome(pipe.recv()))
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # It is ending already, and must finish its exit handlers.


class _Worker:
    def __init__(self, threads: int) -> None:
        from joblib.externals.loky.backend import get_context

        context = get_context("loky")  # Unlike multiprocessing's spawn, it does not run the user's script again.
        self.pipe, far_pipe = context.Pipe()
        far_lifeline, self._lifeline = context.Pipe(duplex=False)
        limits = dict.fromkeys(THREAD_LIMITS, str(threads))
        self.process = context.Process(target=_serve, args=(far_pipe, far_lifeline), env=limits)
        self.process.start()
        far_pipe.close()
        far_lifeline.close()

    def begin(self, job: Callable[[], Any]) -> None:
        from joblib import wrap_non_picklable_objects

        with suppress(ConnectionError):  # Reading the result will show that it has ended.
            self.pipe.send(wrap_non_picklable_objects(job, keep_wrapper=False))

    def dismiss(self) -> None:
        """Tell the worker to end. An idle one ends by itself, and a busy one gets a SIGTERM, on which a run saves."""
        self.pipe.close()
        self._lifeline.close()


class Workers:
    """Up to `count` processes. They start when they are needed, and serve until `close`."""

    def __init__(self, count: int, threads: int) -> None:
        self._count, self._threads = count, threads
        self._workers: list[_Worker] = []

    def run(self, jobs: Sequence[Callable[[], Any]]) -> list[Any]:
        """Return each job's result, in order. A job whose process ends is tried once more, and then gives `Killed`."""
        waiting = deque((index, 1) for index in range(len(jobs)))
        busy: dict[_Worker, tuple[int, int]] = {}
        results: dict[int, Any] = {}
        while waiting or busy:
            while waiting and len(busy) < self._count:
                worker = next((worker for worker in self._workers if worker not in busy), None) or self._start()
                busy[worker] = waiting.popleft()
                worker.begin(jobs[busy[worker][0]])
            ready = connection.wait([worker.pipe for worker in busy])
            for worker in [worker for worker in busy if worker.pipe in ready]:
                index, tries = busy.pop(worker)
                try:
                    results[index], error = worker.pipe.recv()
                except (EOFError, OSError):
                    results[index], error = Killed(self._remove(worker)), None
                    if tries < TRIES:
                        waiting.append((index, tries + 1))
                if error:
                    raise error
        return [results[index] for index in range(len(jobs))]

    def _start(self) -> _Worker:
        self._workers.append(_Worker(self._threads))
        return self._workers[-1]

    def _remove(self, worker: _Worker) -> int:
        worker.dismiss()
        worker.process.join()
        self._workers.remove(worker)
        return int(worker.process.exitcode)

    def close(self) -> None:
        """Wait until the jobs have saved and ended. A further Ctrl-C or SIGTERM does not wait."""
        try:
            for worker in self._workers:
                worker.dismiss()
            for worker in self._workers:
                worker.process.join()
        finally:
            for worker in self._workers:
                if worker.process.is_alive():
                    os.kill(worker.process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
            self._workers.clear()
