"""What the first release stored opens, whole, in this one. Never regenerate the fixtures."""

import shutil
import subprocess
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest
import yaml
from conftest import SMALL, adr, python

from adr import load_policy
from adr.deploy import export
from adr.store.run_folder import RunFolder

pytestmark = pytest.mark.slow

FIXTURES = Path(__file__).parent / "fixtures"
STORED_SMALL = [word for word in SMALL if "checked_episodes" not in word]  # A sweep is found by its very words.
LATER = ["format1_residual", "format1_jointed"]
NAMES = ["format1", "format1_td7", "format1_ppo_lstm", "format1_spacecraft"]


@pytest.mark.parametrize("name", NAMES)
def test_it_flies_exports_and_resumes(name, tmp_path, monkeypatch):
    copy = shutil.copytree(FIXTURES / name, tmp_path / "run")
    craft = copy / "spacecraft.yaml" if name.endswith("spacecraft") else None
    env = gymnasium.make("adr/Flexible-v0" if name == "format1" else "adr/Rigid-v0", spacecraft=craft)
    policy, (observation, _) = load_policy(copy), env.reset(seed=0, options={"quaternion": [0.6, 0, 0, 0.8]})
    for expected in np.loadtxt(copy / "expected_actions.txt"):
        action = policy(observation)
        assert np.allclose(action, expected, atol=1e-5)
        observation = env.step(action)[0]
    monkeypatch.setattr(export, "CHECK_STEPS", 50)
    assert (adr("export", f"policy={copy}", "format=c", into=tmp_path / "c") / "adr_policy.c").exists()
    before = pd.read_csv(copy / "comparison.csv", index_col="policy")["reward"]
    adr("train", f"resume={copy}", "steps=768", closing=True)
    assert list(pd.read_csv(copy / "metrics.csv")["step"]) == [256, 512, 768]
    after = pd.read_csv(copy / "comparison.csv", index_col="policy")["reward"]
    assert np.allclose(after[["pd+kalman", "pd_tuned+kalman"]], before[["pd+kalman", "pd_tuned+kalman"]], rtol=1e-3)


def test_old_and_new_runs_share_a_report(run, tmp_path):
    for name in NAMES:
        shutil.copytree(FIXTURES / name, tmp_path / "runs" / name)
    shutil.copytree(run, tmp_path / "runs" / "new")
    page = (adr("report", f"runs={tmp_path}/runs", into=tmp_path / "report") / "report.html").read_text()
    assert "5 finished runs." in page and "<th>Held</th>" in page and "<th>settling_time_s" not in page


def test_its_command_still_finds_it_finished_and_it_still_starts_others(tmp_path, capsys):
    old = RunFolder(shutil.copytree(FIXTURES / "format1_td7", tmp_path / "run"))
    adr("train", *old.read_config()["overrides"], into=old.path)
    assert "already finished" in capsys.readouterr().out
    brief = [
        "steps=64",
        "collection.envs=4",
        "evaluation.final_episodes=1",
        "evaluation.episodes=1",
        "wandb.mode=disabled",
    ]
    new = RunFolder(adr("train", f"init={old.path}", *brief, into=tmp_path / "new")).read_config()
    assert new["observation"] == old.read_config()["observation"] and new["agent"]["embedding_size"] == 8


