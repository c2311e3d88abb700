"""adr.run, in this process and in a notebook's kernel."""

import logging
import os
import re
import signal
import sys
import warnings

import pytest
import torch
from conftest import small
from jupyter_client.manager import start_new_kernel
from threadpoolctl import threadpool_info

from adr.errors import UserError

pytestmark = pytest.mark.slow


def process():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    threads = torch.get_num_threads(), [pool["num_threads"] for pool in threadpool_info()], sys.float_info.min / 2
    logs = logging.root.level, logging.root.handlers[:], warnings.filters[:], warnings.formatwarning
    return sys.argv[:], dict(os.environ), os.getcwd(), handlers, threads, logs, torch.get_rng_state().tolist()


def test_twice_in_one_process_which_it_leaves_as_it_was(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    import adr.cli.embedded  # noqa: F401  (a first import may load another thread pool)

    torch.set_num_threads(2)
    torch.set_flush_denormal(False)
    before = process()
    first, second = (adr.run("train", *small("ppo", "wandb.mode=offline")) for _ in range(2))
    with pytest.raises(UserError, match="Unknown agent 'td8'"):
        adr.run("train", "agent=td8")
    with pytest.raises(UserError, match="Give policy="):
        adr.run("evaluate")
    assert (adr.run("evaluate", f"policy={first}", "episodes=1") / "results.csv").exists()
    sweep = adr.run("evaluate", "-m", "policy=pd", "episodes=1", "seed=0,1")
    assert len(list(sweep.glob("*/results.csv"))) == 2 and re.search(r"-\d{6}$", sweep.name)  # its own microsecond
    assert process() == before
    assert first != second and (first / "results.csv").read_text() == (second / "results.csv").read_text()


def test_from_a_notebook_kernel(tmp_path):
    manager, client = start_new_kernel(cwd=tmp_path)
    try:
        code = f"import adr\nfor _ in range(2): assert (adr.run('train', *{small('ppo')}) / 'policy_best.pt').exists()"
        assert client.execute_interactive(code, timeout=300)["content"]["status"] == "ok"
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
