"""estimator=calibrating against the truth, which it never sees."""

import ctypes

import numpy as np
import onnxruntime
import pytest
from conftest import adr, example

from adr import load_controller
from adr.deploy import export
from adr.deploy.runners import CRunner
from adr.envs.task import make_task
from adr.evaluation.episodes import fly, trace
from adr.evaluation.verification.models import Models
from adr.experiment.problems import build_problem

WEEK_STEPS = 7 * 86_400


def task_under(perturb, env="flexible", estimator="calibrating", count=60):
    return make_task(build_problem(env, perturb, estimator=estimator), count, seed=7)


def test_wrong_model_is_its_parts_and_changes_no_start():
    exact, wrong, rigid = (
        task_under(None, count=2000),
        task_under("wrong_model", count=2000),
        task_under("wrong_model", "rigid"),
    )
    for task in (exact, wrong):
        task.reset()
    assert np.array_equal(exact.state, wrong.state)
    assert np.percentile(wrong.delay_s, [0, 50, 100]) == pytest.approx([0, 0.5, 1], abs=0.04)
    assert wrong.acting_magnitudes.keys() - rigid.acting_magnitudes.keys() == {"modal"}
    larger = task_under({"wrong_model": 1.5, "gyro_noise": 0}).acting_magnitudes
    assert (larger["torque_misalignment"], larger["random_delay"], larger["gyro_noise"]) == (15, 1.5, 0)
    assert "wrong_model" in exact.robustness


def test_its_law_holds_under_a_wrong_model_where_modals_does_not():
    tasks = [task_under("wrong_model", estimator=name) for name in ("calibrating", "modal")]
    calibrating, modal = (fly(task, task.controller("guide")) for task in tasks)
    assert calibrating["held"].mean() > 0.97 and calibrating["settling_time_s"].mean() < 78
    assert modal["held"].mean() < 0.85


@pytest.mark.slow
def test_it_recovers_after_growing_sure_of_a_wrong_model():
    far_off = {"wrong_model": 1, "inertia_rotation": 0.5, "torque_misalignment": 15}
    choices = "calibrating", ["calibrating", {"surprise_limit": 1e9}]
    tasks = [task_under(far_off, estimator=choice, count=300) for choice in choices]
    recovering, stubborn = (fly(task, task.controller("guide"))["held"].mean() for task in tasks)
    assert recovering > 0.97 and stubborn < recovering - 0.02


def test_a_tracker_noisier_than_stated_is_not_taken_for_a_wrong_model():
    task, surprises = task_under({"attitude_noise": 0.03}, count=20), []
    law, measured = task.controller("guide"), task.reset()
    for _ in range(100):
        measured = task.step(law(measured))[0]
        surprises.append(law.pipeline.field("surprise").copy())
    assert np.mean(np.array(surprises) > task.problem.estimator["surprise_limit"]) < 0.1


def test_it_finds_the_frequencies_the_delay_and_the_answer_to_a_command():
    task = task_under("wrong_model")
    fly(task, law := task.controller("guide"))
    found, bodies = law.pipeline.health(), task.bodies
    assert np.median(np.abs(found["frequencies"] / np.sqrt(bodies[:, 21::5]) - 1)) < 0.005
    assert np.median(np.abs(found["delay_s"][:, 0] - task.delay_s)) < 0.05

    def error(inertia, torque_matrix):
        """Only the ratio of the torque to the inertia shows in a slew."""
        true = np.linalg.solve(bodies[:, :9].reshape(-1, 3, 3), task.actuation.reshape(-1, 3, 3) / 200)
        return np.median(np.linalg.norm(np.linalg.solve(inertia, torque_matrix) - true, axis=(1, 2)))

    calibrated = error(found["inertia"].reshape(-1, 3, 3), found["torque_matrix"].reshape(-1, 3, 3))
    assert calibrated < 0.25 * error(task.craft.inertia, np.eye(3))


