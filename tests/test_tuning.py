from functools import partial

import numpy as np
import pytest
from conftest import adr, example, small

from adr.control.laws.braking import STIFFNESS
from adr.envs.task import make_task
from adr.evaluation.episodes import fly
from adr.evaluation.verification.models import Models
from adr.evaluation.verification.stability import Scope, margins_of, peaks_db
from adr.store.run_folder import RunFolder
from adr.tuning import gains as tuning
from adr.tuning.aims import Aims
from adr.tuning.candidates import Judge
from adr.tuning.fitness import Fitness
from adr.tuning.flown_margins import Margin, Survey, mend_flown_margins
from adr.tuning.holding_loop import HOLDING_GAINS, holding_loop
from adr.tuning.laws import LQR, PD_TUNED, damping_weights
from adr.tuning.population import Population
from adr.tuning.search import Search

pytestmark = pytest.mark.slow


def test_the_search_improves_on_its_first_guess_and_keeps_margins(monkeypatch):
    monkeypatch.setattr(tuning, "BUDGET_US", 6e6)
    problem = example("pan_cubesat", estimator="adaptive", reward="arrival")
    tuned = problem.with_env(pd_tuned={"adaptive": tuning.optimise(problem)})
    first, second = (fly(task := make_task(p, 100, seed=0), task.controller("pd_tuned")) for p in (problem, tuned))
    assert second["held"].all() and second["settling_time_s"].mean() < 0.9 * first["settling_time_s"].mean()
    worst = margins_of(Models(tuned), make_task(tuned).controller("pd_tuned"), Scope()).worst
    assert max(worst["sensitivity_peak_db"], worst["complementary_peak_db"]) < 6 < worst["gain_margin_up_db"]


def test_a_run_on_hardware_keeps_its_rivals_gains_and_shows_its_metrics(tmp_path, capsys):
    run = RunFolder(adr("train", *small("td3", "spacecraft=imager"), into=tmp_path, pictures=True))
    config, printed = run.read_config(), capsys.readouterr().out
    assert config["estimator"]["name"] == "adaptive" and set(config["env"]["pd_tuned"]) == {"adaptive", "none"}
    evaluated = tuning.with_tuned_gains(example("imager", estimator="adaptive"))
    assert config["env"]["pd_tuned"]["adaptive"] == evaluated.env["pd_tuned"]["adaptive"]
    assert config["name"].startswith("imager-td3")
    assert all(text in printed for text in ("82.115, 98.395, 121.022", "Peak wheel momentum", "pd_tuned+adaptive"))


def test_gains_from_the_cache_still_say_that_they_gave_up_margins(tmp_path, capsys, monkeypatch):
    searches = []

    def bold_search(judge, generations, known):
        searches.append(judge)
        return judge.law.first_search(judge.task)[0], True

    monkeypatch.setattr("adr.tuning.known_gains.cache_folder", lambda: tmp_path)
    monkeypatch.setattr("adr.tuning.optimiser._best_table", bold_search)
    for _ in range(2):
        tuning.with_tuned_gains(example("imager", estimator="adaptive"))
        assert capsys.readouterr().err.count("pd_tuned with estimator=adaptive gave up stability margins") == 1
    assert len(searches) == 1


def test_a_changed_weight_or_a_slightly_changed_file_starts_from_the_first_search(tmp_path, capsys, monkeypatch):
    starts = []

    def search(judge, generations, known):
        starts.append(known and known["slope"][0])
        return np.full((len(judge.law.gains), 2), len(starts)), False

    monkeypatch.setattr("adr.tuning.known_gains.cache_folder", lambda: tmp_path)
    monkeypatch.setattr("adr.tuning.optimiser._best_table", search)
    imager = partial(example, "imager", estimator="adaptive", reward="arrival")
    chattering = imager().replace(reward=imager().reward | {"chatter": 0.5})
    heavier = [imager(inertia=[82.115, 98.395, moment]) for moment in (121.022, 129.0, 138.0)]
    for problem in (*heavier, chattering, imager(delay=0.3)):
        tuning.with_tuned_gains(problem)
    assert starts == [None, 1, None, 1, None] and capsys.readouterr().err.count("of a similar run") == 2


