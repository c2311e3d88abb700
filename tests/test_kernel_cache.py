import os
import shutil
import sys
from pathlib import Path

import pytest
from conftest import python

import adr
from adr.dynamics.fingerprint import CompiledCode
from adr.dynamics.kernel_cache import cache_folder

OWN_KERNEL = {
    "constants": "GAIN = 2.0\n",
    "table": "import numpy as np\nFACTORS = np.array([2.0])\n",
    "shaping": "from adr.dynamics.jit import helper\n@helper\ndef shaped(x):\n    return 2.0 * x\n",
    "overloaded": "from numba.extending import overload\ndef one(x):\n    pass\n"
    "overload(one)(lambda x: lambda x: 2.0 * x)\n",
    "owner": "from typing import NamedTuple\nfrom adr.dynamics.jit import method\n"
    "class Owner(NamedTuple):\n    x: float\n    @method\n    def twice(self):\n        return 2.0 * self.x\n",
    "own": "import table\nfrom adr.dynamics.jit import kernel\nfrom constants import GAIN\n"
    "from overloaded import one\nfrom shaping import shaped\n"
    "@kernel\ndef own(owner):\n    return GAIN * table.FACTORS[0] * shaped(one(owner.twice()))\n",
}


def in_folder(folder, script):
    return python("-Bc", script, cwd=folder, env=os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}).split()


def digest(source):
    namespace = {"__name__": __name__}
    exec(source, namespace)
    return CompiledCode([namespace["f"]]).digest


@pytest.mark.parametrize(
    ("edited", "differs"),
    [
        ('# A comment.\n\n\nK = 2\ndef f(x):\n    """Words."""\n    # More.\n    return K * x if x else None', False),
        ("K = 2\nUNUSED = 3\ndef g():\n    pass\ndef f(x):\n    return K * x if x else None", False),
        ("K = 3\ndef f(x):\n    return K * x if x else None", True),
        ("K = 2.0\ndef f(x):\n    return K * x if x else None", True),
        ("K = 2\ndef f(x):\n    return K + x if x else None", True),
        ("K = 2\ndef f(x):\n    return K * x if x else 0", True),
        ("K = 2\ndef f(x=1):\n    return K * x if x else None", True),
    ],
)
def test_only_what_is_compiled_changes_the_digest(edited, differs):
    assert (digest(edited) != digest("K = 2\ndef f(x):\n    return K * x if x else None")) == differs


@pytest.mark.slow
def test_a_kernel_is_compiled_again_after_an_edit_or_damage_and_not_after_a_comment(tmp_path):
    shutil.copytree(Path(adr.__file__).parent, tmp_path / "adr", ignore=shutil.ignore_patterns("pretrained"))
    (tmp_path / "adr" / "turn.py").write_text(
        "from adr.dynamics.jit import kernel\nfrom adr.dynamics.rotations import quaternion_rate\n"
        "@kernel\ndef turn(rate):\n    return quaternion_rate((0.0, 0.0, 0.0, 1.0), (rate, 0.0, 0.0))[0]\n"
    )
    script = "from adr.turn import turn; print(turn(1.0), sum(turn.stats.cache_hits.values()))"
    helpers = tmp_path / "adr" / "dynamics" / "rotations.py"
    assert in_folder(tmp_path, script) == ["0.5", "0"]
    reworded = helpers.read_text().replace("    v = scale(add(scale(", '    """Words."""\n    v = scale(add(scale(')
    helpers.write_text("# A comment.\n" + reworded)
    assert in_folder(tmp_path, script) == ["0.5", "1"]
    helpers.write_text(helpers.read_text().replace("cross(q, rate)), 0.5)", "cross(q, rate)), 0.25)"))
    assert in_folder(tmp_path, script) == ["0.25", "0"]
    for path in (tmp_path / "cache").rglob("*.kernel"):
        stored = path.read_bytes()
        machine_code = stored.find(b"\x7fELF") + 64
        path.write_bytes(stored[:machine_code] + bytes(4096) + stored[machine_code + 4096 :])
    assert [in_folder(tmp_path, script) for _ in range(2)] == [["0.25", "0"], ["0.25", "1"]]


@pytest.mark.slow
def test_editing_what_an_own_kernel_reaches_compiles_it_again(tmp_path):
    for name, text in OWN_KERNEL.items():
        (tmp_path / f"{name}.py").write_text(text)
    script = "from own import own; from owner import Owner; print(own(Owner(1.0)))"
    assert in_folder(tmp_path, script) == ["32.0"]
    for edits, name in enumerate(list(OWN_KERNEL)[:-1], 1):
        (tmp_path / f"{name}.py").write_text(OWN_KERNEL[name].replace("2.0", "4.0"))
        assert float(*in_folder(tmp_path, script)) == 32 * 2**edits, name


def test_an_edit_during_a_run_does_not_file_the_old_code_under_the_new_digest(tmp_path, monkeypatch):
    source = "def f():\n    return 1\n"
    (tmp_path / "edited.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    function = __import__("edited").f
    before = CompiledCode([function]).digest
    (tmp_path / "edited.py").write_text(source.replace("1", "2"))
    assert CompiledCode([function]).digest == before


@pytest.mark.slow
def test_kernels_that_two_processes_cached_do_not_share_symbols(tmp_path):
    (tmp_path / "sums.py").write_text(
        "import numpy as np\nfrom numba.extending import register_jitable\n"
        "from adr.dynamics.jit import CALLED, kernel, record_of\n"
        "@register_jitable(**CALLED, forceinline=False)\ndef total(record):\n    result = 0.0\n"
        "    for value in record.values:\n        result += value\n    return result\n"
        "@kernel\ndef first_total(rows):\n    return total(rows[0])\n"
        "def ones(count):\n    return first_total(np.ones(count).view(record_of(values=count)))\n"
    )
    for count in (3, 5):
        assert in_folder(tmp_path, f"import sums; print(sums.ones({count}))") == [f"{count}.0"]
    script = (
        "import sums; print(sums.ones(3), sums.ones(5))\n"
        "print(len({own.fndesc.mangled_name for own in sums.first_total.overloads.values()}))"
    )
    assert in_folder(tmp_path, script) == ["3.0", "5.0", "2"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has a folder of its own for caches")
def test_the_environment_chooses_the_cache_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "xdg"))
    assert cache_folder().parent == tmp_path / "xdg" / "adr"
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "numba"))
    assert cache_folder().parent == tmp_path / "numba"
