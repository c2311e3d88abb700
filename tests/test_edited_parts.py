"""A run knows the source of its own parts, and notices when that has been edited."""

import importlib
import linecache
import sys
from types import ModuleType

import pytest
from conftest import adr, refusal, small

from adr import load_policy
from adr.own.sources import digest_of, edited_parts, own_sources
from adr.store.run_folder import RunFolder

FILES = {
    "bench/__init__.py": "from .terms import Term\n",
    "bench/terms.py": '''
import numpy as np
import bench_units as units
from adr.parts import Observation, RewardTerm
from . import shapes
from .starred import *

WEIGHTS = {"angle": 2.0}
WEIGHTS.update(rate=3.0)
step = "a namesake of an argument"
if np.pi > 3:
    FLOOR = 0.25


def softened(values):
    return np.tanh(values) + FLOOR


class Base(RewardTerm):
    sign = -1


class Term(Base):
    """It pays for a small angle."""

    def __call__(self, step):
        from bench.late import offset

        label = f"{step!r:>{STARRED}}"  # a comment
        return self.sign * WEIGHTS["angle"] * softened(shapes.bowl(step.angle)) * units.DEGREE + offset()


class Seen(Observation):
    def __call__(self, estimate):
        return np.c_[estimate.quaternion, 10 * estimate.rate]


if __name__ == "__main__":
    FLOOR = 100
''',
    "bench/shapes.py": "def bowl(x):\n    return x**2\n\n\ndef cone(x):\n    return abs(x)\n",
    "bench/starred.py": "STARRED = 11\nUNUSED = 12\n",
    "bench/late.py": "def offset():\n    return 0.5\n",
    "bench_units.py": "DEGREE = 57.3\nHOUR = 3600\n",
    "bench_env.py": """
import gymnasium
from gymnasium.envs.classic_control import PendulumEnv
class Swing(PendulumEnv):
    length = 1.5
gymnasium.register("BenchSwing-v0", "bench_env:Swing")
""",
}


