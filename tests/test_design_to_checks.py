import numpy as np
import pytest
from conftest import adr, example, refusal, resolved, small

from adr import policies
from adr.evaluation.trials import Trial
from adr.evaluation.verification import flown
from adr.evaluation.verification.design_limits import design_limits
from adr.evaluation.verification.failures import Failure
from adr.experiment.problems import build_problem
from adr.experiment.spacecraft import craft_of, same_spacecraft
from adr.store.run_folder import RunFolder
from adr.training.authority import Checked, check_lines, largest_authority
from adr.tuning import fitness
from adr.tuning.aims import Aims
from adr.tuning.torque_cut import with_less_torque


def failing(*checks):
    return [Failure(check, "It does.", "Mend it.") for check in checks]


@pytest.fixture(scope="module")
def shipped():
    return policies.find("pretrained", "rigid")


def test_only_runs_on_a_file_with_a_law_are_checked_by_default():
    commands = (["spacecraft=imager"], ["spacecraft=imager", "recipe=direct"], ["env=flexible"])
    assert [resolved(*command).evaluation.checked_episodes for command in commands] == [100, 0, 0]


def test_the_tuner_aims_at_the_limits_that_the_user_gives():
    assert Aims.of() == (5.2, 5.6, (6, -6), None, 0.9973)
    stricter = Aims.of(design_limits({"sensitivity_peak_db": 4, "gain_margin_up_db": 9, "gain_margin_down_db": None}))
    assert stricter[:3] == (3.2, 3.6, (9,))
    assert Aims.of(design_limits({"phase_margin_deg": 45})).peak_db == pytest.approx(1.82, abs=0.01)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["env=rigid", "verify.gain_margin_up_db=9"], "checked_episodes=100"),
        (["env=lm50", "evaluation.checked_episodes=10"], "builds on a law"),
        (["spacecraft=imager", "verify.strict=true"], "no limit"),
        (["spacecraft=imager", "verify.gain_margin_upp_db=3"], "gain_margin_up_db"),
        (["spacecraft=imager", "verify.propellant_kg=3"], "needs thrusters"),
    ],
)
def test_a_limit_that_cannot_act_is_refused(words, cause, tmp_path):
    assert cause in refusal("train", *words, into=tmp_path)


