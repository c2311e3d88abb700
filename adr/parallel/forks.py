"""Independent jobs in copies of this process, for work that spends much of its time in Python."""

import mmap
import os
import pickle
import signal
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import IO, Any, NoReturn, TypeVar

from adr import progress
from adr.parallel.cores import allowance, using
from adr.parallel.threads import spare_cores

Result = TypeVar("Result")
MOST_TICKETS = 256  # each is one byte in a pipe
POLL_S = 0.002


def can_fork() -> bool:
    """Elsewhere a fork is missing, or unsafe with the system's libraries. So is one while another thread works."""
    return sys.platform == "linux" and allowance.forks and spare_cores() == allowance.cores - 1 > 0


def side_by_side(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    """The result of each job, in order. Put long ones first. Whatever else a job changes in memory may be lost.

    A job that fails in a copy, or whose copy is killed, runs again here. So it raises here, with its own traceback.
    """
    results: dict[int, Result] = {}
    if can_fork() and (workers := min(allowance.cores, len(jobs))) > 1:
        with ExitStack() as stack, using(allowance.cores // workers):
            results = _share_out(jobs, workers, stack)
    return [results[index] if index in results else job() for index, job in enumerate(jobs)]


def _claimed(tickets: int, first: int, jobs: int) -> Iterator[int]:
    ticket = bytes([first])
    while ticket:
        yield from range(ticket[0], jobs, MOST_TICKETS)
        ticket = os.read(tickets, 1)


def _share_out(jobs: Sequence[Callable[[], Result]], workers: int, stack: ExitStack) -> dict[int, Result]:
    tickets, inlet = os.pipe()
    stack.callback(os.close, tickets)
    os.write(inlet, bytes(range(workers, min(len(jobs), MOST_TICKETS))))
    os.close(inlet)
    steps, ended = (memoryview(mmap.mmap(-1, 8 * workers)).cast("d") for _ in range(2))  # of each copy
    running: list[int] = []
    stack.callback(_end, running)
    share, depth = allowance.cores, allowance.depth

    def look_in() -> float:
        if allowance.depth == depth:  # this process takes over the cores of the copies that have nothing left to do
            allowance.cores = share * (1 + int(sum(ended)))
        return sum(steps)

    stack.enter_context(progress.including(look_in))
    files, parent = [], os.getpid()
    for stream in (sys.stdout, sys.stderr):
        stream.flush()
    for worker in range(1, workers):
        try:
            files.append(stack.enter_context(tempfile.TemporaryFile()))  # noqa: SIM115
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # our threads are at rest
                child = os.fork()
        except OSError:  # no room for another process or file
            break
        if not child:
            _serve(jobs, _claimed(tickets, worker, len(jobs)), files[-1], (steps[worker:], ended[worker:]), parent)
        running.append(child)
    results = {index: jobs[index]() for index in _claimed(tickets, 0, len(jobs))}
    while running:
        running[:] = [child for child in running if _is_running(child)]
        progress.advance(0)
        time.sleep(POLL_S * bool(running))
    for file in files:
        file.seek(0)
        with suppress(EOFError, pickle.UnpicklingError):  # only our own copy has written to it
            while True:
                results.update([pickle.load(file)])
    return results


def _serve(
    jobs: Sequence[Callable[[], Any]], own: Iterator[int], file: IO[bytes], shared: Any, parent: int
) -> NoReturn:
    steps, ended = shared

    def report(count: float) -> None:
        steps[0] += count
        if os.getppid() != parent:
            os._exit(1)

    try:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR2):
            signal.signal(number, signal.SIG_IGN)  # the parent decides when to stop, and then ends its copies
        progress.divert(report)
        for index in own:
            report(0)
            pickle.dump((index, jobs[index]()), file)
            file.flush()
    finally:
        ended[0] = 1
        os._exit(0)


def _is_running(child: int) -> bool:
    with suppress(ChildProcessError):  # a host program may reap its children itself
        return not os.waitpid(child, os.WNOHANG)[0]
    return False


def _end(children: list[int]) -> None:
    for child in children:
        with suppress(ProcessLookupError, ChildProcessError):
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
