import re

import control
import numpy as np
import pandas as pd
import pytest
from conftest import adr, refusal
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from adr.control.policy import Policy
from adr.envs.task import make_task
from adr.evaluation.trials import Trial
from adr.evaluation.verification import page
from adr.evaluation.verification.checks import VerifySettings
from adr.evaluation.verification.flown import FLIGHTS
from adr.evaluation.verification.models import Models
from adr.evaluation.verification.monte_carlo import sample
from adr.evaluation.verification.stability import DEAD, UNSTABLE, margins_of
from adr.experiment.problems import build_problem

pytestmark = pytest.mark.slow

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
    margins = margins_of(Models(trial.problem), trial.task().controller("pd")).nominal
    assert margins["gain_margin_up_db"] == pytest.approx(gain_db, abs=0.5)
    assert margins["delay_margin_s"] == pytest.approx(delay_s, abs=0.1)
    loops = linear_loops(env, np.geomspace(0.01, 3.14, 1500))
    phases = [np.abs(control.stability_margins(loop, returnall=True)[1]).min() for loop in loops]
    peak = max(np.abs(1 / (1 + loop.frdata)).max() for loop in loops)
    assert margins["phase_margin_deg"] == pytest.approx(min(phases), abs=2)
    assert margins["sensitivity_peak_db"] == pytest.approx(20 * np.log10(peak), abs=0.3)


def pd_problem(inertia, period_s, k_q, k_rate, torque=1.0):
    craft = {"inertia": np.asarray(inertia).tolist(), "max_torque": torque, "control_period": period_s}
    gains = {"k_q": k_q, "k_rate": k_rate, "k_d": 0, "k_i": 0}
    return build_problem("rigid").with_env(spacecraft=craft | {"episode_duration": 100 * period_s}, pd=gains)


def pd_margins(problem):
    return margins_of(Models(problem), make_task(problem).controller("pd"))


BANDWIDTHS = np.geomspace(1e-4, 0.3, 8)


@pytest.mark.parametrize(
    "bandwidth", [*(pytest.param(slow, marks=pytest.mark.long) for slow in BANDWIDTHS[:3]), *BANDWIDTHS[3:]]
)
def test_random_linear_loops_against_python_control(bandwidth):
    """The bandwidth is in cycles for each sample."""
    rng = np.random.default_rng(round(1e6 * bandwidth))
    turn, period_s = Rotation.from_rotvec(rng.normal(0, 0.2, 3)).as_matrix(), 10 ** rng.uniform(-1, 0.5)
    inertia = turn @ np.diag(10 ** rng.uniform(0, 3) * rng.uniform(1, 1.5, 3)) @ turn.T
    crossover, lead = 2 * np.pi * bandwidth / period_s, rng.uniform(0.4, 3) + 12 * bandwidth
    k_rate = inertia.diagonal().min() * 2 / period_s * np.sin(np.pi * bandwidth) * lead / np.hypot(1, lead)
    k_angle = k_rate * crossover / lead
    problem = pd_problem(inertia, period_s, -2 * k_angle, -k_rate, torque=k_angle * 0.1)
    plant = control.ss(*make_task(problem).craft.linear_model, np.eye(6), 0).sample(period_s)
    loop = np.hstack([k_angle * np.eye(3), k_rate * np.eye(3)]) * plant

    def stable(gain):
        return np.abs(control.feedback(gain * loop, np.eye(3)).poles()).max() < 1

    assert stable(1)
    frequency = np.geomspace(crossover / 100, 0.9999 * np.pi / period_s, 3000)
    sensitivity = np.linalg.inv(np.eye(3) + loop(np.exp(1j * frequency * period_s)).transpose(2, 0, 1))
    axes = [control.frd(1 / sensitivity[:, axis, axis] - 1, frequency) for axis in range(3)]
    margins = pd_margins(problem).nominal
    phase = min(np.abs(control.stability_margins(own, returnall=True)[1]).min() for own in axes)
    assert margins["phase_margin_deg"] == pytest.approx(phase, abs=1.5)
    peaks = np.abs(np.einsum("faa->fa", sensitivity)).max(), np.linalg.norm(np.eye(3) - sensitivity, 2, (1, 2)).max()
    for name, peak in zip(("sensitivity", "complementary"), peaks, strict=True):
        assert margins[f"{name}_peak_db"] == pytest.approx(20 * np.log10(peak), abs=0.4)
    up_db = max(db for db in np.arange(0, 24.1, 0.25) if stable(10 ** (db / 20)))
    assert margins["gain_margin_up_db"] == pytest.approx(up_db, abs=0.5)


