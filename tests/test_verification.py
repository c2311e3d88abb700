import control
import numpy as np
import pandas as pd
import pytest
from conftest import adr, refusal

from adr.control.policy import Policy
from adr.envs.choices import build_problem
from adr.envs.task import make_task
from adr.evaluation.trials import Trial
from adr.evaluation.verification.checks import margins_of
from adr.evaluation.verification.monte_carlo import sample

GAINS = {"rigid": (1200, 14400, 600), "flexible": (625, 11440, 440)}


def linear_loops(env, frequency_rad_s):
    """The published PD's loop about each axis, with the other two closed, by python-control."""
    (a, b), (k_q, k_rate, k_d) = make_task(build_problem(env)).craft.linear_model, GAINS[env]
    plant = control.ss(a, b, np.eye(6, len(a)), 0).sample(1.0)
    gains = np.hstack([0.5 * (k_q + k_d) * np.eye(3), k_rate * np.eye(3)])
    loop = control.ss(np.zeros((3, 3)), np.eye(3, 6), -0.5 * k_d * np.eye(3), gains, 1.0) * plant
    others = [control.feedback(loop, np.diag(np.arange(3) != axis).astype(float))[axis, axis] for axis in range(3)]
    return [control.frd(own(np.exp(1j * frequency_rad_s)), frequency_rad_s) for own in others]


@pytest.mark.parametrize(("env", "gain_db", "delay_s"), [("rigid", 7.45, 1.34), ("flexible", 1.00, 0.53)])
def test_margins_of_the_published_pd(env, gain_db, delay_s):
    trial = Trial(build_problem(env), 1, (0, 0))
    margins, _ = margins_of(trial, trial.task().controller("pd"), 0)
    assert margins["gain_margin_up_db"] == pytest.approx(gain_db, abs=0.5)
    assert margins["delay_margin_s"] == pytest.approx(delay_s, abs=0.1)
    loops = linear_loops(env, np.geomspace(0.01, 3.14, 1500))
    phases = [np.abs(control.stability_margins(loop, returnall=True)[1]).min() for loop in loops]
    peak = max(np.abs(1 / (1 + loop.frdata)).max() for loop in loops)
    assert margins["phase_margin_deg"] == pytest.approx(min(phases), abs=2)
    assert margins["sensitivity_peak_db"] == pytest.approx(20 * np.log10(peak), abs=0.3)


def verdicts(folder, *arguments):
    adr("evaluate", "suite=verify", "verify.models=1", *arguments, into=folder)
    return pd.read_csv(folder / "verification.csv", index_col="check", keep_default_na=False)


def test_a_marginal_controller_fails_and_strict_says_so(tmp_path):
    arguments = ["policy=pd", "env=flexible", "episodes=20", "verify.probability=0.8", "verify.settling_time_s=100"]
    assert "gain_margin_up_db" in refusal("evaluate", "suite=verify", *arguments, "verify.strict=true", into=tmp_path)
    table = pd.read_csv(tmp_path / "verification.csv", index_col="check", keep_default_na=False)
    assert list(table) == ["value", "limit", "verdict"] and table["verdict"]["rpe_deg"] == ""
    failed = {"settling_time_s", "gain_margin_up_db", "phase_margin_deg", "sensitivity_peak_db"}
    assert failed <= set(table.query("verdict == 'fail'").index) and table["verdict"]["held_probability"] == "pass"
    assert table["value"]["held_probability"] == pytest.approx(0.05 ** (1 / 20))
    episodes = pd.read_csv(tmp_path / "episodes.csv")
    adr("evaluate", "policy=pd", f"replay={tmp_path}/worst_cases.json", "case=1", into=tmp_path / "again")
    worst = np.maximum(episodes["ape_deg"], 10 * episodes["rate_error_deg_s"]).argmax()
    assert pd.read_csv(tmp_path / "again/results.csv")["reward"][0] == pytest.approx(episodes["reward"][worst])


class Chatter(Policy):
    """Kicks the body out of the rate requirement, and stops it on the next step."""

    def act(self, features, starting):
        return np.where(features[:, 4:5] > 1e-3, -1, 1) * [0.2, 0, 0]


def test_converging_by_luck_does_not_hold():
    craft = {"inertia": [17e3] * 3, "max_torque": 200, "control_period": 1, "episode_duration": 10}
    trial = Trial(build_problem("rigid").with_env(spacecraft=craft), 1, (0, 0), {"quaternion": [[0, 0, 0, 1]]})
    flown = sample(trial, Chatter(trial.task().chain([])), 2.0).table
    assert flown["converged"][0] and not flown["held"][0]
    assert flown["rate_error_deg_s"][0] == pytest.approx(np.degrees(40 / 17e3))


@pytest.mark.parametrize("choice", ["env=rigid", "spacecraft=envisat_stack"])
def test_the_pretrained_policies_pass(choice, tmp_path):
    table = verdicts(tmp_path, "policy=pretrained", choice, "episodes=60", "verify.probability=0.95")
    assert set(table["verdict"]) == {"pass", ""}


def test_a_name_stays_text_on_a_self_contained_page(tmp_path):
    (tmp_path / "craft.yaml").write_text("name: <script>alert(1)</script> ${x\ninertia: [3, 4, 5]\nmax_torque: 1")
    verdicts(tmp_path, "policy=pd_tuned", f"spacecraft={tmp_path}/craft.yaml", "episodes=3")
    page = (tmp_path / "verification.html").read_text()
    assert "<script" not in page and "&lt;script&gt;alert(1)" in page and "not a certification" in page
    assert page.count('src="') == page.count('src="data:') == 4


def test_batches_do_not_change_the_episodes():
    trial = Trial(build_problem("rigid", "gyro_drift"), 7, (1, 2))
    whole, parts = ([options["draws"] for _, options in trial.batches(size)] for size in (7, 3))
    assert len(parts) == 3 and np.array_equal(whole[0], np.concatenate(parts))
