"""A failed check names its true cause and keeps its flights, and the shortcuts of the margins change no verdict."""

import numpy as np
import pandas as pd
import pytest
from conftest import adr, refusal

from adr.envs.task import make_task
from adr.evaluation import plots
from adr.evaluation.trials import Trial
from adr.evaluation.verification import flown, growth
from adr.evaluation.verification.checks import VerifySettings
from adr.evaluation.verification.early_end import held_with_early_end
from adr.evaluation.verification.flown import DELAY, DOWN, UP
from adr.evaluation.verification.models import Models
from adr.evaluation.verification.precheck import failed_checks
from adr.evaluation.verification.stability import margins_of
from adr.experiment.problems import build_problem

pytestmark = pytest.mark.slow

BODY = {"inertia": [80, 100, 120], "control_period": 0.5, "episode_duration": 300}
IDEAL = BODY | {"max_torque": 1.0}
WHEEL = {"max_torque": 1.0, "max_momentum": 30, "max_speed_rpm": 6000}
WING = {"name": "wing", "frequency": 2.5, "damping": 0.002, "coupling": [0, 5, 0]}
GAINS = {"k_q": -6.0, "k_rate": -30.0, "k_d": 0, "k_i": 0}


def with_wheels(**changes):
    return BODY | {"wheels": [WHEEL | {"axis": axis} | changes for axis in np.eye(3).tolist()]}


def problem_of(craft, **gains):
    return build_problem("rigid").with_env(spacecraft=craft, pd=GAINS | gains)


def failures(craft, small_signals=False, limits=None, **gains):
    problem, settings = problem_of(craft, **gains), VerifySettings.defaults().model_copy(update=limits)
    found = failed_checks(problem, make_task(problem).controller("pd"), settings, 12, small_signals=small_signals)
    return {failure.check: failure for failure in found}


def test_a_sound_loop_fails_nothing_on_a_small_sample():
    assert failures(IDEAL, small_signals=True) == {}


@pytest.mark.filterwarnings("ignore:The starting momentum")
@pytest.mark.parametrize(
    ("craft", "cause", "remedy"),
    [
        (IDEAL | {"max_torque": 0.05, "episode_duration": 100}, "torque is at its limit", "episode_duration"),
        (with_wheels(max_momentum=2) | {"start": {"rate_deg_s": 4}}, "max_momentum of 2", "raise max_momentum"),
        (IDEAL | {"limits": {"rate_deg_s": 0.3}}, "limits.rate_deg_s of 0.3", "raise limits.rate_deg_s"),
        (IDEAL | {"modes": [WING], "delay": 0.7}, "mode 1 (wing) rings on", "damp or stiffen"),
        (IDEAL | {"sensors": {"gyro_noise_deg_s": 0.5}}, "noise", "estimator="),
    ],
)
def test_episodes_that_do_not_hold_are_traced_to_their_cause(craft, cause, remedy):
    failure = failures(craft)["held_probability"]
    assert cause in failure.cause and remedy in failure.remedy.lower()
    problem = problem_of(craft)
    again = Trial(problem, len(failure.flights["stream"]), (0, 0), failure.flights)
    assert not again.fly(make_task(problem).controller("pd"))["held"].any()


def test_a_margin_names_its_model_and_its_mode():
    found = failures(IDEAL | {"modes": [WING], "uncertainty": {"delay": 0.7}}, small_signals=True)
    for check in ("ringing", UP):
        assert "delay 0.7 s" in found[check].cause and "mode 1 (wing)" in found[check].cause


def test_the_users_own_limit_is_judged():
    assert "over the limit" in failures(IDEAL, limits={"settling_time_s": 5})["settling_time_s"].cause


def test_the_friction_of_wheels_at_rest_hides_no_margin():
    smooth, rough = (problem_of(with_wheels(friction=friction)) for friction in (0.0, 0.05))
    margins = [margins_of(Models(each), make_task(each).controller("pd")).nominal for each in (smooth, rough)]
    assert np.isfinite([*margins[1].values()]).all() and margins[1] == pytest.approx(margins[0])


def test_the_search_finds_the_margins_that_every_value_on_every_model_shows():
    problem = problem_of(IDEAL | {"uncertainty": {"inertia": 0.3, "delay": 0.3}})
    models, law = Models(problem), make_task(problem).controller("pd")
    points = np.vstack([models.nominal(), models.corners()])
    found = growth.gain_and_delay_margins(models, points, law, 600, {UP: 6.0, DOWN: 6.0, DELAY: 0.25}, False).stood
    for margin, end in enumerate(growth.search_ends(models)):
        values = np.linspace(0, end, growth.COARSE * growth.FINE + 1)
        flights = [growth.OffsetFlight(model, margin, value) for model in range(len(points)) for value in values]
        errors = growth.fly_offsets(models, points, law, 600, flights)[:, 0].reshape(len(points), -1)
        stood = (values * np.cumprod(errors <= growth.GROWN * growth.OFFSET, axis=1)).max(axis=1)
        assert (found[0, margin], found[:, margin].min()) == pytest.approx((stood[0], stood.min()))


