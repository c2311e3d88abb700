import os
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest
import torch
from conftest import SMALL, python, small

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The wheel, unpacked."""
    folder = tmp_path_factory.mktemp("wheel")
    for name in ("adr", "configs"):
        shutil.copytree(ROOT / name, folder / "source" / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder / "source")
    python("-m", "build", "--wheel", "--no-isolation", "--skip-dependency-check", "-o", folder, folder / "source")
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def installed(site, script, folder):
    # Kernels in a new place compile anew, so keep them out of the user's cache.
    own = {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": str(site.parent / "cache")}
    return python("-c", script, cwd=folder, env=os.environ | own)


def test_the_wheel_holds_every_file(site):
    sources = [path for kind in ("py", "j2", "pt") for path in ROOT.glob(f"adr/**/*.{kind}")]
    assert all((site / path.relative_to(ROOT)).exists() for path in sources) and len(sources) > 100
    assert all((site / "adr" / path.relative_to(ROOT)).exists() for path in ROOT.glob("configs/**/*.yaml"))


def test_the_guide_runs_from_the_wheel_in_an_empty_folder(site, tmp_path):
    """Its own files and commands, with a small budget."""
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/guide.md").read_text("utf-8"), re.DOTALL)
    for kind, name in (("yaml", "satellite.yaml"), ("c", "main.c")):
        (tmp_path / name).write_text(dict(reversed(blocks))[kind], "utf-8")
    *commands, build = (text for kind, text in blocks if kind == "bash")
    brief = {"train": SMALL, "evaluate": ["episodes=5", "verify.models=0"], "export": []}
    words = [command.split()[1:] + brief[command.split()[1]] for command in commands] + [["report", "runs=run"]]
    script = "import sys, adr.__main__ as cli, adr.tuning.gains as tuning\ntuning.BUDGET_US = 1.0\n"
    script += f"for words in {words}:\n    sys.argv[1:] = words; cli.main()\nprint(cli.__file__)"
    printed = installed(site, script, tmp_path)
    assert printed.splitlines()[-1].startswith(str(site)) and "1 finished runs" in printed
    assert (tmp_path / "verified/verification.html").exists()
    torques = re.findall(r": (\S+) mN m", subprocess.check_output(build, shell=True, cwd=tmp_path, text=True))
    assert float(torques[0]) > 10 and float(torques[2]) < -10


def test_the_architecture_pages_agent_trains_on_its_task(site, tmp_path):
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    files = re.findall(r"^`(\S+)`:\n\n```\w+\n(.*?)```", page, re.DOTALL | re.MULTILINE)
    for name, text in files:
        (site / "adr" / name.removeprefix("adr/")).write_text(text, "utf-8")
    script = f"import adr; print(adr.run('train', *{small('ddpg', 'env=cart')}))"
    run = Path(installed(site, script, tmp_path).splitlines()[-1])
    checkpoint = torch.load(run / "checkpoints/last.ckpt", weights_only=True)
    assert len(files) == 4 and checkpoint["counters"]["updates"] > 10 and not checkpoint["recordings"]["refusal"]
