"""A faster policy is not given up for one unlucky episode, and one that really holds less often is."""

import numpy as np
import pytest
from conftest import adr, example, small

from adr.envs.tasks.capture.rewards import weights_of
from adr.experiment.spacecraft import craft_of
from adr.store.run_folder import RunFolder
from adr.training import run_off
from adr.training.evaluations import Evaluations
from adr.tuning.gains import tuning_problem


def share_kept(policy_loses, law_loses):
    random, count = np.random.default_rng(0), run_off.FURTHER_EPISODES

    def lead(number):
        return random.binomial(count, law_loses) - random.binomial(count, policy_loses)

    return np.mean([run_off.episodes_to_catch_up(1, 256, lead) is not None for _ in range(2000)])


def test_a_run_off_mostly_keeps_an_equal_policy_and_seldom_a_worse_one():
    assert share_kept(0.002, 0.002) > 0.6 and share_kept(0.002, 0.007) > 0.95
    assert share_kept(0.012, 0.002) < 0.1 and share_kept(0.03, 0.002) < 0.01
    assert run_off.episodes_to_catch_up(3, 256, lambda number: 99) is None


@pytest.mark.slow
@pytest.mark.parametrize("lead", [1, 0])
def test_the_final_policy_is_kept_only_once_it_has_caught_up_with_its_law(lead, tmp_path, monkeypatch):
    score = Evaluations._score

    def scripted(evaluations, saved):
        held, settling_s = (0.99, 50.0) if saved.step else (1.0, 60.0)
        return score(evaluations, saved) | {"held": held, "converged": held, "settling_time_s": settling_s}

    monkeypatch.setattr(Evaluations, "_score", scripted)
    monkeypatch.setattr("adr.training.evaluations.lead_over_law", lambda *_: lead)
    run = RunFolder(adr("train", *small("ppo", "steps=64", "evaluation.episodes=100"), into=tmp_path))
    assert run.read_status()["best"]["step"] == 64 * lead
    run.update_status(state="running")
    adr("train", f"resume={tmp_path}")
    assert run.read_status()["best"]["step"] == 64 * lead


def test_only_an_agent_on_thrusters_pays_the_surcharge():
    for name, paid in (("envisat_stack", 1.08), ("imager", 0.04)):
        problem = example(name, reward=["quiet", {"surcharge_s": 1.0}])
        assert weights_of(problem.reward, craft_of(problem.env)).price_s == pytest.approx(paid)
        assert weights_of(tuning_problem(problem).reward, craft_of(problem.env)).price_s < 0.1