def forget_modules():
    for name in [name for name in sys.modules if name.split(".")[0] in ("bench", "bench_units", "bench_env")]:
        del sys.modules[name]


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Write the files, and return a function that replaces some text in them."""
    (tmp_path / "bench").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def replace(old, new):
        (path,) = [tmp_path / name for name in FILES if old in (tmp_path / name).read_text()]
        path.write_text(path.read_text().replace(old, new))

    yield replace
    forget_modules()


@pytest.mark.parametrize("name", ["bench.terms.Term", "bench.Term"])
@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        ("+ offset()", "- offset()", True),
        ("np.tanh", "np.sin", True),
        ('"angle": 2.0', '"angle": 2.5', True),
        ("rate=3.0", "angle=3.0", True),
        ("0.25", "0.35", True),
        ("sign = -1", "sign = 1", True),
        ("x**2", "x**4", True),
        ("57.3", "57.4", True),
        ("return 0.5", "return 0.6", True),
        ("STARRED = 11", "STARRED = 13", True),
        ("class Term(", "class Renamed(", True),
        ("# a comment", "# another\n", False),
        ("It pays for", "It rewards", False),
        ('WEIGHTS["angle"]', "WEIGHTS[\n'angle'\n]", False),
        ("10 * estimate", "20 * estimate", False),
        ("abs(x)", "-abs(x)", False),
        ("3600", "60", False),
        ("UNUSED = 12", "UNUSED = 14", False),
        ("a namesake", "the namesake", False),
        ("FLOOR = 100", "FLOOR = 200", False),
        ("import Observation, RewardTerm", "import Controller, Observation, RewardTerm", False),
    ],
)
def test_only_an_edit_to_what_a_part_uses_counts_and_nothing_is_imported(name, old, new, counts, edit):
    stored = {name: digest_of(name)}
    edit(old, new)
    assert edited_parts(stored) == ([name] if counts else [])
    assert "bench" not in sys.modules and "bench_units" not in sys.modules


def test_the_digest_is_the_same_in_every_version_of_python(edit):
    """Stored runs hold such digests, so this one may never change."""
    assert digest_of("bench.terms.Term") == "0e3cfbdec8ab0e79"


def test_the_digest_is_of_the_code_that_runs_and_not_of_a_file_that_was_edited_later(edit):
    unimported, module = digest_of("bench.terms.Term"), importlib.import_module("bench.terms")
    assert digest_of("bench.terms.Term") == unimported
    edit("np.tanh", "np.sin")
    assert digest_of("bench.terms.Term") == unimported
    importlib.reload(module)
    assert digest_of("bench.terms.Term") != unimported


def test_a_notebooks_cell_that_runs_again_counts_if_it_differs(monkeypatch):
    monkeypatch.setitem(sys.modules, "notebook", notebook := ModuleType("notebook"))

    def digest_after(cell):
        name = f"<cell {hash(cell)}>"
        monkeypatch.setitem(linecache.cache, name, (len(cell), None, cell.splitlines(keepends=True), name))
        exec(compile(cell, name, "exec"), vars(notebook))
        return digest_of("notebook.Term")

    term = "class Term:\n    def __call__(self, step):\n        return GAIN * step.angle\n"
    first = digest_after(f"GAIN = 2\n{term}")
    assert first == digest_after(f"other = 5\n{term}  # again")
    assert len({first, digest_after("GAIN = 3"), digest_after(term.replace("angle", "rate"))}) == 3


def test_a_run_records_every_part_that_can_change_its_result(edit, monkeypatch):
    monkeypatch.setattr("gymnasium.envs.registration.registry", registry := {})
    monkeypatch.setattr("gymnasium.registry", registry)
    importlib.import_module("bench_env")
    config = {
        "env": {"id": "bench_env:BenchSwing-v0"},
        "agent": {"actor": {"_target_": "torch.nn.Linear"}},
        "teacher": "own_lab:pd",
        "trainer": {"callbacks": [{"_target_": "own_lab.Tally"}], "loggers": [{"_target_": "own_lab.Push"}]},
    }
    assert list(own_sources(config)) == ["bench_env.Swing", "own_lab.Tally", "own_lab.pd"]
    assert (
        edited_parts({"nowhere.Term": "0", "not a name": "0", "os.getcwd": "0", "..": "0", "__main__.Term": "0"}) == []
    )


@pytest.mark.slow
def test_going_on_with_edited_code_is_refused_unless_asked_for_and_an_evaluation_says_so(edit, tmp_path, capsys):
    parts = "+reward.terms.a._target_=bench.terms.Term", "+observation._target_=bench.terms.Seen"
    command = small("ppo", "env.spacecraft.episode_duration=20", "steps=64", *parts)
    run = RunFolder(adr("train", *command, into=tmp_path / "run"))
    before = run.read_status()["own_sources"]
    edit("10 * estimate", "20 * estimate")
    forget_modules()

    cause, trusted = "The code of bench.terms.Seen has been edited", "plugins=[bench]"
    assert cause in refusal("train", f"resume={run.path}", trusted, "steps=128", into=None)
    assert cause in refusal("train", *command, into=run.path)
    assert cause in refusal("train", f"init={run.path}", trusted, into=tmp_path / "heir")
    with pytest.warns(UserWarning, match=cause):
        load_policy(run.policy("final"))
    with pytest.warns(UserWarning, match=cause):
        adr("evaluate", f"policy={run.path}", "episodes=1", into=tmp_path / "evaluation")
    assert "ppo (with edited parts) on" in capsys.readouterr().out

    with pytest.warns(UserWarning, match=cause):  # its best policy so far is scored again
        adr("train", f"resume={run.path}", "steps=128", "allow_edited_parts=true")
    status = run.read_status()
    assert status["former_own_sources"] == [before] and edited_parts(status["own_sources"]) == []
