import re
from pathlib import Path

import pandas as pd
import pytest
from conftest import adr as command
from conftest import python

import adr
from adr.agents.settings import BUILT_IN
from adr.options import config_folder, options
from manual import classes, keys, outputs, pages, spacecraft_keys
from manual.config_files import ConfigFile


@pytest.mark.parametrize("name", pages.PAGES)
def test_the_generated_pages_are_current(name):
    assert (pages.FOLDER / name).read_text("utf-8") == pages.PAGES[name](), "Run: python -m manual"


def test_every_key_and_option_is_explained():
    chosen = [keys.option(group, name) for group in keys.GROUPS for name in options(group)]
    files = [*keys.commands(), *chosen, keys.option("sweep", "custom")]
    assert [(file.path.name, key.name) for file in files for key in keys.listed_keys(file) if not key.meaning] == []
    presets = [keys.option(group, name) for group in keys.GROUPS_OF_MANY_RUNS for name in options(group)]
    assert [file.path.name for file in (*chosen, *presets) if not file.summary] == []


def test_every_group_is_on_the_page_and_in_the_help():
    folders = {path.name for path in config_folder().iterdir() if list(path.glob("*.yaml"))} - {"envisat", "examples"}
    assert folders == {*keys.GROUPS, *keys.GROUPS_OF_MANY_RUNS}
    template = (config_folder() / "train.yaml").read_text("utf-8")
    assert [group for group in folders if f"${{options:{group}}}" not in template] == []


def test_every_setting_of_an_agent_is_on_the_page():
    page = keys.page()
    for settings in BUILT_IN.values():
        assert [
            name for name in settings.model_fields.keys() - {"name", "family"} if f"`agent.{name}`" not in page
        ] == []


def test_a_key_takes_its_meaning_from_the_file_that_it_changes(tmp_path):
    (tmp_path / "base.yaml").write_text("# A base.\nname: base\ngain: 1  # [dB] The gain.\nwait_s: 2  # The wait.\n")
    (tmp_path / "mine.yaml").write_text("defaults: [base, _self_]\ngain: ${recipe:3e-4}\nwait_s: [1,2]\nnew: 0\n")
    assert ConfigFile(tmp_path / "mine.yaml").keys() == [
        ("gain", "3e-4", "dB", "The gain.", True),
        ("wait_s", "[1, 2]", "s", "The wait.", False),
        ("new", "0", "", "", False),
    ]


def test_every_key_of_a_spacecraft_file_is_explained():
    sections = spacecraft_keys.sections()
    assert {"wheels.", "debris.uncertainty.", "panels."} <= set(sections.values())
    meanings = spacecraft_keys.meanings
    assert [path + key for kind, path in sections.items() for key, text in meanings(kind).items() if not text] == []


def test_every_file_that_the_code_names_is_listed():
    source = "".join(path.read_text("utf-8") for path in Path(adr.__file__).parent.rglob("*.py"))
    named = set(re.findall(r'"([a-z_]+\.(?:csv|json|png|html|gif|ckpt|db|onnx))"', source))
    listed = [Path(name).name for files in outputs.MEANINGS["files"].values() for name in files if "/" not in name]
    assert len(named) > 25 and outputs.unlisted(named, [*listed, "last.ckpt"]) == []


def test_every_metric_is_explained_and_no_other():
    assert set(outputs.metrics()) == set(outputs.MEANINGS["metrics"])


def unlisted_columns(folder):
    tables = outputs.MEANINGS["columns"]
    return [
        (path.name, column)
        for path in folder.glob("*.csv")
        if path.name not in ("telemetry.csv", "episodes_final.csv")
        for column in outputs.unlisted(pd.read_csv(path), next(tables[title] for title in tables if path.name in title))
    ]


@pytest.mark.slow
def test_every_column_of_a_run_is_listed(run):
    assert unlisted_columns(run) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "spacecraft=tug",
        "spacecraft=earth_imager",
        pytest.param("spacecraft=imager perturb=wheel_off estimator=identifying", marks=pytest.mark.long),
    ],
)
def test_every_column_of_an_evaluation_is_listed(words, tmp_path):
    command("evaluate", "policy=pd", "episodes=1", "timeseries=true", *words.split(), into=tmp_path)
    assert (tmp_path / "timeseries.csv").exists() and unlisted_columns(tmp_path) == []


@pytest.mark.parametrize("module", classes.MODULES)
def test_every_public_name_has_its_own_docstring(module):
    assert classes.public_names(module)
    assert classes.undocumented(module) == []


def test_import_offers_the_public_names_and_no_others():
    assert dir(adr) == sorted(adr.__all__)


@pytest.mark.slow
def test_the_version_is_printed():
    assert python("-m", "adr", "--version").strip() == f"adr {adr.__version__}"
