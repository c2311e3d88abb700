import json
import os
import shutil
import socket
import struct

import pandas as pd
import pytest
import wandb
from click.testing import CliRunner
from conftest import adr, refusal, small
from pytorch_lightning.utilities import rank_zero_only
from wandb.cli.cli import cli
from wandb.proto.wandb_internal_pb2 import Record
from wandb.sdk.lib import wbauth

from adr.experiment.model import WandbSettings
from adr.store.run_folder import RunFolder
from adr.training.dashboard import build_workspace
from adr.training.tracking import resolve_mode
from adr.training.wandb_runs import opened

pytestmark = pytest.mark.slow

BLOCK = 32768
BRIEF = "env.spacecraft.episode_duration=20"


def records(path, kind):
    """An offline run's log is in LevelDB's format: blocks of pieces, each behind a checksum, a length and a type."""
    data, at, pending, found = path.read_bytes(), 7, b"", []
    while at + 7 <= len(data):
        if BLOCK - at % BLOCK < 7:
            at += BLOCK - at % BLOCK
            continue
        _, length, piece = struct.unpack_from("<IHB", data, at)
        pending, at = pending + data[at + 7 : at + 7 + length], at + 7 + length
        if piece in (1, 4):
            record, pending = Record.FromString(pending), b""
            found += [getattr(record, kind)] if record.HasField(kind) else []
    return found


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


def logs(folder):
    return sorted(folder.glob("wandb/offline-run-*/*.wandb"))


def test_an_offline_run_records_what_comparison_needs(tmp_path, capsys):
    adr(
        "train",
        *small("ppo", BRIEF, "perturb=gyro_noise", "wandb.mode=auto", "wandb.group=trial"),
        into=tmp_path,
        closing=True,
    )
    assert capsys.readouterr().out.count("wandb sync") == 1
    (log,) = logs(tmp_path)
    run = records(log, "run")[0]
    assert (run.run_group, "agent:ppo" in run.tags, run.display_name[:9]) == ("trial", True, "rigid-ppo")
    assert {"agent": "ppo", "env": "rigid", "perturb": "gyro_noise", "seed": 0}.items() <= values(
        run.config.update
    ).items()
    assert all(metric.step_metric == "env_steps" for metric in records(log, "metric")[-1:])
    history = [values(row.item) for row in records(log, "history")]
    assert [row["env_steps"] for row in history if "eval/converged" in row] == [256, 512]
    assert {"robustness", "episode", "learning_curve"} <= {key.split(".")[0] for key in history[-1]}
    summary = values(item for record in records(log, "summary") for item in record.update)
    assert {"best/settling_time_s", "best/gyro_noise/held", "pd+calibrating/gyro_noise/reward"} <= summary.keys()
    assert not any(key.startswith(("best/", "test/")) for row in history for key in row)
    assert {"train/kl", "train/clipped_share", "train/explained_variance", "train/gradient_norm"} <= history[0].keys()
    (model,) = [artifact for artifact in records(log, "artifact") if artifact.type == "model"]
    assert {entry.path for entry in model.manifest.contents} == {"policy_best.pt", "policy_final.pt"}
    assert [end.exit_code for end in records(log, "exit")] == [0]

    adr("train", f"resume={tmp_path}", "steps=768")
    assert [records(path, "run")[0].run_id for path in logs(tmp_path)] == [run.run_id] * 2
    steps = [row.step.num for path in logs(tmp_path) for row in records(path, "history")]
    assert steps == [*range(64, 513, 64), 513, *range(576, 769, 64), 769]
    copy = shutil.copytree(tmp_path, tmp_path / "copy", ignore=shutil.ignore_patterns("wandb", "copy"))
    adr("train", f"resume={copy}", "steps=832")
    assert records(logs(copy)[0], "run")[0].run_id != run.run_id


def test_a_crashed_run_is_closed(tmp_path):
    refusal("train", *small("ppo", BRIEF, "wandb.mode=offline", "agent.reward_scale=1e38"), into=tmp_path)
    assert [end.exit_code for end in records(logs(tmp_path)[0], "exit")] == [1]


