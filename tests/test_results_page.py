"""The results page and the README's table say what the measured files do."""

import re

from benchmarks import page
from benchmarks.common import ROOT


def test_the_page_is_made_from_the_measured_tables():
    assert page.PAGE.read_text("utf-8") == page.page()


def test_the_readme_repeats_the_settling_times():
    rows = re.findall(r"(?m)^\|(\w+)\|([\d.]+)\|([\d.]+)\|", (ROOT / "README.md").read_text("utf-8"))
    assert len(rows) == 5
    for name, *shown in rows:
        agent, column = ("PPO", "law_settling_time_s") if name == "Classical" else (name, "settling_time_s")
        measured = [page.read("flexible", agent=agent, model=model)[column].mean() for model in ("exact", "wrong")]
        assert shown == [f"{seconds:.1f}" for seconds in measured]
