"""The report's keys for a paper, and the runs as pandas frames. The runs are edited copies of a stored one."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from matplotlib.colors import to_hex
from scipy import stats

import adr
from adr.envs.task import REWARD, Metric
from adr.errors import UserError
from adr.reporting.latex import latex_table
from adr.reporting.page import Page
from adr.reporting.parameters import Flights, binned
from adr.reporting.report import write_report
from adr.reporting.run_records import read_runs
from adr.reporting.settings import ReportSettings
from adr.reporting.style import assign_colours
from adr.reporting.tables import sensitivity
from adr.reporting.variants import find_variants
from adr.store.run_folder import RunFolder

STORED = Path(__file__).parent / "fixtures/format1_steering"
GAMMAS = (0.7, 0.8)


def copy_run(path, gamma, seed):
    """A run that settles in 100 × gamma seconds for each unit of its drawn inertia."""
    shutil.copytree(STORED, path, ignore=shutil.ignore_patterns("*.pt", "*.png", "checkpoints"))
    config = yaml.safe_load((path / "config.yaml").read_text())
    config["agent"]["gamma"], config["seed"] = gamma, seed
    (path / "config.yaml").write_text(yaml.safe_dump(config))
    trained = pd.read_csv(path / "episodes.csv")
    inertia = np.linspace(1, 2, 60)
    drawn = trained.iloc[[0] * 60].assign(
        perturbation="inertia_scaling", drawn_inertia=inertia, settling_time_s=100 * gamma * inertia
    )
    pd.concat([trained, drawn]).assign(drawn_delay_s=0.5).to_csv(path / "episodes.csv", index=False)
    pd.read_csv(path / "comparison.csv").assign(settling_time_s=100 * gamma).to_csv(
        path / "comparison.csv", index=False
    )


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("study")
    for gamma in GAMMAS:
        for seed in range(2):
            copy_run(root / f"{gamma}-{seed}", gamma, seed)
    return root


@pytest.fixture(scope="module")
def paper(study, tmp_path_factory):
    """The report's folder, and its figures by name. Saving them would take most of the time."""
    folder, drawn = tmp_path_factory.mktemp("paper"), {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Page, "figure", lambda page, name, figure, caption: drawn.update({name: figure}))
        adr.run(
            "report",
            f"hydra.run.dir={folder}",
            runs=str(study),
            metrics=["settling_time_s", "converged"],
            labels={0.7: "Short", "agent.gamma=0.8": "Long, $x^$", "pd": "Textbook", "settling_time_s": "Time"},
            width=3.4,
            against="drawn_inertia",
            baseline="Short",
        )
    return folder, drawn


@pytest.mark.slow
def test_the_chosen_metrics_and_labels_hold_throughout(paper):
    folder, drawn = paper
    results = pd.read_csv(folder / "tables/results.csv")
    assert {"Short", "Long, $x^$"} <= set(results["controller"]) and "pd" not in set(results["controller"])
    assert results["controller"].str.startswith("Textbook").any() and "reward" not in results
    assert "Runs & Time & Converged" in (folder / "tables/results.tex").read_text()
    assert [axis.get_title() for axis in drawn["learning_curves"].axes] == ["Time", "Converged"]
    change = pd.read_csv(folder / "tables/sensitivity.csv").iloc[0]
    assert (change["baseline"], change["settling_time_s_percent"]) == ("Short", pytest.approx(100 / 7))


@pytest.mark.slow
def test_every_figure_has_the_width_and_a_variant_keeps_its_colour(paper):
    drawn = paper[1]
    assert {figure.get_figwidth() for figure in drawn.values()} == {3.4}
    first, second = (to_hex(line.get_color()) for line in drawn["learning_curves"].axes[0].lines[:2])
    assert first != second
    assert [to_hex(bar.get_facecolor()) for bar in drawn["compute"].axes[0].patches] == [first, second]
    assert [to_hex(line.get_color()) for line in drawn["against_drawn_inertia"].axes[0].lines] == [first, second]
    assert {to_hex(bar.get_facecolor()) for bar in drawn["sensitivity"].axes[0].patches} == {second}


def test_a_variant_keeps_its_colour_from_chapter_to_chapter():
    many = [str(number) for number in range(15)]
    colours = assign_colours([["ppo", *many], [*"abcdefghijklmno", "ppo"]])
    assert len({colours[label] for label in [*"abcdefghijklmno", "ppo"]}) == 16
    assert colours["ppo"] == assign_colours([["ppo"]])["ppo"]


@pytest.mark.slow
def test_a_metric_is_drawn_against_a_parameter_where_that_varies(paper):
    rows = pd.read_csv(paper[0] / "tables/against_drawn_inertia.csv")
    assert set(rows["perturbation"]) == {"inertia_scaling"}
    assert list(rows["settling_time_s"] / rows["drawn_inertia"]) == pytest.approx([70] * 6 + [80] * 6)