@pytest.mark.parametrize("delay_s", [0.0, 1.6, 2.0])
def test_an_early_end_counts_the_same_episodes_as_holding(delay_s):
    problem = problem_of(IDEAL | {"episode_duration": 600, "uncertainty": {"inertia": 0.3}})
    options = flown.altered_episodes(Trial(problem, 40, (0, 0)), DELAY, np.array([delay_s]))
    trial, law = Trial(problem, 40, (0, 0), options), make_task(problem).controller("pd")
    assert (held_with_early_end(trial, law) == trial.fly(law)["held"]).all()


def test_a_sweep_that_is_cut_short_still_reaches_its_limit():
    trial = Trial(problem_of(IDEAL), 4, (0, 0))
    swept = flown.sweep(trial, trial.task(1).controller("pd"), UP, np.arange(12.0), 3.0, beyond_limit=1)
    assert swept.is_cut and swept.values.tolist() == [0, 1, 2, 3, 4]


def verified(folder, craft, monkeypatch, *arguments):
    """Return the table of a verification of `pd`, and its figures by their files' names."""
    figures = {}
    monkeypatch.setattr(plots, "save", lambda figure, path: figures.update({path.stem: figure}) or path.touch())
    (folder / "craft.yaml").write_text(str(craft))
    gains = f"++env.pd={GAINS}".replace("'", "")
    adr("evaluate", "policy=pd", f"spacecraft={folder}/craft.yaml", gains, "suite=verify", *arguments, into=folder)
    return pd.read_csv(folder / "verification.csv", index_col="check", dtype={"cases": str}), figures


def test_a_flown_margin_replays_with_its_gain_and_a_small_sample_shows_what_it_saw(tmp_path, monkeypatch, capsys):
    table, figures = verified(tmp_path, with_wheels() | {"episode_duration": 70}, monkeypatch, "episodes=6")
    printed, episodes = capsys.readouterr().out, pd.read_csv(tmp_path / "episodes.csv")
    assert table["seen"]["ape_deg"] == episodes["ape_deg"].max() and " seen" in printed
    assert "episodes=1109" in table["remedy"]["ape_deg"] and table["cause"][DOWN] in printed
    assert "dB less torque" in table["cause"][DOWN] and episodes["held"].all()
    largest = figures["verification_hardware"].axes[0].lines[1].get_ydata().max()
    assert largest == pytest.approx(episodes["peak_wheel_momentum"].max())
    replay = "evaluate", "policy=pd", f"replay={tmp_path}/worst_cases.json", f"case={table['cases'][DOWN].split()[0]}"
    assert not pd.read_csv(adr(*replay, into=tmp_path / "again") / "episodes.csv")["held"].any()
    cases = tmp_path / "worst_cases.json"
    cases.write_text(cases.read_text().replace('"torque_factor": [', '"torque_factor": [1, '))
    assert "corrupt" in refusal(*replay, into=tmp_path / "again")


def test_an_unstable_loop_has_a_cause_for_each_failure_and_no_empty_plot(tmp_path, monkeypatch):
    table, figures = verified(tmp_path, IDEAL | {"delay": 4}, monkeypatch, "episodes=2")
    failed = table[table["verdict"] == "fail"]
    assert "not stable" in failed["cause"]["phase_margin_deg"] and failed[["cause", "remedy"]].notna().all(axis=None)
    assert "verification_nichols" not in figures
    for axis in (axis for figure in figures.values() for axis in figure.axes):
        assert axis.containers or any(line.get_linestyle() != "--" for line in axis.lines)


def test_the_rival_is_verified_on_request(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(plots, "save", lambda figure, path: path.touch())
    adr("evaluate", "policy=pd", "suite=verify", "episodes=2", "verify.rival=true", into=tmp_path)
    printed = capsys.readouterr().out
    assert printed.splitlines()[1].endswith("pd_tuned") and "changed settings" not in printed


def test_a_mode_beyond_half_the_sampling_rate_is_named_as_aliased():
    for rad_s, seen_rad_s, words in (
        (2.5, 2.5, "the frequency of"),
        (12.0, 4 * np.pi - 12.0, "the aliased frequency of"),
    ):
        models = Models(problem_of(IDEAL | {"modes": [WING | {"frequency": rad_s}]}))
        assert str(models.model(models.nominal()[0]).oscillation(seen_rad_s)).endswith(f"{words} mode 1 (wing)")