def test_one_measurement_gives_the_peaks_of_other_gains():
    problem = tuning.tuning_problem(example("envisat_stack", estimator="adaptive"))
    task = make_task(problem)
    judge, first = Judge(problem, task, PD_TUNED, 300, 2, 1.0, Aims.of()), PD_TUNED.first_search(task)[0]
    judge.open_loop.add(corners := judge.models.corners()[:2])
    faster = damping_weights(task)  # under a law that leaves the modes ringing, the sines would smear a peak
    faster[LQR.rows_of("bandwidth")] *= 1.6  # near the edge of stability, and far from the law that measured
    flown = judge.sines.measure(judge.models, corners, Population(task, faster[None], LQR), judge.pace.unit_s)
    assert judge.open_loop.peaks_db(faster[None], LQR)[0] == pytest.approx(peaks_db(flown).max(axis=1), rel=0.1)
    first[STIFFNESS] = -2.0  # it drives the modes of the stiffer model
    assert judge.open_loop.peaks_db(first[None], PD_TUNED).max() > 20


def test_the_agent_builds_on_lqr_where_that_is_the_better_law(tmp_path, capsys, monkeypatch):
    laws = [Fitness("lqr", 1.0, 50.0, 50.0), Fitness("pd_tuned", 1.0, 90.0, 90.0)]
    monkeypatch.setattr("adr.prepare.compare_laws", lambda *_: laws)
    config = RunFolder(adr("train", *small("ppo", "spacecraft=imager"), into=tmp_path)).read_config()
    assert (config["chosen_recipe"], config["observation"]["name"]) == ("residual", "residual")
    assert "The agent builds on lqr" in capsys.readouterr().out


def test_the_holding_loop_has_margins_where_the_first_guess_has_none():
    problem = tuning.tuning_problem(example("envisat_stack", estimator="adaptive"))
    task = make_task(problem)
    judge, first = Judge(problem, task, PD_TUNED, 300, 2, 1.0, Aims.of()), PD_TUNED.first_search(task)[0]
    judge.open_loop.add(judge.models.corners())
    designed = holding_loop(judge, first, revisions=1)
    before_db, after_db = judge.open_loop.peaks_db(np.array([first, designed]), PD_TUNED).max(axis=1)
    assert after_db < 6 < before_db
    assert (np.delete(designed, HOLDING_GAINS, axis=0) == np.delete(first, HOLDING_GAINS, axis=0)).all()


def test_a_margin_that_stays_out_of_reach_costs_no_speed(monkeypatch):
    monkeypatch.setattr("adr.tuning.flown_margins.GENERATIONS", 1)
    problem = tuning.tuning_problem(example("imager", estimator="adaptive", episode_duration=200))
    task = make_task(problem)
    aims = Aims.of()._replace(gain_margins_db=(-6.0,), delay_margin_s=0.0)
    judge, (first, deviation) = Judge(problem, task, PD_TUNED, 200, 2, 1e6, aims), PD_TUNED.first_search(task)
    assert Survey(judge, first, 0).lacking
    mend_flown_margins(search := Search(first, deviation, False), judge)
    assert len(search.tables) == 1 and search.deviation is deviation


def test_a_law_that_is_late_with_half_the_torque_is_mended_and_a_quick_one_is_left(monkeypatch):
    monkeypatch.setattr(Judge, "screen", lambda self, tables, mean, peak_db: np.zeros(len(tables)))
    problem = tuning.tuning_problem(example("pan_cubesat", estimator="adaptive"))
    task = make_task(problem)
    judge = Judge(problem, task, PD_TUNED, task.max_steps, 2, tuning.BUDGET_US, Aims.of())
    first, deviation = PD_TUNED.first_search(task)
    mend_flown_margins(quick := Search(first, deviation, False), judge)
    assert len(quick.tables) == 1
    first[PD_TUNED.rows_of("rate_gain")] *= 0.15
    assert Survey(judge, first, 0).lacking == [Margin(-6)]
    mend_flown_margins(slow := Search(first, deviation, False), judge)
    before_s, after_s = (Survey(judge, table, 99).shares[Margin(-6)].mean() for table in slow.tables[[0, -1]])
    assert after_s < 0.7 * before_s
    assert not Survey(judge, slow.tables[-1], 99).lacking


def test_lqr_keeps_an_estimator_that_a_config_file_chooses(tmp_path, capsys):
    (tmp_path / "mine.yaml").write_text("defaults: [evaluate, {override /estimator: none}, _self_]\n")
    words = "policy=lqr", "env=flexible", "episodes=2"
    adr("evaluate", *words, into=tmp_path / "usual")
    assert "lqr flies behind estimator=kalman" in capsys.readouterr().out
    adr("evaluate", "--config-dir", tmp_path, "--config-name", "mine", *words, into=tmp_path / "own")
    assert "lqr flies behind" not in capsys.readouterr().out
