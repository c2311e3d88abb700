"""estimator=identifying against the truth, which it never sees."""

import ctypes

import gymnasium
import numpy as np
import onnxruntime
import pytest
from conftest import GUIDE_SATELLITE, adr, example, small
from scipy.optimize import linprog

from adr import load_policy, policies
from adr.control.sensing.identification.report import STATUSES
from adr.deploy import export
from adr.deploy.runners import CRunner, Reference
from adr.envs.task import make_task
from adr.evaluation.episodes import VERIFICATION, fly, trace
from adr.evaluation.trials import Trial
from adr.evaluation.verification.flown import RELIABLE, UP, hold_rates
from adr.evaluation.verification.models import Models

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def servicer():
    return policies.find("pretrained", "servicer")


def flown(problem, count, steps, policy=None):
    task = make_task(problem, count, seed=0)
    task.max_steps = steps
    metrics, signals = trace(task, policy or task.controller("pd_tuned"))
    statuses = np.stack([signals[f"status_{n + 1}"] for n in range(task.craft.hardware_count)], axis=2)
    return metrics, signals, statuses


def test_it_finds_each_debris_and_reports_no_failure(servicer):
    metrics, signals, statuses = flown(servicer.problem, 40, 500, servicer.build())
    assert metrics["held"].all() and not statuses.any() and np.ptp(np.log10(signals["true_inertia_y"][0])) > 1.8
    for axis in "xyz":
        assert np.median(np.abs(signals[f"inertia_{axis}"][150] / signals[f"true_inertia_{axis}"][150] - 1)) < 0.06
    assert np.median(np.abs(signals["centre_x_m"][150] - signals["true_centre_x_m"][150])) < 0.15


def test_it_names_a_stuck_thruster_and_holds(servicer):
    problem = servicer.problem.replace(perturb={"thruster_open": None})
    metrics, _, statuses = flown(problem, 40, 1000)
    named = statuses[-1, range(40), metrics["failed_actuator"].astype(int) - 1] == STATUSES.index("stuck_open")
    late = metrics["failure_time_s"] > 60  # by when the inertia is known
    assert named[late].mean() >= 0.85 and metrics["held"][late].mean() >= 0.85


@pytest.mark.parametrize(
    ("perturb", "status"), [("wheel_off", "off"), ("wheel_reversed", "reversed"), ("bad_samples", "good")]
)
def test_it_names_a_failed_wheel_and_holds(perturb, status):
    problem = example(GUIDE_SATELLITE, estimator="identifying", perturb=perturb)
    metrics, _, statuses = flown(problem, 30, 800)
    assert metrics["held"].all()
    assert np.array_equal(
        statuses[-1],
        STATUSES.index(status)
        * np.eye(4)[metrics["failed_actuator"].astype(int) - 1 if status != "good" else [0] * 30],
    )


def test_the_allocation_gives_the_torque_that_it_can(servicer):
    task = make_task(
        servicer.problem.with_env(spacecraft=servicer.problem.env["spacecraft"] | {"start": {}}), 50, seed=0
    )
    task.reset()
    at, found = task.intake.stages[0].parameters.at, task.intake_output.copy()
    actions = np.random.default_rng(0).uniform(-0.4, 0.4, (50, 3))
    task.step(actions)
    for own, action, on_times in zip(found, actions, task.commands, strict=True):
        torques = task.craft.thrusters.about(own[at.centre : at.strength] - task.craft.centre_m).torques_nm
        assert np.allclose(on_times @ torques, action * own[at.vehicle :][:3], atol=1.5)  # less the shortest pulses
        assert on_times.sum() < 1.2 * linprog(np.ones(12), A_eq=torques.T, b_eq=on_times @ torques).fun


def test_a_gymnasium_env_flies_it_as_the_evaluation_does(servicer):
    env = gymnasium.make("adr/Rigid-v0", spacecraft="servicer", max_episode_steps=60)
    policy, (observation, _), info = load_policy("pretrained", env), env.reset(seed=3), {}
    while not info:
        observation, *_, info = env.step(policy(observation))
    task = make_task(servicer.problem, seed=3)
    task.max_steps = 60
    assert info["propellant_kg"] == pytest.approx(fly(task, servicer.build())["propellant_kg"][0], rel=0.02)


