import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from conftest import adr, refusal, same, small, state_of

from adr import load_policy
from adr.agents.sac import SAC
from adr.envs.task import make_task
from adr.experiment.model import Experiment
from adr.experiment.problems import build_problem
from adr.policies import SavedPolicy
from adr.store.run_folder import RunFolder
from adr.training.verdict import verdict

pytestmark = pytest.mark.slow


def test_run_folder(run):
    curve, results = pd.read_csv(run / "metrics.csv"), pd.read_csv(run / "results.csv")
    assert list(curve["step"]) == [256, 512] and curve["wall_time_s"].is_monotonic_increasing
    assert {"converged", "settling_time_s", "reward", "training_reward", "axis_effort_nms"} <= set(curve) & set(results)
    assert results["reward"][0] == pytest.approx(pd.read_csv(run / "episodes.csv")["reward"].mean())
    assert {"best", "final", "pd", "pd+calibrating", "pd_tuned"} <= set(pd.read_csv(run / "comparison.csv")["policy"])
    assert all((run / name).read_bytes().startswith(b"\x89PNG") for name in ("learning_curve.png", "episode.png"))
    for name in ("policy_best.pt", "policy_final.pt", "checkpoints/last.ckpt"):
        assert torch.load(run / name, weights_only=True)["format_version"] == 2


@pytest.mark.parametrize(
    "command",
    [
        small("sac", "perturb=[combined,delay]"),
        small("td3", "env=gym"),
        small("td3", "spacecraft=platform"),
        small(
            "td7",
            "env=flexible",
            "agent.target_interval=4",
            "agent.late_updates=30",
            "agent.checkpoints=true",
            "agent.reward_scale=5",
        ),
        small("ppo", "agent.normalise_observations=true"),
        small("ppo_lstm", "collection.episode_steps=23"),
    ],
    ids=lambda command: command[0],
)
def test_resumed_equals_uninterrupted(command, tmp_path):
    whole = adr("train", *command, "steps=1024", into=tmp_path / "whole")
    halves = adr("train", *command, into=tmp_path / "halves")
    assert not same(state_of(whole)["state_dict"], state_of(halves)["state_dict"])
    adr("train", f"resume={halves}", "steps=1024")
    ours, theirs = state_of(halves), state_of(whole)
    assert [key for key in theirs if not same(ours[key], theirs[key])] == []
    assert pd.read_csv(halves / "metrics.csv")["reward"].equals(pd.read_csv(whole / "metrics.csv")["reward"])


def test_a_run_killed_during_its_closing_evaluation_concludes(run, tmp_path):
    folder = RunFolder(shutil.copytree(run, tmp_path / "run"))
    folder.update_status(state="running")
    folder.comparison.unlink()
    adr("train", f"resume={folder.path}", closing=True)
    assert folder.comparison.read_text() == RunFolder(run).comparison.read_text()


