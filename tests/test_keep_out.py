import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import adr, example, small
from scipy.spatial.transform import Rotation

from adr.control.laws.braking import FIRST_GUESS
from adr.deploy import export
from adr.envs.task import make_task
from adr.errors import UserError
from adr.evaluation.episodes import fly
from adr.tuning.fitness import fitness_of

EARTH = {"axis": [0, 0.3, -1], "from": "earth", "angle_deg": 20}
SUN = {"axis": [0, 0, 1], "from": "sun", "angle_deg": 45}


def margins_deg(attitude, measured):
    """From the measured directions of the Sun, for earth_imager's two cones."""
    axes, turned = np.array([[0, 0, 1], [0, 0.5**0.5, -(0.5**0.5)]]), Rotation.from_quat(attitude)
    return np.degrees(np.arccos([(turned.apply(axis) * measured[:, 18:21]).sum(axis=1) for axis in axes])).T - [45, 35]


def test_the_start_and_the_target_are_drawn_clear():
    task = make_task(example("earth_imager"), 500, seed=0)
    measured = task.reset()
    assert 5 < margins_deg(measured[:, :4], measured).min() < 6
    assert np.allclose(margins_deg(measured[:, :4], measured).min(axis=1), task.measure()["keep_out_margin_deg"])
    least = [margins_deg((seen := task.step(np.zeros((500, 3)))[0])[:, 11:15], seen).min() for _ in range(700)]
    assert 4.95 < min(least) < 6


@pytest.mark.parametrize("cones", [None, [SUN, EARTH]], ids=["sun", "earth"])
@pytest.mark.parametrize("held_for", [1, 30, 700])
def test_random_actions_enter_no_cone(held_for, cones):
    task, rng = (
        make_task(example("earth_imager", **{"keep_out": cones} if cones else {}), 100, seed=0),
        np.random.default_rng(0),
    )
    task.reset()
    for step in range(700):
        task.step(rng.uniform(-1.5, 1.5, (100, 3)) if step % held_for == 0 else task.action)
    metrics = task.measure()
    assert metrics["guardable"].all() and metrics["kept_out"].all() and metrics["keep_out_margin_deg"].min() < 4


def test_the_guard_is_idle_far_from_the_cones_and_a_hopeless_start_is_marked():
    task = make_task(example("earth_imager"), 50, seed=0)
    task.reset()
    task.step(np.full((50, 3), 0.3))
    assert np.allclose(task.delivered, 0.3)
    task.reset(options={"rate": [0.1, 0.1, 0]})
    assert not task.measure()["guardable"].any()


def test_the_law_finds_its_way_round():
    task = make_task(example("earth_imager", estimator="adaptive"), 100, seed=0)
    metrics = fly(task, task.controller("pd_tuned"))
    assert metrics["held"].all() and metrics["kept_out"].all()


def test_a_law_is_not_judged_on_a_target_that_has_drifted_into_a_cone():
    assert fitness_of(example("earth_imager", estimator="adaptive"), "pd_tuned", lambda _: []).held == 1


def test_homing_ends_the_dithering_at_a_cone_and_gains_without_it_fly_as_they_did():
    problem = example("earth_imager", estimator="adaptive")
    stalling = {name: values[[813, 815]] for name, values in make_task(problem, 1, 0).draw(1500).items()}
    without = {name: pair for name, pair in FIRST_GUESS.items() if name != "homing"}
    for gains, arrives in ((FIRST_GUESS, True), (without, False)):
        task = make_task(problem.with_env(pd_tuned={"adaptive": gains}), 2, 0)
        metrics = fly(task, task.controller("pd_tuned"), stalling)
        assert (metrics["held"] == arrives).all() and metrics["kept_out"].all()


@pytest.mark.parametrize(
    ("cones", "cause"),
    [
        ([SUN, EARTH | {"axis": [0, 0, 1]}], r"cone 2 \(keep_out\) covers its axis"),
        ([SUN | {"angle_deg": 176}], "cone 1 .* wherever the Sun stands"),
        ([SUN | {"angle_deg": 95}, SUN | {"angle_deg": 95, "axis": [0, 0, -1]}], "together with the cones before it"),
        ([SUN] * 5, "the limit is 4"),
    ],
)
def test_cones_that_leave_no_room_are_refused(cones, cause):
    with pytest.raises(UserError, match=cause):
        make_task(example("earth_imager", keep_out=cones))


@pytest.mark.long
def test_the_commands_carry_the_mission_through(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(export, "CHECK_STEPS", 100)
    run = adr("train", *small("ppo", "spacecraft=earth_imager"), into=tmp_path / "run", pictures=True)
    brief = "episodes=14", "verify.probability=0.8", "verify.models=0"
    adr("evaluate", f"policy={run}", "suite=verify", *brief, into=tmp_path / "verified")
    checks = pd.read_csv(tmp_path / "verified/verification.csv", index_col="check")["verdict"]
    assert checks["kept_out"] == checks["phase_margin_deg"] == "pass"
    for form in ("c", "onnx"):
        adr("export", f"policy={run}", f"format={form}", "export_anyway=true", into=tmp_path / "flight")
    page = (adr("report", f"runs={run}", into=tmp_path / "report") / "report.html").read_text()
    assert (
        all(words in page for words in ("Kept out", "Gain over law")) and "Keep-out margin" in capsys.readouterr().out
    )
    assert "ADR_MEASUREMENTS 24" in (tmp_path / "flight/adr_policy.h").read_text()


def test_the_guides_satellite_points_at_the_earth(tmp_path):
    page = (Path(__file__).parents[1] / "docs/guide.md").read_text("utf-8")
    (tmp_path / "craft.yaml").write_text("".join(re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)[:2]), "utf-8")
    task = make_task(example(tmp_path / "craft.yaml", estimator="adaptive"), 60, seed=0)
    metrics = fly(task, task.controller("pd_tuned"))
    assert task.observation_size == 12 + 10 and metrics["held"].all()
    assert 0 < metrics["guardable"].mean() < 1 and metrics["kept_out"][metrics["guardable"] > 0].all()
