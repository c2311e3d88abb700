import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import adr, refusal
from scipy.stats import t

from adr.agents.settings import TD3Settings
from adr.envs.task import REWARD, make_task
from adr.experiment.problems import published_problem
from adr.policies import SavedPolicy
from adr.reporting import figures, tables
from adr.reporting.page import Page
from adr.reporting.run_records import read_runs
from adr.reporting.sources import of_variant
from adr.reporting.style import Style
from adr.reporting.variants import find_variants, without_repeats
from adr.store.run_folder import RunFolder

pytestmark = pytest.mark.slow

NAME = "=<script>alert(1)</script> & a_b $x^$"


def clone(run, path, factor=1.0, **changes):
    """A copy of a run with other settings, which never converged and whose best policy has a known reward."""
    folder = RunFolder(shutil.copytree(run, path, ignore=shutil.ignore_patterns("*.pt", "*.png", "checkpoints")))
    folder.write_config(folder.read_config() | changes)
    table = pd.read_csv(folder.comparison)
    table.loc[table["policy"] == "best", "reward"] = 100 * factor
    table.loc[table["policy"] == "best", "converged"] = 0.0
    table.to_csv(folder.comparison, index=False)
    pd.read_csv(folder.metrics).assign(converged=0.0, held=0.0).to_csv(folder.metrics, index=False)
    return folder


@pytest.fixture(scope="module")
def report(run, tmp_path_factory):
    root, agent = tmp_path_factory.mktemp("study") / "runs", RunFolder(run).read_config()["agent"]
    for seed, factor in enumerate((0.9, 1.1)):
        clone(run, root / f"plain{seed}", factor, seed=seed)
        clone(run, root / f"craft{seed}", 1.5 * factor, seed=seed, spacecraft=NAME, name=NAME)
    clone(run, root / "broken", agent=agent | {"gamma": 0.5}).metrics.write_text("step\nx")
    clone(run, root / "killed").update_status(state="running")
    return adr("report", f"runs={root}", "baseline=spacecraft=None", into=root.parent / "report")


def test_numbers(report):
    results = pd.read_csv(report / "tables/results.csv").query("policy == 'best'")
    deviation = pd.read_csv(report.parent / "runs/plain0/comparison.csv")["reward_std"][0]
    reach = np.hypot(t.ppf(0.975, 1) * np.array([15, 10]), t.ppf(0.975, 2) * deviation / np.sqrt(3))
    assert results[["runs", "reward"]].round().values.tolist() == [[2, 150], [2, 100]]
    assert list(results["reward_high"]) == pytest.approx([150, 100] + reach)
    assert list(results["reward_low"]) == pytest.approx([150, 100] - reach)
    assert results["converged_exact_high"].iloc[0] == pytest.approx(1 - 0.025 ** (1 / 3))  # the seeds share 3 starts
    change = pd.read_csv(report / "tables/sensitivity.csv").iloc[0]
    assert (change["reward_percent"], change["reward_percent_std"]) == pytest.approx((50, 21.213), abs=1e-3)
    assert set(pd.read_csv(report / "tables/robustness_filtered.csv")["policy"]) == {"classical"}


def test_bad_runs_are_listed(report):
    reasons = pd.read_csv(report / "tables/left_out.csv", index_col="Run")["Reason"]
    assert reasons["broken"].startswith("Unreadable") and reasons["killed"].startswith("Unfinished")


def test_page_is_self_contained_and_text_stays_text(report):
    page = (report / "report.html").read_text()
    assert "What varied, besides the seed: spacecraft." in page
    assert "<script" not in page and "&lt;script&gt;alert(1)&lt;/script&gt; &amp; a_b" in page
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}
    assert (
        r"\textless{}/script\textgreater{} \& a\_b \$x\textasciicircum \$" in (report / "tables/runs.tex").read_text()
    )
    assert "'" + NAME in set(pd.read_csv(report / "tables/runs.csv")["name"])
    pictures = {path.stem for path in report.glob("figures/*.png")}
    assert (
        pictures
        == {path.stem for path in report.glob("figures/*.pdf")}
        >= {"learning_curves", "compute", "sensitivity"}
    )


