import io
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import redirect_stdout
from itertools import product
from pathlib import Path

import optuna
import pandas as pd
import pytest
import yaml
from conftest import SMALL, adr, composed, python, refusal, resolved, small
from hydra_plugins.hydra_optuna_sweeper._impl import create_params_from_overrides

from adr.agents.base import Shape
from adr.agents.catalogue import make_agent
from adr.agents.ppo import PPO
from adr.cli import training
from adr.cli.multirun import sweeps
from adr.cli.multirun.folders import refuse_a_changed_spacecraft
from adr.cli.multirun.sharing import jobs_of
from adr.cli.multirun.sweep_space import recipe_trial
from adr.envs.problem import Problem
from adr.envs.task import make_task
from adr.evaluation.episodes import trial_value
from adr.experiment.problems import published_problem
from adr.options import options
from adr.reporting.run_records import read_runs
from adr.store.run_folder import RunFolder
from adr.training.evaluations import Evaluations

pytestmark = pytest.mark.slow

BRIEF = ["env.spacecraft.episode_duration=20"]
ONE_JOB = ["hydra.sweeper.n_jobs=1", "hydra.launcher.n_jobs=1"]
AGENTS = ("ppo", "sac", "td3", "td7")


def long_but(kept, cases):
    """Hydra takes half a second to compose a config, so only `make test-long` goes through every case."""
    return [case if case in kept else pytest.param(case, marks=pytest.mark.long) for case in cases]


def check(overrides):
    values = resolved(*overrides).model_dump(exclude={"name", "overrides"})
    make_agent(values["agent"], Shape(3, 2, 1))
    return values


def space_of(choice):
    return [f"{key}={value}" for key, value in composed(choice).hydra.sweeper.params.items()]


@pytest.mark.parametrize("study", long_but(["reward", "tracking", "landing_hyperparameters"], options("study")))
def test_study_presets_compose(study):
    jobs = jobs_of(space_of(f"study={study}"), None)
    first, last = check([f"study={study}", *jobs[0]]), check([f"study={study}", "recipe=published", *jobs[-1]])
    assert first["evaluation"]["suite"] == "robustness" and (first["seed"], len(jobs)) >= (0, 6) and last["seed"] >= 2


@pytest.mark.parametrize("agent", AGENTS)
def test_sweep_spaces_give_valid_agents(agent):
    space, fixed, _ = create_params_from_overrides(space_of(f"sweep={agent}"))
    drawn = optuna.create_study(sampler=optuna.samplers.RandomSampler(0)).ask(space).params
    values = check([f"sweep={agent}", *(f"{key}={value}" for key, value in drawn.items())])
    assert not fixed and values["agent"]["name"] == agent and values["agent"]["gamma"] == drawn["agent.gamma"]


@pytest.mark.parametrize("case", long_but([("td7", "fast")], product(AGENTS, ["fast", "published"])), ids="-".join)
def test_a_sweep_starts_from_the_recipe(case):
    agent, recipe = case
    first = recipe_trial(composed(f"sweep={agent}", f"recipe={recipe}", "agent.gamma=0.5"))
    values = check([f"agent={agent}", f"recipe={recipe}", *(f"{key}={value}" for key, value in first.items())])
    assert values == check([f"agent={agent}", f"recipe={recipe}"])
    assert {"agent.learning_rate", "agent.actor_widths"} <= first.keys() and "agent.gamma" not in first
    whole = recipe_trial(composed(f"sweep={agent}", f"recipe={recipe}"))
    assert whole["agent.gamma"] == values["agent"]["gamma"]


def test_a_recipe_value_outside_the_space_gives_way_to_the_nearest():
    config = composed("sweep=td7")
    config.recipes.steering.agent.target_interval = 40
    first = recipe_trial(config)
    assert (first["agent.target_interval"], first["agent.actor_widths"]) == (50, "[64,64]")