def test_signals_save_and_a_killed_run_resumes(tmp_path):
    folder = RunFolder(tmp_path)
    command, reached = (
        [
            *small("td3", "steps=100000000", "trainer.checkpoint_every_s=1000", "trainer.cores=1"),
            f"hydra.run.dir={tmp_path}",
        ],
        0,
    )
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGKILL):
        process = subprocess.Popen([sys.executable, "-m", "adr.train", *command], stdout=subprocess.PIPE, text=True)
        seen = int(
            next(line for line in process.stdout if line.startswith("step")).split()[1].split("/")[0].replace(",", "")
        )
        time.sleep(0.2)
        os.kill(process.pid, number)
        process.communicate(timeout=60)
        saved = state_of(tmp_path)["counters"]["env_steps"]
        if number == signal.SIGKILL:
            assert process.returncode == -9 and folder.read_status()["state"] == "running"
        else:
            assert (
                process.returncode == 128 + number and saved >= seen and folder.read_status()["state"] == "interrupted"
            )
        assert saved > reached
        command, reached = [f"resume={tmp_path}"], saved
    adr("train", f"resume={tmp_path}", f"steps={reached + 256}")
    steps = pd.read_csv(folder.metrics)["step"]
    assert steps.iloc[-1] == reached + 256 and steps.is_unique and steps.is_monotonic_increasing


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["agent=td8"], "Unknown agent 'td8'"),
        (["perturbation=gyro_nose"], "Did you mean 'gyro_noise'"),
        (["agent.gama=0.9"], "Did you mean 'gamma'"),
        (["agnet=td7"], "Did you mean 'agent'"),
        (["stpes=7"], "Did you mean 'steps'"),
        (["collection.reserve.inertai=0.1"], "Did you mean 'inertia'"),
        (["evaluation.evrey=7"], "Did you mean 'every'"),
        (["env.spacecraft.requirement.angel_deg=7"], "Did you mean 'angle_deg'"),
        (["estimator.mode_nose=7"], "Did you mean 'mode_noise'"),
        (["recipe=published", "estimator.mode_noise=7"], "there is no estimator"),
        (["env=gym", "reward.effort=7"], "Unknown key 'reward.effort'"),
        (["agent=ppo_lstm", "collection.ahead=True"], "cannot work with agent=ppo_lstm"),
        (["+agent.gama=0.9"], "Did you mean 'gamma'"),
        (["observation=full"], "observation=full needs modal states"),
        (["agent.gamma=1.5"], "agent.gamma=1.5"),
        (
            ["collection.envs=100000000"],
            "collection.envs=100000000 is not valid: Input should be less than or equal to 100000",
        ),
        (["spacecraft=nowhere.yaml"], "nowhere.yaml is not a file"),
        (["steps=-5"], "steps=-5"),
        (["perturb=gyro_noise", "perturb.gyro_noise=-1"], "perturb.gyro_noise=-1"),
        (["env=gym", "env.id=CartPole-v1"], "continuous"),
        (["env=gym", "env.id=Nothing-v0"], "Nothing-v0"),
        (["env=landing", "reward=shaped"], "reward= does not apply"),
        (["env=landing", "estimator=kalman"], "'kalman' does not apply"),
        (["env=lm50", "spacecraft=cubesat"], "spacecraft= does not apply"),
        (["resume=nowhere"], "does not exist"),
        (["agent=ppo", "demonstrations=pd"], "replay buffer"),
        (["teacher=pd", "observation=steering"], "no law behind it"),
        (["demonstrations=pd"], "Use recipe=direct"),
        (["teacher=nobody"], "pd_tuned"),
        (["teacher=pd", "teacher_steps=8", "agent=ppo_lstm"], "without an LSTM"),
        (["agent=ppo_lstm", "collection.rollout=7"], "multiple"),
        (["objective=training_reward"], "changing the reward"),
        (["trainer.accelerator=abacus"], "abacus"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(arguments, cause, tmp_path):
    assert cause in refusal("train", *arguments, into=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_run_is_protected_from_other_settings_and_damage(run, tmp_path):
    copy = shutil.copytree(run, tmp_path / "copy")
    before = (copy / "config.yaml").read_text()
    for change in ("agent=td3", "agent.gamma=0.5", "seed=4", "perturb=gyro_noise", "env=flexible"):
        assert f"{change} differs" in refusal("train", f"resume={copy}", change, into=None)
    assert "holds a different run" in refusal("train", *small("td3"), into=copy)
    checkpoint = RunFolder(copy).checkpoint
    torch.save(torch.load(checkpoint, weights_only=True) | {"format_version": 3}, checkpoint)
    assert "newer" in refusal("train", f"resume={copy}", "steps=9999", into=None)
    checkpoint.write_bytes(checkpoint.read_bytes()[:3000])
    assert "truncated" in refusal("train", f"resume={copy}", "steps=9999", into=None)
    assert (copy / "config.yaml").read_text() == before


def test_a_diverged_run_keeps_its_best_policy(tmp_path, monkeypatch):
    learn = SAC.learn

    def poisoned(agent, rollout):
        learn(agent, rollout._replace(reward=rollout.reward * (np.nan if agent.env_steps > 300 else 1)))

    monkeypatch.setattr(SAC, "learn", poisoned)
    message = refusal("train", *small("sac"), into=tmp_path)
    assert "loss is not finite" in message and "policy_best.pt" in message
    assert np.isfinite(load_policy(tmp_path)([0, 0, 0, 1, 0, 0, 0, 1])).all()
    assert RunFolder(tmp_path).read_status()["state"] == "failed"


def test_published_recipe_is_the_thesis_and_explicit_values_win(tmp_path):
    arguments = ["recipe=published", "agent=td3", "steps=120", "agent.tau=0.5", "evaluation.final_episodes=2"]
    config = RunFolder(adr("train", *arguments, "wandb.mode=disabled", into=tmp_path)).read_config()
    expected = {"gamma": 0.99, "learning_rate": 3e-4, "actor_widths": [400, 300], "batch_size": 256, "tau": 0.5}
    expected |= {"exploration_noise": 0.1, "policy_delay": 2, "target_noise": 0.2, "saturation_weight": 0}
    assert expected.items() <= config["agent"].items() and config["collection"]["envs"] == 1
    assert [config[group]["name"] for group in ("reward", "observation", "estimator")] == [
        "shaped",
        "quaternion",
        "none",
    ]
    assert state_of(tmp_path)["counters"]["updates"] == 20


def test_init_starts_from_the_networks_of_another_run(run, tmp_path):
    changed = ["spacecraft=cubesat", "seed=7", "steps=64", "evaluation.final_episodes=2", "wandb.mode=disabled"]
    tuned = adr("train", f"init={run}", *changed, into=tmp_path / "tuned")
    assert same(state_of(tuned)["state_dict"], state_of(run)["state_dict"])  # one batch only fills the buffer
    assert (tuned / "spacecraft.yaml").read_text().startswith("# A 4 kg")
    again = adr("train", f"init={tuned}", *changed[1:], into=tmp_path / "again")
    assert RunFolder(again).read_config()["env"] == RunFolder(tuned).read_config()["env"]
    assert "does not fit" in refusal("train", f"init={run}", "env=flexible", into=tmp_path / "other")


def test_demonstrations_seed_the_buffer(tmp_path):
    adr(
        "train",
        *small(
            "td7",
            "demonstrations=pd",
            "demonstration_steps=64",
            "agent.n_step=1",
            "steps=256",
            "estimator=none",
            "observation=quaternion",
        ),
        into=tmp_path,
    )
    rows = state_of(tmp_path)["replay"]["rows"]
    assert rows[:, -1].tolist() == [1] * 64 + [0] * 256
    assert np.abs(rows[:4, 8:11].numpy() - load_policy("pd")(rows[:4, :8].numpy())).max() < 0.4


@pytest.mark.parametrize("agent", ["ppo", "sac", "td3", "td7"])
def test_a_network_starts_as_its_teacher_and_stays_near_it(agent, tmp_path):
    lesson = ["teacher=pd", "teacher_steps=6400", "collection.envs=16", "agent.critic_steps=0", "steps=1024"]
    adr("train", *small(agent, *lesson), into=tmp_path)
    task, pupil = make_task(build_problem("rigid"), 50, seed=0), load_policy(RunFolder(tmp_path).policy("final"))
    start = task.reset()
    wanted = load_policy("pd")(start)
    assert not pupil.pipeline.guided and np.abs(pupil(start) - wanted).mean() < 0.4 * np.abs(wanted).mean()
    weights = state_of(tmp_path)["state_dict"]
    moved = [(weights[name] - weights["actor" + name[6:]]).abs().max() for name in weights if name[:6] == "anchor"]
    assert 0 < max(moved) < 0.01


def test_a_teacher_must_have_flown_the_same_spacecraft(run, tmp_path):
    assert "another spacecraft" in refusal("train", *small("ppo", "env=flexible", f"teacher={run}"), into=tmp_path)


@pytest.mark.parametrize("env", ["rigid", "flexible"])
def test_the_recurrent_agent_trains_with_the_recipes_own_rollout(env, tmp_path):
    quick = ["steps=1", "evaluation.episodes=2", "evaluation.final_episodes=2", "wandb.mode=disabled"]
    adr("train", f"env={env}", "agent=ppo_lstm", *quick, into=tmp_path)
    assert state_of(tmp_path)["counters"]["updates"] > 0


def test_a_second_ctrl_c_marks_the_run_interrupted(tmp_path, monkeypatch):
    monkeypatch.setattr(SAC, "learn", lambda *_: [signal.raise_signal(signal.SIGINT) for _ in range(2)])
    with pytest.raises(SystemExit) as stop:
        adr("train", *small("sac"), into=tmp_path)
    assert stop.value.code == 130 and RunFolder(tmp_path).read_status()["state"] == "interrupted"


def test_a_checkpoint_that_cannot_be_written_is_named(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, limits[1]))
    try:
        message = refusal("train", *small("ppo", "agent.critic_widths=[900,900]"), into=tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "last.ckpt could not be written: File too large" in message and "\n" not in message


def test_no_command_overwrites_anothers_results(run, tmp_path):
    copy = shutil.copytree(run, tmp_path / "run")
    assert "holds a training run" in refusal("evaluate", "policy=pd", into=copy)
    assert (copy / "results.csv").read_bytes() == (run / "results.csv").read_bytes()
    evaluation = adr("evaluate", "policy=pd", "episodes=1", into=tmp_path / "evaluation")
    assert "holds an evaluation" in refusal("train", *small("sac"), into=evaluation)


def test_the_last_lines_say_when_a_policy_fails_or_loses(tmp_path, capsys):
    adr("train", *small("ppo", "observation=scaled"), into=tmp_path, closing=True)
    failing, losing, advice = capsys.readouterr().out.splitlines()[-4:-1]
    soonest = pd.read_csv(tmp_path / "comparison.csv", index_col="policy")["settling_time_s"].idxmin()
    assert "FAILS in 100.0%" in failing and f"LOSES to the classical {soonest}." in losing and "steps=1536" in advice
    settings, good = Experiment.parse(RunFolder(tmp_path).read_config()), {"held": 1, "converged": 1}
    rows = [good | {"policy": name, "settling_time_s": time_s} for name, time_s in (("best", 60), ("pd", 61))]
    assert verdict(settings, make_task(settings.problem), rows, 256) == []
    assert "did NOT improve" in verdict(settings, make_task(settings.problem), rows, 0)[0]
    final = SavedPolicy.read(RunFolder(tmp_path).policy("final"))
    assert "law only" not in final.label and "law only" not in replace(final, step=0).label


def test_stored_text_is_never_interpolated(run, tmp_path, monkeypatch):
    monkeypatch.setenv("SECRET", "0.123456")
    (tmp_path / "craft.yaml").write_text('name: "${oc.env:SECRET} ${rev"\ninertia: [3, 4, 5]\nmax_torque: 1')
    first = RunFolder(adr("train", *small("sac", f"spacecraft={tmp_path}/craft.yaml"), into=tmp_path / "first"))
    config = first.read_config()
    first.write_config(config | {"overrides": [*config["overrides"], "agent.gamma=${oc.env:SECRET}"]})
    adr("train", f"resume={first.path}", "steps=576")
    adr("evaluate", f"policy={first.path}", "episodes=1", "perturb=delay", into=tmp_path / "evaluation")
    second = RunFolder(adr("train", f"init={first.path}", *small("sac")[1:], into=tmp_path / "second"))
    assert (
        "0.123456" not in second.config.read_text()
        and second.read_config()["agent"]["gamma"] == config["agent"]["gamma"]
    )
    assert second.read_config()["env"]["spacecraft"]["name"] == "${oc.env:SECRET} ${rev"


def test_a_stored_config_of_aliases_is_refused(tmp_path):
    levels = [f"k{level}: &a{level} [{', '.join([f'*a{level - 1}' if level else '1'] * 9)}]" for level in range(9)]
    (tmp_path / "config.yaml").write_text("\n".join(["format_version: 1", *levels]))
    assert "repeats itself" in refusal("train", f"resume={tmp_path}", into=None)


def test_output_in_a_legacy_code_page(tmp_path, monkeypatch):
    with open(tmp_path / "out.txt", "w", encoding="cp1252") as out, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", out)
        adr("evaluate", "policy=pd", "env=rendezvous", "episodes=1", into=tmp_path)
    assert "V (m/s)" in (tmp_path / "out.txt").read_text("cp1252")


def test_another_seed_gives_another_run_that_meets_the_same_closing_episodes(run, tmp_path):
    other = adr("train", *small("sac", "seed=1"), into=tmp_path, closing=True)
    assert not same(state_of(other)["state_dict"], state_of(run)["state_dict"])
    first, second = (pd.read_csv(own / "comparison.csv").set_index("policy")["reward"] for own in (run, other))
    assert first["pd"] == second["pd"] and first["final"] != second["final"]


def test_the_actors_adam_starts_with_the_actor(tmp_path):
    state = state_of(adr("train", *small("sac", "agent.critic_steps=384"), into=tmp_path))
    critic, actor = (own["state"][0]["step"] for own in state["optimizer_states"])
    assert critic == state["counters"]["updates"] and 0 < actor < 0.5 * critic
