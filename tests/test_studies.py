import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import optuna
import pandas as pd
import pytest
from conftest import SMALL, adr, python, small
from hydra import compose, initialize_config_module
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra_plugins.hydra_optuna_sweeper._impl import create_params_from_overrides

from adr.agents.base import Shape
from adr.agents.catalogue import make_agent
from adr.agents.ppo import PPO
from adr.commands import sweeps, training_job
from adr.commands.launch import plain
from adr.commands.sweeps import recipe_trial
from adr.envs.problem import Problem, options, published_problem
from adr.envs.task import make_task
from adr.evaluation.episodes import trial_value
from adr.run_folder import RunFolder

pytestmark = pytest.mark.slow

BRIEF = ["env.spacecraft.episode_duration=20"]


def composed(*overrides, hydra=False):
    with initialize_config_module("adr.configs"):
        return compose("train", list(overrides), return_hydra_config=hydra)


def check(overrides):
    values = plain(composed(*overrides), "tuning", "wandb")
    make_task(Problem.parse({key: values[key] for key in Problem.model_fields}))
    make_agent(values["agent"], Shape(3, 2, 1))
    return values


def space_of(choice):
    return [f"{key}={value}" for key, value in composed(choice, hydra=True).hydra.sweeper.params.items()]


@pytest.mark.parametrize("study", options("study"))
def test_study_presets_compose(study):
    jobs = BasicSweeper.split_arguments(OverridesParser.create().parse_overrides(space_of(f"study={study}")), None)[0]
    first, last = check([f"study={study}", *jobs[0]]), check([f"study={study}", "recipe=published", *jobs[-1]])
    assert first["evaluation"]["suite"] == "robustness" and (first["seed"], len(jobs)) >= (0, 6) and last["seed"] >= 2


@pytest.mark.parametrize("agent", ["ppo", "sac", "td3", "td7"])
def test_sweep_spaces_give_valid_agents(agent):
    space, fixed, _ = create_params_from_overrides(space_of(f"sweep={agent}"))
    drawn = optuna.create_study(sampler=optuna.samplers.RandomSampler(0)).ask(space).params
    values = check([f"sweep={agent}", *(f"{key}={value}" for key, value in drawn.items())])
    assert not fixed and values["agent"]["name"] == agent and values["agent"]["gamma"] == drawn["agent.gamma"]


@pytest.mark.parametrize("recipe", ["fast", "published"])
@pytest.mark.parametrize("agent", ["ppo", "sac", "td3", "td7"])
def test_a_sweep_starts_from_the_recipe(agent, recipe):
    first = recipe_trial(composed(f"sweep={agent}", f"recipe={recipe}", "agent.gamma=0.5", hydra=True))
    values = check([f"agent={agent}", f"recipe={recipe}", *(f"{key}={value}" for key, value in first.items())])
    # Stored studies fix the rollouts that Optuna may choose, and the recipe's is shorter than all of them.
    nearest = ["collection.rollout=16"] if (agent, recipe) == ("ppo", "fast") else []
    assert values == check([f"agent={agent}", f"recipe={recipe}", *nearest])
    assert {"agent.learning_rate", "agent.activation"} <= first.keys() and "agent.gamma" not in first


def test_a_recipe_value_outside_the_space_gives_way_to_the_nearest():
    first = recipe_trial(composed("sweep=td7", "tuning.steering.agent.target_interval=40", hydra=True))
    assert (first["agent.target_interval"], first["agent.actor_widths"]) == (50, "[64,64]")


