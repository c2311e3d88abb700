"""A run's defaults under errors, and what it says of them."""

import pandas as pd
import pytest
from conftest import example

from adr.evaluation.model_errors import on_exact_model, under_errors
from adr.evaluation.trials import Trial
from adr.experiment.model import stored_experiment
from adr.store.run_folder import RunFolder
from adr.training.closing_table import closing_table, shown_rows
from adr.training.verdict import verdict


@pytest.mark.slow
def test_a_default_run_calibrates_and_is_trained_selected_and_reported_under_errors(run):
    settings, rows = stored_experiment(RunFolder(run)), pd.read_csv(run / "comparison.csv")
    assert settings.estimator["name"] == "calibrating" and settings.collection.reserve["wrong_model"] > 0
    assert rows["policy"].is_unique and list(rows["exact.reward"]) == list(rows["reward"])
    assert set(pd.read_csv(run / "episodes.csv")["perturbation"]) == {"none"}
    # Without a filter, the noisy gyro of wrong_model defeats the published law.
    assert RunFolder(run).read_status()["classical"]["pd"]["held"] == 0
    assert list(rows.set_index("policy").loc["pd", ["exact.held", "under_errors.held"]]) == [1, 0]


def test_a_file_is_reported_on_its_exact_model_and_under_its_uncertainty_with_the_floor():
    stated = Trial(example("imager", uncertainty={"inertia": 0.2}), 50, (0, 0))
    exact, wrong = on_exact_model(stated), under_errors(stated)
    assert (exact.name, wrong.name) == ("exact_model", "ordinary_errors")
    tasks = [trial.task() for trial in (exact, wrong)]
    for task in tasks:
        task.reset()
    assert (
        tasks[0].bodies == pytest.approx(tasks[0].craft.body + 0 * tasks[0].bodies) and (tasks[0].strength == 1).all()
    )
    assert tasks[1].bodies[:, 0].std() > 0.05 * tasks[1].craft.body[0] and tasks[1].strength.min() < 0.92
    wide = Trial(
        example("imager", uncertainty={"inertia": 0.2, "frequency": 0.2, "actuator": 0.2, "delay": 1}), 1, (0, 0)
    )
    assert under_errors(wide) is wide


@pytest.mark.slow
def test_the_table_is_short_and_a_failure_under_errors_is_said(run):
    settings = stored_experiment(RunFolder(run))
    task = Trial(settings.problem, 1, (0, 0)).task()

    def rows(best_held):
        scores = {"best": (best_held, 58), "final": (1, 59), "pd+calibrating": (1, 100), "lqr+calibrating": (1, 64)}
        scores |= {"guide+calibrating": (1, 65), "pd": (0, 500)}
        return [
            {"policy": name, "held": held, "converged": held, "settling_time_s": time_s}
            for name, (held, time_s) in scores.items()
        ]

    shown = shown_rows(rows(1), task)
    assert [row["policy"] for row in shown] == ["best", "guide+calibrating", "lqr+calibrating"]
    lines = closing_table({"exact": shown, "under errors": shown}, task, False).splitlines()
    assert len(lines) == 7 and max(map(len, lines)) <= 100
    failing, losing, _ = verdict(settings, task, rows(1), 256, under_errors=rows(0.4))
    assert failing.startswith("Under errors, this policy FAILS in 60.0%") and "Under errors, it LOSES" in losing
