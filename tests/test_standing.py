"""A run keeps its law unless its network is better, and calls a difference within the noise a tie."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import adr, small
from scipy import stats

from adr.envs.task import make_task
from adr.experiment.model import stored_experiment
from adr.policies import SavedPolicy
from adr.store.run_folder import RunFolder
from adr.training.ties import p_value, p_values
from adr.training.verdict import verdict


def spoil(run):
    """Give a run a best policy that works against its law, as a stored run may have."""
    final = SavedPolicy.read(run.policy("final"))
    last = replace(final.layers[-1], bias=np.full_like(final.layers[-1].bias, 5.0))
    replace(final, layers=[*final.layers[:-1], last]).save(run.policy())


@pytest.mark.slow
def test_ppo_keeps_the_law_that_it_does_not_beat_also_after_a_resume(tmp_path, capsys):
    command = small(
        "ppo", "steps=64", "evaluation.episodes=20", "env.spacecraft.episode_duration=150", "agent.learning_rate=1e-12"
    )
    run = RunFolder(adr("train", *command, into=tmp_path, closing=True))
    for _ in range(2):
        status, best = run.read_status(), SavedPolicy.read(run.policy())
        (law,) = status["baseline"].values()
        assert status["best"]["settling_time_s"] <= law["settling_time_s"]
        assert status["law_only"] and not best.layers[-1].weight.any() and best.label == "ppo (law only)"
        printed = capsys.readouterr().out
        assert "the best policy is that law" in printed and "TIES" not in printed
        if run.read_config()["steps"] == 64:
            adr("train", f"resume={run.path}", "steps=128", closing=True)
    assert pd.read_csv(run.comparison, index_col="policy")["settling_time_s_p_value"]["guide+calibrating"] == 1


@pytest.mark.slow
def test_a_stored_best_policy_that_loses_to_its_law_gives_way_to_it_on_resuming(run, tmp_path):
    copy = RunFolder(shutil.copytree(run, tmp_path / "run"))
    spoil(copy)
    copy.update_status(state="interrupted")
    adr("train", f"resume={copy.path}", closing=True)
    assert copy.read_status()["law_only"] and SavedPolicy.read(copy.policy()).law_only


@pytest.mark.slow
def test_a_network_that_a_run_began_with_is_not_called_the_law(run):
    inherited = replace(SavedPolicy.read(RunFolder(run).policy("final")), step=0)
    assert (inherited.label, inherited.silenced().label) == ("sac (as it began)", "sac (law only)")


@pytest.mark.slow
def test_a_broken_limit_is_named_under_the_closing_table(tmp_path, capsys):
    run = RunFolder(shutil.copytree(Path(__file__).parent / "fixtures/format1_cones", tmp_path / "run"))
    table = pd.read_csv(run.comparison)
    entered = {"keep_out_margin_deg_excess_episodes": 1 * (table["policy"] == "best")}
    table.assign(**entered, keep_out_margin_deg_excess_max=2.5).to_csv(run.comparison, index=False)
    adr("train", f"resume={run.path}")
    (line,) = [line for line in capsys.readouterr().out.splitlines() if "ENTERS" in line]
    assert "(best) ENTERS a keep-out cone in 1 of" in line and "-2.5 deg" in line


def test_the_paired_tests_are_the_textbook_ones():
    ours, theirs = np.random.default_rng(0).normal(size=(2, 30))
    assert p_value(ours, theirs, is_rate=False) == pytest.approx(stats.ttest_rel(ours, theirs).pvalue)
    held, rival_held = np.repeat([[1.0, 0, 1, 0], [0, 1, 1, 0]], [2, 9, 50, 5], axis=1)
    assert p_value(held, rival_held, is_rate=True) == pytest.approx(stats.binomtest(2, 11).pvalue)
    assert p_value(ours, ours * (1 + 1e-13), is_rate=False) == p_value(ours[:1], theirs[:1], is_rate=False) == 1


STARTS_S = np.linspace(38.2, 98.2, 200)  # the starts differ far more than the policies do
SCATTER_S = np.resize([2.0, -2.0], 200)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("later_s", "failures", "line"),
    [
        (0.02 + SCATTER_S, 0, "It TIES with the classical pd. Settling (s): 68.22, against 68.2, which is within"),
        (-0.02 + SCATTER_S, 0, "It TIES"),
        (0.02 + SCATTER_S / 100, 0, "It LOSES to the classical pd. Settling (s): 68.22, against 68.2."),
        (1 + SCATTER_S, 0, "It LOSES to the classical pd. Settling (s): 69.2, against 68.2."),
        (-5 + SCATTER_S, 8, "It LOSES to the classical pd. Held: 96.0%, against 100.0%."),
        (-5 + SCATTER_S, 1, "agent=ppo usually gains"),
    ],
)
def test_the_noise_of_the_paired_episodes_decides_between_a_loss_and_a_tie(later_s, failures, line, run):
    settings = stored_experiment(RunFolder(run))
    task, rival = (
        make_task(settings.problem),
        pd.DataFrame({"settling_time_s": STARTS_S, "held": 1.0, "converged": 1.0}),
    )
    best = rival.assign(settling_time_s=STARTS_S + later_s, held=1.0 * (rival.index >= failures))
    episodes = [table.assign(perturbation="none").to_dict("records") for table in (best, rival)]
    paired = p_values(*episodes, "none", [metric for metric in task.metrics if metric.name in task.ranking])
    rows = [{"policy": "best", **best.mean()}, {"policy": "pd", **rival.mean(), **paired}]
    assert verdict(settings, task, rows, 256)[0].startswith(line)
