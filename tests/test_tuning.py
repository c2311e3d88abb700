import pytest
from conftest import adr, example, small

from adr.envs.task import make_task
from adr.evaluation.episodes import fly
from adr.evaluation.verification.models import Models
from adr.evaluation.verification.stability import margins_of
from adr.run_folder import RunFolder
from adr.tuning import gains as tuning

pytestmark = pytest.mark.slow


def test_the_search_improves_on_its_first_guess_and_keeps_margins(monkeypatch):
    monkeypatch.setattr(tuning, "BUDGET_US", 6e6)
    problem = example("pan_cubesat", estimator="adaptive", reward="arrival")
    tuned = problem.with_env(pd_tuned={"adaptive": tuning.optimise(problem)})
    first, second = (fly(task := make_task(p, 100, seed=0), task.controller("pd_tuned")) for p in (problem, tuned))
    assert second["held"].all() and second["settling_time_s"].mean() < 0.9 * first["settling_time_s"].mean()
    worst = margins_of(Models(tuned), make_task(tuned).controller("pd_tuned"), 0).worst
    assert max(worst["sensitivity_peak_db"], worst["complementary_peak_db"]) < 6 < worst["gain_margin_up_db"]


def test_a_run_on_hardware_keeps_its_rivals_gains_and_shows_its_metrics(tmp_path, capsys):
    run = RunFolder(adr("train", *small("td3", "spacecraft=imager"), into=tmp_path, pictures=True))
    config, printed = run.read_config(), capsys.readouterr().out
    assert config["estimator"]["name"] == "adaptive" and set(config["env"]["pd_tuned"]) == {"adaptive", "none"}
    evaluated = tuning.with_tuned_gains(example("imager", estimator="adaptive"))
    assert config["env"]["pd_tuned"]["adaptive"] == evaluated.env["pd_tuned"]["adaptive"]
    assert config["name"].startswith("imager-td3")
    assert all(text in printed for text in ("82.115, 98.395, 121.022", "Peak wheel momentum", "pd_tuned+adaptive"))