def test_both_exports_report_its_health(servicer, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "CHECK_STEPS", 50)
    for form in ("c", "onnx"):
        adr("export", "policy=pretrained", "spacecraft=servicer", f"format={form}", into=tmp_path)
    c, session = CRunner(["gcc"], tmp_path, 12), onnxruntime.InferenceSession(tmp_path / "policy.onnx")
    task = make_task(servicer.problem.replace(perturb={"thruster_open": None}), seed=1)
    reference, measured = Reference(servicer.build(), task), task.reset(options={"rate": [0.01, 0, 0]})[0]
    task.plant.truth.failure[0] = 0, 60
    for _ in range(75):
        before = c.state[: c.state_bytes // 8].copy()
        command, action = c(measured), reference.action(measured)
        reference.policy.record_action(c.state[:3])
        assert np.allclose(action, c.state[:3], atol=1e-3)
        last, measured = measured, task.step(c.state[None, :3].copy())[0][0]
    report = np.zeros(1, [("inertia", "f8", 9), ("centre", "f8", 3), ("strength", "f8", 12), ("status", "i4", 12)])
    assert ctypes.CDLL(tmp_path / "policy.so").adr_health(c.state.ctypes, report.ctypes) == 1
    assert report["status"][0, 0] == STATUSES.index("stuck_open")
    assert report["inertia"][0, 4] == pytest.approx(task.plant.truth.bodies[0, 4], rel=0.25)
    given = {"measurement": last[None].astype(np.float32), "state": before[None, : session.get_inputs()[1].shape[1]]}
    theirs = session.run(["command", "inertia", "status"], given)
    assert np.allclose(theirs[0], command, atol=1e-3) and np.allclose(theirs[1], report["inertia"], rtol=1e-3, atol=1)
    assert np.array_equal(theirs[2], report["status"])


def test_a_run_with_a_failure_identifies_and_resumes_exactly(tmp_path):
    command = small("ppo", f"spacecraft={GUIDE_SATELLITE}", "perturb=wheel_reversed")
    whole = adr("train", *command, into=tmp_path / "whole")
    parts = adr("train", *[word.replace("steps=512", "steps=256") for word in command], into=tmp_path / "parts")
    adr("train", f"resume={parts}", "steps=512")
    first, second = (policies.SavedPolicy.read(run / "policy_final.pt") for run in (whole, parts))
    assert (
        first.problem.estimator["name"] == "identifying" and "failed_actuator" in (whole / "episodes.csv").read_text()
    )
    assert all(np.array_equal(one.weight, other.weight) for one, other in zip(first.layers, second.layers, strict=True))


@pytest.mark.parametrize(("threshold", "fired_s"), [(1.0, 0.0), (0.5, 0.02)])
def test_a_request_below_the_shortest_pulse_waits_or_is_rounded(threshold, fired_s, servicer):
    task = make_task(servicer.problem.replace(estimator=servicer.problem.estimator | {"pulse_threshold": threshold}))
    task.reset(options={"rate": [0, 0, 0]})
    task.step(np.array([[0.014, 0.0, 0.0]]))  # 14 ms from each thruster of the couple
    assert task.commands.max() == fired_s


@pytest.mark.long
def test_the_servicer_holds_with_twice_the_thrust(servicer):
    trial = Trial(servicer.problem, 100, (0, VERIFICATION))
    assert hold_rates(trial, servicer.build(), UP, np.array([6.0]))[0] >= RELIABLE


def test_at_the_corners_a_policy_and_the_hardware_share_one_identifier():
    """Two would drift apart, and the policy's would then blame thrusters that were never fired."""
    models = Models(problem := example("servicer", estimator="identifying"))
    task, options, policy = models.in_flight(models.corners()[:2], 1, make_task(problem).controller("pd_tuned"))
    task.max_steps = 20
    fly(task, policy, options)
    assert task.intake.field("started").all() and not policy.pipeline.field("started").any()
