"""Run independent jobs in copies of this process, for work that spends much of its time in Python."""

import mmap
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, wait
from contextlib import ExitStack, suppress
from multiprocessing.process import BaseProcess
from typing import Any, Generic, TypeVar

from adr import progress
from adr.parallel.cores import allowance, using
from adr.parallel.threads import spare_cores

Result = TypeVar("Result")
POLL_S = 0.05


def can_fork() -> bool:
    """Return whether jobs may run in copies. A fork is safe only on Linux, and only while no other thread works."""
    if sys.platform != "linux" or multiprocessing.current_process().daemon:  # A daemon may have no children.
        return False
    return allowance.forks and spare_cores() == allowance.cores - 1 > 0


def side_by_side(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    """Return the result of each job, in order. Put long jobs first.

    The first job runs in this process. Whatever another job changes in memory may be lost. A job that fails in a copy,
    or whose copy is killed, runs again here, and so raises here with a full traceback.
    """
    results: dict[int, Result] = {}
    if can_fork() and (workers := min(allowance.cores, len(jobs))) > 1:
        with using(allowance.cores // workers):
            results = _share_out(jobs, workers)
    return [results[index] if index in results else job() for index, job in enumerate(jobs)]


class _SharedJobs(Generic[Result]):
    """The jobs, as all workers see them. They are closures, so the copies inherit them in place of unpickling them."""

    def __init__(self, jobs: Sequence[Callable[[], Result]], workers: int) -> None:
        self.jobs = jobs
        self.steps = memoryview(mmap.mmap(-1, 8 * workers)).cast("d")  # Each copy counts its progress here.
        # Nobody waits for these locks, so a copy that is killed holds nobody up.
        self._claims = {index: multiprocessing.get_context("fork").Lock() for index in range(workers, len(jobs))}

    def claimed_by(self, worker: int) -> Iterator[int]:
        """Yield the job with this worker's number, and then each job that no other worker has begun."""
        yield worker
        yield from (index for index, claim in self._claims.items() if claim.acquire(block=False))


_inherited: _SharedJobs  # It is set in the copies alone.


def _share_out(jobs: Sequence[Callable[[], Result]], workers: int) -> dict[int, Result]:
    with ExitStack() as stack:
        try:
            shared = _SharedJobs(jobs, workers)
            futures, copies = _start_copies(shared, workers, stack)
        except OSError:  # There is no room for another process.
            return {}
        share, depth = allowance.cores, allowance.depth

        def steps_of_copies() -> float:
            if allowance.depth == depth:  # This process takes over the cores of the copies that have finished.
                allowance.cores = share * (1 + sum(future.done() for future in futures))
            return sum(shared.steps)

        stack.enter_context(progress.including(steps_of_copies))
        results = {index: jobs[index]() for index in shared.claimed_by(0)}
        while wait(futures, POLL_S).not_done and all(copy.is_alive() for copy in copies):
            progress.advance(0)
        progress.advance(0)
    for future in futures:
        if not future.exception():
            results |= future.result()
    return results


def _start_copies(shared: _SharedJobs, workers: int, stack: ExitStack) -> tuple[list[Future], set[BaseProcess]]:
    """Set a copy to work for each worker but the first. They are all killed when `stack` closes."""
    other_children = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers - 1, multiprocessing.get_context("fork"), _become_copy, (shared,))
    stack.enter_context(pool)
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # Our threads are at rest.
            futures = [pool.submit(_work, worker) for worker in range(1, workers)]
    finally:
        copies = set(multiprocessing.active_children()) - other_children
        for copy in copies:
            stack.callback(copy.kill)
        # While this end is open, the pool would wait for ever for the rest of a result whose copy was killed.
        pool._result_queue._writer.close()  # type: ignore[attr-defined]
    return futures, copies


def _become_copy(shared: _SharedJobs) -> None:
    global _inherited
    _inherited = shared
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR2):
        signal.signal(number, signal.SIG_IGN)  # The parent decides when to stop, and then kills its copies.
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _work(worker: int) -> dict[int, Any]:
    """Run jobs in a copy, until none is left or one fails."""
    shared, results = _inherited, {}

    def report(steps: float) -> None:
        shared.steps[worker] += steps

    progress.divert(report)
    with suppress(Exception):  # The parent runs the job again, and meets the error itself.
        for index in shared.claimed_by(worker):
            results[index] = shared.jobs[index]()
    return results