def test_the_law_that_fails_fewer_checks_is_chosen_however_well_the_other_flies(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    problem, asked = build_problem("rigid", estimator="kalman"), []
    better, other = fitness.compare_laws(problem, lambda law: asked.append(law) or [])
    assert len(asked) == 1
    answers = iter([failing("ringing"), []])
    chosen, rejected = fitness.compare_laws(problem, lambda _: next(answers))
    assert (chosen.law, rejected.law) == (other.law, better.law) and "FAILS ringing" in str(rejected)
    assert fitness.compare_laws(problem, lambda _: failing("ringing"))[0].law == better.law


def test_with_a_deadline_the_law_that_spends_less_is_chosen(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    problem = build_problem("rigid", estimator="kalman")
    timely = problem.with_env(spacecraft=problem.env["spacecraft"] | {"requirement": {"settling_s": 300}})

    def chosen(problem):
        flights = iter([(50, 900), (60, 700)])
        names = "held", "settling_time_s", "axis_effort_nms"
        monkeypatch.setattr(fitness, "fly", lambda *_: dict(zip(names, np.array([1, *next(flights)]), strict=True)))
        return fitness.compare_laws(problem, lambda _: [])[0].law

    assert (chosen(problem), chosen(timely)) == ("pd_tuned", "lqr")


def test_less_authority_scales_the_correction(shipped, tmp_path):
    shipped.with_authority(0.5).save(tmp_path / "half.pt")
    measurement = [0.02, 0, 0, 0.9998, 0, 0, 0, 0.9998]
    half, law = policies.SavedPolicy.read(tmp_path / "half.pt"), shipped.silenced()
    whole, halved, alone = (saved.build()(measurement) for saved in (shipped, half, law))
    assert np.abs(whole - alone).max() > 1e-3 and halved - alone == pytest.approx((whole - alone) / 2, abs=1e-4)


@pytest.mark.parametrize(
    ("answers", "expected"),
    [
        ([[]], (1.0, [])),
        ([["ringing"]], (1.0, [])),
        ([["delay_margin_s", "ringing"], ["kept_out"], []], (0.25, ["delay_margin_s"])),
        ([["kept_out"]] * 3, (0.0, ["kept_out"])),
    ],
)
def test_the_network_keeps_the_most_authority_with_which_it_is_no_worse_than_its_law(answers, expected, shipped):
    replies = iter(answers)
    assert largest_authority(shipped, lambda _: failing(*next(replies)), ["ringing"]) == expected


def test_the_closing_lines_claim_a_pass_only_where_the_law_passes():
    assert "met the checks" in check_lines(Checked(0.5, ["ringing"]), [], 100)[-1]
    assert "met the checks" not in " ".join(check_lines(Checked(1.0, []), ["ringing: It rings."], 100))


@pytest.mark.slow
def test_a_limit_that_nothing_meets_is_named_at_the_start_and_at_the_end(tmp_path, capsys):
    command = small("ppo", "env=rigid", "estimator=kalman", "evaluation.checked_episodes=4", "verify.settling_time_s=5")
    adr("train", *command, into=tmp_path, closing=True)
    start, end = capsys.readouterr().out.split("fresh starts")
    assert all("FAIL suite=verify" in text and "  settling_time_s: " in text for text in (start, end))


@pytest.mark.slow
def test_a_network_that_fails_where_its_law_passes_gives_way_to_the_law(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("adr.prepare.failed_checks", lambda *_: [])
    monkeypatch.setattr("adr.training.outcome.failed_checks", lambda *_, **__: failing("gain_margin_up_db"))
    monkeypatch.setattr("adr.training.evaluations.Evaluations._beats_law", lambda *_: True)
    monkeypatch.setattr("adr.training.evaluations.Evaluations._merit", lambda *_: (0,))
    command = small("ppo", "env=rigid", "estimator=kalman", "agent.critic_steps=0", "evaluation.checked_episodes=4")
    run = RunFolder(adr("train", *command, into=tmp_path))
    assert policies.SavedPolicy.read(run.policy()).law_only and run.read_status()["law_only"]
    assert "FAILS gain_margin_up_db, which its law passes. So the best policy is the law" in capsys.readouterr().out


def test_losing_the_target_counts_for_more_than_any_number_of_margins():
    def failing(*checks):
        return fitness.Fitness("lqr", 1.0, 50.0, 50.0, tuple(Failure(check, "", "") for check in checks)).gravity

    assert failing() < failing("ringing") < failing("ringing", "delay_margin_s") < failing("held_probability")


@pytest.mark.parametrize(("first", "further", "margin"), [(100, 0, 6), (98, 96, 0), (98, 99, 6), (97, 100, 0)])
def test_a_narrow_pass_of_a_flown_margin_is_decided_on_further_episodes(first, further, margin, monkeypatch):
    monkeypatch.setattr(
        flown, "_held", lambda trial, *_, **__: np.arange(100)[None] < (further if trial.seed[2:] else first)
    )
    trial = Trial(build_problem("rigid"), 100, (0, 1))
    assert flown.sweep(trial, None, flown.UP, np.array([0.0, 6.0]), 6.0, np.ones(100), confirms=True).margin == margin


@pytest.mark.slow
def test_a_soft_panel_gets_less_torque_and_the_spacecraft_is_still_that_of_its_file():
    stiff = example("tug", estimator="calibrating", start={"rate_deg_s": 0.5}, episode_duration=100)
    debris = stiff.env["spacecraft"]["debris"][0]
    panels = [debris["panels"][0] | {"frequency": 0.45}]
    soft = stiff.with_env(spacecraft=stiff.env["spacecraft"] | {"debris": [debris | {"panels": panels}]})
    weaker, full_nm = with_less_torque(soft), craft_of(soft.env).max_torque_nm
    assert (craft_of(weaker.env).max_torque_nm < 0.71 * full_nm).all() and same_spacecraft(weaker, soft)
    assert with_less_torque(stiff) is None
    stated = soft.with_env(spacecraft=soft.env["spacecraft"] | {"max_torque": full_nm.tolist()})
    assert with_less_torque(stated) is None and not same_spacecraft(stated, weaker)
