import re
import shutil
from dataclasses import replace

import pandas as pd
import pytest
from conftest import adr, refusal

from adr.envs.problem import published_problem
from adr.envs.task import REWARD, make_task
from adr.policies import SavedPolicy
from adr.reporting import tables
from adr.reporting.run_records import find_variants, read_runs
from adr.reporting.sources import of_variant
from adr.run_folder import RunFolder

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
    root, agent = tmp_path_factory.mktemp("runs"), RunFolder(run).read_config()["agent"]
    for seed, factor in enumerate((0.9, 1.1)):
        clone(run, root / f"plain{seed}", factor, seed=seed)
        clone(run, root / f"craft{seed}", 1.5 * factor, seed=seed, spacecraft=NAME, name=NAME)
    clone(run, root / "broken", agent=agent | {"gamma": 0.5}).metrics.write_text("step\nx")
    clone(run, root / "killed").update_status(state="running")
    return adr("report", f"runs={root}", "baseline=spacecraft=None", into=tmp_path_factory.mktemp("report"))


def test_numbers(report):
    results = pd.read_csv(report / "tables/results.csv").query("policy == 'best'")
    assert results[["runs", "reward", "reward_low", "reward_high"]].round().values.tolist() == [
        [2, 150, 135, 165],
        [2, 100, 90, 110],
    ]
    assert results["converged_exact_high"].iloc[0] == pytest.approx(1 - 0.025 ** (1 / 6))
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
        r"\textless{}/script\textgreater{} \& a\_b \$x\textasciicircum{}\$" in (report / "tables/runs.tex").read_text()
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
    assert list(RunFolder(run).read_status()["baseline"]) == ["guide+kalman"]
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


def test_agents_are_compared_in_pairs_and_beside_the_thesis(run, tmp_path):
    config = RunFolder(run).read_config()
    for name, times_s, chatter in (("sac", [50, 60, 70], 0.05), ("td3", [60, 60, 80], 0.9)):
        for seed in range(2):
            changes = {"agent": config["agent"] | {"name": name}, "reward": config["reward"] | {"chatter": chatter}}
            path = clone(run, tmp_path / f"runs/{name}{seed}", seed=seed, **changes).path / "episodes.csv"
            pd.read_csv(path).assign(held=1, converged=1, settling_time_s=times_s).to_csv(path, index=False)
    report = adr("report", f"runs={tmp_path / 'runs'}", into=tmp_path / "report")
    best, final = pd.read_csv(report / "tables/pairs.csv").filter(like="probability").values.tolist()
    assert best == pytest.approx([5 / 6, 0.5, 1]) and final == [0.5] * 3
    results = pd.read_csv(report / "tables/results.csv").set_index(["controller", "policy"])
    assert results.loc[[("sac", "best"), ("td3", "best")], "settling_time_s_published"].tolist() == [79.8, 98.4]
    assert pd.isna(results.loc[("pd+kalman", "classical"), "reward_published"])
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