def test_nothing_to_report(tmp_path):
    assert "no run folders" in refusal("report", f"runs={tmp_path}", into=tmp_path / "out")


def test_an_untrained_agent_has_not_passed_the_law_that_it_steers(run, tmp_path):
    assert list(RunFolder(run).read_status()["baseline"]) == ["guide+calibrating"]
    for name, waits in (("trained", 64), ("untrained", 5000)):
        folder = clone(run, tmp_path / name, agent=RunFolder(run).read_config()["agent"] | {"random_steps": waits})
        pd.read_csv(folder.metrics).assign(converged=1, held=1, settling_time_s=1).to_csv(folder.metrics, index=False)
    rows = tables.compute(find_variants(read_runs(tmp_path)[0])[0], make_task(published_problem("rigid")))
    assert [row["runs_that_passed"] for row in rows] == [1, 0] and rows[0]["periods_to_pass"] == 4 * 256


def test_a_policy_that_never_moves_its_law_is_marked(run):
    saved = SavedPolicy.read(RunFolder(run).policy("final"))
    last = saved.layers[-1]
    silent = replace(saved, layers=[*saved.layers[:-1], replace(last, weight=0 * last.weight, bias=0 * last.bias)])
    assert (saved.label, silent.label) == ("sac", "sac (law only)")


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes most of a report's time."""
    monkeypatch.setattr(Page, "figure", lambda *_: None)


def test_agents_are_compared_in_pairs_and_beside_the_thesis(run, tmp_path, no_pictures):
    config = RunFolder(run).read_config()
    td3 = {key: config["agent"].get(key, 1) for key in TD3Settings.model_fields}
    agents = {"sac": config["agent"], "td3": td3 | {"name": "td3", "family": "td3"}}
    for name, times_s, chatter in (("sac", [50, 60, 70], 0.05), ("td3", [60, 60, 80], 0.9)):
        for seed in range(2):
            changes = {"agent": agents[name], "reward": config["reward"] | {"chatter": chatter}}
            path = clone(run, tmp_path / f"runs/{name}{seed}", seed=seed, **changes).path / "episodes.csv"
            pd.read_csv(path).assign(held=1, converged=1, settling_time_s=times_s).to_csv(path, index=False)
    report = adr("report", f"runs={tmp_path / 'runs'}", into=tmp_path / "report")
    best, final = pd.read_csv(report / "tables/pairs.csv").filter(like="probability").values.tolist()
    assert best[0] == pytest.approx(5 / 6) and best[1] < 0.5 and best[2] == 1  # three episodes show nothing
    assert final[0] == 0.5 and final[1] == pytest.approx(1 - final[2])
    results = pd.read_csv(report / "tables/results.csv").set_index(["controller", "policy"])
    assert results.loc[[("sac", "best"), ("td3", "best")], "settling_time_s_published"].tolist() == [79.8, 98.4]
    assert pd.isna(results.loc[("pd+calibrating", "classical"), "reward_published"])
    page = (report / "report.html").read_text()
    assert "these differ too: reward.chatter." in page and "(published: 79.8)" in page


def test_a_key_gets_its_line_and_a_changed_run_no_published_value(run, tmp_path):
    agent = RunFolder(run).read_config()["agent"]
    for gamma in (0.7, 0.8, 0.9):
        clone(run, tmp_path / str(gamma), 2 * gamma, agent=agent | {"gamma": gamma})
    runs = read_runs(tmp_path)[0]
    (line,) = tables.fits(runs, ["agent.gamma"], [REWARD])
    assert (line["slope"], line["r2"]) == pytest.approx((200, 1))
    assert not any(map(of_variant, find_variants(runs)[0]))


def test_smoothing_hides_no_collapse(run):
    (record,), rewards = read_runs(run)[0], np.where(np.arange(500) == 251, -1000.0, 1.0)
    curve = {"periods": np.arange(1.0, 501), "reward": rewards}
    figure = figures.learning_curves(
        Style({"sac": "b"}), find_variants([replace(record, curve=curve)])[0], [REWARD], True
    )
    (band,) = figure.axes[0].collections
    assert figure.axes[0].get_ylim()[0] < band.get_paths()[0].vertices[:, 1].min() == -1000


