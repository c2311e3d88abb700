"""Copies of the process share the jobs with their parent, and no way of ending leaves one behind or waiting."""

import multiprocessing
import os
import signal
import struct
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest

from adr.parallel.cores import using
from adr.parallel.forks import side_by_side

pytestmark = [pytest.mark.skipif(sys.platform != "linux", reason="forks only there"), pytest.mark.slow]


def test_the_parent_takes_the_jobs_that_a_busy_copy_cannot():
    all_done = multiprocessing.get_context("fork").Event()
    with using(2):
        results = side_by_side([os.getpid, partial(all_done.wait, 60), os.getpid, os.getpid, all_done.set])
    assert results == [os.getpid(), True, os.getpid(), os.getpid(), None]


def test_jobs_may_share_out_jobs_themselves():
    with using(4):
        results = side_by_side([partial(side_by_side, [os.getpid, os.getpid])] * 2)
    assert len({pid for pids in results for pid in pids}) == 4 and not multiprocessing.active_children()


@pytest.mark.parametrize("cores", [2, 3])
def test_a_copy_that_is_killed_while_it_sends_its_results_holds_nobody_up(cores):
    parent = os.getpid()

    def send_half(connection, message):
        os.write(connection.fileno(), struct.pack("!i", len(message)) + bytes(message[:10]))
        os.kill(os.getpid(), signal.SIGKILL)

    def fragile():
        if os.getpid() != parent:
            multiprocessing.connection.Connection._send_bytes = send_half
        return os.getpid()

    with using(cores):
        assert side_by_side([fragile] * cores) == [parent] * cores


def test_jobs_run_here_when_no_process_can_start(monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse)
    with using(2):
        assert side_by_side([os.getpid] * 3) == [os.getpid()] * 3


def test_no_copy_outlives_a_parent_that_is_killed():
    script = """
import os, time
from adr.parallel.cores import using
from adr.parallel.forks import side_by_side

def endless():
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(600)

with using(3):
    side_by_side([endless] * 3)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        workers = [psutil.Process(int(parent.stdout.readline())) for _ in range(3)]
        parent.kill()
    deadline = time.monotonic() + 60
    while any(map(is_running, workers)) and time.monotonic() < deadline:
        time.sleep(0.01)
    assert not any(map(is_running, workers))


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