@pytest.fixture
def home(tmp_path, monkeypatch):
    """An empty home. No test here lets wandb reach another machine."""
    for name in [name for name in os.environ if name.startswith("WANDB_") and name != "WANDB_ERROR_REPORTING"]:
        monkeypatch.delenv(name)
    for name in ("NETRC", "XDG_CONFIG_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    wandb.teardown()
    yield tmp_path
    wandb.teardown()


def log_in():
    wbauth.write_netrc_auth(host=wandb.Settings().base_url, api_key="0" * 40)  # as `wandb login` does


def test_wandb_decides_whether_there_is_a_login_and_which_mode_is_wanted(home):
    assert resolve_mode("auto") == resolve_mode("online") == "offline"
    log_in()
    assert resolve_mode("auto") == "online"
    for command, expected in (("offline", "offline"), ("disabled", "disabled"), ("online", "online")):
        assert CliRunner().invoke(cli, [command]).exit_code == 0
        wandb.teardown()
        assert resolve_mode("auto") == expected


@pytest.fixture
def no_route(home, monkeypatch):
    """Logged in to a server that refuses every connection: a port on loopback that is bound, and does not listen."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("WANDB_BASE_URL", server := f"http://127.0.0.1:{closed.getsockname()[1]}")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.setattr("adr.training.wandb_runs.CONNECT_TIMEOUT_S", 1.0)
        wbauth.write_netrc_auth(host=server, api_key="0" * 40)
        yield home
        wandb.teardown()


def test_a_failure_to_connect_costs_one_job_its_upload_and_no_more(no_route, monkeypatch, capsys):
    monkeypatch.setattr(wandb.Artifact, "add_file", lambda *_, **__: open(no_route / "read-only" / "staging"))  # noqa: SIM115
    monkeypatch.setenv("WANDB_PROJECT", "mine")
    for job in "ab":
        adr("train", *small("ppo", BRIEF, "steps=128", "wandb.mode=auto"), into=no_route / job)
    printed = capsys.readouterr().out
    assert printed.count("could not start online") == printed.count("W&B is offline") == 2
    assert "WANDB_MODE" not in os.environ and "could not store the policies" in printed
    assert "could not log the results: [Errno 2]" in printed  # their table is staged as a file too
    (log,) = logs(no_route / "b")
    started = records(log, "run")[0]
    assert (started.project, started.run_id) == ("mine", RunFolder(no_route / "b").read_status()["wandb_id"])
    assert [row.step.num for row in records(log, "history")] == [64, 128]


def test_going_offline_leaves_the_callers_own_run_open(no_route):
    theirs = wandb.init(mode="offline", dir=no_route, settings=wandb.Settings(silent=True, x_disable_stats=True))
    settings = WandbSettings(mode="auto", project=None, entity=None, group=None)
    (folder := no_route / "ours").mkdir()
    with opened(settings, folder, lambda: {"id": "ours", "resume": "allow"}) as ours:
        ours.log({"ours": 1})
        ours.finish()
    theirs.log({"theirs": 1})
    theirs.finish()
    for name, place in (("ours", folder), ("theirs", no_route)):
        assert [values(row.item)[name] for row in records(logs(place)[0], "history")] == [1]


def test_a_job_that_slurm_gives_another_rank_logs_all_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr(rank_zero_only, "rank", 1)  # as Lightning reads it from SLURM_PROCID=1, when it is imported
    monkeypatch.setenv("SLURM_PROCID", "1")
    logger = f"trainer.loggers=[{{_target_:pytorch_lightning.loggers.CSVLogger,save_dir:'{tmp_path}'}}]"
    adr("train", *small("ppo", BRIEF, "steps=128", logger), into=tmp_path / "run")
    assert list(pd.read_csv(tmp_path / "lightning_logs/version_0/metrics.csv")["env_steps"]) == [64, 128, 128]
    assert rank_zero_only.rank == 1


def test_dashboard_validates_offline():
    spec = build_workspace("team", "adr", "rigid")._to_model().spec.model_dump_json()
    assert all(name in spec for name in ("eval/settling_time_s", "env_steps", "variant"))


def test_a_history_that_was_never_closed_is_logged_again(run, tmp_path):
    folder = RunFolder(shutil.copytree(run, tmp_path / "run"))
    folder.update_status(state="running", wandb_open=True)
    adr("train", f"resume={folder.path}", "wandb.mode=offline")
    history = [values(row.item) for row in records(logs(folder.path)[0], "history")]
    assert [row["env_steps"] for row in history if "eval/converged" in row] == [256, 512]
    assert not folder.read_status()["wandb_open"]


def test_an_evaluation_is_a_run_of_its_own_where_wandb_is_set_up(home):
    quiet = adr("evaluate", "policy=pd", "episodes=2", BRIEF, "wandb.mode=auto", into=home / "quiet")
    brief = "episodes=2", "env.spacecraft.episode_duration=250"
    logged = adr("evaluate", "policy=pd", *brief, "suite=robustness", "wandb.mode=offline", into=home / "logged")
    (row,) = [values(row.item) for row in records(logs(logged)[0], "history")]
    assert not logs(quiet) and records(logs(logged)[0], "run")[0].job_type == "evaluate"
    assert (row["test/none/converged"], row["test/gyro_noise/converged"]) == (1, 0)


def test_tensorboard_gets_the_same_and_the_terms_add_up_to_the_return(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    own = "+reward.terms.jerk._target_=own_lab.Constant", "+reward.terms.jerk.value=-1"
    batches = "steps=960", "collection.rollout=4", "collection.episode_steps=4", "agent.updates_per_step=0.0625"
    command = small("sac", BRIEF, *batches, "evaluation.every=960", "logger=tensorboard", *own)
    adr("train", *command, into=tmp_path, closing=True)
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    table = pd.read_csv(tmp_path / "training.csv")
    for name in ("return", "entropy", "temperature", "q", "critic_gradient_norm", "actor_gradient_norm"):
        logged = [event.value for event in events.Scalars(f"train/{name}")]
        assert len(logged) >= 50 and logged == pytest.approx(list(table[f"train/{name}"].dropna()), rel=1e-5)
    assert table["train/q"].nunique() >= 50 and (table["train/reward/terms.jerk"] < 0).all()
    assert list(table.filter(like="train/reward/").sum(axis=1)) == pytest.approx(list(table["train/return"]))
    assert "pd/none/reward" in events.Tags()["scalars"] and "episode" in events.Tags()["images"]