def test_a_bin_counts_a_shared_start_once_and_compares_under_one_perturbation():
    def flights(label, *perturbations):
        episodes = pd.DataFrame({"episode": range(10), "debris": [1, 2] * 5, "held": [1, 0] * 5, "seed": 0})
        return Flights(label, pd.concat([episodes.assign(perturbation=name) for name in perturbations * 3]))

    both, held = [flights("a", "tumble", "modal"), flights("b", "modal")], [Metric("held", "Held", +1, True)]
    rows = binned(both, "debris", held, None)
    assert [(row["perturbation"], row["debris"], row["starts"]) for row in rows] == [
        ("modal", 1, 5),
        ("modal", 2, 5),
    ] * 2
    assert rows[0]["held_low"] == pytest.approx(stats.binomtest(5, 5).proportion_ci().low)
    assert {row["controller"] for row in binned(both, "debris", held, "tumble")} == {"a"}


def test_a_table_is_shown_once_and_keeps_each_of_its_files(tmp_path):
    page = Page(tmp_path)
    for name, value in (("all", 1.5), ("filtered", 1.5), ("other", 2.5)):
        page.table(name, [{"reward": value}], "")
    assert page.write("", "").read_text().count("<table>") == 2
    assert (tmp_path / "tables/filtered.tex").read_text() == (tmp_path / "tables/all.tex").read_text()


def test_text_stays_text_in_latex():
    lines = latex_table(["a_b", "Δω (°/s)"], [["[1] \\input{x}", "<&%#$>\n|*"]]).splitlines()
    assert lines[1::2][:2] == [r"\hline"] * 2
    assert lines[2] == r"a\_b & $\Delta$$\omega$ (\textdegree{}/s) \\"
    assert lines[4] == r"{[}1{]} \textbackslash input\{x\} & \textless{}\&\%\#\$\textgreater{} \textbar{}{*} \\"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"metrics": ["setling_time_s"]}, "Did you mean 'settling_time_s'"),
        ({"labels": {"pd_tund": "PD"}}, "Did you mean 'pd_tuned"),
        ({"labels": ["A", "B"]}, "pairs each name"),
        ({"labels": {0.7: "Same", 0.8: "Same"}}, "Give them different texts"),
        ({"width": 86}, "inches"),
        ({"width": "3.4in"}, "width=3.4,"),
        ({"against": "inertia"}, "Did you mean 'drawn_inertia'"),
        ({"against": "drawn_delay_s"}, "the same in all episodes"),
        ({"against": "drawn_inertia", "under": "inertia_scale"}, "Did you mean 'inertia_scaling'"),
        ({"under": "none"}, "Add against="),
    ],
)
def test_bad_keys_are_refused_before_anything_is_written(keys, message, study, tmp_path):
    with pytest.raises(UserError, match=message):
        write_report(study, tmp_path, ReportSettings.parse(keys))
    assert not list(tmp_path.iterdir())


def test_runs_load_as_frames(study):
    frames = adr.load_runs(study)
    for frame in frames:
        assert list(frame)[:4] == ["run", "env", "variant", "seed"] and frame.columns.is_unique
        assert frame.groupby(["variant", "seed"])["run"].nunique().tolist() == [1] * 4
    means = frames.runs.groupby("variant")[["settling_time_s", "agent.gamma"]].mean()
    assert means.loc["agent.gamma=0.8"].tolist() == pytest.approx([80, 0.8])
    stored = pd.read_csv(STORED / "metrics.csv")
    assert list(frames.curves["reward"]) == pytest.approx(list(stored["reward"]) * 4)
    drawn = frames.episodes.query("perturbation == 'inertia_scaling' and policy == 'best' and episode == 59")
    assert list(drawn["settling_time_s"]) == pytest.approx([140, 140, 160, 160])


def test_an_unfinished_run_is_left_out_with_a_warning(tmp_path):
    copy_run(tmp_path / "killed", 0.7, 0)
    RunFolder(tmp_path / "killed").update_status(state="running")
    with pytest.raises(UserError, match="no finished training run.*killed: Unfinished"):
        adr.load_runs(tmp_path)
    copy_run(tmp_path / "whole", 0.7, 1)
    with pytest.warns(UserWarning, match="killed: Unfinished"):
        assert list(adr.load_runs(tmp_path).runs["seed"]) == [1]


def test_variants_are_labelled_by_their_curriculum_and_the_plain_one_is_the_baseline(tmp_path):
    ramp = {"name": "ramp", "start": 0.25, "end": 1, "increment": 0.05, "success": 0.9, "rounds": 4, "steps": 100}
    for name in ("a_ramp", "plain"):
        copy_run(tmp_path / name, 0.7, 0)
    folder = RunFolder(tmp_path / "a_ramp")
    folder.write_config(folder.read_config() | {"curriculum": ramp})
    variants = find_variants(read_runs(tmp_path)[0])[0]
    assert [variant.label for variant in variants] == ["curriculum=ramp", "curriculum=none"]
    assert {row["baseline"] for row in sensitivity(variants, [REWARD], None, "best", None)} == {"curriculum=none"}
