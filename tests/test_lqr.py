import control
import numpy as np
import pandas as pd
import pytest
from conftest import adr, example, small

from adr import load_policy
from adr.control.laws.lqr_design import FIRST_WEIGHTS, first_weights, state_feedback, weight_table
from adr.envs.task import make_task
from adr.errors import UserError
from adr.evaluation.episodes import fly
from adr.experiment.problems import build_problem
from adr.store.run_folder import RunFolder
from adr.tuning.gains import lacks_gains


def plant_of(craft):
    return control.c2d(control.ss(*craft.linear_model, np.eye(6 + 2 * craft.modes), 0), craft.period_s)


def test_it_is_the_regulator_of_the_physical_model():
    """Its design works in the free modes. With no roll-off, the cost can be written without them."""
    craft = make_task(build_problem("quiet")).craft
    weights = {**FIRST_WEIGHTS, "bandwidth": (0.1, 0.1), "rate": (2, 2), "swing": (5, 5), "cutoff": (1e9, 1e9)}
    per_angle, swings = 0.1**2 / craft.acceleration_rad_s2, np.split(craft.free_modes.swing_map, 2)
    cost = np.diag(np.r_[per_angle**2, 2 * (per_angle / 0.1) ** 2, np.zeros(8)])
    cost[6:10, 6:10], cost[10:, 10:] = (5 * per_angle.max() ** 2 * own.T @ own for own in swings)
    expected = control.dlqr(plant_of(craft), cost, np.diag(craft.max_torque_nm**-2))[0]
    found = state_feedback(craft, weight_table(weights), sees_modes=True)
    assert (np.abs(found - expected) < 0.03 * np.abs(expected).max(axis=0)).all()  # it takes the damping for modal


def test_a_mode_far_above_the_cutoff_is_left_alone():
    craft = make_task(build_problem("quiet")).craft
    plant, left_alone = plant_of(craft), {**first_weights(craft), "cutoff": (0.005, 0.005)}
    damped, rolled_off = (
        np.abs(np.linalg.eigvals(plant.A - plant.B @ state_feedback(craft, weight_table(weights), True)))
        for weights in (first_weights(craft), left_alone)
    )
    free = np.sort(np.abs(plant.poles()))[:8]
    assert 1 - damped.max() > 4 * (1 - free.max()) and np.sort(rolled_off)[-8:] == pytest.approx(free, abs=2e-4)


def test_undamped_modes_that_no_torque_reaches_do_not_stop_the_design():
    modes = [{"frequency": 0.5, "damping": 0, "coupling": coupling} for coupling in ([0, 0, 0], [9, 0, 0], [9, 0, 0])]
    craft = make_task(example("envisat_stack", modes=modes)).craft
    assert np.isfinite(state_feedback(craft, weight_table(FIRST_WEIGHTS), sees_modes=True)).all()


def test_untuned_it_arrives_quietly_and_then_rests():
    task = make_task(build_problem("quiet", estimator="kalman"), 20, seed=0)
    table = fly(task, task.controller("lqr"))
    assert table["held"].all() and table["settling_time_s"].mean() < 135 and table["hold_effort_nms"].max() < 111


@pytest.mark.slow
def test_it_respects_wheels_the_rate_limit_and_cones():
    task = make_task(example("earth_imager", estimator="adaptive"), 20, seed=0)
    table = fly(task, task.controller("lqr"))
    assert table["held"].all() and table["kept_out"][table["guardable"] > 0].all()
    assert table["peak_rate_deg_s"].max() < 1.05 * np.degrees(task.craft.guard_rad_s)


def test_only_weights_that_suit_the_problem_spare_the_tuning():
    flexible = build_problem("flexible", estimator="adaptive")
    required = flexible.with_env(spacecraft=flexible.env["spacecraft"] | {"requirement": {"swing_deg": 2}})
    assert not lacks_gains(flexible, "lqr") and lacks_gains(required, "lqr") and lacks_gains(example("imager"), "lqr")
    assert not lacks_gains(required.with_env(lqr={"adaptive": dict(FIRST_WEIGHTS)}), "lqr")
    with pytest.raises(UserError, match="'swing' is -1"):
        make_task(required.with_env(lqr={"adaptive": {**FIRST_WEIGHTS, "swing": (1, -1)}})).controller("lqr")


@pytest.mark.slow
def test_a_swing_in_the_requirement_is_all_that_a_run_needs(tmp_path, capsys):
    command = small("ppo", "env=flexible", "+env.spacecraft.requirement.swing_deg=2", "steps=64")
    run = RunFolder(adr("train", *command, into=tmp_path / "run", closing=True))
    config, printed = run.read_config(), capsys.readouterr().out
    assert config["observation"]["name"] == "residual" and list(config["env"]["lqr"]) == ["calibrating"]
    assert "Swing" in printed and list(run.read_status()["baseline"]) == ["lqr+calibrating"]
    gains = pd.read_csv(run.comparison).set_index("policy")["gain_over_law_percent"]
    assert gains["lqr+calibrating"] == 0 and gains["pd_tuned+calibrating"] < -100


def test_the_pretrained_policy_is_quiet_and_beats_its_law():
    policy = load_policy("pretrained", "quiet")
    task = make_task(policy.pipeline.made_by.problem, 40, seed=7)
    starts = task.draw(40)
    own, law = (fly(task, controller, starts) for controller in (policy, task.controller("lqr")))
    assert own["held"].all() and own["hold_effort_nms"].mean() < 111 and not own["handed_over"].any()
    assert own["settling_time_s"].mean() < 0.8 * law["settling_time_s"].mean()


@pytest.mark.slow
@pytest.mark.parametrize("form", ["c", "onnx"])
def test_it_exports(form, tmp_path, capsys):
    adr("export", "policy=pretrained", "env=quiet", f"format={form}", into=tmp_path)
    assert "swing_deg" in capsys.readouterr().out
    if form == "c":
        assert "with a swing of 1 deg" in (tmp_path / "adr_policy.h").read_text()
        assert "/* top_rate */" in (tmp_path / "adr_policy.c").read_text()
