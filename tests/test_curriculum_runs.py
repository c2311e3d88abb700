"""The `curriculum` group, from the command line to the run's folder."""

import sys

import pandas as pd
import pytest
from conftest import adr, refusal, resolved, same, small, state_of

import adr as library

pytestmark = pytest.mark.slow

OWN = "curriculum._target_=own_lab.Spinning"
BRIEF = "env.spacecraft.episode_duration=20"
FEW_ROUNDS = "curriculum.steps=256", "curriculum.rounds=4"
FEW_CASES = "curriculum.candidates=12", "curriculum.kept=3", "curriculum.share=0.8"


def test_our_curricula_raise_the_recipes_reserve_to_the_tested_errors_but_not_the_users():
    ramp = resolved("curriculum=ramp", "steps=1234")
    assert (ramp.collection.reserve["wrong_model"], ramp.curriculum.steps) == (1, 1234)
    assert resolved("curriculum=ramp", "collection.reserve.wrong_model=0.5").collection.reserve["wrong_model"] == 0.5
    of_a_file = resolved("curriculum=adversary", "spacecraft=imager", "recipe=published").collection.reserve
    assert (of_a_file["wrong_model"], of_a_file["inertia"]) == (0, 0.05)
    own = resolved(OWN)
    assert (own.collection.reserve["wrong_model"], own.choices["curriculum"]) == (0.7, "spinning")


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["curriculum=ramp", "env=landing"], "env=landing does not state"),
        (["curriculum=ramp", "collection.reserve.wrong_model=0"], "no error of the model to widen"),
        (["curriculum=adversary", "curriculum.cases=missing.json"], "missing.json"),
        (["curriculum._target_=own_lab.Weightless"], "curriculum own_lab.Weightless drew no real body"),
    ],
)
def test_a_curriculum_that_cannot_work_is_refused_before_the_run_begins(overrides, cause, tmp_path):
    assert cause in refusal("train", *small("ppo", *overrides), into=tmp_path)
    assert not (tmp_path / "config.yaml").exists()


@pytest.mark.parametrize(
    ("agent", "overrides", "logged"),
    [
        ("ppo", ["curriculum=ramp", *FEW_ROUNDS], "error_size"),
        ("td3", ["curriculum=adversary", "recipe=direct", *FEW_ROUNDS, *FEW_CASES], "cases"),
        ("sac", [OWN], "seen"),
    ],
)
def test_a_run_resumes_exactly_and_logs_its_curriculum(agent, overrides, logged, tmp_path):
    command = small(agent, BRIEF, *overrides, "agent.anneal_steps=256")
    whole = adr("train", *command, "steps=384", into=tmp_path / "whole")
    halves = adr("train", *command, "steps=192", into=tmp_path / "halves")
    adr("train", f"resume={halves}", "steps=384")
    ours, theirs = state_of(halves), state_of(whole)
    assert [key for key in theirs if not same(ours[key], theirs[key])] == []
    assert pd.read_csv(whole / "training.csv")[f"train/curriculum/{logged}"].nunique() > 1


def test_only_training_needs_an_own_curriculum(tmp_path, monkeypatch):
    run = adr("train", *small("ppo", BRIEF, OWN, "steps=128"), into=tmp_path / "run")
    assert not pd.read_csv(run / "episodes.csv")["initial_rate_deg_s"].any()
    assert "own_lab.Spinning" in (run / "status.json").read_text()
    monkeypatch.delitem(sys.modules, "own_lab")
    library.load_policy(run)
    assert "own_lab" not in sys.modules
    assert "plugins=[own_lab]" in refusal("train", f"resume={run}", "steps=256", into=None)