@pytest.mark.parametrize("name", ["format1_wheels", "format1_thrusters"])
def test_a_guided_run_on_hardware_flies_exports_and_resumes(name, tmp_path, monkeypatch):
    copy = shutil.copytree(FIXTURES / name, tmp_path / "run")
    env, final = gymnasium.make("adr/Rigid-v0", spacecraft=copy / "spacecraft.yaml"), copy / "policy_final.pt"
    policy, (observation, _) = load_policy(final), env.reset(seed=0, options={"quaternion": [0.6, 0, 0, 0.8]})
    for expected in np.loadtxt(copy / "expected_actions.txt", dtype=np.float32):
        assert np.allclose(policy(observation), expected, atol=1e-4)
        observation = env.step(expected)[0]
    monkeypatch.setattr(export, "CHECK_STEPS", 50)
    for form in ("onnx", "c"):
        adr("export", f"policy={final}", f"format={form}", into=tmp_path / "flight")
    if (copy / "main.c").exists():
        build = "cc -std=c99 -O2 -Iflight run/main.c flight/adr_policy.c -lm -o fly && ./fly"
        assert subprocess.check_output(build, shell=True, cwd=tmp_path) == (copy / "main_output.txt").read_bytes()
    before = pd.read_csv(copy / "comparison.csv", index_col="policy")["reward"]
    adr("train", f"resume={copy}", "steps=768", closing=True)
    assert list(pd.read_csv(copy / "metrics.csv")["step"]) == [256, 512, 768]
    after = pd.read_csv(copy / "comparison.csv", index_col="policy")["reward"]
    assert after["pd_tuned+adaptive"] == pytest.approx(before["pd_tuned+adaptive"], rel=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("name", ["format1_wheels", "format1_thrusters"])
def test_a_guided_run_on_hardware_verifies(name, tmp_path):
    copy = shutil.copytree(FIXTURES / name, tmp_path / "run")
    brief = "episodes=14", "verify.probability=0.8", "verify.models=0"
    adr("evaluate", f"policy={copy}", "suite=verify", *brief, into=tmp_path / "verified")
    checks = pd.read_csv(tmp_path / "verified/verification.csv", index_col="check")
    assert checks["verdict"]["held_probability"] == checks["verdict"]["phase_margin_deg"] == "pass"


@pytest.mark.parametrize("name", ["format1_steering", "format1_identifying", "format1_cones", *LATER])
def test_a_steering_run_flies_and_goes_on_as_its_own_release_did(name, tmp_path):
    copy = shutil.copytree(FIXTURES / name, tmp_path / "run")
    craft = next(copy.glob("spacecraft.yaml"), None)
    env = gymnasium.make(RunFolder(copy).read_config()["env"]["gym_id"], spacecraft=craft)
    policy, (observation, _) = load_policy(copy / "policy_final.pt", env), env.reset(seed=0)
    for expected in np.loadtxt(copy / "expected_actions.txt", dtype=np.float32):
        assert np.allclose(policy(observation), expected, atol=1e-4)
        observation = env.step(expected)[0]
    adr("train", f"resume={copy}", "steps=768", closing=True)
    ours, theirs = (pd.read_csv(copy / file) for file in ("metrics.csv", "expected_metrics.csv"))
    # Another processor rounds the updates differently. On the jointed stack, a change of 1e-7 fires other pulses.
    compared = ["step"] if name == "format1_jointed" else ["step", "reward", "training_reward"]
    assert np.allclose(ours[compared], theirs[compared], rtol=0.02)


def test_a_begun_sweep_goes_on(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(FIXTURES / "format1_sweep", tmp_path / "sweep"))
    runs = {RunFolder(path.parent).read_status()["state"]: path for path in Path().rglob("config.yaml")}
    stored = runs["interrupted"].read_text()
    fixed = [word for word in STORED_SMALL if "rollout" not in word] + ["collection.rollout=16"]
    jobs = "hydra.sweeper.n_jobs=1", "hydra.launcher.n_jobs=1"
    adr("train", "-m", "sweep=ppo", "trials=3", *fixed, "env.spacecraft.episode_duration=20", *jobs)
    printed = capsys.readouterr().out
    assert "of which 1 trials have ended" in printed and "3 trials finished and 0 failed" in printed
    assert len(list(Path().rglob("comparison.csv"))) == 3
    assert yaml.safe_load(stored)["agent"].items() <= yaml.safe_load(runs["interrupted"].read_text())["agent"].items()


def test_a_run_with_own_parts_goes_on_as_its_own_release_did(tmp_path):
    copy = shutil.copytree(FIXTURES / "format1_own_parts", tmp_path / "run")
    python("-m", "adr.train", "resume=.", "steps=768", "plugins=[mylab]", "trainer.cores=1", cwd=copy)
    ours, theirs = (pd.read_csv(copy / file) for file in ("metrics.csv", "expected_metrics.csv"))
    assert np.allclose(*(table[["step", "reward", "training_reward"]] for table in (ours, theirs)), rtol=0.02)


def test_a_sweep_with_repeats_goes_on_and_keeps_its_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(FIXTURES / "format1_repeats", tmp_path / "sweep"))
    stored = {path: path.read_bytes() for path in Path().rglob("config.yaml")}
    command = ["sweep=custom", "agent=ppo", "agent.gamma=interval(0.9,0.99)", "repeats=2", *STORED_SMALL]
    jobs = "hydra.sweeper.n_jobs=1", "hydra.launcher.n_jobs=1"
    adr("train", *command, "env.spacecraft.episode_duration=20", "trials=2", *jobs)
    assert "of which 1 trials have ended" in capsys.readouterr().out
    assert len(list(Path().rglob("config.yaml"))) == 4 and stored == {path: path.read_bytes() for path in stored}