@pytest.mark.long
def test_a_slow_loop_under_a_fast_controller():
    margins = pd_margins(pd_problem([1000] * 3, 0.1, -0.45, -4.5)).nominal
    assert (margins["phase_margin_deg"], margins["sensitivity_peak_db"]) == pytest.approx((17.0, 10.6), abs=0.4)


@pytest.mark.parametrize(
    ("k_q", "k_rate", "obstacle"), [(-600, -8000, UNSTABLE), (-20, 0.5, UNSTABLE), (0, -100, DEAD)]
)
def test_a_loop_that_chatters_grows_or_drifts_has_no_margins(k_q, k_rate, obstacle):
    margins = pd_margins(pd_problem([1000] * 3, 0.5, k_q, k_rate))
    assert np.isnan(list(margins.worst.values())).all()
    assert {weakest.obstacle for weakest in margins.weakest.values()} == {obstacle}


@pytest.fixture
def table_only(monkeypatch):
    """Leave out the pictures, which take most of the time and decide no verdict."""
    monkeypatch.setattr(page, "_picture", lambda *_: "")
    monkeypatch.setattr("adr.evaluation.plots.episode", lambda *_: Figure((1, 1)))


def test_the_verdict_holds_over_the_whole_uncertainty(table_only, tmp_path):
    uncertain = "+env.spacecraft.uncertainty={delay:1.0,actuator:0.2}"
    table = verdicts(tmp_path, "policy=guide", "estimator=kalman", uncertain, "episodes=3")
    worst = table.loc["gain_margin_up_db"]
    assert 6 > float(worst["value"]) >= 2 > float(worst["worst_value"]) and worst["verdict"] == "fail"
    assert "1.20 1.20 1.20; delay 1 s" in worst["worst_model"]
    assert table["verdict"]["ape_deg"] == "fail"  # three episodes show no quantile


def test_a_quantile_carries_its_confidence():
    settings = VerifySettings.model_construct(probability=0.9973, confidence=0.95)
    assert [settings.upper_bound(np.arange(float(count))) for count in (1109, 1755, 1756)] == [1108, 1754, 1754]
    assert np.isnan(settings.upper_bound(np.arange(1108.0)))


@pytest.mark.parametrize("limit", ["verify.window_s=400", "verify.propellant_kg=0", "verify.peak_wheel_momentum=1"])
def test_a_limit_that_cannot_be_judged_is_refused(limit, tmp_path):
    assert limit.split("=")[0] in refusal("evaluate", "policy=pd", "suite=verify", limit, into=tmp_path)


def verdicts(folder, *arguments):
    adr("evaluate", "suite=verify", "verify.models=1", *arguments, into=folder)
    return pd.read_csv(folder / "verification.csv", index_col="check", keep_default_na=False)


def test_a_marginal_controller_fails_and_strict_says_so(table_only, tmp_path):
    arguments = ["policy=pd", "env=flexible", "episodes=20", "verify.probability=0.8", "verify.settling_time_s=100"]
    assert "gain_margin_up_db" in refusal("evaluate", "suite=verify", *arguments, "verify.strict=true", into=tmp_path)
    table = pd.read_csv(tmp_path / "verification.csv", index_col="check", keep_default_na=False)
    assert list(table)[:3] == ["value", "limit", "verdict"] and table["verdict"]["rpe_deg"] == ""
    failed = {"settling_time_s", "gain_margin_up_db", "phase_margin_deg", "sensitivity_peak_db"}
    assert failed <= set(table.query("verdict == 'fail'").index) and table["verdict"]["held_probability"] == "pass"
    assert float(table["value"]["held_probability"]) == pytest.approx(0.05 ** (1 / 20))
    episodes = pd.read_csv(tmp_path / "episodes.csv")
    adr("evaluate", "policy=pd", f"replay={tmp_path}/worst_cases.json", "case=1", into=tmp_path / "again")
    worst = np.maximum(episodes["ape_deg"], 10 * episodes["rate_error_deg_s"]).argmax()
    assert pd.read_csv(tmp_path / "again/results.csv")["reward"][0] == pytest.approx(episodes["reward"][worst])


class Chatter(Policy):
    """Kicks the body out of the rate requirement, and stops it on the next step."""

    def act(self, features, starting):
        return np.where(features[:, 4:5] > 1e-3, -1, 1) * [0.2, 0, 0]


