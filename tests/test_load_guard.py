"""The grapple's limit under any action, and the controllers and exports of a stack of parts."""

import numpy as np
import pytest
from conftest import adr, example, refusal
from random_actions import RandomActions

from adr.deploy import export
from adr.deploy.runners import CRunner, OnnxRunner, compare
from adr.envs.task import make_task
from adr.evaluation.episodes import fly
from adr.evaluation.verification.checks import VerifySettings, verdict

JOINT = {"position": [1.8, 0, 0], "stiffness": 4e4, "damping": 0.02}
WHEELS = [{"axis": axis, "max_torque": 60, "max_momentum": 3000, "max_speed_rpm": 6000} for axis in np.eye(3).tolist()]
BURN = {"force": 25, "position": [-1, 0, 0], "direction": [3.9, 0.385, -0.145], "start": 20, "duration": 30}


def shaken(problem):
    task = make_task(problem, 120, 0)
    task.max_steps = 300
    return fly(task, RandomActions(task, 0))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Under one of the controllers")
@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({}, id="tug"),
        pytest.param({"grapple": JOINT | {"stiffness": 4e3, "damping": 0.002}}, id="soft"),
        pytest.param({"control_period": 1.0}, id="pulses at the arm's frequency"),
        # Each of these is another shape of spacecraft to compile.
        pytest.param({"grapple": {"position": [1.8, 0, 0]}}, id="rigid", marks=pytest.mark.long),
        pytest.param({"burn": BURN}, id="burn", marks=pytest.mark.long),
        pytest.param({"thrusters": [], "wheels": WHEELS}, id="wheels", marks=pytest.mark.long),
    ],
)
def test_no_action_overloads_a_grapple_that_it_would_break_without_the_limit(changes):
    grapple = changes.get("grapple", JOINT)
    free, guarded = (shaken(example("tug", **changes | {"grapple": grapple | {"max_torque": nm}})) for nm in (None, 40))
    assert free["grapple_torque_nm"].max() > 60 and 20 < guarded["grapple_torque_nm"].max() <= 40
    assert guarded["peak_rate_deg_s"].max() > 3.3  # it still turns the stack


def test_a_weak_grapple_lowers_the_full_torque_and_the_rate_limit():
    strong, weak = (make_task(example("tug", grapple=JOINT | {"max_torque": nm}, start={})).craft for nm in (400, 10))
    assert np.degrees(strong.guard_rad_s) == pytest.approx(4) and np.degrees(weak.guard_rad_s) < 3.5
    assert (weak.max_torque_nm < 0.2 * strong.max_torque_nm).all()


def test_verification_judges_the_largest_load():
    settings = VerifySettings.model_construct(probability=0.99)
    limit_nm = settings.limits(make_task(example("tug")).craft)["grapple_torque_nm"]
    assert [verdict("grapple_torque_nm", nm, limit_nm) for nm in (39.9, 40.1)] == ["pass", "fail"]


def slosh_error(task, stages):
    """Over the size of the slosh, under a torque that changes its sign."""
    pipeline, first, errors, truths = task.chain(stages), task.estimate()[1].modes_at, [], []
    pipeline.allocate(task.count)
    pipeline(task.reset(options={"rate": [0, 0, 0]}), task.action)
    for step in range(240):
        estimate = pipeline(task.step(np.tile([0, 0.5, 0.5], (task.count, 1)) * (-1) ** (step // 60))[0], task.action)
        truths.append(task.state[:, 7:10].copy())
        errors.append(estimate[:, first : first + 3] - truths[-1])
    return np.std(errors) / np.std(truths)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["modal", pytest.param("identifying", marks=pytest.mark.long)])
def test_the_filters_follow_the_slosh_that_the_thrusters_force_drives(estimator):
    task = make_task(example("tug", estimator=estimator, uncertainty={}), 4, 0)
    stages = task.estimate()[0]
    shift = (stages[0].parameters.model if stages[0].identifies else stages[1].parameters.motion).stack.shift
    known, with_force = shift.copy(), slosh_error(task, stages)
    shift[:] = 0
    try:
        assert with_force < min(0.3, 0.7 * slosh_error(task, stages))
    finally:
        shift[:] = known


@pytest.mark.slow
def test_the_exports_guard_as_the_simulator_does(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "CHECK_STEPS", 20)
    for form in ("c", "onnx"):
        adr("export", "policy=pd", "spacecraft=tug", "estimator=modal", f"format={form}", into=tmp_path)
    for runner in (CRunner(["gcc"], tmp_path, 12), OnnxRunner((tmp_path / "policy.onnx").read_bytes())):
        task = make_task(example("tug", estimator="modal"), seed=1)
        assert compare(runner, task.controller("pd"), task, 60) < 1e-5
    assert " limit_load(" in (tmp_path / "adr_policy.c").read_text()


@pytest.mark.slow
def test_the_optimum_refuses_parts(tmp_path):
    assert "knows no panels" in refusal("evaluate", "policy=pd", "spacecraft=tug", "suite=optimal", into=tmp_path)


@pytest.mark.slow
def test_an_intake_that_repeats_the_allocation_learns_what_the_hardware_was_given():
    task = make_task(example("tug", estimator="calibrating"), 16, 0)
    repeating, following = pipelines = [task.chain(task.estimate()[0][:1]) for _ in range(2)]
    following.follow(task.equip(following))
    for pipeline in pipelines:
        pipeline.allocate(task.count)
    measured, rng = task.reset(), np.random.default_rng(0)
    for _ in range(60):
        assert np.allclose(repeating(measured, task.action), following(measured, task.action), atol=1e-9)
        measured = task.step(np.sign(rng.standard_normal((task.count, 3)) + 1))[0]
    assert repeating.field("load_modes").any() and not following.field("load_modes").any()
