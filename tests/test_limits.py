"""No mean, picture or second meaning of failure hides what went wrong in an episode."""

import numpy as np
import pandas as pd
import pytest
from conftest import adr, example

from adr.envs.task import Panel, make_task
from adr.evaluation import plots
from adr.evaluation.episodes import summarise
from adr.evaluation.key_metrics import success_of
from adr.evaluation.limits import LimitWatch, broken_limits
from adr.evaluation.verification.models import Models
from adr.experiment.problems import build_problem


@pytest.mark.slow
def test_an_evaluation_says_how_often_and_how_far_the_grapple_was_overloaded(tmp_path, capsys):
    adr("evaluate", "policy=pd", "spacecraft=tug", "perturb=thruster_open", "episodes=16", into=tmp_path)
    loads_nm = pd.read_csv(tmp_path / "episodes.csv")["grapple_torque_nm"]
    count, printed = (loads_nm > 40).sum(), capsys.readouterr().out
    assert f"limit of 40 N m in {count} of 16 episodes, with up to {loads_nm.max():.4g} N m" in printed
    assert 0 < count == pd.read_csv(tmp_path / "results.csv")["grapple_torque_nm_excess_episodes"][0]


def lines_for(task, **metrics):
    table = {"length": np.ones(task.count)} | LimitWatch(task).columns(task.episode_metrics() | metrics)
    return broken_limits(task, summarise(table, []))


@pytest.mark.slow
def test_a_start_that_was_too_fast_does_not_break_the_limit_on_the_rate():
    task = make_task(example("envisat_stack", limits={"rate_deg_s": 2}), 3, 0)
    task.reset(options={"rate": np.radians([[5, 0, 0], [1, 0, 0], [1, 0, 0]])})
    assert not lines_for(task, peak_rate_deg_s=np.array([5.0, 2.05, 1.0]))
    (line,) = lines_for(task, peak_rate_deg_s=np.array([5.0, 3.0, 1.0]))
    assert "in 1 of 3 episodes, with up to 3 deg/s" in line


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "metric", "values", "words"),
    [
        ("earth_imager", "keep_out_margin_deg", [4.0, -7.0], "cone in 1 of 2 episodes, with a margin of down to -7"),
        ("deorbit", "burn_error_deg", [0.0, 30.0], "burn in 1 of 2 episodes, with up to 30"),
    ],
)
def test_a_cone_and_a_burn_are_limits_too(name, metric, values, words):
    task = make_task(example(name), 2, 0)
    task.reset()
    (line,) = lines_for(task, **{metric: np.array(values)})
    assert words in line


@pytest.mark.parametrize(("env", "name"), [("rigid", "held"), ("lm50", "converged"), ("rendezvous", "success")])
def test_success_is_what_the_task_ranks_first(env, name):
    assert success_of(make_task(build_problem(env))).name == name


@pytest.mark.slow
def test_the_worst_case_search_counts_what_did_not_hold_and_draws_the_worst(tmp_path, capsys):
    """In so short an episode, every slew that converges does so too late to hold."""
    arguments = "policy=pd", "suite=worst_case", "episodes=4", "env.spacecraft.episode_duration=130", "timeseries=true"
    cases = pd.read_csv(adr("evaluate", *arguments, into=tmp_path) / "episodes.csv")
    assert f"{len(cases)} failures, of 32" in capsys.readouterr().out
    assert not cases["held"].any() and cases["converged"].any()
    shown = pd.read_csv(tmp_path / "timeseries.csv")
    assert shown["angle_deg"].iloc[-1] == pytest.approx(cases["final_angle_deg"][0])


@pytest.mark.parametrize("period_steps", [2, 10])
@pytest.mark.parametrize("steps", [100, 401, 2400])
def test_the_picture_of_an_oscillating_torque_keeps_its_size(period_steps, steps):
    time_s = np.arange(steps)
    signals = {"time_s": time_s, "torque": 24 * np.cos(2 * np.pi * time_s / period_steps)}
    (axis,) = plots.episode(signals, [Panel("Torque", ["torque"], averaged=True)], "").axes
    drawn = np.concatenate([line.get_ydata()[steps // 4 : -steps // 4] for line in axis.lines])
    assert (drawn.min(), drawn.max()) == pytest.approx((-24, 24))


@pytest.mark.slow
def test_draws_that_are_no_body_are_counted_and_never_stand_for_a_corner(tmp_path, capsys):
    scaling = "env=flexible", "perturb=inertia_scaling", "perturb.inertia_scaling=0.3"
    adr("evaluate", "policy=pd", *scaling, "episodes=40", into=tmp_path)
    assert f"{pd.read_csv(tmp_path / 'results.csv')['redrawn'][0]} of 40 draws were no real" in capsys.readouterr().out
    models = Models(build_problem("flexible").replace(perturb={"inertia_scaling": 0.3}))
    assert models.task.plant.drawing.are_real(models._draws(models.corners())).all()
