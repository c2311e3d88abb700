"""More cores change how long a command takes, and nothing else."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch
from conftest import adr, example, refusal, same, small, state_of

from adr import progress
from adr.agents.cpu import functions, instructions, recording
from adr.agents.cpu.machine import Op, execute
from adr.agents.td3 import TD3
from adr.cli import training
from adr.cli.multirun import sharing
from adr.dynamics.jit import Bound, kernel, rehearsal
from adr.errors import UserError
from adr.parallel import threads
from adr.parallel.cores import allowance, keep_in_process, using
from adr.parallel.forks import side_by_side
from adr.store.run_folder import RunFolder
from adr.tuning.gains import optimise

forks = pytest.mark.skipif(sys.platform != "linux", reason="forks only there")


@pytest.fixture
def splits_everything(monkeypatch):
    monkeypatch.setattr(threads, "SHORTEST_PART_S", 1e-12)
    monkeypatch.setattr(instructions, "PART_COST", 20)
    monkeypatch.setattr(recording, "WORKER_COST", 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        small("sac", "agent.actor_widths=[40,24]"),
        small("td7", "env=flexible", "agent.target_interval=4", "agent.critic_widths=[104]"),
        small("ppo", "evaluation.suite=robustness"),
        small("td3", "recipe=published"),
    ],
    ids=lambda command: command[0],
)
def test_a_run_is_the_same_on_any_number_of_cores(command, splits_everything, tmp_path):
    command = [*command, "env.spacecraft.episode_duration=20"]
    one, *more = (
        adr("train", *command, f"trainer.cores={cores}", into=tmp_path / str(cores), closing=True)
        for cores in (1, 2, 3)
    )
    assert state_of(one)["counters"]["updates"] > 8 and all(same(state_of(one), state_of(own)) for own in more)
    for name in ("comparison.csv", "training.csv"):
        assert len({(own / name).read_text() for own in (one, *more)}) == 1


class Exploring(TD3):
    threads = set()  # noqa: RUF012

    def explore(self, observation, is_init):
        self.threads.add(threading.get_ident())
        return super().explore(observation, is_init)


@pytest.mark.slow
def test_an_own_way_to_explore_stays_in_one_thread_and_gives_the_same_run(tmp_path):
    own = adr("train", *small("td3", "trainer.cores=2", "+agent._target_=test_cores.Exploring"), into=tmp_path / "own")
    plain = adr("train", *small("td3", "trainer.cores=2"), into=tmp_path / "plain")
    assert Exploring.threads == {threading.get_ident()}
    assert same(state_of(own)["state_dict"], state_of(plain)["state_dict"])


@pytest.mark.slow
def test_only_our_recipes_collect_ahead(run, tmp_path):
    strict = adr("train", *small("sac", "recipe=published"), into=tmp_path / "published")
    assert "ahead" in state_of(run)["Collection"] and "ahead" not in state_of(strict)["Collection"]
    assert "agent=ppo_lstm" in refusal("train", *small("ppo_lstm", "collection.ahead=true"), into=tmp_path / "lstm")
    assert "trainer.cores=0" in refusal("train", *small("ppo", "trainer.cores=0"), into=tmp_path / "none")


@forks
@pytest.mark.long
def test_tuning_and_verification_are_the_same_on_any_number_of_cores(tmp_path):
    gains = []
    for cores in (1, 3):
        with using(cores):
            gains.append(optimise(example("rocket_stage", reward="arrival")))
        brief = "episodes=12", "env.spacecraft.episode_duration=150", f"trainer.cores={cores}"
        adr("evaluate", "policy=pretrained", "suite=verify", *brief, into=tmp_path / str(cores))
    assert gains[0] == gains[1]
    assert len({(folder / "verification.csv").read_text() for folder in tmp_path.iterdir()}) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "share"),
    [
        (["seed=0"], 8),
        (["-m", "seed=0,1,2"], 2),
        (["-m", "seed=range(9)"], 1),
        (["-m", "seed=0,1", "trainer.cores=3"], 3),
        (["seed=0", "trainer.cores=3", "trainer.threads=2"], 1),
    ],
)
def test_a_multirun_shares_the_cores_out(words, share, monkeypatch, tmp_path):
    seen = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sharing, "available", lambda: 8)
    monkeypatch.setattr(training, "run", lambda *_: seen.append(allowance.cores) or {"reward": (0, 0)})
    monkeypatch.setattr("adr.parallel.workers.Workers.run", lambda _, jobs: [job() for job in jobs])
    adr("train", *words)
    assert set(seen) == {share} and sharing.workers(1, 3) == 2


@forks
def test_jobs_run_in_other_processes_and_keep_their_order():
    all_at_work = multiprocessing.get_context("fork").Barrier(3)

    def job(index):
        if index < 3:
            all_at_work.wait(60)
        return index, os.getpid()

    with using(3):
        results = side_by_side([partial(job, index) for index in range(300)])
        keep_in_process()
        assert set(side_by_side([os.getpid] * 3)) == {os.getpid()}
    assert [index for index, _ in results] == list(range(300)) and len({pid for _, pid in results}) == 3
    assert results[0][1] == os.getpid()


@forks
def test_a_job_whose_process_dies_runs_again_and_an_error_ends_the_others(tmp_path):
    parent = os.getpid()

    def fragile():
        if os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)
        return "again"

    def endless():
        (tmp_path / str(os.getpid())).touch()
        time.sleep(600)

    def refuse(waits=False):
        while waits and not any(tmp_path.iterdir()):
            time.sleep(0.01)
        raise UserError("the cause")

    with using(2):
        assert side_by_side([int, fragile]) == [0, "again"]
        for jobs in ([int, refuse], [partial(refuse, True), endless]):
            with pytest.raises(UserError, match="the cause"):
                side_by_side(jobs)
    with pytest.raises(ProcessLookupError):
        os.kill(int(next(tmp_path.iterdir()).name), 0)


@forks
def test_the_bar_counts_the_steps_of_every_process():
    with using(2), progress.progress("Counting", 100):
        side_by_side([partial(progress.advance, steps) for steps in (10, 20, 30)])
        assert progress._bars[0].n == 60


def test_a_rehearsal_notes_a_kernel_in_place_of_compiling_it(monkeypatch, tmp_path):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def add_one(values):
        values[0] += 1

    bound, values = Bound(kernel(add_one)), np.zeros(1)
    with rehearsal() as uncompiled:
        bound(values)
    assert len(uncompiled) == 1 and values[0] == 0
    bound(values)
    with rehearsal() as uncompiled:
        Bound(kernel(add_one))(values)
    assert not uncompiled and values[0] == 2


@pytest.mark.slow
@pytest.mark.parametrize(("op", "exact"), [(Op.EXP, torch.exp), (Op.SOFTPLUS, torch.nn.functional.softplus)])
def test_the_vectorised_functions_are_exact_to_float32(op, exact):
    ends = torch.tensor([-np.inf, -200, 0, float(functions.WIDEST), np.inf, np.nan])
    x = torch.cat([torch.linspace(-80, 88, 5001), ends])
    assert torch.allclose(instructions.entrywise(op, x), exact(x.double()).float(), 5e-7, 1e-37, equal_nan=True)


@pytest.mark.slow
def test_a_score_comes_within_a_tenth_of_the_steps(capsys, tmp_path):
    adr("train", *small("ppo", "steps=1280", "evaluation.every=1280"), into=tmp_path)
    first = next(line for line in capsys.readouterr().out.splitlines() if "held" in line)
    assert first.startswith("step 128/") and list(pd.read_csv(RunFolder(tmp_path).metrics)["step"]) == [1280]


@pytest.mark.slow
def test_a_worker_that_comes_alone_runs_the_whole_program():
    with instructions.recording(program := instructions.Program()):
        doubled = instructions.entrywise(Op.ADD, x := torch.ones(3), x)
    x.fill_(4)
    execute(table := np.concatenate(program.rows), np.zeros((len(table), 3), dtype=np.int64), 1, 2)
    assert doubled.tolist() == [8, 8, 8]


@pytest.mark.slow
def test_a_run_that_collects_ahead_can_start_from_one_that_did_not(tmp_path):
    strict = adr("train", *small("ppo", "collection.ahead=false"), into=tmp_path / "strict")
    assert "ahead" in state_of(adr("train", *small("ppo", f"init={strict}"), into=tmp_path / "ahead"))["Collection"]
