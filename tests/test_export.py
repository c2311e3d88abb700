import subprocess
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from conftest import EXACTLY_TRAINED, adr, refusal, small

from adr import policies
from adr.deploy import export
from adr.deploy.runners import C_FLAGS, CRunner, OnnxRunner, compare
from adr.envs.task import make_task
from adr.experiment.problems import build_problem
from adr.options import locate

pytestmark = pytest.mark.slow

FIXTURES = Path(__file__).parent / "fixtures"


def runners(folder, *arguments, commands=3, flags=()):
    """The C is built once, here. The command would build it three more times for checks that these tests repeat."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(export, "c_compiler", lambda: None)
        for form in ("onnx", "c"):
            adr("export", *arguments, f"format={form}", into=folder)
    c = CRunner(["gcc", *flags], folder, commands)
    assert c.passes_self_test()
    return OnnxRunner((folder / "policy.onnx").read_bytes()), c


@pytest.fixture(autouse=True)
def short_self_check(monkeypatch):
    """No test here reads the score of fresh episodes."""
    monkeypatch.setattr(export, "CHECK_STEPS", 20)
    monkeypatch.setattr("adr.cli.exporting._standing", lambda *_: {})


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
    saved = policies.find(adr("train", *command, "steps=256", into=tmp_path / "run"), "")
    for runner in runners(tmp_path, f"policy={tmp_path / 'run'}"):
        assert compare(runner, saved.build(), make_task(saved.problem, seed=1), 300) < 1e-5


def test_exported_pretrained_policy_converges_with_a_faulty_gyro(tmp_path):
    onnx, c = runners(tmp_path, "policy=pretrained", "env=flexible")
    for runner in (onnx, c):
        task = make_task(policies.find("pretrained", "flexible").problem.replace(perturb={"gyro_noise": None}), seed=0)
        observation = task.reset()
        runner.reset()
        for _ in range(150):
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
    assert "has no export" in refusal("export", "policy=qrf", "env=slerp", into=tmp_path)
    assert "carries its own" in refusal("export", f"policy={run}", "spacecraft=imager", into=tmp_path)


def test_a_classical_controller_exports_with_its_hardware_and_its_origin(tmp_path):
    text = locate("platform").read_text() + 'name: "*/ #error ??/"\nlimits: {rate_deg_s: 2}\ndelay: 1.5\n'
    (tmp_path / "craft.yaml").write_text(text)
    arguments = "policy=pd", f"spacecraft={tmp_path}/craft.yaml", "estimator=adaptive"
    problem = build_problem("rigid", estimator="adaptive", spacecraft=tmp_path / "craft.yaml")
    for runner in runners(tmp_path, *arguments, commands=12):
        task = make_task(problem, seed=1)
        assert compare(runner, task.controller("pd"), task, 200) < 1e-5
        runner.reset()
        command = runner(task.reset(options={"wheel_speeds": [500] * 4})[0])
        assert np.allclose(command[:4], -0.2) and 0 < command[4:].max() <= 1
    header = (tmp_path / "adr_policy.h").read_text()
    assert all(words in header for words in ("1700, 1700, 1800", "body axes", "SHA-256", "ADR_STACK_BYTES", "#error"))


@pytest.mark.parametrize(
    ("source", "steps"),
    # Only Python's commands are flown. Behind calibrating, the others' rounding errors then grow from step to step.
    [(FIXTURES / "format1_ppo_lstm", 40), (EXACTLY_TRAINED, 40), ("pretrained", 26)],
    ids=["kalman", "adaptive", "calibrating"],
)
def test_python_c_and_onnx_treat_bad_samples_alike(source, steps, tmp_path):
    saved = policies.find(source, "rigid")
    policy, task = saved.build(), make_task(saved.problem, seed=0)
    flyers = [lambda sample: 200 * policy(sample), *runners(tmp_path, f"policy={source}", flags=["-ffast-math"])]
    spoiled = {3: (5, np.nan), 4: (0, np.inf), 9: (slice(4), 0), 14: (6, -1e35), 20: (4, 1e25)}
    measured, commands = task.reset()[0], []
    for step in range(steps):
        if step in spoiled:
            measured[spoiled[step][0]] = spoiled[step][1]
        commands.append([fly(measured.astype(np.float32)) for fly in flyers])
        assert policy.rejected[0] == (not commands[-1][0].any())
        measured = task.step(commands[-1][0][None] / 200)[0][0]
    commands = np.array(commands)
    assert np.abs(commands - commands[:, :1]).max() < 0.1
    idle = {3, 4, 14} | ({9} if saved.problem.estimator["name"] == "kalman" else set())
    assert set(np.flatnonzero(~commands.any(axis=(1, 2)))) == idle
    assert saved.digest in (tmp_path / "adr_policy.h").read_text()


@pytest.mark.parametrize(
    "arguments", [("policy=pretrained", "spacecraft=envisat_stack"), ("policy=pd", "spacecraft=imager")]
)
def test_onnx_commands_alike_at_every_optimisation_level(arguments, tmp_path):
    model = (adr("export", *arguments, into=tmp_path) / "policy.onnx").read_bytes()
    task, commands = make_task(build_problem("rigid", spacecraft=arguments[1].split("=")[1]), seed=0), []
    samples = [task.reset(options={"rate": [0, 0, 0]})[0], *(task.step(np.full((1, 3), 0.1))[0][0] for _ in range(5))]
    for level in onnxruntime.GraphOptimizationLevel.__members__.values():
        options = onnxruntime.SessionOptions()
        options.graph_optimization_level = level
        runner = OnnxRunner(model, options)
        commands.append([runner(sample) for sample in samples])
    assert np.abs(commands[0]).max() > 0.1 and np.allclose(commands, commands[0], atol=1e-6)
