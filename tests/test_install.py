import os
import shutil
import zipfile
from pathlib import Path

from conftest import python, small

ROOT = Path(__file__).parents[1]


def test_the_wheel_runs_every_command_from_an_empty_folder(tmp_path):
    source = tmp_path / "source"
    for name in ("adr", "configs"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    python("-m", "build", "--wheel", "--no-isolation", "--skip-dependency-check", "-o", tmp_path, source)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        shipped = set(wheel.namelist())
    assert {f"adr/{path.relative_to(ROOT).as_posix()}" for path in ROOT.glob("configs/**/*.yaml")} <= shipped
    assert {"adr/pretrained/rigid.pt", "adr/pretrained/flexible.pt"} <= shipped
    commands = [
        ["train", *small("td3", "env=gym"), "hydra.run.dir=run"],
        ["evaluate", "policy=run", "episodes=2"],
        ["report", "runs=run"],
        ["export", "policy=run", "format=c"],
    ]
    script = f"import sys, adr.__main__ as cli\nfor words in {commands}:\n    sys.argv[1:] = words; cli.main()\n"
    script += "print(cli.__file__)"
    (tmp_path / "empty").mkdir()
    printed = python("-c", script, cwd=tmp_path / "empty", env=os.environ | {"PYTHONPATH": str(tmp_path / "site")})
    assert printed.splitlines()[-1].startswith(str(tmp_path / "site"))
    assert {"results.csv", "report.html", "adr_policy.c"} <= {
        path.name for path in tmp_path.glob("empty/outputs/*/*/*")
    }
