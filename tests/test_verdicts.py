"""What the commands say of a controller is what flights show."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import EXACTLY_TRAINED, adr, refusal, small

from adr import policies
from adr.envs.task import make_task
from adr.evaluation.trials import Trial
from adr.evaluation.verification.flown import DELAY, RELIABLE, Sweep, sweep, sweep_values
from adr.evaluation.verification.sines import Response
from adr.experiment.problems import build_problem
from adr.progress import _bars, advance, progress

pytestmark = pytest.mark.slow


def test_a_margin_ends_at_the_first_failure_even_if_more_would_hold():
    assert Sweep(np.arange(5.0), np.array([1, 0.99, 0.4, 1, 1])).margin == 1
    assert np.isnan(Sweep(np.arange(2.0), np.array([0.5, 1])).margin)


def test_without_its_monitor_a_policy_stands_less_delay_than_small_signals_say():
    saved = policies.find(EXACTLY_TRAINED, "")
    trial, policy = Trial(saved.problem, 20, (0, 0)), replace(saved, monitor=False).build()
    flown = sweep(trial, policy, DELAY, values := sweep_values(DELAY, 2.19, 0.6, 1.0), 0.6)
    assert flown.margin < 1 and {0.6, 2.19} <= set(values) and flown.held[-1] < RELIABLE <= flown.held[:-1].min()


def test_the_sensitivity_peak_counts_the_coupling_of_the_axes():
    matrix = np.tile(np.array([[1, 2, 0], [0, 1, 0], [0, 0, 1]], complex), (1, 2, 1, 1))
    peak_db = Response(np.ones(2), matrix, np.ones(3), np.ones(1, bool)).peak_db()
    assert peak_db == pytest.approx(20 * np.log10(1 + 2**0.5))


def test_flight_software_keeps_its_own_model_on_a_changed_spacecraft():
    saved = policies.find("pretrained", "envisat_stack")
    lower = saved.problem.env["spacecraft"] | {"limits": {"rate_deg_s": 0.5}, "start": {}}
    changed = saved.problem.with_env(spacecraft=lower)
    own, informed = saved.build(), make_task(changed).controller("pd_tuned")
    peaks = [Trial(changed, 4, (0, 0)).fly(policy)["peak_rate_deg_s"].max() for policy in (own, informed)]
    assert peaks[0] > 1 and peaks[1] < 0.55


def test_training_stops_on_a_law_that_fails_and_the_export_says_so(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")  # only the export's text is read
    craft = "inertia: [80, 100, 120]\nmax_torque: 0.2\ncontrol_period: 1\nepisode_duration: 30\n"
    (tmp_path / "craft.yaml").write_text(craft + "sensors: {attitude_noise_deg: 1}\nrequirement: {angle_deg: 0.001}")
    command = small("ppo", f"spacecraft={tmp_path}/craft.yaml")
    message = refusal("train", *command, into=tmp_path / "run")
    assert "only 0%" in message and "train_anyway=true" in message and "pd_tuned holds in 0%" in capsys.readouterr().out
    run = adr("train", *command, "train_anyway=true", into=tmp_path / "run")
    assert policies.find(run, "").monitor
    header = (adr("export", f"policy={run}", "format=c", into=tmp_path / "c") / "adr_policy.h").read_text()
    printed = capsys.readouterr().out
    assert all(words in text for words in ("FAILS", "NOT verified") for text in (header, printed))
    assert "/* rate_gain */" in (tmp_path / "c/adr_policy.c").read_text()
    adr("evaluate", "policy=pd_tuned", f"spacecraft={tmp_path}/craft.yaml", "episodes=2", into=tmp_path / "raw")
    assert "Add estimator=" in capsys.readouterr().out


def test_a_run_may_go_without_the_monitor(tmp_path):
    assert not policies.find(adr("train", *small("ppo", "monitor=false"), into=tmp_path), "").monitor


def test_the_optimum_is_found_with_a_fast_mode(tmp_path):
    craft = "inertia: [800, 1000, 1200]\nmax_torque: 1\nmodes: [{frequency: 12, damping: 0.01, coupling: [9, 5, 3]}]"
    (tmp_path / "craft.yaml").write_text(craft)
    adr("evaluate", "policy=pd", f"spacecraft={tmp_path}/craft.yaml", "suite=optimal", "episodes=1", into=tmp_path)
    assert 1 < pd.read_csv(tmp_path / "results.csv")["settling_over_optimal"][0] < 3


def test_a_bar_whose_estimate_was_short_does_not_stand_at_its_end():
    with progress("Work", 10):
        advance(25)
        assert _bars[0].n == 25 < _bars[0].total


def test_a_start_with_more_momentum_than_the_wheels_hold_is_not_guardable():
    task = make_task(build_problem("rigid", spacecraft="earth_imager"), 2, 0)
    task.reset(options={"wheel_speeds": [[500, 500, 0], [500, 0, 0]], "rate": [0, 0, 0]})
    assert task.measure()["guardable"].tolist() == [0, 1]
