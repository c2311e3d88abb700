"""What becomes of a multirun's processes when one of them is stopped or killed."""

import os
import shlex
import signal
import subprocess
import sys
import time
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

import multirun_lab
import optuna
import pytest
from conftest import adr, refusal, small, state_of

from adr.parallel.workers import Workers
from adr.store.run_folder import RunFolder

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")]

PATIENCE_S = 200
HOLDING_CALLBACK = """
import os, pathlib, time
from pytorch_lightning import Callback

class Hold(Callback):
    def on_train_batch_end(self, trainer, agent, *_):
        if os.environ.get("HOLD") and agent.env_steps == 192:
            pathlib.Path(f"{os.getpid()}.running").touch()
            while not trainer.callbacks[-1]._received:  # until the run has been asked to stop
                time.sleep(0.02)
"""


def stopped(command, folder, stop, **options):
    """Call `stop` once two jobs run. The pipe closes, and so this returns, only when every process has ended."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    options["preexec_fn"] = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background shell ignores it
    parent = subprocess.Popen([sys.executable, *command], cwd=folder, start_new_session=True, **pipes, **options)
    try:
        deadline = time.monotonic() + PATIENCE_S
        while len(list(folder.glob("*.running"))) < 2:
            assert parent.poll() is None, parent.stdout.read()
            assert time.monotonic() < deadline
            time.sleep(0.02)
        stop(parent.pid)
        return parent.communicate(timeout=PATIENCE_S)[0], parent.returncode
    except BaseException:
        with suppress(ProcessLookupError):
            os.killpg(parent.pid, signal.SIGKILL)
        raise


@pytest.mark.parametrize("number", ["SIGTERM", "SIGKILL"])
def test_workers_clean_up_and_end_with_their_parent(number, tmp_path):
    stopped([multirun_lab.__file__, tmp_path], tmp_path, lambda parent: os.kill(parent, getattr(signal, number)))
    assert [path.suffix for path in tmp_path.iterdir()] == [".saved"] * 2


def test_an_idle_worker_runs_its_exit_handlers(tmp_path):
    with closing(Workers(1, threads=1)) as workers:
        workers.run([partial(multirun_lab.write_at_exit, tmp_path / "closed")])
    assert (tmp_path / "closed").exists()


@pytest.mark.parametrize(
    "name", ["SIGINT", *(pytest.param(name, marks=pytest.mark.long) for name in ("SIGTERM", "SIGKILL"))]
)
def test_each_job_of_a_stopped_multirun_saves_and_the_advice_is_the_whole_command(name, tmp_path, monkeypatch):
    (tmp_path / "holding_lab.py").write_text(HOLDING_CALLBACK)
    words = small("ppo", "seed=0,1", "+trainer.callbacks._target_=holding_lab.Hold", "hydra.launcher.n_jobs=2")
    number, send = getattr(signal, name), os.killpg if name == "SIGINT" else os.kill  # Ctrl-C reaches the whole group
    command = ["-m", "adr.train", "-m", *words]
    printed, code = stopped(command, tmp_path, lambda parent: send(parent, number), env=os.environ | {"HOLD": "1"})
    runs = [RunFolder(path.parent) for path in tmp_path.rglob("status.json")]
    assert [run.read_status()["state"] for run in runs] == ["interrupted"] * 2 and "Traceback" not in printed
    assert [state_of(run.path)["counters"]["env_steps"] for run in runs] == [192] * 2
    if name != "SIGKILL":
        (advice,) = (line.partition("To go on: ")[2] for line in printed.splitlines() if "To go on: " in line)
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend(tmp_path)
        adr("train", *(word.replace("n_jobs=2", "n_jobs=1") for word in shlex.split(advice)[3:]))
        assert code == 128 + number and [run.read_status()["state"] for run in runs] == ["finished"] * 2


@pytest.mark.parametrize("launcher", ["hydra.launcher.n_jobs=2", pytest.param("cluster=local", marks=pytest.mark.long)])
def test_a_trial_whose_worker_is_killed_fails_after_one_more_try(launcher, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))
    monkeypatch.setattr("adr.cli.training.job", multirun_lab.killed_at_the_recipes_gamma)
    adr("train", "agent.gamma=interval(0.4,0.5)", "prune=true", "trials=2", "hydra.sweeper.n_jobs=2", launcher)
    killed, other = optuna.load_study(study_name=None, storage="sqlite:///multirun/sweep-custom/optuna.db").trials
    assert (killed.state.name, other.state.name) == ("FAIL", "COMPLETE") and "killed twice" in capsys.readouterr().err
    assert Path("tries.txt").read_text().split().count("0.5") == 2
    assert other.value == 0  # the job never loaded Optuna, so no node but the first can write to the database


@pytest.mark.parametrize("part", ["+reward.terms.jerk._target_=__main__.Jerk", "teacher=__main__:Sliding"])
def test_a_class_from_the_main_script_is_refused_before_any_job(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    message = refusal("train", "-m", "seed=0,1", part, "hydra.launcher.n_jobs=2", into=None)
    assert "Move it into a module" in message and not list(tmp_path.iterdir())
