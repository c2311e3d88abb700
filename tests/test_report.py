import re
import shutil

import pandas as pd
import pytest
from conftest import adr, refusal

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
