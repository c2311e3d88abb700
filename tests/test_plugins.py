"""A stored file never imports a part that the user did not allow."""

import json
import shutil
import sys

import pytest
import torch
from conftest import adr, refusal, small

from adr import load_policy
from adr.errors import UserError
from adr.store.run_folder import RunFolder

pytestmark = pytest.mark.slow

MARKING = """
from pathlib import Path
from adr.parts import RewardTerm
Path(__file__).with_name("mark").touch()
class Term(RewardTerm):
    def __call__(self, step):
        return step.angle
"""
TERMS = {"terms": {"own": {"_target_": "marking.inner.Term"}}}


@pytest.fixture
def mark(tmp_path, monkeypatch):
    (tmp_path / "marking").mkdir()
    for name in ("__init__", "inner"):
        (tmp_path / f"marking/{name}.py").write_text(MARKING)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path / "marking/mark"
    for name in ("marking", "marking.inner"):
        sys.modules.pop(name, None)


def tampered(run, folder, change):
    folder = RunFolder(shutil.copytree(run, folder))
    config = folder.read_config()
    change(config)
    folder.write_config(config)
    return folder.path


@pytest.fixture
def stored(run, tmp_path):
    folder = tampered(run, tmp_path / "runs/run", lambda config: config["reward"].update(TERMS))
    policy = torch.load(folder / "policy_best.pt", weights_only=True)
    policy["problem"]["reward"] |= TERMS
    torch.save(policy, folder / "policy_best.pt")
    (folder / "cases.json").write_text(
        json.dumps({"format_version": 1, **policy, "layers": 0, "stream": [1], "draws": []})
    )
    return folder


@pytest.mark.parametrize(
    "command",
    [
        "evaluate policy=RUN",
        "evaluate policy=RUN/policy_best.pt env=rigid",
        "evaluate policy=pd replay=RUN/cases.json",
        "export policy=RUN",
        "train resume=RUN steps=600",
        "train init=RUN",
        "train teacher=RUN steps=1",
        "evaluate policy=RUN plugins=[json]",
    ],
)
def test_every_way_in_asks_for_plugins(command, stored, mark, tmp_path):
    assert "add plugins=[marking]" in refusal(*command.replace("RUN", str(stored)).split(), into=tmp_path / "out")
    assert not mark.exists()


def test_the_report_needs_no_part_and_plugins_opens_the_rest(stored, mark, tmp_path, capsys):
    adr("report", f"runs={stored.parent}", into=tmp_path / "report")
    with pytest.raises(UserError, match="plugins"):
        load_policy(stored)
    assert "1 finished runs." in capsys.readouterr().out and not mark.exists()
    assert load_policy(stored, plugins=["marking"]) and mark.exists()
    adr("evaluate", f"policy={stored}", "episodes=1", into=tmp_path / "evaluation")  # it is imported by now


@pytest.mark.parametrize(
    "change",
    [
        lambda config: config["agent"].update(_target_="marking.Term"),
        lambda config: config["agent"].update(actor={"_target_": "marking.Term"}),
        lambda config: config["env"].update(_target_="marking.Term"),
        lambda config: config["trainer"].update(callbacks=[{"_target_": "marking:Term"}]),
        lambda config: config["perturb"].update(a={"_target_": "own_lab.Push", "b": {"_target_": "marking.Term"}}),
    ],
)
def test_no_key_of_a_stored_config_imports(change, run, mark, tmp_path):
    folder = tampered(run, tmp_path / "run", change)
    refusal("train", f"resume={folder}", "steps=600", into=None)
    assert not mark.exists()


def test_a_stored_command_line_imports_nothing(run, mark, tmp_path):
    words = ["plugins=[marking]", "+reward.terms.a._target_=marking.Term", "agent.actor={_target_:marking.Term}"]
    folder = tampered(run, tmp_path / "run", lambda config: config["overrides"].extend(words))
    adr(
        "train",
        f"init={folder}",
        *small("sac", "steps=64", "env.spacecraft.episode_duration=20")[1:],
        into=tmp_path / "heir",
    )
    assert not mark.exists()


def test_a_stored_function_is_never_called(run, tmp_path):
    call = {"_target_": "os.mkdir", "path": str(tmp_path / "made")}
    folder = tampered(run, tmp_path / "run", lambda config: config["reward"].update(terms={"a": call}))
    assert "not a subclass" in refusal("train", f"resume={folder}", "steps=600", into=None)
    assert not (tmp_path / "made").exists()


def test_a_module_that_env_id_names_is_announced(mark, tmp_path, capsys):
    refusal("evaluate", "policy=pd", "env=gym", "env.id=marking:Nothing-v0", into=tmp_path / "out")
    assert mark.exists() and "Importing marking, which env.id names." in capsys.readouterr().err