@pytest.mark.parametrize("fault", ["gyro_noise", "gyro_bias", "gyro_drift", "bad_samples", "tracker_freeze"])
def test_a_bad_sensor_does_not_spoil_the_model(fault):
    task = task_under(fault)
    assert fly(task, law := task.controller("guide"))["held"].mean() > 0.97
    moments = np.linalg.eigvalsh(law.pipeline.health()["inertia"].reshape(-1, 3, 3))
    assert np.percentile(np.abs(moments / np.linalg.eigvalsh(task.craft.inertia) - 1), 95) < 0.2


@pytest.mark.parametrize(
    "steps", [pytest.param(15_000, marks=pytest.mark.slow), pytest.param(WEEK_STEPS, marks=pytest.mark.long)]
)
def test_the_model_stands_still_in_a_long_hold(steps):
    task = task_under("wrong_model", count=3)
    law, measured, found = task.controller("guide"), task.reset(), []
    task.max_steps = steps
    for step in range(1, steps + 1):
        measured = task.step(law(measured))[0]
        if step in (1000, steps // 2, steps):
            found.append({name: values.copy() for name, values in law.pipeline.health().items()})
    assert task.measure()["settling_time_s"].max() < 200
    early, halfway, late = found
    assert not [name for name in early if np.abs(late[name] - early[name]).max() > 0.01 * np.abs(early[name]).max()]
    # A creep that would add up to two milliseconds in a week already shows in the shorter flight.
    assert np.abs(late["delay_s"] - halfway["delay_s"]).max() < 0.001 * steps / WEEK_STEPS


@pytest.mark.slow
def test_on_wheels_it_finds_which_is_stronger():
    task = make_task(example("imager", estimator="calibrating", uncertainty={"actuator": 0.3}), 30, seed=0)
    metrics, signals = trace(task, task.controller("pd_tuned"))
    errors = np.array([signals[f"strength_{wheel}"] - signals[f"true_strength_{wheel}"] for wheel in (1, 2, 3)])
    assert metrics["held"].all() and np.abs(errors[:, -1]).mean() < 0.5 * np.abs(errors[:, 0]).mean()
    assert all(set(panel.signals) <= signals.keys() for panel in task.panels())


def test_margins_are_measured_on_the_wrong_models_with_what_a_slew_has_taught():
    problem = build_problem("flexible", "wrong_model", estimator="calibrating")
    models = Models(problem)
    task, measured, law = models.at_rest(models.corners(), 1, {}, make_task(problem).controller("guide"))
    law(measured)
    assert np.ptp(task.delay_s) == pytest.approx(1) and np.ptp(task.bodies[:, 21]) > 0
    assert np.abs(law.pipeline.health()["delay_s"][:, 0] - task.delay_s).mean() < 0.2


@pytest.mark.slow
def test_python_c_and_onnx_report_the_same_model(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "CHECK_STEPS", 50)
    for form in ("c", "onnx"):
        adr("export", "policy=pretrained", "env=flexible", f"format={form}", into=tmp_path)
    c, python = CRunner(["gcc"], tmp_path, 3), load_controller("pretrained", env="flexible")
    session = onnxruntime.InferenceSession(tmp_path / "policy.onnx")
    names, state = [port.name for port in session.get_outputs()], np.zeros((1, session.get_inputs()[1].shape[1]))
    task = task_under("wrong_model", count=1)
    measured = task.reset()[0].astype(np.float32)
    for _ in range(25):
        onnx = dict(zip(names, session.run(names, {"measurement": measured[None], "state": state}), strict=True))
        command, state = c(measured), onnx["next_state"]
        assert np.allclose([python.step(measured), onnx["command"][0]], command, atol=0.1)
        measured = task.step(command[None] / 200)[0][0].astype(np.float32)
    health = python.health()
    report = np.zeros(1, [(name, "f8", values.shape) for name, values in health.items()])
    assert c.call("health", report.ctypes.data_as(ctypes.c_void_p)) == 0
    assert not np.allclose(health["inertia"], task.craft.inertia.ravel(), rtol=0.05)
    for name, values in health.items():
        assert np.allclose([report[name][0], onnx[name][0]], values, atol=2e-3 * np.abs(values).max()), name
