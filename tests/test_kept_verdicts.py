"""A verdict says under what settings it was reached, stays with its policy, and is never mixed with another's files."""

import shutil
from contextlib import suppress
from pathlib import Path

import pytest
from conftest import adr, refusal

from adr import policies
from adr.deploy import export
from adr.envs.task import make_task
from adr.evaluation.folder import EvaluationFolder
from adr.evaluation.verification import evidence, page
from adr.evaluation.verification.stability import MARGINS, Margins, Weakest
from adr.evaluation.verification.true_model import Oscillation
from adr.evaluation.verification.verdicts import Verdicts
from adr.experiment.problems import build_problem

LENIENT = "verify.probability=0.01", "verify.gain_margin_up_db=null", "verify.gain_margin_down_db=0.5"


@pytest.fixture
def poor_margins(monkeypatch):
    """Measuring margins and drawing them take most of a verification's time, and test_verification.py covers both."""
    values = dict(zip(MARGINS, (1.0, 1.0, 0.5, 60.0, 3.0, 3.0), strict=True))
    weakest = Weakest("delay 0 s", True, "", 1.25, Oscillation(1.0), {})
    monkeypatch.setattr(evidence, "margins_of", lambda *_: Margins(values, values, dict.fromkeys(MARGINS, weakest)))
    monkeypatch.setattr(page, "_picture", lambda *_: "")
    monkeypatch.setattr(export, "CHECK_STEPS", 10)


@pytest.mark.slow
def test_a_lenient_pass_names_its_limits_and_does_not_hide_a_failure(poor_margins, tmp_path, monkeypatch, capsys):
    (run := tmp_path / "run").mkdir()
    shutil.copy(policies.PRETRAINED / "rigid.pt", run / "policy_best.pt")
    adr("evaluate", f"policy={run}", "suite=verify", "episodes=2", into=tmp_path / "strict")
    adr("evaluate", f"policy={run}", "suite=verify", "episodes=1", *LENIENT, "verify.ape_deg=1", into=tmp_path / "easy")
    printed, html = capsys.readouterr().out, (tmp_path / "easy/verification.html").read_text()

    monkeypatch.setattr("adr.evaluation.verification.verdicts.cache_folder", lambda: tmp_path / "elsewhere" / "cache")
    moved = run.rename(tmp_path / "moved") / "policy_best.pt"
    monkeypatch.setenv("CC", "no-such-compiler")
    command = "export", f"policy={moved}", "format=c"
    message = refusal(*command, into=tmp_path / "c")
    assert "gain_margin_up_db" in message and "export_anyway=true" in message and not [*tmp_path.glob("c/*.[ch]")]
    assert "neither true nor false" in refusal(*command, "export_anyway=no", into=tmp_path / "c")
    header = (adr(*command, "export_anyway=true", into=tmp_path / "c") / "adr_policy.h").read_text()
    header = " ".join(header.replace("\n *", " ").split())
    assert "Verified: FAIL: held_probability" in header and "Also: PASS with changed settings" in header
    for text in (printed, html, header):
        assert "verify.gain_margin_up_db=null (default 6)" in text and "every check with a limit" not in text
        assert all(setting in text for setting in LENIENT) and "verify.ape_deg" not in text  # 1 is its default


def test_only_the_same_conditions_replace_a_verdict_and_only_for_the_same_policy(tmp_path):
    verdicts = Verdicts(tmp_path, "a" * 64)
    verdicts.keep(["ape_deg"], [], "with seed=0")
    verdicts.keep([], [], "with seed=1")
    assert verdicts.quote() == "FAIL: ape_deg; with seed=0. Also: PASS: every check with a limit; with seed=1"
    verdicts.keep([], [], "with seed=0")
    assert "FAIL" not in verdicts.quote() and "NOT verified" in Verdicts(tmp_path, "b" * 64).quote()


def test_a_pass_outweighs_a_failure_for_want_of_episodes_and_no_other(tmp_path):
    verdicts = Verdicts(tmp_path, "a" * 64)
    verdicts.keep(["held_probability"], [], "on 10 episodes", lacks_episodes=True)
    assert len(verdicts.failures()) == 1
    verdicts.keep([], [], "on 1109 episodes")
    assert not verdicts.failures() and "FAIL" not in verdicts.quote()
    verdicts.keep(["ringing"], [], "on 20 episodes")
    assert verdicts.failures() == ["FAIL: ringing; on 20 episodes"]


@pytest.mark.slow
def test_a_verification_that_is_stopped_leaves_nothing_of_the_one_before(poor_margins, tmp_path, monkeypatch):
    command = "evaluate", "policy=pd_tuned", "suite=verify", *LENIENT
    adr(*command, "episodes=1", "timeseries=true", into=tmp_path)
    (tmp_path / "notes.txt").write_text("The user's own.")
    assert "window_s" in refusal(*command, "verify.window_s=400", into=tmp_path)
    assert "drawn at random" in refusal(*command, f"replay={tmp_path}/worst_cases.json", into=tmp_path)
    assert "PASS" in (tmp_path / "verification.html").read_text()

    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(evidence, "margins_of", stop)
    with suppress(KeyboardInterrupt, SystemExit):
        adr(*command, "episodes=3", into=tmp_path)
    left = {path.name for path in tmp_path.glob("[!.]*") if path.suffix != ".log"}
    assert left == {"episodes.csv", "results.csv", "notes.txt"}
    assert len((tmp_path / "episodes.csv").read_text().splitlines()) == 1 + 3


def test_an_input_and_a_folder_with_no_evaluation_are_left_alone(tmp_path):
    task, cases, users = make_task(build_problem("rigid")), tmp_path / "worst_cases.json", tmp_path / "margins.csv"
    cases.touch(), users.touch()
    EvaluationFolder(tmp_path, task).file("results.csv").touch()
    assert users.exists()
    EvaluationFolder(tmp_path, task, [cases]).file("results.csv")
    assert list(tmp_path.iterdir()) == [cases]


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="It reads the list of loaded libraries that Linux has")
def test_an_export_unloads_its_library_before_it_deletes_it_and_leaves_no_old_weights(tmp_path, monkeypatch):
    """Windows refuses to delete a library that is loaded."""
    remove, loaded = shutil.rmtree, []

    def watched(folder, **options):
        if Path(folder, "policy.so").exists():
            loaded.append(str(folder) in Path("/proc/self/maps").read_text())
        remove(folder, **options)

    monkeypatch.setattr(shutil, "rmtree", watched)
    (tmp_path / "adr_weights.h").write_text("/* Of an earlier export's network. */")
    adr("export", "policy=pd", "format=c", into=tmp_path)
    assert loaded == [False] and not (tmp_path / "adr_weights.h").exists()