def test_workers_follow_the_quota_and_a_sweep_takes_several_rounds(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert sweeps.workers(1) == 1
    monkeypatch.setattr("joblib.cpu_count", lambda: 64)
    assert (sweeps.workers(2), sweeps.sweep_batch(1, 50), sweeps.sweep_batch(32, 50)) == (32, 7, 2)


def test_trials_that_never_converge_are_still_ordered():
    task = make_task(published_problem("rigid"))
    converging, near, far = (
        trial_value({"settling_time_s": time_s, "base_reward": base}, "settling_time_s", -1, task)
        for time_s, base in ((499.99, 0.0), (500.0, 400.0), (500.0, 399.0))
    )
    assert converging < near < far and far == pytest.approx(500, abs=1e-6)


@pytest.mark.long
def test_two_job_study_runs_in_parallel_and_is_not_repeated(tmp_path, monkeypatch, capsys):
    command = ["-m", "study=baseline", "agent=ppo,ppo,td3", "seed=0", *SMALL, *BRIEF]
    printed = python("-m", "adr.train", *command, cwd=tmp_path)
    assert "Launching 3 jobs" in printed and "This study has 2 runs. With " in printed
    runs = sorted(tmp_path.glob("multirun/baseline/*/comparison.csv"))
    assert [pd.read_csv(path).groupby("policy").size()[["best", "final"]].tolist() for path in runs] == [[11, 11]] * 2
    stamps = [path.stat().st_mtime_ns for path in runs]
    monkeypatch.chdir(tmp_path)
    adr("train", *command, "hydra.launcher.n_jobs=1")
    assert capsys.readouterr().out.count("already finished") == 3
    assert stamps == [path.stat().st_mtime_ns for path in runs]


def test_a_study_forecasts_and_runs_equal_jobs_once(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command = ["study=baseline", "agent=ppo,ppo", "seed=0", *SMALL, *BRIEF, "hydra.launcher.n_jobs=1"]
    adr("train", *command)
    printed, (comparison,) = capsys.readouterr().out, tmp_path.glob("multirun/baseline/*/comparison.csv")
    assert "This study has 1 runs. With " in printed and printed.count("already finished") == 1
    assert pd.read_csv(comparison).groupby("policy").size()[["best", "final"]].tolist() == [11, 11]


@pytest.mark.long
def test_sweep_outlives_failures_and_continues_after_an_interruption(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    train, calls = training._train, []

    def troubled(settings, *rest):
        calls.append(settings.agent.gamma)
        if len(calls) == 1:
            raise RuntimeError("a crash")
        if len(calls) == 2:
            settings = settings.model_copy(update={"agent": settings.agent.model_copy(update={"reward_scale": 1e38})})
        if len(calls) == 4:
            raise KeyboardInterrupt
        return train(settings, *rest)

    monkeypatch.setattr(training, "_train", troubled)
    command = ["-m", "sweep=td3", *small("td3", *BRIEF)[1:], "objective=reward", "trials=5"]
    command += ["hydra.sweeper.n_jobs=1", "hydra.launcher.n_jobs=1"]
    with pytest.raises(SystemExit):
        adr("train", *command)
    adr("train", *command)
    storage = f"sqlite:///{tmp_path}/multirun/sweep-td3/optuna.db"
    study = optuna.load_study(study_name=None, storage=storage)
    assert [trial.state.name[0] for trial in study.trials] == list("FFCCC") and calls[3] == calls[4]
    assert calls[0] == resolved("agent=td3").agent.gamma != calls[1]
    retrain = shlex.split(capsys.readouterr().out.strip().splitlines()[-1])
    folder = RunFolder(adr("train", *retrain[3:], into=tmp_path / "best"))
    assert -folder.read_status()["best"]["reward"] == pytest.approx(study.best_value)
    adr("report", "runs=multirun", into=tmp_path / "report")
    assert "3 finished runs; 1 unfinished" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "report/tables/importance.csv")["importance"].sum() == pytest.approx(1)
    labels = pd.read_csv(tmp_path / "report/tables/runs.csv")["variant"]
    assert labels.str.fullmatch("run [0-9a-f]{6}").all() and labels.is_unique


@pytest.mark.long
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
    assert "Saved" in logs and curve["step"].iloc[-1] >= 20000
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


THESIS = ("baseline", "reward", "randomisation", "representation", "observability")


def stored_study(folder):
    return optuna.load_study(study_name=None, storage=f"sqlite:///{next(folder.rglob('optuna.db'))}")


@pytest.mark.parametrize("study", long_but(["baseline"], THESIS))
def test_the_thesis_presets_train_four_agents_alone_on_one_problem(study):
    assert "agent=ppo,sac,td3,td7" in space_of(f"study={study}")
    runs = [check([f"study={study}", f"agent={agent}"]) for agent in AGENTS]
    problems = [{key: values[key] for key in Problem.model_fields} for values in runs]
    assert problems == problems[:1] * 4 and runs[0]["chosen_recipe"] == "direct"
    exact = check([f"study={study}", "agent=ppo", "recipe=published"])
    assert exact["agent"] == check(["agent=ppo", "recipe=published"])["agent"]


@pytest.mark.long
def test_a_sweep_by_one_key_repeats_each_trial(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command = ["sweep_by=gamma", *small("ppo", *BRIEF), "objective=reward", "seed=4", *ONE_JOB]
    for trials in (1, 2):
        adr("train", *command, f"trials={trials}")
    first, second = stored_study(tmp_path).trials
    assert first.params == {"agent.gamma": 1.0} and list(second.params) == ["agent.gamma"]
    runs = [RunFolder(path.parent) for path in tmp_path.rglob("status.json")]
    rewards = {
        run.read_config()["seed"]: run.read_status()["best"]["reward"]
        for run in runs
        if run.read_config()["agent"]["gamma"] == 1
    }
    assert len(runs) == 4 and set(rewards) == {4, 5} and first.value == pytest.approx(-sum(rewards.values()) / 2)
    assert "repeats" not in capsys.readouterr().out.splitlines()[-1]


def test_two_objectives_give_a_front_with_a_command_for_each_point(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    space = ["agent.learning_rate=interval(0.01,0.1)", "objective=[reward,effort_nms]", "recipe=direct"]
    adr("train", *small("ppo", *BRIEF), *space, "trials=2", *ONE_JOB)
    front = pd.read_csv(next(tmp_path.rglob("pareto.csv")))
    assert set(front["trial"]) == {trial.number for trial in stored_study(tmp_path).best_trials}
    again = RunFolder(adr("train", *shlex.split(front["command"][0])[3:], into=tmp_path / "again")).read_status()
    assert [again["best"]["reward"], again["best"]["effort_nms"]] == pytest.approx(list(front.iloc[0, 1:3]))
    assert next(tmp_path.rglob("pareto.png")).exists()


@pytest.fixture(scope="module")
def pruned_sweep(tmp_path_factory):
    """Two trials of two seeds, with different batches. The second trial's one seed beats the first trial's mean."""
    folder, rewards, runs = tmp_path_factory.mktemp("sweep") / "why? 100%25 Größe 試験", [-1, -9, -2], []
    score = Evaluations._score

    def scripted(monitor, saved):
        if monitor not in runs:
            runs.append(monitor)
        return score(monitor, saved) | {"reward": rewards[runs.index(monitor)]}

    fixed = [word for word in small("ppo", *BRIEF) if "rollout" not in word]
    space = ["collection.rollout=range(8,33)", "agent.gamma=interval(0.9,0.95)"]
    keys = ["objective=reward", "prune=true", "repeats=2", "trials=2", "seed=4", f"hydra.sweep.dir={folder}"]
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(io.StringIO()) as printed:
        patch.setattr(sweeps, "UNPRUNED_TRIALS", 1)
        patch.setattr(Evaluations, "_score", scripted)
        adr("train", *fixed, *space, *keys, *ONE_JOB)
    return folder, printed.getvalue()


def test_a_trial_that_is_worse_than_the_median_is_pruned_and_cannot_win(pruned_sweep, tmp_path):
    folder, printed = pruned_sweep
    first, second = stored_study(shutil.copytree(folder, tmp_path / "plain")).trials
    assert (first.state.name, second.state.name) == ("COMPLETE", "PRUNED") and first.value == pytest.approx(5)
    assert "1 trials finished and 0 failed. 1 more were pruned." in printed and "the best, trial 0" in printed
    assert yaml.safe_load((folder / "optimization_results.yaml").read_text())["best_params"] == first.params
    retraining = printed.splitlines()[-1]
    assert f"agent.gamma={first.params['agent.gamma']}" in retraining and "repeats" not in retraining


def test_the_pruner_compares_equal_evaluations_where_the_batches_differ(pruned_sweep):
    runs = [RunFolder(path.parent) for path in pruned_sweep[0].rglob("status.json")]
    runs.sort(key=lambda run: (run.read_status().get("pruned", False), run.read_config()["seed"]))
    first, repeat, pruned = (list(pd.read_csv(run.metrics)["step"]) for run in runs)
    assert [run.read_config()["seed"] for run in runs] == [4, 5, 4] and min(first[-1], repeat[-1]) >= 512
    assert 256 <= pruned[-1] < 512 and pruned[-1] not in first


def test_the_report_leaves_a_pruned_run_out(pruned_sweep):
    runs, _, left_out = read_runs(pruned_sweep[0])
    assert len(runs) == 2 and [row["Reason"][:6] for row in left_out] == ["Pruned"]


def test_a_sweep_stays_in_its_folder_whatever_that_is_named(pruned_sweep):
    folder = pruned_sweep[0]
    assert list(folder.parent.iterdir()) == [folder] and (folder / "optuna.db").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["sweep=sac", "seed=0,1,2"], "use repeats=3"),
        (["repeats=2"], "is for sweeps"),
        (["sweep=sac", "trials=-1"], "trials=-1 is not valid"),
        (["-m", "trainer.tuned=true,false"], "would share one run"),
        (["sweep=sac", "repeats=0"], "repeats=0"),
        (["sweep=sac", "sweep_by=agent.gama"], "Did you mean 'agent.gamma'"),
        (["sweep=sac", "sweep_by=gamma", "agent.gamma=0.9"], "the command fixes"),
        (["sweep=sac", "prune=true", "objective=[reward,effort_nms]"], "Drop one"),
        (["sweep=sac", "objective=[reward,effort_nms,held]"], "one objective or two"),
    ],
)
def test_a_sweep_that_would_mislead_is_refused(words, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cause in refusal("train", *words, into=None) and not list(tmp_path.iterdir())


def test_a_sweep_is_refused_once_its_spacecraft_file_has_changed(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    begun, text = RunFolder(tmp_path / "multirun/sweep-ppo/trial"), "inertia: [4, 5, 6]\nmax_torque: 1\n"
    begun.write_config(RunFolder(run).read_config() | {"spacecraft": "mine.yaml"})
    (begun.path / "spacecraft.yaml").write_text(text)
    Path("mine.yaml").write_text("# a remark changes nothing\n" + text)
    refuse_a_changed_spacecraft(begun.path.parent, ["mine.yaml"])
    Path("mine.yaml").write_text(text.replace("4", "4.5"))
    assert "mine.yaml has changed" in refusal("train", "sweep=ppo", "spacecraft=mine.yaml", into=None)