def test_workers_follow_the_quota_and_a_sweep_takes_several_rounds(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert sweeps.workers(1) == 1
    monkeypatch.setattr(sweeps.joblib, "cpu_count", lambda: 64)
    assert (sweeps.workers(2), sweeps.sweep_batch(1, 50), sweeps.sweep_batch(32, 50)) == (32, 7, 2)


def test_trials_that_never_converge_are_still_ordered():
    task = make_task(published_problem("rigid"))
    converging, near, far = (
        trial_value({"settling_time_s": time_s, "base_reward": base}, "settling_time_s", -1, task)
        for time_s, base in ((499.99, 0.0), (500.0, 400.0), (500.0, 399.0))
    )
    assert converging < near < far and far == pytest.approx(500, abs=1e-6)


def test_two_job_study_runs_in_parallel_and_is_not_repeated(tmp_path, monkeypatch, capsys):
    command = ["-m", "study=baseline", "agent=ppo,ppo,td3", "seed=0", *SMALL, *BRIEF]
    assert "inner_max_num_threads=1" in python("-m", "adr.train", *command, cwd=tmp_path)
    runs = sorted(tmp_path.glob("multirun/baseline/*/comparison.csv"))
    assert [pd.read_csv(path).groupby("policy").size()[["best", "final"]].tolist() for path in runs] == [[10, 10]] * 2
    stamps = [path.stat().st_mtime_ns for path in runs]
    monkeypatch.chdir(tmp_path)
    adr("train", *command, "hydra.launcher.n_jobs=1")
    assert capsys.readouterr().out.count("already finished") == 3
    assert stamps == [path.stat().st_mtime_ns for path in runs]


def test_sweep_outlives_failures_and_continues_after_an_interruption(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    train, calls = training_job._train, []

    def troubled(settings, folder, started):
        calls.append(settings.agent["gamma"])
        if len(calls) == 1:
            raise RuntimeError("a crash")
        if len(calls) == 2:
            settings = settings.model_copy(update={"agent": settings.agent | {"reward_scale": 1e38}})
        if len(calls) == 4:
            raise KeyboardInterrupt
        return train(settings, folder, started)

    monkeypatch.setattr(training_job, "_train", troubled)
    command = ["-m", "sweep=td3", *small("td3", *BRIEF)[1:], "objective=reward", "trials=5"]
    command += ["hydra.sweeper.n_jobs=1", "hydra.launcher.n_jobs=1"]
    with pytest.raises(SystemExit):
        adr("train", *command)
    adr("train", *command)
    storage = f"sqlite:///{tmp_path}/multirun/sweep-td3/optuna.db"
    study = optuna.load_study(study_name=None, storage=storage)
    assert [trial.state.name[0] for trial in study.trials] == list("FFCFCC") and calls[3] == calls[4]
    assert calls[0] == composed("agent=td3").agent.gamma != calls[1]
    retrain = shlex.split(capsys.readouterr().out.strip().splitlines()[-1])
    folder = RunFolder(adr("train", *retrain[3:], into=tmp_path / "best"))
    assert -folder.read_status()["best"]["reward"] == pytest.approx(study.best_value)
    adr("report", "runs=multirun", into=tmp_path / "report")
    assert "3 finished runs; 1 unfinished" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "report/tables/importance.csv")["importance"].sum() == pytest.approx(1)
    labels = pd.read_csv(tmp_path / "report/tables/runs.csv")["variant"]
    assert labels.str.fullmatch("run [0-9a-f]{6}").all() and labels.is_unique


def test_a_space_on_the_command_line_starts_a_sweep(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sweep = ["agent.gamma=interval(0.9,0.95)", "hydra.sweeper.n_trials=1", "hydra.launcher.n_jobs=1"]
    adr("train", "-m", *small("ppo", *BRIEF), *sweep)
    assert "agent.gamma=0.9" in capsys.readouterr().out.splitlines()[-1]


@pytest.mark.skipif(sys.platform != "linux", reason="finds the job through /proc")
@pytest.mark.parametrize("pause_s", [0, 2], ids=["together", "after_the_save"])
def test_a_preempted_submitit_job_resumes(pause_s, tmp_path):
    command = ["-m", "adr.train", "-m", "cluster=local", *small("ppo", *BRIEF, "steps=20000", "evaluation.every=2048")]
    launcher = subprocess.Popen([sys.executable, *command, f"hydra.sweep.dir={tmp_path}"], cwd=tmp_path)
    deadline = time.monotonic() + 200
    while not (curves := list(tmp_path.glob("*/metrics.csv"))) and time.monotonic() < deadline:
        time.sleep(0.02)
    first_rows = pd.read_csv(curves[0])
    controller = next(path.name for path in (tmp_path / ".submitit").iterdir() if path.name.isdigit())
    (job,) = Path(f"/proc/{controller}/task/{controller}/children").read_text().split()
    for number in (signal.SIGTERM, signal.SIGUSR2) if pause_s else (signal.SIGUSR2, signal.SIGTERM):
        os.kill(int(job), number)
        time.sleep(pause_s)
    assert launcher.wait(200) == 0
    logs = "".join(path.read_text() for path in tmp_path.glob(".submitit/*/*log*"))
    curve = pd.read_csv(curves[0])
    assert "Saved. To go on" in logs and curve["step"].iloc[-1] >= 20000
    assert curve["step"].is_unique and curve["wall_time_s"][0] == first_rows["wall_time_s"][0]


def test_a_job_that_slurm_has_already_requeued_leaves_no_result(tmp_path, monkeypatch):
    def refused(*_):
        raise subprocess.CalledProcessError(1, ["scontrol", "requeue"])

    monkeypatch.setattr(PPO, "learn", lambda *_: signal.raise_signal(signal.SIGUSR2))
    before = signal.signal(signal.SIGUSR2, refused)
    try:
        with pytest.raises(SystemExit) as stop:
            adr("train", *small("ppo"), into=tmp_path)
    finally:
        signal.signal(signal.SIGUSR2, before)
    assert stop.value.code == 128 + signal.SIGUSR2 and RunFolder(tmp_path).checkpoint.exists()
