import json
import struct

import pytest
from conftest import adr, refusal, small
from wandb.proto.wandb_internal_pb2 import Record

from adr.training.dashboard import build_workspace
from adr.training.tracking import resolve_mode

BLOCK = 32768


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
    adr("train", *small("ppo", "perturb=gyro_noise", "wandb.mode=auto", "wandb.group=trial"), into=tmp_path)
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
    assert "best/settling_time_s" in values(item for summary in records(log, "summary") for item in summary.update)
    (model,) = [artifact for artifact in records(log, "artifact") if artifact.type == "model"]
    assert {entry.path for entry in model.manifest.contents} == {"policy_best.pt", "policy_final.pt"}
    assert [end.exit_code for end in records(log, "exit")] == [0]

    adr("train", f"resume={tmp_path}", "steps=768")
    assert [records(path, "run")[0].run_id for path in logs(tmp_path)] == [run.run_id] * 2


def test_a_crashed_run_is_closed(tmp_path):
    refusal("train", *small("ppo", "wandb.mode=offline", "agent.reward_scale=1e38"), into=tmp_path)
    assert [end.exit_code for end in records(logs(tmp_path)[0], "exit")] == [1]


@pytest.mark.parametrize(("machine", "expected"), [("elsewhere.example", "offline"), ("api.wandb.ai", "online")])
def test_online_only_when_logged_in(machine, expected, tmp_path, monkeypatch):
    for name in ("WANDB_MODE", "WANDB_API_KEY", "WANDB_BASE_URL", "WANDB_IDENTITY_TOKEN_FILE"):
        monkeypatch.delenv(name, raising=False)
    (tmp_path / "netrc").write_text(f"machine {machine} login user password none")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    assert resolve_mode("auto") == resolve_mode("online") == expected


def test_dashboard_validates_offline():
    spec = build_workspace("team", "adr", "rigid")._to_model().spec.model_dump_json()
    assert all(name in spec for name in ("eval/settling_time_s", "env_steps", "variant"))