def changed(run, group, /, **values):
    return {group: RunFolder(run).read_config()[group] | values}


@pytest.mark.parametrize(
    ("group", "key", "value"),
    [
        ("trainer", "callbacks", [{"_target_": "mylab.Ramp"}]),
        ("trainer", "tuned", False),
        ("evaluation", "episodes", 50),
        ("evaluation", "seed", 7),
        ("trainer", "cores", 3),
        ("wandb", "group", "other"),
    ],
)
def test_runs_are_pooled_only_if_all_that_can_change_a_result_is_equal(group, key, value, run, tmp_path):
    clone(run, tmp_path / "plain")
    clone(run, tmp_path / "other", seed=1, **changed(run, group, **{key: value}))
    variants, _, varied = find_variants(read_runs(tmp_path)[0])
    assert (len(variants), varied) == ((1, []) if key in ("cores", "group") else (2, [f"{group}.{key}"]))


def test_runs_with_edited_parts_are_told_apart(run, tmp_path):
    old, new = {"mylab.Jerk": "a" * 16}, {"mylab.Jerk": "b" * 16}
    for seed, (former, last) in enumerate([([], old), ([], old), ([], new), ([old], new)]):
        clone(run, tmp_path / str(seed), seed=seed).update_status(own_sources=last, former_own_sources=former)
    variants = find_variants(read_runs(tmp_path)[0])[0]
    assert {variant.label.removeprefix("source of mylab.Jerk="): len(variant.runs) for variant in variants} == {
        "aaaaaa": 2,
        "bbbbbb": 1,
        "aaaaaa then bbbbbb": 1,
    }


def test_one_seed_twice_is_an_error(run, tmp_path):
    for name in ("first", "again"):
        clone(run, tmp_path / "runs" / name)
    assert "again and first have the same settings and the same seed" in refusal(
        "report", f"runs={tmp_path / 'runs'}", into=tmp_path / "report"
    )


def test_a_run_that_two_sweeps_share_is_counted_once(run, tmp_path):
    for key in ("gamma", "tau"):
        clone(run, tmp_path / key, overrides=["sweep=sac", f"sweep_by={key}"])
    runs, dropped = without_repeats(read_runs(tmp_path)[0])
    assert [run.place for run in runs] == ["gamma"] and [row["Run"] for row in dropped] == ["tau"]


def test_only_swept_keys_share_the_importance(run, tmp_path, no_pictures):
    for index, (rate, gamma) in enumerate(np.random.default_rng(0).uniform(0.1, 0.9, (6, 2)).tolist()):
        agent = changed(run, "agent", learning_rate=rate, final_learning_rate=rate / 2, gamma=gamma, tau=0.5)
        typed = [f"agent.learning_rate={rate}", f"agent.gamma={gamma}", "agent.tau=0.5"]
        clone(run, tmp_path / f"runs/{index}", rate, overrides=typed, objective="reward", **agent)
    report = adr("report", f"runs={tmp_path / 'runs'}", into=tmp_path / "report")
    shares = pd.read_csv(report / "tables/importance.csv", index_col="key")["importance"]
    assert set(shares.index) == {"agent.learning_rate", "agent.gamma"} and shares.sum() == pytest.approx(1)
    assert "these differ too: agent.final_learning_rate." in (report / "report.html").read_text()


def test_a_classical_controller_is_not_pooled_over_different_problems(run, tmp_path):
    clone(run, tmp_path / "plain")
    clone(run, tmp_path / "same", **changed(run, "agent", gamma=0.5))
    path = clone(run, tmp_path / "tug", spacecraft="tug").comparison
    pd.read_csv(path).assign(reward=-7.0).to_csv(path, index=False)
    rows = tables.robustness(find_variants(read_runs(tmp_path)[0])[0], make_task(published_problem("rigid")), False)
    plain, tug = (row for row in rows if row["controller"].startswith("pd, beside "))
    assert (plain["runs"], tug["runs"], tug["reward"]) == (1, 1, -7) and "spacecraft=tug" in tug["controller"]
