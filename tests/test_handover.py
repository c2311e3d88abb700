"""`slew_on`: which actuators slew, and how thrusters hand over to wheels."""

from pathlib import Path

import numpy as np
import pytest
from conftest import adr, example
from random_actions import RandomActions
from test_actuation import allocator

from adr.deploy import export
from adr.deploy.runners import CRunner, OnnxRunner, compare
from adr.envs.task import make_task
from adr.errors import UserError
from adr.evaluation.episodes import fly, trace
from adr.evaluation.verification.models import Models
from adr.evaluation.verification.stability import Pace
from adr.experiment.spacecraft import craft_of
from adr.options import locate
from adr.store.migrate import FORMAT_VERSION, upgraded

HERON = Path(__file__).parents[1] / "benchmarks/heron.yaml"
AT_REST = np.zeros(4)


def platform(**changes):
    return example("platform", **{"slew_on": "thrusters"} | changes)


def test_a_file_with_debris_slews_on_its_thrusters_unless_it_says_otherwise_or_they_are_weaker():
    usual, on_wheels = craft_of(example(HERON).env), craft_of(example(HERON, slew_on="wheels").env)
    assert usual.hands_over and on_wheels.slews_on_wheels and craft_of(example("platform").env).slews_on_wheels
    assert usual.max_torque_nm.min() > 4 * on_wheels.max_torque_nm.max()
    assert usual.holding_torque_nm == pytest.approx(on_wheels.max_torque_nm)
    weak = [thruster | {"force": 0.01} for thruster in example(HERON).env["spacecraft"]["thrusters"]]
    assert craft_of(example(HERON, thrusters=weak).env).slews_on_wheels


@pytest.mark.parametrize(("name", "kind"), [("imager", "thrusters"), ("envisat_stack", "wheels")])
def test_slewing_on_what_is_not_there_is_refused(name, kind):
    with pytest.raises(UserError, match=f"slew_on is {kind}, and there are none"):
        craft_of(example(name, slew_on=kind).env)


def test_a_stored_policy_keeps_its_allocation():
    def reopened(problem):
        stored = {"format_version": FORMAT_VERSION, "problem": problem}
        return craft_of(upgraded(stored, Path("policy.pt"), "policy")["problem"]["env"])

    problem = example(HERON).model_dump()
    stated = {key: value for key, value in problem["env"]["spacecraft"].items() if key != "slew_on"}
    assert reopened(problem).hands_over
    assert reopened(problem | {"env": problem["env"] | {"spacecraft": stated}}).slews_on_wheels


def test_thrusters_make_up_a_large_action_and_leave_a_small_or_brief_one_to_the_wheels():
    task = make_task(platform())
    allocate, full_nm = allocator(task), task.craft.max_torque_nm
    large, small = np.array([0.8, 0.1, -0.3]), 0.3 * task.craft.holding_torque_nm / full_nm

    def fired(action, steps):
        torques, commands = map(np.array, zip(*(allocate(action, AT_REST) for _ in range(steps)), strict=True))
        return torques, commands[:, 4:].any(axis=1)

    for _ in range(10):  # Noise that saturates the wheels both ways fires nothing.
        assert not fired(5 * small, 1)[1].any() and not fired(-5 * small, 1)[1].any()
    torques, firing = fired(large, 20)
    assert firing[2:].all() and torques[2:].mean(axis=0) == pytest.approx(large * full_nm, rel=0.03)
    torques, firing = fired(small, 40)
    assert not firing.any() and np.allclose(torques, small * full_nm)
    assert not fired(5 * small, 1)[1].any()


@pytest.mark.parametrize("estimator", ["adaptive", pytest.param("identifying", marks=pytest.mark.long)])
def test_a_slew_on_thrusters_is_quicker_and_ends_on_the_wheels(estimator):
    def flown(slew_on):
        task = make_task(platform(estimator=estimator, slew_on=slew_on, start={"rate_deg_s": 3}), 10, seed=0)
        task.max_steps = 600
        return trace(task, task.controller("pd_tuned"))

    (quick, signals), (slow, _) = flown("thrusters"), flown("wheels")
    assert quick["held"].all() and quick["settling_time_s"].mean() < 0.5 * slow["settling_time_s"].mean()
    spent_kg, after = signals["propellant_kg"], int(quick["settling_time_s"].max()) + 30
    assert (spent_kg[after] == spent_kg[-1]).all()


def test_the_sines_of_the_margins_stay_within_the_wheels():
    problem = platform(estimator="adaptive")
    models, task = Models(problem), make_task(problem)
    pace = Pace.of(models, 1)
    response = pace.survey.measure(models, models.nominal(), task.controller("pd_tuned"), pace.unit_s)
    assert response.measured.all() and (response.amplitude_nm < 0.1 * task.craft.holding_torque_nm).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Under one of the controllers")
def test_no_action_overloads_the_grapple_across_handovers():
    task = make_task(example(HERON), 60, 0)
    task.max_steps = 300
    table = fly(task, RandomActions(task, 0))
    assert 12 < table["grapple_torque_nm"].max() <= 25 and table["propellant_kg"].min() > 0


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["adaptive", pytest.param("identifying", marks=pytest.mark.long)])
def test_the_exports_hand_over_as_the_simulator_does(estimator, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "CHECK_STEPS", 20)
    (file := tmp_path / "craft.yaml").write_text(locate("platform").read_text() + "slew_on: Thrusters\n")
    for form in ("c", "onnx"):
        adr("export", "policy=pd", f"spacecraft={file}", f"estimator={estimator}", f"format={form}", into=tmp_path)
    for runner in (CRunner(["gcc"], tmp_path, 12), OnnxRunner((tmp_path / "policy.onnx").read_bytes())):
        task = make_task(example(file, estimator=estimator), seed=1)
        assert compare(runner, task.controller("pd"), task, 150) < 1e-5
