import subprocess

import numpy as np
import pytest
from conftest import adr, refusal, small

from adr import policies
from adr.deploy import export
from adr.deploy.runners import C_FLAGS, CRunner, OnnxRunner, compare
from adr.envs.task import make_task


def runners(folder, *arguments):
    for form in ("onnx", "c"):
        adr("export", *arguments, f"format={form}", into=folder)
    return OnnxRunner((folder / "policy.onnx").read_bytes()), CRunner(["gcc"], folder, 3)


@pytest.fixture(autouse=True)
def short_self_check(monkeypatch):
    monkeypatch.setattr(export, "CHECK_STEPS", 50)


@pytest.mark.parametrize(
    "command",
    [
        small(
            "ppo", "agent.activation=tanh", "agent.normalise_observations=true", "observation=euler", "estimator=none"
        ),
        small("sac", "agent.activation=sigmoid", "estimator=none", "observation.history=2"),
        small("td3", "agent.activation=leaky_relu", "estimator=none", "observation=full", "env=flexible"),
        small("td7", "agent.activation=elu", "perturb=gyro_noise"),
        small("ppo_lstm", "estimator=none"),
    ],
    ids=lambda command: command[0],
)
def test_exports_match_python_in_closed_loop(command, tmp_path):
    saved = policies.find(adr("train", *command, into=tmp_path / "run"), "")
    for runner in runners(tmp_path, f"policy={tmp_path / 'run'}"):
        assert compare(runner, saved.build(), make_task(saved.problem, seed=1), 1000) < 1e-5


def test_exported_pretrained_policy_converges_with_a_faulty_gyro(tmp_path):
    onnx, c = runners(tmp_path, "policy=pretrained", "env=flexible")
    for runner in (onnx, c):
        task = make_task(policies.find("pretrained", "flexible").problem.replace(perturb={"gyro_noise": None}), seed=0)
        observation = task.reset()
        runner.reset()
        for _ in range(200):
            observation = task.step(runner(observation[0])[None] / 200)[0]
        assert task.measure()["converged"][0]
    assert not c(np.full(8, np.nan)).any() and np.isfinite(c(observation[0])).all()
    subprocess.run(["gcc", *C_FLAGS, "example.c", "adr_policy.o", "-lm", "-o", "example"], cwd=tmp_path, check=True)
    assert subprocess.check_output(tmp_path / "example", text=True).count("command[") == 3
    assert "alloc" not in subprocess.check_output(["nm", "-u", tmp_path / "adr_policy.o"], text=True)


def test_a_wrong_export_is_not_written(run, tmp_path, monkeypatch):
    call = OnnxRunner.__call__
    monkeypatch.setattr(OnnxRunner, "__call__", lambda runner, measurement: call(runner, measurement) + 1)
    assert "differs from the policy" in refusal("export", f"policy={run}", into=tmp_path)
    assert not (tmp_path / "policy.onnx").exists()
    assert "Unknown format" in refusal("export", f"policy={run}", "format=rust", into=tmp_path)
    assert "not a trained policy" in refusal("export", "policy=pd", into=tmp_path)
