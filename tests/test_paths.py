"""Any path can be given to a key that takes one."""

from pathlib import Path

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from adr.cli.command_line import OUTPUT_KEYS, PATH_KEYS, CommandLine, quoted, with_text_quoted

PATHS = ["runs/why?", "Größe 試験", ".\\run\\", "\\\\host\\share\\\\", "it\\'s", "'90s", "{a}", "a,b=[c] (1)", "007"]


def as_hydra_reads(word):
    return OmegaConf.create({"key": OverridesParser.create().parse_override(word).value()}).key


@pytest.mark.parametrize("key", [*PATH_KEYS, *OUTPUT_KEYS, "++hydra.sweep.dir"])
def test_a_path_arrives_as_it_was_typed(key):
    for path in PATHS:
        word = with_text_quoted(f"{key}={path}", multirun=False)
        assert as_hydra_reads(word) == CommandLine([word]).path(key.lstrip("+")) == path


@pytest.mark.parametrize("text", ["${x}", "a\\${x}\\", "a\\\\'${"])
def test_quoted_text_is_never_interpolated(text):
    assert as_hydra_reads(f"key={quoted(text)}") == CommandLine([f"key={quoted(text)}"]).path("key") == text


@pytest.mark.parametrize("path", ["Größe 試験/a.csv", "C:\\Größe (1)\\", "a&b#1"])
def test_an_own_parts_key_takes_a_path_too(path):
    assert as_hydra_reads(with_text_quoted(f"+reward.terms.table.file={path}", multirun=False)) == path


def test_an_output_folder_may_hold_commas_a_tilde_and_an_interpolation():
    assert as_hydra_reads(with_text_quoted("hydra.sweep.dir=~/a,b", multirun=True)) == f"{Path.home()}/a,b"
    assert as_hydra_reads(with_text_quoted("hydra.sweep.dir=Größe/${oc.select:none,x}", multirun=True)) == "Größe/x"


@pytest.mark.parametrize("word", ["seed=0,1", "agent.gamma=interval(0.9,", "agent.actor_widths=[8", "~reward.x"])
def test_other_overrides_stay_as_they_are(word):
    assert with_text_quoted(word, multirun=True) == word
