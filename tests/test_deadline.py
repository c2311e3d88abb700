"""`requirement.settling_s`: a deadline in place of the quickest slew."""

import numpy as np
import pytest
from conftest import example, resolved

from adr.envs.task import make_task
from adr.envs.tasks.capture.rewards import charged_steps, limits_of
from adr.errors import UserError
from adr.evaluation.episodes import fly, means, rank, summarise
from adr.evaluation.limits import broken_limits
from adr.evaluation.verification.checks import VerifySettings
from adr.experiment.spacecraft import craft_of
from adr.options import locate
from adr.spacecraft.file import read_spacecraft
from adr.tuning.gains import lacks_gains
from adr.tuning.laws import PD_TUNED, TOP_RATE
from adr.tuning.population import Population


def due(name, settling_s, **changes):
    return example(name, requirement={"settling_s": settling_s}, **changes)


def test_time_is_free_long_before_the_deadline_and_dear_after_it():
    usual, limits = (limits_of(craft_of(due("platform", seconds).env)) for seconds in (None, 1000))
    assert charged_steps(usual, 123.0) == 123
    prices = np.diff([charged_steps(limits, float(step)) for step in range(1200)])
    assert not prices[:700].any() and (np.diff(prices) > -1e-9).all() and prices[1000:] == pytest.approx(4)


def test_the_reward_and_the_ranking_prefer_the_cheapest_slew_that_is_on_time():
    def flown(settling_s, paces):
        problem = due("platform", settling_s, slew_on="thrusters", start={}, estimator="adaptive", reward="arrival")
        for pace in paces:
            task = make_task(problem, 16, seed=0)
            task.max_steps, table = 600, PD_TUNED.first_search(make_task(due("platform", None, **keys)))[0]
            table[TOP_RATE] *= pace
            yield task, fly(task, Population(task, table[None], PD_TUNED))

    keys = {"slew_on": "thrusters", "estimator": "adaptive"}
    (_, quick), (task, timely), (_, late) = flown(300, (1, 0.2, 0.05))
    assert timely["on_time"].all() and timely["propellant_kg"].mean() < 0.5 * quick["propellant_kg"].mean()
    for score in (
        lambda table: table["training_reward"].mean(),
        lambda table: rank(means(table, task.metrics), task.ranking, task.metrics),
    ):
        assert score(timely) > score(quick) > score(late)
    assert "MISSES the deadline of 300 s" in broken_limits(task, summarise(late, []))[0]
    (_, quick), (_, timely) = flown(None, (1, 0.3))
    assert quick["training_reward"].mean() > timely["training_reward"].mean()


def test_verification_takes_the_deadline_as_its_limit():
    settings = VerifySettings.model_construct(probability=0.99)
    limits = [settings.limits(craft_of(due("platform", seconds).env))["settling_time_s"] for seconds in (None, 900)]
    assert limits == [None, 900]


@pytest.mark.parametrize(
    ("name", "settling_s", "changes", "cause"),
    [
        ("platform", 100, {}, "full torque of 0.283 N·m about x. Set slew_on: thrusters"),
        ("platform", 20, {"slew_on": "thrusters"}, "Give stronger thrusters"),
        ("platform", 300, {"slew_on": "thrusters", "limits": {"rate_deg_s": 0.5}}, "Raise limits.rate_deg_s"),
        ("tug", 30, {"limits": {}}, "grapple.max_torque"),
        ("platform", 1400, {}, "Raise episode_duration to 1750 s"),
    ],
)
def test_an_impossible_deadline_gets_its_cause(name, settling_s, changes, cause):
    with pytest.raises(UserError, match=cause):
        craft_of(due(name, settling_s, **changes).env)


def test_small_wheels_are_named_as_the_cause():
    wheels = [wheel | {"max_momentum": 2} for wheel in example("platform").env["spacecraft"]["wheels"]]
    with pytest.raises(UserError, match="Raise their max_momentum"):
        craft_of(due("platform", 600, wheels=wheels, thrusters=[], start={}).env)


def test_a_tight_deadline_and_a_reward_that_ignores_it_are_warned_of():
    with pytest.warns(UserWarning, match="braking the fastest tumble"):
        make_task(due("platform", 400, reward="arrival")).warn()
    with pytest.warns(UserWarning, match="takes no notice"):
        make_task(due("platform", 1000, reward="pointing")).warn()


def test_a_file_states_it_in_any_unit(tmp_path):
    (file := tmp_path / "craft.yaml").write_text(locate("platform").read_text() + "requirement: {settling: 15 min}")
    assert read_spacecraft(file)["requirement"]["settling_s"] == 900


def test_envisats_stored_gains_are_tuned_anew_for_a_deadline():
    problem = resolved("env.spacecraft.requirement.settling_s=300").problem
    assert lacks_gains(problem, "pd_tuned") and not lacks_gains(resolved().problem, "pd_tuned")
