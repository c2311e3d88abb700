import os
import shutil

import numpy as np
import pandas as pd
import pytest
import torch
from conftest import adr, refusal
from matplotlib.figure import Figure
from PIL import Image

from adr.evaluation.statistics import binomial_interval
from adr.experiment.problems import build_problem

pytestmark = pytest.mark.slow

NINE = ["inertia_scaling", "inertia_rotation", "gyro_noise", "gyro_bias", "gyro_drift"]
NINE += ["torque_misalignment", "torque_scaling", "torque_noise", "disturbance"]


def results(folder, *arguments, name="results", pictures=False):
    """Drawing an episode takes longer than flying it."""
    with pytest.MonkeyPatch.context() as patch:
        if not pictures:
            patch.setattr("adr.evaluation.plots.episode", lambda *_: Figure((1, 1)))
        return pd.read_csv(adr("evaluate", *arguments, into=folder) / f"{name}.csv")


def test_robustness_suite_of_pd(tmp_path):
    table = results(tmp_path, "policy=pd", "suite=robustness", "episodes=20").set_index("perturbation")
    assert list(table.index) == ["none", *NINE, "wrong_model"]
    assert list(table["converged"]) == [0 if name.startswith(("gyro", "wrong")) else 1 for name in table.index]
    assert table["converged_low"]["none"] == pytest.approx(0.025 ** (1 / 20))
    assert len(pd.read_csv(tmp_path / "episodes.csv")) == 220


@pytest.mark.parametrize("env", ["rigid", "flexible"])
def test_pretrained_policies_are_robust(env, tmp_path):
    table = results(tmp_path, "policy=pretrained", f"env={env}", "suite=robustness", "episodes=40").set_index(
        "perturbation"
    )
    assert table["converged"].drop("torque_noise").min() >= 0.97 and table["converged"]["torque_noise"] >= 0.75
    assert table["settling_time_s"]["none"] < 95


def test_starts_time_series_and_gif(tmp_path):
    (tmp_path / "a, b.csv").write_text("qx,qy,qz,qw\n0.73029674,-0.36514837,0.54772256,0.18257419\n0,0,0,-1\n")
    options = [f"starts={tmp_path / 'a, b.csv'}", "timeseries=true", "gif=true", "gif_duration_s=3", "env=flexible"]
    episodes = results(tmp_path, "policy=pd", *options, name="episodes", pictures=True)
    series = pd.read_csv(tmp_path / "timeseries.csv")
    assert len(episodes) == 2 and episodes["settling_time_s"][1] == 0
    assert len(series) == 501 and series["qx"][0] == pytest.approx(0.73029674)
    assert series["angle_deg"].iloc[-1] == pytest.approx(episodes["final_angle_deg"][0])
    assert Image.open(tmp_path / "episode.gif").n_frames == 4


def test_a_trained_policy_flies_its_own_env_unless_told(run, tmp_path):
    own, again, flexible, noisy = (
        results(tmp_path / str(index), f"policy={run}", "episodes=2", *extra)
        for index, extra in enumerate([[], ["env=rigid"], ["env=flexible"], ["perturb=[gyro_noise,torque_noise]"]])
    )
    assert own["reward"][0] == again["reward"][0] != flexible["reward"][0]
    assert noisy["perturbation"][0] == "gyro_noise+torque_noise"


class Trap:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_unusable_policies_are_refused(run, tmp_path):
    good = torch.load(run / "policy_best.pt", weights_only=True)
    torch.save(good | {"format_version": 3}, tmp_path / "newer.pt")
    torch.save(good | {"layers": good["layers"][1:]}, tmp_path / "partial.pt")
    torch.save(good | {"agent": Trap(tmp_path / "sprung")}, tmp_path / "pickle.pt")
    (tmp_path / "cut.pt").write_bytes((run / "policy_best.pt").read_bytes()[:900])
    shutil.copy(run / "checkpoints" / "last.ckpt", tmp_path)
    for arguments, cause in (
        ([f"policy={tmp_path}/newer.pt"], "newer"),
        ([f"policy={tmp_path}/partial.pt"], "corrupt"),
        ([f"policy={tmp_path}/pickle.pt"], "corrupt"),
        ([f"policy={tmp_path}/cut.pt"], "truncated"),
        ([f"policy={tmp_path}/last.ckpt"], "not a policy"),
        ([f"policy={tmp_path}"], "no policy at"),
        (["policy=qrf"], "pd, pd_tuned"),
        ([], "Give policy="),
        ([f"policy={run}", "env=landing"], "does not fit"),
        ([f"policy={run}", "spacecraft=cubesat"], "control period"),
        ([f"policy={run}", "estimator=none"], "carries its own"),
        (["policy=pd", "episodes=0"], "episodes=0"),
        (["policy=pd", "episodes=10000000"], "less than or equal to 1000000"),
        (["policy=pd", "suite=disturbances"], "no suite 'disturbances'"),
    ):
        assert cause in refusal("evaluate", *arguments, into=tmp_path / "out")
    assert not (tmp_path / "sprung").exists()


def test_margins_bracket_the_failure(tmp_path):
    points = results(tmp_path, "policy=pd", "suite=margins", "perturb=torque_noise", "episodes=40")
    limit = pd.read_csv(tmp_path / "margins.csv").iloc[0]
    beyond = points[points["factor"] > limit["factor"]].iloc[0]
    assert (points[points["factor"] <= limit["factor"]]["held"] >= 0.95).all() and beyond["held"] < 0.95
    assert 6 <= limit["magnitude"] < 24 and (tmp_path / "margins.png").exists()


def test_worst_cases_replay(tmp_path):
    search = [
        "policy=pd",
        "env=flexible",
        "suite=worst_case",
        "episodes=30",
        "perturb=[inertia_rotation,attitude_noise]",
    ]
    cases = results(tmp_path, *search, name="episodes")
    assert len(cases) > 0.3 * 8 * 30 and not cases["held"].any()  # few fail at random
    replayed = results(tmp_path / "again", "policy=pd", f"replay={tmp_path}/worst_cases.json", "case=3")
    assert replayed["reward"][0] == pytest.approx(cases["reward"][2])


def test_frequency_response_matches_the_linear_loop(tmp_path):
    table = results(tmp_path, "policy=pd", "suite=frequency", "episodes=1", name="frequency").iloc[:30]
    inertia, s = np.array(build_problem("rigid").env["spacecraft"]["inertia"]), 1j * table["frequency_rad_s"].to_numpy()
    control = (600 + 14400 * s + 300 * s * np.exp(-s / 2)) * np.exp(-s / 2)  # the hold delays by half a period
    expected = np.abs(np.linalg.inv(inertia * s[:, None, None] ** 2 + np.eye(3) * control[:, None, None]))
    assert np.allclose(table["gain_z_deg_per_nm"], np.degrees(expected[:, 2, 2]), rtol=0.01)


def test_mode_decay_stands_beside_pd(tmp_path, monkeypatch):
    monkeypatch.setattr("adr.envs.tasks.capture.frequency.FREQUENCIES", 2)  # the test above reads the response
    table = results(tmp_path, "policy=pretrained", "env=flexible", "suite=frequency", "episodes=1", name="mode_decay")
    assert list(table["policy"].unique()) == ["ppo", "pd+calibrating"] and len(table) == 8
    assert table["held_half_life_s"][0] == pytest.approx(np.log(2) / (0.07681 * 0.005607))
    assert table["half_life_s"][4] < table["held_half_life_s"][4]


def test_intervals():
    assert binomial_interval(5, 20) == pytest.approx((0.0866, 0.4910), abs=1e-4)