def test_a_verifications_envelope_misses_no_peak_between_its_moments():
    craft = {"inertia": [17e3] * 3, "max_torque": 200, "control_period": 1, "episode_duration": 318}
    trial = Trial(build_problem("rigid").with_env(spacecraft=craft), 1, (0, 0), {"quaternion": [[0, 0, 0, 1]]})
    rates_deg_s = sample(trial, Chatter(trial.task().chain([])), 2.0).envelope(0.5)[1]
    assert rates_deg_s[1:] == pytest.approx(np.degrees(40 / 17e3), rel=0.07)


def test_converging_by_luck_does_not_hold():
    craft = {"inertia": [17e3] * 3, "max_torque": 200, "control_period": 1, "episode_duration": 10}
    trial = Trial(build_problem("rigid").with_env(spacecraft=craft), 1, (0, 0), {"quaternion": [[0, 0, 0, 1]]})
    flown = sample(trial, Chatter(trial.task().chain([])), 2.0).table
    assert flown["converged"][0] and not flown["held"][0]
    assert flown["rate_error_deg_s"][0] == pytest.approx(np.degrees(40 / 17e3))


@pytest.mark.long
@pytest.mark.parametrize("choice", ["env=rigid", "env=flexible", "env=quiet", "spacecraft=envisat_stack"])
def test_the_pretrained_policies_pass(choice, tmp_path):
    """With as many episodes as a default verification flies at each gain, so that the flown margins are its own."""
    table = verdicts(tmp_path, "policy=pretrained", choice, f"episodes={FLIGHTS}", "verify.probability=0.95")
    assert set(table["verdict"]) == {"pass", ""}


SOFT_WING = """
name: <script>alert(1)</script> ${x
mass: 200
inertia: [100, 120, 90]
max_torque: 1
control_period: 1
episode_duration: 200
panels: {mass: 4, length: 3, width: 1, root: [0, 0.5, 0], direction: +y, normal: +z, frequency: 0.03 Hz, damping: 1 %}
"""


@pytest.fixture(scope="module")
def soft_wing(tmp_path_factory):
    """The folder of a whole verification, of a panel that swings far beyond small deflections."""
    folder = tmp_path_factory.mktemp("soft_wing")
    (folder / "craft.yaml").write_text(SOFT_WING)
    arguments = "policy=pd_tuned", f"spacecraft={folder}/craft.yaml", "episodes=3", "verify.probability=0.3"
    with pytest.MonkeyPatch.context() as patch:  # an earlier test run's verdict must not stand in for this one
        patch.setattr("adr.evaluation.verification.verdicts.cache_folder", lambda: folder / "cache")
        with pytest.warns(UserWarning, match="small deflections"):
            verdicts(folder, *arguments)
    return folder


@pytest.mark.filterwarnings("ignore:.*small deflections")
def test_leaving_the_models_range_fails_in_the_table_the_page_and_the_export(soft_wing, tmp_path, monkeypatch):
    check = pd.read_csv(soft_wing / "verification.csv", index_col="check").loc["model_range"]
    tip_m = pd.read_csv(soft_wing / "episodes.csv")["tip_deflection_m"].max()
    assert check["verdict"] == "fail" and check["value"] == pytest.approx(tip_m / 3 / np.radians(3))
    assert re.search("FAIL: .*Largest deflection", (soft_wing / "verification.html").read_text())
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setattr("adr.evaluation.verification.verdicts.cache_folder", lambda: soft_wing / "cache")
    command = "export", "policy=pd_tuned", f"spacecraft={soft_wing}/craft.yaml", "format=c"
    assert "model_range" in refusal(*command, into=tmp_path)
    adr(*command, "export_anyway=true", into=tmp_path)
    header = (tmp_path / "adr_policy.h").read_text()
    assert re.search(r"Verified: +FAIL: [^;]*model_range", header) and "LEAVES the model's range" in header


def test_a_name_stays_text_on_a_self_contained_page(soft_wing):
    html = (soft_wing / "verification.html").read_text()
    assert "<script" not in html and "&lt;script&gt;alert(1)" in html and "not a certification" in html
    assert html.count('src="') == html.count('src="data:') == 5


def test_batches_do_not_change_the_episodes():
    trial = Trial(build_problem("rigid", "gyro_drift"), 7, (1, 2))
    whole, parts = ([options["draws"] for _, options in trial.batches(size)] for size in (7, 3))
    assert len(parts) == 3 and np.array_equal(whole[0], np.concatenate(parts))
